"""The search for the artefacts that imitate the brain: ECG, pulse, ventilator, bad contacts."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from neuroprog.cleaning.cardiac import ecg_artefact, heartbeats_in_eeg
from neuroprog.cleaning.contacts import find_loose, find_pops, find_pulse
from neuroprog.cleaning.heartbeats import Heartbeats
from neuroprog.cleaning.scalp import Scalp
from neuroprog.cleaning.ventilator import ventilator_artefact
from neuroprog.runtime.arrays import Floats, Mask

# For each artefact, the feature that gives its share of the time, and its name in a reading.
ARTEFACTS = {
    "ecg_artefact_share": "ECG artefact",
    "pulse_artefact_share": "pulse artefact",
    "ventilator_artefact_share": "ventilator artefact",
    "electrode_pop_share": "electrode pops",
    "loose_electrode_share": "loose electrode",
}
ROUNDS = 2  # one artefact can hide another until it has been removed


@dataclass(frozen=True, eq=False)
class Artefacts:
    removed: Floats | None  # (electrodes, samples) in µV to subtract: the ECG and the ventilator
    left_out: Mask  # (electrodes, seconds) to reject: pops, pulse and loose contacts
    times: dict[str, Mask]  # the (seconds,) that have each artefact, under the keys of `ARTEFACTS`


def find_artefacts(scalp: Scalp, beats: Heartbeats | None) -> Artefacts:
    """Return the artefacts in the electrodes' signals.

    Electrode pops are left out first. Then the ECG is subtracted, pulsing electrodes are left out
    and the ventilator is subtracted, in up to two rounds. Loose electrodes are left out last.

    `beats` come from the ECG record. If they are None, heartbeats are sought in the EEG itself.
    """
    observed = scalp.good.any(axis=0)
    pops = find_pops(scalp)  # first, or subtracting a field would spread them over the head
    scalp = recorded = scalp.leaving_out(pops)
    ecg = ventilator = None
    pulse = np.zeros_like(pops)
    for _ in range(ROUNDS):
        before = scalp
        if ecg is None:
            beats = beats or heartbeats_in_eeg(scalp)
            if beats and (ecg := ecg_artefact(scalp, beats)) is not None:
                scalp = scalp.minus(ecg)
        pulsing = find_pulse(scalp, beats)
        scalp, pulse = scalp.leaving_out(pulsing), pulse | pulsing
        if pulsing.any() and beats and ecg is not None:
            # Subtracting the ECG's field has spread the pulse, so start again without the pulse.
            scalp, ventilator = recorded.leaving_out(pulse), None
            if (ecg := ecg_artefact(scalp, beats)) is not None:
                scalp = scalp.minus(ecg)
        if ventilator is None and (ventilator := ventilator_artefact(scalp)) is not None:
            scalp = scalp.minus(ventilator)
        if scalp is before:
            break
    loose = find_loose(scalp)
    parts = [part for part in (ventilator, ecg) if part is not None]
    times: dict[str, Any] = {
        "ecg_artefact_share": observed & (ecg is not None),
        "pulse_artefact_share": pulse.any(axis=0),
        "ventilator_artefact_share": observed & (ventilator is not None),
        "electrode_pop_share": pops.any(axis=0),
        "loose_electrode_share": loose.any(axis=0),
    }
    return Artefacts(np.sum(parts, axis=0) if parts else None, pops | pulse | loose, times)
