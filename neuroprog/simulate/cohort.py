"""Writing a synthetic cohort in the Challenge's layout."""

import os
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from numbers import Integral, Real
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from neuroprog.data.clinical import PatientFile, format_patient_file
from neuroprog.data.cohort import SIMULATED, observations_file, own_text_file
from neuroprog.data.hours import HOUR_S
from neuroprog.data.observations import format_observations
from neuroprog.data.writer import staging_folder, write_record
from neuroprog.runtime.arguments import public
from neuroprog.runtime.arrays import Floats
from neuroprog.runtime.errors import FileError, NeuroprogError
from neuroprog.runtime.files import PathLike, is_folder, write_text
from neuroprog.runtime.messages import listed
from neuroprog.runtime.ownership import ignore, is_ignored
from neuroprog.runtime.terminal import progress
from neuroprog.runtime.threads import map_in_threads
from neuroprog.simulate.bedside import draw_observations
from neuroprog.simulate.recovery import (
    Recovery,
    draw_clinical,
    draw_cpc,
    draw_recovery,
    draw_timed_recovery,
)
from neuroprog.simulate.ward import (
    HOSPITALS,
    UNLIKE_HOSPITALS,
    Hospital,
    Slot,
    as_recorded,
    draw_artefacts,
    draw_heartbeats,
    draw_hospital,
    draw_schedule,
    ecg_lead,
    simulate_artefact,
)
from neuroprog.simulate.waveforms import simulate_eeg

MAX_PATIENTS = 9999  # ids have four digits
POOR_SHARE = 0.6
GOLDEN_RATIO = (5**0.5 - 1) / 2
RATES = (100, 2048)  # Hz: the lowest and highest that may be asked for
BLOCK_SAMPLES = 4096  # the writer's copies then stay in the processor's cache


class _Design(NamedTuple):
    seed: int
    seconds: float
    every: int
    hard: bool
    hospitals: Sequence[Hospital]
    observations: bool


@public
def simulate_cohort(
    data: PathLike,
    patients: int = 60,
    seed: int = 0,
    *,
    seconds: float = 60,
    every: int = 6,
    hard: bool = False,
    rate: int | None = None,
    observations: bool = False,
) -> list[str]:
    """Write synthetic patients with outcomes. A score on them says nothing about prognosis.

    Parameters
    ----------
    data : path
        A folder that holds no patients yet.
    patients : int
        The number of patients.
    seed : int
        The random seed. A patient depends on it and on their id, not on the cohort's size.
    seconds : float
        The length of each record in seconds.
    every : int
        The hours between records. With 1, and 3600 `seconds`, monitoring is continuous.
    hard : bool
        Make the task harder: the EEG tells the outcome only by when it becomes continuous, some
        EEGs have a low voltage, and hospitals differ more in gain, artefacts and schedule.
    rate : int, optional
        One sampling rate in Hz for all hospitals, in place of their own. A low one saves space.
    observations : bool
        Also write sedation, temperature, examinations and tests. The EEG stays the same.

    Returns
    -------
    list of str
        The patients' ids.
    """
    _check_range("patients", patients, Integral, 1, MAX_PATIENTS)
    _check_range("seed", seed, Integral, 0, 2**64 - 1)
    _check_range("seconds", seconds, Real, 1, HOUR_S)
    _check_range("every", every, Integral, 1, 72)
    hospitals = UNLIKE_HOSPITALS if hard else HOSPITALS
    if rate is not None:
        _check_range("rate", rate, Integral, *RATES)
        hospitals = tuple(replace(hospital, rates=(rate, rate)) for hospital in hospitals)
    root = Path(data)
    patient_ids = [f"{number:04d}" for number in range(1, patients + 1)]
    _refuse_existing(root, patient_ids)
    with staging_folder(root) as stage, progress("Simulating patients", patients) as advance:
        write = partial(
            _write_patient, _Design(seed, seconds, every, hard, hospitals, observations)
        )
        for _ in map_in_threads(write, [stage / patient_id for patient_id in patient_ids]):
            advance()
        for patient_id in patient_ids:
            if not is_ignored(root):
                ignore(stage / patient_id)
            (stage / patient_id).rename(root / patient_id)
    return patient_ids


def _check_range(name: str, value: float, kind: type, low: int, high: int) -> None:
    if not isinstance(value, kind) or not low <= value <= high:
        number = "a whole number" if kind is Integral else "a number"
        raise NeuroprogError(f"{name} must be {number} from {low} to {high}, not {value!r}")


def _refuse_existing(root: Path, patient_ids: list[str]) -> None:
    """Raise FileError if `root` holds any patient, so that synthetic and real ones never mix."""
    names = sorted(os.listdir(root)) if is_folder(root) else []
    if taken := [name for name in names if name in patient_ids or own_text_file(root / name)]:
        raise FileError(root, f"already holds patients ({listed(taken)}); choose a new folder")


def _write_patient(design: _Design, folder: Path) -> None:
    """Draw the patient whose id is the folder's name, and write their patient file and records."""
    seed, seconds, every, hard, hospitals, observations = design
    number = int(folder.name)
    rng = np.random.default_rng([number, seed])
    # Steps of the golden ratio put both outcomes among any three patients in a row.
    poor = (np.random.default_rng([0, seed]).random() + number * GOLDEN_RATIO) % 1 < POOR_SHARE
    cpc, hospital = draw_cpc(poor, rng), draw_hospital(hospitals, rng)
    content = PatientFile(hospital.name, draw_clinical(poor, rng), poor, cpc)
    text = format_patient_file(folder.name, content) + f"{SIMULATED}: True\n"
    write_text(folder / f"{folder.name}.txt", text, durable=False)
    recovery = draw_timed_recovery(poor, rng) if hard else draw_recovery(cpc, rng)
    artefacts = draw_artefacts(hospital, rng)
    slots = list(draw_schedule(hospital, seconds, every, rng))
    if observations:
        starts, own_rng = [slot.start / HOUR_S for slot in slots], rng.spawn(1)[0]
        drawn = draw_observations(cpc, content.clinical.ttm, recovery, starts, own_rng)
        write_text(observations_file(folder), format_observations(drawn), durable=False)
    for segment, slot in enumerate(slots, start=1):
        write = partial(write_record, folder, segment, rate=slot.rate, start=slot.start)
        scalp = _brain(recovery, slot, rng)
        if artefacts or hospital.records_ecg:
            beats, samples = draw_heartbeats(slot.seconds, rng, rng.uniform(60, 100)), len(scalp.T)
            for kind in artefacts:
                scalp += simulate_artefact(kind, beats, samples, slot.rate, rng)
            if hospital.records_ecg:
                write(partial(_blocks, ecg_lead(beats, samples, slot.rate)), ["ECG"], group="ECG")
        recorded = as_recorded(scalp, hospital, slot.rate, rng)
        write(partial(_blocks, recorded), hospital.channels, mains=hospital.mains)


def _brain(recovery: Recovery, slot: Slot, rng: Generator) -> Floats:
    """Return one record's clean EEG, (19, samples) in µV, for the recovery reached by then."""
    hour = slot.start / HOUR_S
    level = max(recovery.level(hour) + rng.normal(0, 0.05), 0)  # sedation comes and goes
    return simulate_eeg(
        recovery.pattern(hour, level),
        slot.seconds,
        slot.rate,
        rng,
        amplitude=recovery.amplitude * (0.6 + 0.4 * level),
        rhythm_hz=2 + 7 * level,
    )


def _blocks(signals: Floats) -> list[Floats]:
    """Split (channels, samples) along time into the blocks that `write_record` takes."""
    return np.split(signals, range(BLOCK_SAMPLES, signals.shape[1], BLOCK_SAMPLES), axis=1)
