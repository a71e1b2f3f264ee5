"""Recordings whose channels share one rate: MNE's `Raw` and `Epochs`, or an array."""

from bisect import bisect_left, bisect_right
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from neuroprog.data.record import MAX_MICROVOLTS
from neuroprog.data.voltage import unit_flaw
from neuroprog.importers.edf import open_edf
from neuroprog.importers.recording import (
    BadSpan,
    Band,
    Recording,
    Stretch,
    means_bad,
    means_break,
    rate_flaw,
    untimed_breaks,
)
from neuroprog.runtime.arrays import Floats
from neuroprog.runtime.errors import FileError, NeuroprogError
from neuroprog.runtime.files import as_file_error
from neuroprog.runtime.messages import counted, quoted

BLOCK_VALUES = 1 << 21
MAX_STAMP_ERROR_S = 1  # vendors give a pause's end to the second
# MNE's Nihon Kohden reader gives FZ, CZ and PZ the type `misc`, so `eeg` alone is too narrow.
_SURFACE_TYPES = {"eeg", "eog", "ecg", "emg", "bio", "misc"}

Pauses = Mapping[int, float]  # sample at which recording resumes -> seconds from its start


@dataclass(frozen=True, eq=False)
class Sampled(Recording):
    common_rate: float
    read: Callable[[list[int], int, int], Floats]  # columns, first, last -> (columns, samples) µV
    mains: float | None = None

    def rate(self, columns: Sequence[int]) -> float:
        return self.common_rate

    def annotated_at(self, stretch: Stretch) -> float:
        return stretch.records.start / self.common_rate  # annotations leave out the pauses

    def blocks(
        self, columns: Sequence[int], stretch: Stretch, first: int, last: int
    ) -> Iterator[Floats]:
        wanted, step = stretch.records[first:last], max(BLOCK_VALUES // len(self.names), 1)
        for begin in range(wanted.start, wanted.stop, step):
            block = self.read(list(columns), begin, min(begin + step, wanted.stop))
            yield np.where(abs(block) < MAX_MICROVOLTS, block, np.nan)


def is_raw(value: object) -> bool:
    """Whether `value` behaves like an MNE `Raw`. This does not import MNE."""
    return all(hasattr(value, name) for name in ("info", "get_data", "n_times", "first_time"))


def from_raw(raw: Any, path: Path, pauses: Pauses | None = None) -> Sampled:
    """Wrap an MNE `Raw` as a recording, without loading or changing it.

    `path` names it in messages. `pauses` says when the recording resumed after each interruption,
    where the vendor's files tell.
    """
    rate = float(raw.info["sfreq"])
    if flaw := rate_flaw(rate):
        raise FileError(path, flaw)
    if raw.n_times < 1:
        raise FileError(path, "holds no samples")

    seams = _seams(raw, rate, pauses or {})

    def read(columns: list[int], first: int, last: int) -> Floats:
        # Nihon Kohden's reader fails on a read from within one block into the next.
        edges = [first, *seams[bisect_right(seams, first) : bisect_left(seams, last)], last]
        with as_file_error(path, "cannot be read to its end", Exception):  # of any type
            volts = [raw.get_data(columns, begin, end) for begin, end in pairwise(edges)]
        return np.asarray(np.hstack(volts) * 1e6)

    names, flaws = _channels(raw)
    stretches, causes = stretches_between(seams, int(raw.n_times), rate, pauses or {})
    recording = Sampled(
        path=path,
        names=names,
        flaws=flaws,
        starts=_starts(raw),
        start_doubt=None if raw.info["meas_date"] else "it has no start date",
        stretches=stretches,
        causes=causes,
        common_rate=rate,
        read=read,
        mains=raw.info["line_freq"],
        bands=_bands(raw),
        marked_bad=_bad_spans(raw),
    )
    if recording.filter_caution(range(len(names))):
        return replace(recording, bands={**recording.bands, **_bands_in_file(raw, recording)})
    return recording


def from_epochs(epochs: Any, path: Path) -> list[Sampled]:
    """Wrap each of MNE's `Epochs` as a recording, with all that a `Raw` would say of itself."""
    names, flaws = _channels(epochs)
    microvolts = 1e6 * epochs.get_data(verbose="error")  # first, as this may drop some
    recordings = []
    for signals, marks in zip(microvolts, epochs.get_annotations_per_epoch(), strict=True):
        spans = tuple(
            BadSpan(onset - epochs.tmin, onset - epochs.tmin + seconds)
            for onset, seconds, text, *_ in marks
            if means_bad(text)
        )
        array = from_array(signals, epochs.info["sfreq"], names, path)
        recordings.append(replace(array, flaws=flaws, bands=_bands(epochs), marked_bad=spans))
    return recordings


def _channels(raw: Any) -> tuple[tuple[str, ...], tuple[str | None, ...]]:
    pairs = list(zip(raw.ch_names, raw.get_channel_types(), strict=True))
    names = tuple(f"ECG {name}" if kind == "ecg" else name for name, kind in pairs)
    return names, tuple(_channel_flaw(raw, name, kind) for name, kind in pairs)


def _bands(raw: Any) -> dict[int, Band]:
    return dict.fromkeys(range(len(raw.ch_names)), Band(raw.info["highpass"], raw.info["lowpass"]))


def _bands_in_file(raw: Any, recording: Sampled) -> dict[int, Band]:
    """Return the filters of those channels of a `Raw` whose samples are still its EDF file's.

    MNE gives all channels the tightest filters of any, such as an EMG's. It does not note a later
    filter that is less tight, so only the samples can show that there was none.
    """
    try:
        (name,) = raw.filenames
        file = open_edf(Path(name))
        same = [
            column
            for column, flaw in enumerate(file.flaws)
            if not flaw and file.rate([column]) == recording.common_rate
        ]
        first = int(raw.n_times) // 2
        last = min(first + round(recording.common_rate), int(raw.n_times))
        whole = Stretch(0, 0, range(file.stretches[-1].records.stop))
        span = raw.first_samp + first, raw.first_samp + last
        stored = np.hstack(list(file.blocks(same, whole, *span)))
        held = recording.read(list(range(len(recording.names))), first, last)
        equal = np.isclose(held[:, None], stored, atol=1e-3).all(axis=-1)
    except (FileError, TypeError, ValueError):  # it comes from no single EDF file
        return {}
    return {int(own): file.bands[same[at]] for own, at in np.argwhere(equal)}


def from_array(
    array: object, rate: float | None, channels: Sequence[str] | None, path: Path
) -> Sampled:
    rate, names = checked_layout(rate, channels)
    signals = as_numbers(array)
    if signals.ndim != 2 or len(signals) != len(names) or not signals.size:
        wanted = f"({len(names)}, samples) for its {counted(len(names), 'channel')}"
        raise FileError(path, f"has the shape {signals.shape}, but must be {wanted}")
    return Sampled(
        path=path,
        names=names,
        flaws=(None,) * len(names),
        starts=(),
        start_doubt=None,
        stretches=(Stretch(0, signals.shape[1] / rate, range(signals.shape[1])),),
        causes=(),
        common_rate=rate,
        read=lambda columns, first, last: signals[columns, first:last].astype(float),
    )


def checked_layout(rate: object, channels: Sequence[str] | None) -> tuple[float, tuple[str, ...]]:
    if (
        not isinstance(rate, int | float | np.number)
        or channels is None
        or isinstance(channels, str)
    ):
        raise NeuroprogError("an array needs rate= in Hz, and channels= with a name for each row")
    if flaw := rate_flaw(float(rate)):
        raise NeuroprogError(f"rate={rate}: {flaw}")
    return float(rate), tuple(map(str, channels))


def as_numbers(array: object) -> Floats:
    """Return a user's EEG as a NumPy array of real numbers, with NaN for masked samples.

    Anything else, such as an MNE object or rows of unequal length, raises a NeuroprogError.
    """
    if hasattr(array, "get_data"):
        raise NeuroprogError(
            f"an array in µV is needed, not {type(array).__name__}; use its get_data(units='uV')"
        )
    try:
        signals: Any = np.ma.asarray(array)
    except ValueError:
        raise NeuroprogError("the array's rows differ in length") from None
    if signals.dtype.kind not in "fiu":
        raise NeuroprogError(
            f"the EEG must be real numbers in µV, not {type(array).__name__} of {signals.dtype}"
        )
    return np.asarray(
        signals.astype(float).filled(np.nan) if np.ma.is_masked(signals) else signals.data
    )


def _channel_flaw(raw: Any, name: str, kind: str) -> str | None:
    if name in raw.info["bads"]:
        return "marked as bad"
    if kind not in _SURFACE_TYPES:
        return f"the type {quoted(kind)} is not scalp EEG"
    unit = getattr(raw, "_orig_units", {}).get(name, "")  # MNE scales only the units that it knows
    return unit_flaw(unit) if kind == "misc" else None


def _starts(raw: Any) -> tuple[datetime, ...]:
    """Return the time of a `Raw`'s first sample on the recorder's clock, or () if it has none.

    MNE labels the recorder's local time as UTC. Where the time truly is UTC, MNE also keeps the
    offset to local time, which is added here.
    """
    if raw.info["meas_date"] is None:
        return ()
    start = raw.info["meas_date"].replace(tzinfo=None) + timedelta(seconds=raw.first_time)
    if offset := raw.info.get("utc_offset"):
        start += datetime.strptime(offset, "%z").utcoffset() or timedelta()
    return (start,)


def _bad_spans(raw: Any) -> tuple[BadSpan, ...]:
    marks = raw.annotations
    starts = marks.onset - raw.first_time
    spans = zip(starts, marks.duration, marks.description, marks.ch_names, strict=True)
    return tuple(
        BadSpan(start, start + seconds, tuple(map(raw.ch_names.index, names)))
        for start, seconds, text, names in spans
        if means_bad(text) and set(names) <= set(raw.ch_names)
    )


def _seams(raw: Any, rate: float, pauses: Pauses) -> list[int]:
    """Return the sorted samples at which an interrupted recording resumes.

    MNE joins the parts end to end, and at most marks the joins with annotations. These are merged
    with `pauses`, which win where the two differ by one sample.
    """
    marks = zip(raw.annotations.onset, raw.annotations.description, strict=True)
    seams = {
        int((onset - raw.first_time) * rate + 0.75)  # some marks lie half a sample early
        for onset, text in marks
        if means_break(text)
    }
    seams = {seam for seam in seams if not pauses.keys() & {seam - 1, seam + 1}} | pauses.keys()
    return sorted(seam for seam in seams if 1 < seam < raw.n_times - 1)


def stretches_between(
    seams: list[int], samples: int, rate: float, pauses: Pauses
) -> tuple[tuple[Stretch, ...], tuple[str, ...]]:
    """Split a recording into stretches at its seams, and return them with any warning.

    A seam whose time in `pauses` shows no real gap is ignored. After a seam without a time, the
    signal is taken to go on at once, and the warning says that it may be placed too early.
    """
    firsts, onsets, timed = [0], [0.0], [True]
    for seam in (seam for seam in seams if 1 < seam < samples - 1):
        unbroken = onsets[-1] + (seam - firsts[-1]) / rate
        if seam not in pauses or not timed[-1] or abs(pauses[seam] - unbroken) > MAX_STAMP_ERROR_S:
            firsts.append(seam)
            onsets.append(pauses.get(seam, unbroken))
            timed.append(seam in pauses)
    spans = zip(onsets, pairwise([*firsts, samples]), timed, strict=True)
    return (
        tuple(Stretch(onset, (b - a) / rate, range(a, b), known) for onset, (a, b), known in spans),
        () if all(timed) else (untimed_breaks(timed.count(False)),),
    )
