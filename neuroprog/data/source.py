"""The interface through which a window reads its samples, from disk or from memory."""

from collections.abc import Sequence
from pathlib import Path
from typing import Protocol

import numpy as np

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

    @property
    def caution(self) -> str | None:
        """Why no verdict may rest on the recording, as a clause without its subject."""

    def read(self, columns: Sequence[int | None], first: int, count: int) -> Floats:
        """Return `count` samples from sample `first` on, as new (columns, count) float32 in µV.

        Invalid samples are NaN, and so is the row for a column of None.
        """

    def identity(self) -> tuple[object, ...]:
        """Return JSON-like values that change whenever the samples may have, for cache keys."""


def pick_rows(signals: Floats, columns: Sequence[int | None]) -> Floats:
    """Return the rows `columns` of (channels, samples) as new float32, with NaN for None."""
    picked = np.full((len(columns), signals.shape[1]), np.nan, np.float32)
    for row, column in zip(picked, columns, strict=True):
        if column is not None:
            row[:] = signals[column]
    return picked
