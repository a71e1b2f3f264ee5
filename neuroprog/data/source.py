"""The interface through which a window reads its samples, from disk or from memory."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Protocol

import numpy as np

from neuroprog.dsp.ranks import known_median
from neuroprog.runtime.arrays import Floats


class Source(Protocol):
    """An unbroken recording: a record on disk, or anything else that has samples in µV."""

    @property
    def header_path(self) -> Path:
        """The path to name in a message about the recording's description."""

    @property
    def signal_path(self) -> Path:
        """The path to name in a message about the recording's samples."""

    @property
    def rate(self) -> float: ...

    @property
    def mains(self) -> float | None: ...

    def read(self, columns: Sequence[int | None], first: int, count: int) -> Floats:
        """Return `count` samples from sample `first` on, as new (columns, count) float32 in µV.

        Invalid samples are NaN, and so is the row for a column of None.
        """

    def identity(self) -> tuple[object, ...]:
        """Return JSON-like values that change whenever the samples may have, for cache keys."""


@dataclass(frozen=True, eq=False)
class WithoutColumn:
    """A source in which the median of the `others` stands in for one column."""

    source: Source
    column: int
    others: Sequence[int]

    @property
    def header_path(self) -> Path:
        return self.source.header_path

    @property
    def signal_path(self) -> Path:
        return self.source.signal_path

    @property
    def rate(self) -> float:
        return self.source.rate

    @property
    def mains(self) -> float | None:
        return self.source.mains

    def read(self, columns: Sequence[int | None], first: int, count: int) -> Floats:
        """Return the samples. The changed column keeps its own gaps and its own offset."""
        if self.column not in columns or not count:
            return self.source.read(columns, first, count)
        every = list(dict.fromkeys([self.column, *self.others, *columns]))
        signals = self.source.read(every, first, count)
        # With offsets of millivolts left in, the median would follow one electrode throughout.
        known = ~np.isnan(signals)
        offsets = signals.sum(axis=1, where=known) / np.maximum(known.sum(axis=1), 1)
        others = slice(1, 1 + len(self.others))
        median = known_median(signals[others].T - offsets[others]) if self.others else 0
        signals[0] = np.where(known[0], np.nan_to_num(median) + offsets[0], np.nan)
        return pick_rows(signals, [every.index(column) for column in columns])

    def identity(self) -> tuple[object, ...]:
        return *self.source.identity(), ("without", self.column, list(self.others))


def pick_rows(signals: Floats, columns: Sequence[int | None]) -> Floats:
    """Return the rows `columns` of (channels, samples) as new float32, with NaN for None."""
    picked = np.full((len(columns), signals.shape[1]), np.nan, np.float32)
    for row, column in zip(picked, columns, strict=True):
        if column is not None:
            row[:] = signals[column]
    return picked
