"""A patient's EEG as hours from ROSC, each made of windows whose samples are read on demand."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

from neuroprog.data.ecg import ecg_identity, find_ecg
from neuroprog.data.record import Source
from neuroprog.runtime.arrays import Floats

HOUR_S = 3600
HORIZONS = (12, 24, 48, 72)  # hours from ROSC at which the Challenge is scored
LAST_HORIZON = HORIZONS[-1]  # models use no later EEG
EVERY_HOUR = range(1, LAST_HORIZON + 1)  # at which people may look
MIN_SIGNAL_S = 10  # less is too little for any system


@dataclass(frozen=True, eq=False, slots=True)
class Window:
    """An unbroken span of one record. Nothing is read until `read` is called.

    Attributes
    ----------
    start, end : float
        Seconds from ROSC.
    seconds, samples, rate
        Its length, and the record's own rate in Hz.
    columns : mapping
        Its keys are the electrodes that were recorded, such as "Fp1".
    mains : float or None
        The mains frequency in Hz, if the header gives it.
    """

    record: Source
    columns: Mapping[str, int]  # electrode -> column of the record
    record_start: float  # seconds from ROSC
    first: int
    samples: int

    @property
    def rate(self) -> float:
        return self.record.rate

    @property
    def mains(self) -> float | None:
        return self.record.mains

    @property
    def start(self) -> float:
        """The time of the first sample, in seconds from ROSC."""
        return self.record_start + self.first / self.rate

    @property
    def seconds(self) -> float:
        return self.samples / self.rate

    @property
    def end(self) -> float:
        return self.start + self.seconds

    def read(self, channels: Sequence[str]) -> Floats:
        """Return the named electrodes as (electrodes, samples) float32 in µV, unfiltered.

        An absent electrode and an invalid sample are NaN.
        """
        columns = [self.columns.get(name) for name in channels]
        return self.record.read(columns, self.first, self.samples)

    def between(self, start: float, end: float) -> "Window":
        """Return the part from `start` to `end`, in seconds from ROSC. It may be empty."""
        first, last = (
            min(max(math.ceil((time - self.start) * self.rate - 1e-4), 0), self.samples)
            for time in (start, end)
        )
        return replace(self, first=self.first + first, samples=max(last - first, 0))

    def nearest(self, start: float, seconds: float) -> "Window":
        """Return the part that lasts `seconds` and begins as near to `start` as it can.

        `start` is in seconds from ROSC. A window that is shorter than `seconds` is returned whole.
        """
        samples = min(round(seconds * self.rate), self.samples)
        first = min(max(round((start - self.start) * self.rate), 0), self.samples - samples)
        return replace(self, first=self.first + first, samples=samples)

    def tiles(self, seconds: float) -> list["Window"]:
        """Cut the window into consecutive parts that last `seconds`, and drop the remainder.

        A window that is shorter than `seconds` gives one part, the whole of it.
        """
        count = max(int(self.seconds / seconds + 1e-6), 1)
        return [self.nearest(self.start + index * seconds, seconds) for index in range(count)]

    def ecg(self) -> "Window | None":
        """Return the simultaneous ECG, or None. Its `columns` are "ECG1", "ECG2" and so on."""
        if (found := find_ecg(self.record)) is None:
            return None
        columns = {f"ECG{number}": column for number, column in enumerate(found.columns, 1)}
        start = self.record_start if found.start is None else found.start
        whole = Window(found.source, columns, start, 0, found.samples or self.first + self.samples)
        return whole.between(self.start, self.end)


@dataclass(frozen=True, eq=False, slots=True)
class Hour:
    """One patient-hour of signal, as `Backbone.encode` gets it. Samples are read on demand.

    Attributes
    ----------
    index : int
        Whole hours from ROSC to its beginning.
    windows : tuple of Window
        One for each record in it, in order and without overlap.
    start, seconds : float
        Its beginning in seconds from ROSC, and how much of it was recorded.

    Examples
    --------
    >>> for window in hour.usable_windows():
    ...     front, back = window.nearest(hour.start, 60).read(["F3", "P3"])
    """

    index: int
    windows: tuple[Window, ...]

    @property
    def start(self) -> float:
        return self.index * HOUR_S

    @property
    def seconds(self) -> float:
        return sum(window.seconds for window in self.windows)

    @property
    def end(self) -> float:
        """When its signal ends, in seconds from ROSC. Without any, that is the end of the hour."""
        return self.windows[-1].end if self.windows else self.start + HOUR_S

    def usable_windows(self) -> list[Window]:
        """Return the windows that last 10 s or more."""
        return [window for window in self.windows if window.seconds >= MIN_SIGNAL_S]

    def identity(self) -> list[object]:
        """Return JSON-like values that change whenever the hour's EEG or ECG may have.

        They serve as a cache key. The folder's location is not among them, so data can be moved.
        """
        return [
            (
                *window.record.identity(),
                (window.record_start, window.first, window.samples, list(window.columns.items())),
                *ecg_identity(window.record),
            )
            for window in self.windows
        ]


def cut_into_hours(windows: Iterable[Window]) -> tuple[Hour, ...]:
    """Group windows, given in order of time, into the hours from ROSC that have any signal.

    A window that crosses a full hour is split there, so no hour holds signal from a later one.
    """
    parts: dict[int, list[Window]] = {}
    for window in windows:
        for index, part in _by_hour(window):
            parts.setdefault(index, []).append(part)
    return tuple(Hour(index, tuple(parts[index])) for index in sorted(parts))


def _by_hour(window: Window) -> Iterator[tuple[int, Window]]:
    for index in range(int(window.start // HOUR_S), math.ceil(window.end / HOUR_S)):
        part = window.between(index * HOUR_S, (index + 1) * HOUR_S)
        if part.samples:
            yield index, part
