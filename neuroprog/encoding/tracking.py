"""Noting which signal a backbone reads from an hour, so that only that is screened."""

from collections.abc import Sequence
from dataclasses import dataclass, field, fields, replace

from neuroprog.cleaning.screening import Screening, screen
from neuroprog.data.electrodes import ELECTRODES
from neuroprog.data.hours import MIN_SIGNAL_S, Hour, Window
from neuroprog.runtime.arrays import Floats


@dataclass(frozen=True, eq=False, slots=True)
class _TrackedWindow(Window):
    """A window that notes which samples and electrodes are read from it.

    A part cut from it writes to the same notes, since `replace` copies neither collection.
    """

    spans: list[tuple[int, int]] = field(default_factory=list)  # start and stop, in samples
    asked: set[str] = field(default_factory=set)  # the electrodes that were read

    def read(self, channels: Sequence[str]) -> Floats:
        if electrodes := set(channels).intersection(ELECTRODES):
            self.spans.append((self.first, self.first + self.samples))
            self.asked.update(electrodes)
        return Window.read(self, channels)


class ReadTracker:
    """Give the tracker's `hour` to a backbone, and then call `screening`."""

    def __init__(self, hour: Hour) -> None:
        self._original = hour
        self._windows = tuple(
            _TrackedWindow(*(getattr(window, each.name) for each in fields(Window)))
            for window in hour.windows
        )
        self.hour = replace(hour, windows=self._windows)

    def screening(self) -> Screening:
        """Screen the stretches and electrodes that were read.

        If no stretch was as long as `MIN_SIGNAL_S`, a sample of the whole hour is screened instead.
        """
        parts = [
            replace(window, first=first, samples=last - first)
            for window, tracked in zip(self._original.windows, self._windows, strict=True)
            for first, last in _merge_spans(tracked.spans)
        ]
        long_enough = [part for part in parts if part.seconds >= MIN_SIGNAL_S]
        asked = [name for name in ELECTRODES if any(name in each.asked for each in self._windows)]
        return screen(long_enough or self._original.usable_windows(), asked or ELECTRODES)


def _merge_spans(spans: list[tuple[int, int]]) -> list[tuple[int, int]]:
    """Return the (start, stop) spans in order, with those that touch or overlap merged."""
    merged: list[tuple[int, int]] = []
    for first, last in sorted(spans):
        if merged and first <= merged[-1][1]:
            merged[-1] = merged[-1][0], max(last, merged[-1][1])
        else:
            merged.append((first, last))
    return merged
