"""The ECG artefact: the heart's voltage in the EEG, a narrow spike at every heartbeat."""

import numpy as np
from scipy import signal

from neuroprog.cleaning.heartbeats import QRS_BAND, QRS_REACH, Heartbeats, find_heartbeats
from neuroprog.cleaning.scalp import Scalp, mirror_images
from neuroprog.cleaning.trace import RATE
from neuroprog.dsp.bipolar import LONGITUDINAL, bipolar
from neuroprog.dsp.events import around, likeness, widen
from neuroprog.dsp.products import band_pass
from neuroprog.dsp.ranks import median, quantile
from neuroprog.runtime.arrays import Floats, Integers

MIN_SPIKE_UV = 4  # between the electrodes that differ most; a smaller spike misleads no detector
MIN_STANDARD_ERRORS = 8  # in the average spike's peak to peak; chance gives up to 5
MAX_WIDTH_S = 0.075  # of the spike, at half its height
MAX_SPIKE_UV = 150  # in the largest lead
MAX_IRREGULARITY = 0.25  # median relative change of the interval; about 0.2 in atrial fibrillation
MAX_UNSTEADINESS = 1.4  # the upper quartile of the beats' heights over the lower
MIN_FIELD_LIKENESS = 0.6  # the cosine between the spike's field and the usual field of an ECG
# The agreement of left and right leads: 1 for a generalised discharge, 0 for a lateralised one, and
# −1 for opposite signs, as in an ECG.
MAX_MIRRORING = -0.3
MIN_BEATS_A_SECOND = 0.4
MAX_BEAT_SIZE = 2  # the most that is subtracted at one beat, in multiples of the average spike

_TAPER = signal.windows.tukey(2 * QRS_REACH + 1, 0.4).astype(np.float32)


def heartbeats_in_eeg(scalp: Scalp) -> Heartbeats | None:
    """Return the heartbeats that show in the EEG itself, or None. It is for want of an ECG record.

    The electrodes are mixed with the weights of an ECG's usual field, which takes eight of them,
    and beats are sought in that mix. Periodic discharges must not pass for beats, so the spike must
    be

    - at most 75 ms wide, and under 150 µV;
    - steady in its height and its interval, and come at least 24 times a minute;
    - like an ECG in its field, and of opposite sign on the left and the right.
    """
    if not scalp.shows_fields:
        return None
    right, front = scalp.places.T
    usual_field = (right * (1 - front / 3)).astype(np.float32)  # largest behind the ears
    qrs = band_pass((usual_field @ scalp.signals)[None], RATE, QRS_BAND)[0]
    beats = find_heartbeats(qrs)
    if beats is None or beats.normal.sum() < MIN_BEATS_A_SECOND * scalp.good.any(axis=0).sum():
        return None
    spike, _ = _spike(scalp, beats.samples)
    field = _field(spike)
    size = np.abs(field @ spike)
    width = signal.peak_widths(np.pad(size, 1), [size.argmax() + 1])[0][0] / RATE
    heights = np.abs(qrs.take(beats.samples, mode="clip"))
    low, high = quantile(heights, 0.25), quantile(heights, 0.75)
    like_ecg = abs(likeness(field, usual_field * scalp.live)) > MIN_FIELD_LIKENESS
    left, right = sides = _in_mirrored_leads(scalp, field)
    opposite = 2 * left @ right < MAX_MIRRORING * (left @ left + right @ right)
    small = np.abs(sides).max(initial=0) * size.max() < MAX_SPIKE_UV
    changes = np.abs(np.diff(np.log(np.diff(beats.times))))
    steady = high < MAX_UNSTEADINESS * low and median(changes) < MAX_IRREGULARITY
    return beats if width <= MAX_WIDTH_S and steady and like_ecg and opposite and small else None


def ecg_artefact(scalp: Scalp, beats: Heartbeats) -> Floats | None:
    """Return the (electrodes, samples) of ECG artefact in µV, or None if the EEG has none.

    1. Average the EEG around the heartbeats. There is an artefact if that shows a sharp spike of 4
       µV or more.
    2. With eight electrodes or more, project out the spike's field. That also removes ectopic beats
       and T waves, which no average would.
    3. If a spike remains, which one field could not hold, subtract its average at each beat.

    The ECG record itself is never subtracted, as its noise would enter the EEG as bursts.
    """
    centres = beats.samples[beats.samples < scalp.signals.shape[-1]]
    if not centres.size or not _is_significant(*(found := _spike(scalp, centres))):
        return None
    artefact = np.zeros_like(scalp.signals)
    if scalp.shows_fields:
        at_beats = np.zeros(scalp.signals.shape[-1], bool)
        at_beats[centres] = True
        artefact = scalp.contribution(
            _field(found[0])[:, None], widen(at_beats, QRS_REACH, QRS_REACH)
        )
        scalp = scalp.minus(artefact)
        found = _spike(scalp, centres)
    if _is_significant(*found):
        _add_at_beats(artefact, scalp.signals, found[0] * _TAPER, centres)
    return artefact


def _spike(scalp: Scalp, centres: Integers) -> tuple[Floats, Floats]:
    """Return the (electrodes, samples) of the average beat, and each electrode's standard error.

    The straight line between the beat's ends is subtracted, as it belongs to slower waves.
    """
    mean, errors = scalp.average(centres, QRS_REACH, QRS_REACH)
    return mean - np.linspace(mean[:, 0], mean[:, -1], mean.shape[-1], axis=-1), errors


def _is_significant(spike: Floats, errors: Floats) -> bool:
    """Whether the average spike is large, sharp and well above its standard errors."""
    clear = np.ptp(spike, axis=-1) > MIN_STANDARD_ERRORS * errors
    sharp = np.abs(spike[:, 4:-4] - (spike[:, :-8] + spike[:, 8:]) / 2)  # a pulse wave is blunt
    spread = np.ptp(spike, axis=0).max()
    return bool(spread >= MIN_SPIKE_UV and (clear & (sharp.max(axis=-1) > MIN_SPIKE_UV / 4)).any())


def _field(spike: Floats) -> Floats:
    """Return the (electrodes,) field of the spike's sharpest part, as a unit vector."""
    field: Floats = np.linalg.svd(np.diff(spike, 2), full_matrices=False)[0][:, 0]
    return field


def _in_mirrored_leads(scalp: Scalp, field: Floats) -> Floats:
    """Return the field in the left leads and in their mirror images, with shape (2, pairs)."""
    live = {name for name, good in zip(scalp.electrodes, scalp.live, strict=True) if good}
    leads = [lead for lead in LONGITUDINAL if set(lead) <= live]
    pairs = np.array(mirror_images(leads), int).reshape(-1, 2)
    return bipolar(field, scalp.electrodes, leads).take(pairs.T)


def _add_at_beats(artefact: Floats, signals: Floats, spike: Floats, centres: Integers) -> None:
    """Add the average spike to `artefact` at each beat, scaled to `signals` by least squares.

    A false beat gets a size near zero, so that subtracting the artefact plants no spike there.
    """
    centres = centres[(centres >= QRS_REACH) & (centres < signals.shape[-1] - QRS_REACH)]
    shapes = around(signals, centres, QRS_REACH, QRS_REACH)
    centred = spike - spike.mean(axis=-1, keepdims=True)
    sizes = np.einsum("ebs,es->b", shapes, centred) / np.square(centred).sum()
    places = centres[:, None] + np.arange(-QRS_REACH, QRS_REACH + 1)
    artefact[:, places] += sizes.clip(0, MAX_BEAT_SIZE)[:, None] * spike[:, None]
