"""The division of a recording into periods, within each of which the EEG has the same reading."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby
from statistics import median
from typing import NamedTuple

from neuroprog.cleaning.artefacts import ARTEFACTS
from neuroprog.cleaning.screening import MIN_ACCEPTED_S
from neuroprog.cleaning.trace import Values
from neuroprog.data.hours import Hour
from neuroprog.dsp.bipolar import LONGITUDINAL
from neuroprog.qeeg.hour import HourAnalysis, by_name
from neuroprog.qeeg.reading import BACKGROUND, MOST, PERIODIC, UNREADABLE, Finding, findings_of
from neuroprog.qeeg.seizures import SEIZURE_HZ


class Interval(NamedTuple):
    """The unit that gets one reading: an hour, or one window of a short recording."""

    start: float  # seconds from ROSC
    end: float
    recorded_s: float
    features: Values

    @classmethod
    def of(cls, hour: Hour, analysis: HourAnalysis) -> "Interval":
        read_s = sum(each.seconds for each in analysis.windows)
        return cls(hour.windows[0].start, hour.end, read_s, by_name(analysis.features))

    @property
    def accepted_s(self) -> float:
        return self.recorded_s * (1 - self.features["rejected_share"])

    @property
    def mostly_rejected(self) -> bool:
        return self.features["rejected_share"] > MOST


@dataclass(frozen=True)
class Period:
    """Consecutive intervals with the same reading, and the findings that sum them up."""

    intervals: Sequence[Interval]
    findings: list[Finding]

    @property
    def start(self) -> float:
        return self.intervals[0].start

    @property
    def end(self) -> float:
        return self.intervals[-1].end

    @property
    def accepted_s(self) -> float:
        return sum(interval.accepted_s for interval in self.intervals)

    @property
    def reading(self) -> str:
        return "; ".join(map(str, self.findings)) or UNREADABLE

    def has(self, feature: str) -> bool:
        return any(finding.feature == feature for finding in self.findings)

    def subject(self, finding: Finding) -> str:
        """Return the name under which one of this period's findings gets an excerpt.

        A background looks different under periodic discharges, so there it has its own name.
        """
        under = finding.feature == BACKGROUND and self.has(PERIODIC)
        return f"{finding.name}, under discharges" if under else finding.name

    @property
    def is_sound(self) -> bool:
        return bool(self.findings) and not self.intervals[0].mostly_rejected

    @property
    def doubts(self) -> list[str]:
        if not self.is_sound:
            return ["most of the signal is rejected"] if self.findings else []
        leads = min(interval.features["accepted_channels"] for interval in self.intervals)
        doubts = {
            f"under {MIN_ACCEPTED_S} s of EEG": round(self.accepted_s) < MIN_ACCEPTED_S,
            f"only {leads:.0f} of {len(LONGITUDINAL)} leads": leads < MOST * len(LONGITUDINAL),
            f"discharges faster than {SEIZURE_HZ} Hz may be a seizure": any(
                each.feature == PERIODIC and each.hertz > SEIZURE_HZ
                for interval in self.intervals
                for each in findings_of(interval.features)
            ),
        }
        return [doubt for doubt, holds in doubts.items() if holds]


def periods_of(intervals: Sequence[Interval]) -> list[Period]:
    """Join neighbouring intervals that have the same reading into periods.

    Differences in artefacts or in a pattern's frequency do not start a new period.
    """
    return [_period(list(alike)) for _, alike in groupby(intervals, _reading_key)]


def _reading_key(interval: Interval) -> list[object]:
    """Return what two intervals must have in common to belong to one period."""
    findings = (each for each in findings_of(interval.features) if each.feature not in ARTEFACTS)
    return [interval.mostly_rejected, *((each.name, each.prevalence) for each in findings)]


def _period(intervals: list[Interval]) -> Period:
    """Return the period of these intervals, with every finding that any of them has.

    A finding's frequency is the median over the intervals. It is doubtful if it is doubtful in
    any of them.
    """
    by_name: dict[str, list[Finding]] = {}
    for interval in intervals:
        for finding in findings_of(interval.features):
            by_name.setdefault(finding.name, []).append(finding)
    typical = (
        alike[0]._replace(
            hertz=median(each.hertz for each in alike),
            doubtful=any(each.doubtful for each in alike),
        )
        for alike in by_name.values()
    )
    return Period(intervals, list(typical))
