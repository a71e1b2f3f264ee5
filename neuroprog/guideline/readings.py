"""Our own reading of each hour of a patient's EEG, as one of Westhall's classes."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import cache
from typing import NamedTuple

from neuroprog.data.bedside_words import CLASS_NAMES
from neuroprog.data.hours import HOUR_S, Hour
from neuroprog.encoding.features import measure_hours
from neuroprog.qeeg.hour import HourAnalysis
from neuroprog.qeeg.patterns import FeatureSettings
from neuroprog.qeeg.periods import Interval, periods_of
from neuroprog.qeeg.reading import WESTHALL
from neuroprog.qeeg.westhall import VOLTAGE_DOUBTS, voltage_doubts
from neuroprog.runtime.machine import shared_cache


class Reading(NamedTuple):
    start: float  # hours from ROSC
    end: float
    value: float  # Westhall's class; NaN if the EEG is known to be distorted
    doubts: Sequence[str] = ()  # it is sound without any

    def __str__(self) -> str:
        name = "no class" if math.isnan(self.value) else CLASS_NAMES[int(self.value)]
        doubts = f", in doubt ({'; '.join(self.doubts)})" if self.doubts else ""
        return f"automatic reading {name} in hour {int(self.start)}{doubts}"


class OurReadings:
    """A patient's hours, each of which is measured only when it is asked for."""

    def __init__(
        self, hours: Sequence[Hour], analyse: Callable[[Hour], HourAnalysis] | None = None
    ) -> None:
        self.hours, self.analyse = hours, analyse or cache(_measured)

    def backwards(self, after: float, until: float) -> Iterator[Reading]:
        """Yield the readings of the whole hours between two times, the latest first."""
        within = (hour for hour in reversed(self.hours) if after <= hour.index <= until - 1)
        return filter(None, (reading_of_hour(hour, self.analyse(hour)) for hour in within))


def reading_of_hour(hour: Hour, analysis: HourAnalysis) -> Reading | None:
    """Return an hour's reading, or None if nothing in it can be read."""
    interval = Interval.of(hour, analysis)
    (period,) = periods_of([interval])
    if not period.findings:
        return None
    doubts = [VOLTAGE_DOUBTS[name][1] for name in voltage_doubts(interval.features)]
    cautions = (window.record.caution for window in hour.usable_windows())
    doubts = doubts or [f"the EEG {each}" for each in dict.fromkeys(cautions) if each]
    start, end = interval.start / HOUR_S, interval.end / HOUR_S
    return Reading(start, end, interval.features[WESTHALL], [*period.doubts, *doubts])


def _measured(hour: Hour) -> HourAnalysis:
    (analysis,) = measure_hours([hour], FeatureSettings(), shared_cache(), one_patient=True)
    return analysis
