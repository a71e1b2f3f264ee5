"""The interface that every file reader offers: named channels in µV, whatever the format."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from functools import cached_property
from pathlib import Path, PureWindowsPath
from typing import NamedTuple

import numpy as np

from neuroprog.data import cautions, ecg, limits
from neuroprog.data.electrodes import is_ecg
from neuroprog.data.montage import Montage, NoEegError, find_montage, flat_columns
from neuroprog.data.text import same_name
from neuroprog.dsp.levels import digital_steps
from neuroprog.runtime.arrays import Floats
from neuroprog.runtime.errors import FileError
from neuroprog.runtime.files import is_file, names_in
from neuroprog.runtime.messages import counted, listed

PROBED_S = 60  # of signal show the digital step, even if most of it is too quiet to move


class Stretch(NamedTuple):
    """A part of a recording that has no gap."""

    onset: float  # seconds from the recording's start time
    seconds: float
    records: range  # its data records in an EDF file, or its samples in any other
    is_timed: bool = True  # False after a break of unknown length


class BadSpan(NamedTuple):
    """A span that someone has annotated as bad, in seconds as the file's annotations count them."""

    start: float
    end: float
    columns: tuple[int, ...] = ()  # none means all channels


def means_bad(annotation: str) -> bool:
    return _begins_with(annotation, ("bad",))


def means_break(annotation: str) -> bool:
    return _begins_with(annotation, ("boundary", "bad boundary", "edge boundary", "new segment"))


def _begins_with(annotation: str, words: tuple[str, ...]) -> bool:
    # BrainVision puts a marker's type before its text, as in "Comment/BAD_muscle".
    return any(part.strip().startswith(words) for part in annotation.lower().split("/", 1))


class Band(NamedTuple):
    """The cutoffs in Hz of the filters that a file says it has been through; None if unknown."""

    high_pass: float | None = None
    low_pass: float | None = None


class NoSignalsError(FileError):
    """The error for a file that holds no EEG, which is passed over if there are others."""


@dataclass(frozen=True, eq=False)
class Recording:
    """A recording as its recorder left it, before its channels are turned into electrodes.

    A subclass for each kind of file implements `rate` and `blocks`. Their `columns` are indices
    into `names`.
    """

    path: Path  # the file that messages name
    names: tuple[str, ...]  # of the channels
    flaws: tuple[str | None, ...]  # for each channel, why it cannot be used, or None
    starts: tuple[datetime, ...]  # the start times that the file gives, the most credible first
    start_doubt: str | None  # why there is no start time, or why it may be wrong
    stretches: tuple[Stretch, ...]
    causes: tuple[str, ...]  # warnings about damage that still leaves the file usable
    bands: Mapping[int, Band] = field(default_factory=dict, kw_only=True)  # by channel
    later_parts: tuple[Path, ...] = field(default=(), kw_only=True)  # files that it goes on in
    marked_bad: tuple[BadSpan, ...] = field(default=(), kw_only=True)

    def rate(self, columns: Sequence[int]) -> float:
        """Return the rate in Hz of the fastest of these channels; `blocks` brings all to it."""
        raise NotImplementedError

    def blocks(
        self, columns: Sequence[int], stretch: Stretch, first: int, last: int
    ) -> Iterator[Floats]:
        """Yield a stretch's samples from `first` to before `last`, as (columns, samples) in µV."""
        raise NotImplementedError

    @cached_property
    def bad_spans(self) -> Sequence[BadSpan]:
        """All spans that are annotated as bad, including any that are slow to find."""
        return self.marked_bad

    def annotated_at(self, stretch: Stretch) -> float:
        """Return the time that an annotation has if it lies on the stretch's first sample."""
        return stretch.onset

    def sound_blocks(
        self, columns: Sequence[int], stretch: Stretch, first: int, last: int
    ) -> Iterator[Floats]:
        """Yield what `blocks` yields, with NaN in the spans that are annotated as bad."""
        rate = self.rate(columns)
        start = self.annotated_at(stretch) + first / rate
        for block in self.blocks(columns, stretch, first, last):
            end = start + block.shape[1] / rate
            for span in (each for each in self.bad_spans if each.start < end and start < each.end):
                rows = np.isin(columns, span.columns or columns)
                begin, stop = (round((np.clip(at, start, end) - start) * rate) for at in span[:2])
                block[rows, begin:stop] = np.nan
            yield block
            start = end

    def caution(self, columns: Sequence[int], stretch: Stretch) -> str | None:
        untimed = None if stretch.is_timed else cautions.UNTIMED
        return cautions.joined(*self.distortions(tuple(columns)), untimed)

    def doubts(self, columns: Sequence[int]) -> list[str]:
        """Return a warning for each assumption that reading these channels needs."""
        return []

    def distortions(self, columns: tuple[int, ...]) -> list[str]:
        """Return the cautions about these channels' filters and digital steps."""
        if columns not in self._known_distortions:
            found = self.filter_caution(columns), cautions.of_steps(self._step_uv(columns))
            self._known_distortions[columns] = list(filter(None, found))
        return self._known_distortions[columns]

    @cached_property
    def _known_distortions(self) -> dict[tuple[int, ...], list[str]]:
        return {}

    def filter_caution(self, columns: Sequence[int]) -> str | None:
        bands = [self.bands[column] for column in columns if column in self.bands]
        high_pass = max((band.high_pass or 0 for band in bands), default=0)
        low_pass = min((band.low_pass or math.inf for band in bands), default=math.inf)
        return cautions.of_filters(high_pass, low_pass, self.rate(columns))

    def _step_uv(self, columns: Sequence[int]) -> float:
        """Return the typical channel's digital step, from the middle of the longest stretch.

        The samples tell it better than a header, as they may have been exported more than once.
        """
        stretch = max(self.stretches, key=lambda each: each.seconds)
        samples, wanted = self.samples(columns, stretch), round(PROBED_S * self.rate(columns))
        first = max(samples - wanted, 0) // 2
        block = next(self.blocks(columns, stretch, first, min(first + wanted, samples)), None)
        steps = [] if block is None else [step for step in digital_steps(block) if step < math.inf]
        return float(np.median(steps or [0]))

    def samples(self, columns: Sequence[int], stretch: Stretch) -> int:
        return round(stretch.seconds * self.rate(columns))

    def all_blocks(self, columns: Sequence[int]) -> Iterator[Floats]:
        for stretch in self.stretches:
            yield from self.blocks(columns, stretch, 0, self.samples(columns, stretch))

    def ecg_columns(self) -> list[int]:
        usable = (at for at, name in enumerate(self.names) if is_ecg(name) and not self.flaws[at])
        return list(usable)[: ecg.MAX_CHANNELS]

    def montage(self, *, by_name_only: bool = False) -> tuple[Montage, list[str]]:
        """Return how the channels give electrodes, and the warnings except for `distortions`.

        With `by_name_only`, no samples are read, so flat or contradictory channels go unnoticed. If
        no electrode is usable, a FileError is raised.
        """
        excerpts = None if by_name_only else self.all_blocks
        try:
            montage = find_montage(self.names, self.flaws, excerpts)
        except ValueError as error:
            kind = NoSignalsError if isinstance(error, NoEegError) else FileError
            raise kind(self.path, str(error)) from None
        return montage, [*self.causes, *montage.causes, *self.doubts(montage.columns)]

    def dead_electrodes(self, montage: Montage) -> list[str]:
        """Return the electrodes whose channels never move, unless none does."""
        flat = [] if montage.wiring else flat_columns(montage.columns, self.all_blocks)
        dead = [montage.electrodes[montage.columns.index(column)] for column in flat]
        return dead if len(dead) < len(montage.columns) else []


def of_dead(electrodes: Sequence[str]) -> list[str]:
    """Return the warning, if any, about a recording's dead electrodes."""
    if not electrodes:
        return []
    cause = f"has no signal in {listed(electrodes)}, which is taken as dead"
    hint = f"; if it is the reference, the names must say so, as in X-{electrodes[0]}"
    return [cause + hint if len(electrodes) == 1 else cause]


def companion(path: Path, suffix: str, named: str | None = None) -> Path | None:
    """Return the file beside `path` that belongs to the same recording, or None.

    That is the one which the recording has `named`, in whichever folder it then was. Files are
    often renamed together, so failing that it is the one with `path`'s name and that `suffix`.
    """
    wanted = [PureWindowsPath(named).name] if named else []
    wanted.append(path.stem + suffix)
    for name in wanted:
        if is_file(path.parent / name):
            return path.parent / name
        for other in names_in(path.parent):
            if same_name(other) == same_name(name):
                return path.parent / other
    return None


def untimed_breaks(count: int) -> str:
    return f"has {counted(count, 'break')} of unknown length; what follows may be placed too early"


def rate_flaw(rate: float) -> str | None:
    if limits.MIN_RATE_HZ <= rate <= limits.MAX_RATE_HZ:
        return None
    return f"the rate is not between {limits.MIN_RATE_HZ} and {limits.MAX_RATE_HZ} Hz"
