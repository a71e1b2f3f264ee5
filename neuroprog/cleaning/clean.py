"""The cleaning of EEG from start to end: reject the defects, then remove the artefacts.

`clean_hour` and `clean` give the clean traces from which every feature system starts.
`read_cleaned` gives a network its electrodes without the artefacts. Within a `sharing` block, an
hour that several backbones need is cleaned only once.
"""

import threading
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import pairwise
from typing import Annotated, Any, NamedTuple, TypeVar

import numpy as np
from pydantic import Field
from scipy import ndimage

from neuroprog.cleaning.artefacts import ARTEFACTS, find_artefacts
from neuroprog.cleaning.defects import GUARD_S, accept, quality_features
from neuroprog.cleaning.gain import doubts_gain
from neuroprog.cleaning.heartbeats import Heartbeats, recorded_heartbeats
from neuroprog.cleaning.inspection import Inspection, inspect
from neuroprog.cleaning.reading import read_filtered
from neuroprog.cleaning.scalp import Scalp
from neuroprog.cleaning.trace import RATE, Trace, Values
from neuroprog.data import cautions
from neuroprog.data.electrodes import ELECTRODES
from neuroprog.data.hours import HOUR_S, MIN_SIGNAL_S, Hour, Window
from neuroprog.dsp.bipolar import bipolar
from neuroprog.dsp.events import widen
from neuroprog.dsp.filters import Band, resample_band
from neuroprog.dsp.levels import fit_length
from neuroprog.runtime.arrays import Floats, Mask
from neuroprog.runtime.settings import Flag, Settings

CONTEXT_S = 60  # a stretch this long holds enough breaths and heartbeats to recognise them
FADE = RATE // 4  # samples over which a left-out electrode fades into the mean of its neighbours
STRAGGLING_UNDER = 0.75  # of the leads that are accepted in the window's best second

Result = TypeVar("Result")

_state = threading.local()


@dataclass(frozen=True)
class CleaningSettings(Settings):
    # Windows are within a factor 1.5 of this length, so from 20 s none is under 10 s.
    window_s: Annotated[int, Field(ge=20, le=HOUR_S)] = 300
    remove_artefacts: Flag = True


class CleanWindow(NamedTuple):
    window: Window
    trace: Trace | None  # None if nothing is accepted
    quality: Values
    beats: Heartbeats | None
    # The (seconds,) with each artefact, and with each cause of defects, in any lead.
    disturbed: dict[str, Mask]


def clean_hour(hour: Hour, settings: CleaningSettings) -> Iterable[CleanWindow]:
    """Return the cleaned windows of every record in the hour that lasts 10 s or more.

    They are cleaned one at a time, to save memory. Within a `sharing` block they are all kept, for
    the next backbone that asks.
    """
    arguments = hour, settings.window_s, settings.remove_artefacts
    is_sharing = hasattr(_state, "results")
    return shared(_all_at_once, *arguments) if is_sharing else _one_by_one(*arguments)


def clean(window: Window, within: Window, *, remove_artefacts: bool = True) -> CleanWindow:
    """Reject a window's defects and remove its artefacts.

    `within` is a longer window that contains `window`; the filters settle on its extra signal.
    Leads with no accepted second are dropped.
    """
    beats = recorded_heartbeats(window)
    electrodes = _recorded(window)
    inspection = inspect(window, within, electrodes)
    defects, signals, wideband = inspection.defects, inspection.signals, inspection.wideband
    accepted = accept(defects)
    times: dict[str, Mask] = dict.fromkeys(ARTEFACTS, np.zeros(accepted.shape[-1], bool))
    if remove_artefacts and accepted.any():
        artefacts = find_artefacts(_scalp(inspection, electrodes, accepted), beats)
        times = artefacts.times
        rows = [[electrodes.index(name) for name in lead] for lead in inspection.leads]
        accepted = accept(defects, np.logical_or.reduce(artefacts.left_out[rows], axis=1))
        if artefacts.removed is not None:
            removed = bipolar(artefacts.removed, electrodes, inspection.leads)
            signals, wideband = signals - removed, wideband - removed
    accepted = accept(defects, ~accepted | _straggling(accepted))
    values = quality_features(defects, accepted)
    values |= {name: float(seconds.mean()) for name, seconds in times.items()}
    values["gain_doubt_share"] = float(doubts_gain(signals, accepted, inspection.referential))
    caution = window.record.caution or ""
    values["narrow_filter_share"] = float(cautions.FILTERED in caution)
    values["coarse_step_share"] = float(cautions.COARSE in caution)
    kept = np.flatnonzero(accepted.any(axis=-1))
    leads = tuple(inspection.leads[row] for row in kept)
    if len(kept) < len(accepted):
        signals, wideband, accepted = signals[kept], wideband[kept], accepted[kept]
    trace = Trace(leads, signals, wideband, accepted) if leads else None
    disturbed = times | {cause: np.logical_or.reduce(mask) for cause, mask in defects.items()}
    return CleanWindow(window, trace, values, beats, disturbed)


def read_cleaned(
    window: Window, electrodes: Sequence[str], rate: float, band: Band | None, within: Window
) -> Floats:
    """Return what `read_filtered` returns, minus the artefacts that `clean` would find.

    The result is (electrodes, samples) in µV at `rate`. The artefacts are sought in at least a
    minute of `within`, if it is that long. A network cannot skip samples, so an electrode that
    `clean` would leave out is replaced by the mean of its neighbours.
    """
    signals = read_filtered(window, electrodes, rate, band, within)
    seconds = min(max(int(window.seconds) + MIN_SIGNAL_S, CONTEXT_S), int(within.seconds + 1e-6))
    context = within.nearest((window.start + window.end - seconds) / 2, seconds)
    artefact = _artefact_at_electrodes(context, within) if seconds >= MIN_SIGNAL_S else None
    if artefact is not None:
        first = max(round((window.start - context.start) * rate), 0)
        filtered = resample_band(artefact, RATE, rate, band)[:, first:]
        in_window = fit_length(filtered, signals.shape[-1], repeat=False)
        for name, samples in zip(_recorded(window), in_window, strict=True):
            signals[[wanted == name for wanted in electrodes]] -= samples
    return signals


@contextmanager
def sharing() -> Iterator[None]:
    """Make `shared` remember its results until the block ends, in this thread only."""
    _state.results = {}
    try:
        yield
    finally:
        del _state.results


def shared(work: Callable[..., Result], *arguments: Hashable) -> Result:
    """Return `work(*arguments)`, which is computed only once within a `sharing` block."""
    results: dict[Hashable, Any] = getattr(_state, "results", {})
    if (work, arguments) not in results:
        results[work, arguments] = work(*arguments)
    result: Result = results[work, arguments]
    return result


def _all_at_once(hour: Hour, window_s: int, remove_artefacts: bool) -> list[CleanWindow]:
    return list(_one_by_one(hour, window_s, remove_artefacts))


def _one_by_one(hour: Hour, window_s: int, remove_artefacts: bool) -> Iterator[CleanWindow]:
    for whole in hour.usable_windows():
        for part in _equal_parts(whole, window_s):
            yield clean(part, whole, remove_artefacts=remove_artefacts)


def _equal_parts(window: Window, about_s: int) -> Iterator[Window]:
    """Split a window into parts of whole seconds, about `about_s` each. Under 1 s is left over."""
    seconds = int(window.seconds + 1e-6)
    edges = np.linspace(0, seconds, max(round(seconds / about_s), 1) + 1).round()
    for start, end in pairwise(window.start + edges):
        yield window.between(float(start), float(end))


def _artefact_at_electrodes(window: Window, within: Window) -> Floats | None:
    """Return the (recorded electrodes, samples) at `RATE` to subtract, or None.

    Where an electrode is left out, this includes its difference from the mean of its neighbours.
    """
    electrodes = _recorded(window)
    inspection = inspect(window, within, electrodes)
    if not (accepted := accept(inspection.defects)).any():
        return None
    scalp = _scalp(inspection, electrodes, accepted)
    artefacts = find_artefacts(scalp, recorded_heartbeats(window))
    if not artefacts.left_out.any():
        return artefacts.removed
    removed = np.zeros_like(scalp.signals) if artefacts.removed is None else artefacts.removed
    rest, kept = scalp.signals - removed, np.repeat(scalp.good & ~artefacts.left_out, RATE, axis=-1)
    for row in np.flatnonzero(artefacts.left_out.any(axis=-1)):
        near = scalp.neighbours[row]
        neighbour_mean = (rest[near] * kept[near]).sum(axis=0) / np.maximum(
            kept[near].sum(axis=0), 1
        )
        replaced = np.repeat(artefacts.left_out[row], RATE).astype(np.float32)
        removed[row] += ndimage.uniform_filter1d(replaced, FADE) * (rest[row] - neighbour_mean)
    return removed


def _straggling(accepted: Mask) -> Mask:
    """Return the (seconds,) near a rejection of all leads in which unusually few are accepted.

    A defect of the whole head is seen late in some leads, which must not speak for the rest.
    """
    counts = accepted.sum(axis=0)
    few: Mask = counts < STRAGGLING_UNDER * counts.max()
    return few & widen(counts == 0, GUARD_S, GUARD_S)


def _recorded(window: Window) -> tuple[str, ...]:
    return tuple(name for name in ELECTRODES if name in window.columns)


def _scalp(inspection: Inspection, electrodes: tuple[str, ...], accepted: Mask) -> Scalp:
    """Return the window's `Scalp`, in which an electrode is good while any of its leads is."""
    belongs = np.array([[name in lead for lead in inspection.leads] for name in electrodes])
    return Scalp.of(electrodes, inspection.low_passed, belongs @ accepted)
