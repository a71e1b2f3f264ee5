"""The measurements behind an EEG review: features over time, periods, and example excerpts."""

import math
from collections.abc import Callable, Sequence
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from itertools import islice
from pathlib import Path

import numpy as np

from neuroprog.data.clinical import Clinical
from neuroprog.data.hours import HOUR_S, Hour
from neuroprog.encoding.features import measure_hours
from neuroprog.qeeg.catalogue import FEATURE_NAMES
from neuroprog.qeeg.hour import HourAnalysis, by_name
from neuroprog.qeeg.patterns import FeatureSettings
from neuroprog.qeeg.periods import Interval, Period, periods_of
from neuroprog.qeeg.spectrum import SPECTRUM_HZ
from neuroprog.report.excerpts import Excerpt, Place, excerpts_for
from neuroprog.runtime.arrays import Floats
from neuroprog.runtime.errors import NeuroprogError

COLUMNS = 1440  # of the timeline; over 72 hours, each is three minutes
SHORT_UNDER_S = 3 * HOUR_S  # a shorter recording is read window by window, not by the hour
CLIP_UNDER_S = 5 * 60
WIDENED_UNDER_S = 15 * 60  # an hour with less EEG would be a hairline on a long axis
SHORT_BINS = 60  # in which a short axis counts the recorded and accepted seconds
LAST_DRAWN_H = 168  # later observations are only listed, or they would squeeze the EEG


def last_drawn_hour(clinical: Clinical) -> int:
    """Return the whole hour that an axis must reach to show the observations, or 0 without any."""
    drawn = clinical.at(LAST_DRAWN_H).observations
    return math.floor(drawn[-1].hours) + 2 if drawn else 0  # with room for the last one's mark


@dataclass(frozen=True)
class TimeAxis:
    """The span of time that a page shows, and how times on it are written."""

    start: float  # seconds
    end: float
    from_rosc: bool = True  # if not, time counts from the start of the recording

    @classmethod
    def around(cls, hours: Sequence[Hour], *, from_rosc: bool, reach: int = 0) -> "TimeAxis":
        """Return the axis that covers the hours' EEG.

        Unless it is short, it has whole hours. With a `reach`, it covers those from ROSC to there.
        """
        start, end = hours[0].windows[0].start, hours[-1].end
        if end - start >= SHORT_UNDER_S:
            start = 0 if reach else hours[0].start
            end = max(hours[-1].index + 1, reach) * HOUR_S
        return cls(start, end, from_rosc)

    @property
    def is_short(self) -> bool:
        return self.end - self.start < SHORT_UNDER_S

    @property
    def is_clip(self) -> bool:
        return self.end - self.start < CLIP_UNDER_S

    def clock(self, seconds: float, *, exact: bool = False) -> str:
        """Return a time such as "12 h 05 min", with seconds if `exact` or on a short axis."""
        minutes, rest = divmod(math.floor(seconds + 1e-3), 60)
        clock = f"{minutes // 60} h {minutes % 60:02} min"
        return f"{clock} {rest:02} s" if rest and (exact or self.is_short) else clock

    def between(self, start: float, end: float) -> str:
        """Return a span in seconds as text such as "12 to 18 h", or finer if the axis is short."""
        if self.is_short:
            return f"{self.clock(start)} to {self.clock(end)}"
        return f"{math.floor(start / HOUR_S)} to {math.ceil(end / HOUR_S)} h"


@dataclass(frozen=True, eq=False)
class Review:
    """Everything that a page shows of one patient's EEG.

    `features` and `spectra` have a value for each column of the timeline, which is NaN in a gap or
    where the signal is rejected.
    """

    axis: TimeAxis
    features: dict[str, Floats]  # (COLUMNS,) for each feature's name
    spectra: Floats  # (COLUMNS, len(SPECTRUM_HZ)), in µV²/Hz
    recorded_s: Floats  # seconds of EEG in each hour, or in each bin of a short axis
    accepted_s: Floats  # the accepted seconds among them, as a mean over the leads
    periods: list[Period]
    excerpts: list[Excerpt]
    analyses: dict[Hour, HourAnalysis]


def review_eeg(
    hours: Sequence[Hour],
    axis: TimeAxis,
    settings: FeatureSettings,
    cache: Path | None,
    meanwhile: Callable[[], object] = object,
    moments: Sequence[float] = (),
) -> Review:
    """Measure the hours of EEG, divide them into periods, and choose an excerpt for each finding.

    `cache` is a folder that keeps each hour's features. `meanwhile` is called once, after the first
    hour is measured, so that the caller can load a model while the workers measure the rest.
    Each of the `moments`, in seconds on the axis, gets an excerpt too.
    """
    for moment in moments:
        _require_eeg_at(moment, hours, axis)
    # Measure locally: a cluster cannot see a temporary folder, and may not see the EEG files.
    with closing(measure_hours(hours, settings, cache, one_patient=True)) as results:
        first = list(islice(results, 1))
        meanwhile()
        analyses = dict(zip(hours, [*first, *results], strict=True))
    places = [Place(hour, window) for hour in hours for window in analyses[hour].windows]
    periods = periods_of(_intervals(analyses, axis))
    usable = [place for place in places if place.window["accepted_channels"] > 0]
    asked_for = [(_place_at(moment, places), moment) for moment in moments]
    shown = _by_column(places, axis)
    # A column without a window has the index −1, which picks the last row, of NaN.
    features = [*(place.window.features for place in places), np.full(len(FEATURE_NAMES), np.nan)]
    spectra = [*(place.window.spectrum for place in places), np.full(len(SPECTRUM_HZ), np.nan)]
    recorded = [(part.start, part.seconds, 1.0) for hour in hours for part in hour.windows]
    accepted = [(w.start, w.seconds, 1 - w["rejected_share"]) for _, w in places]
    return Review(
        axis=axis,
        features=dict(zip(FEATURE_NAMES, np.array(features)[shown].T, strict=True)),
        spectra=np.array(spectra)[shown],
        recorded_s=_seconds_by_bin(recorded, axis),
        accepted_s=_seconds_by_bin(accepted, axis),
        periods=periods,
        excerpts=excerpts_for(periods, usable, settings, asked_for),
        analyses=analyses,
    )


def _require_eeg_at(moment: float, hours: Sequence[Hour], axis: TimeAxis) -> None:
    windows = [window for hour in hours for window in hour.usable_windows()]
    if any(window.start <= moment <= window.end for window in windows):
        return
    clock = partial(axis.clock, exact=True)
    cause = f"there is no EEG at {clock(moment)} from {'ROSC' if axis.from_rosc else 'the start'}"
    if windows:
        near = min(windows, key=lambda each: max(each.start - moment, moment - each.end))
        cause += f"; the nearest is from {clock(near.start)} to {clock(near.end)}"
    raise NeuroprogError(cause)


def _place_at(moment: float, places: Sequence[Place]) -> Place:
    if not places:
        raise NeuroprogError("no record can be read, so there is no trace to show")
    return min(
        places,
        key=lambda p: abs(p.window.start + p.window.seconds / 2 - moment) - p.window.seconds / 2,
    )


def _intervals(analyses: dict[Hour, HourAnalysis], axis: TimeAxis) -> list[Interval]:
    """Return one interval for each hour, or for each window if the axis is short."""
    intervals = []
    for hour, analysis in analyses.items():
        if axis.is_short and analysis.windows:
            intervals += [
                Interval(
                    each.start, each.start + each.seconds, each.seconds, by_name(each.features)
                )
                for each in analysis.windows
            ]
        else:
            intervals.append(Interval.of(hour, analysis))
    return intervals


def _by_column(places: Sequence[Place], axis: TimeAxis) -> list[int]:
    """Return the index of the window to draw in each column of the timeline, or −1 for none.

    On a long axis, an hour with under 15 minutes of EEG is drawn across that whole hour.
    """
    width = (axis.end - axis.start) / COLUMNS
    middles = axis.start + width * (np.arange(COLUMNS) + 0.5)
    shown, nearest = np.full(COLUMNS, -1), np.full(COLUMNS, np.inf)
    for number, (hour, window) in enumerate(places):
        outside = np.abs(middles - window.start - window.seconds / 2) - window.seconds / 2
        reached = outside < width / 2
        if hour.seconds < WIDENED_UNDER_S and not axis.is_short:
            reached |= middles // HOUR_S == hour.index
        reached &= outside < nearest
        shown[reached], nearest[reached] = number, outside[reached]
    return list(shown)


def _seconds_by_bin(spans: list[tuple[float, float, float]], axis: TimeAxis) -> Floats:
    """Return how many seconds of the spans fall into each bin of the axis.

    A span is its start and its length in seconds, and the share of it that counts. The bins are
    hours, or `SHORT_BINS` equal parts of a short axis.
    """
    bins = SHORT_BINS if axis.is_short else round((axis.end - axis.start) / HOUR_S)
    edges, before = np.linspace(axis.start, axis.end, bins + 1), np.zeros(bins + 1)
    for start, seconds, share in spans:
        before += share * (edges - start).clip(0, seconds)
    return np.diff(before)
