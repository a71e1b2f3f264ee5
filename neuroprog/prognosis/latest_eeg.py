"""The check of a verdict against the plain reading of the patient's latest sound EEG.

A model weighs three days, so one hour that has changed may hardly move it. A clinician would not
call an EEG poor that has become normal, nor one good that has become highly malignant.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

from neuroprog.cleaning.screening import MIN_ACCEPTED_S
from neuroprog.data.cohort import Patient
from neuroprog.data.hours import HOUR_S, MIN_SIGNAL_S, Hour, Window
from neuroprog.encoding.hours import skipping_failed_records
from neuroprog.prognosis.doubts import LOST_BY_MACHINE
from neuroprog.qeeg.hour import analyse_hour, by_name
from neuroprog.qeeg.reading import MOST, looks_favourable
from neuroprog.qeeg.westhall import voltage_doubts
from neuroprog.runtime.messages import Problem

PIECE_S = 300  # the features' own window
LATEST_S = 2 * PIECE_S  # with one piece, a quiet minute as the leads come off would hide the rest


class _Reading(NamedTuple):
    against: tuple[str, ...]  # the verdicts that it rules out
    doubt: str = ""


class LatestEeg:
    """A patient's EEG, of which only the last sound minutes before a horizon are measured."""

    def __init__(self, patient: Patient) -> None:
        self._patient = patient
        self.problems: list[Problem] = []  # of the records that were lost so far
        self._by_end: dict[float, _Reading | None] = {}  # None if it is not sound

    def doubts(self, verdict: str, horizon: int) -> list[str]:
        """Return the doubt, if any, that the latest sound EEG before the horizon casts on it."""
        end, seconds = 0.0, 0.0  # of the sound EEG so far
        for piece in self._backwards(horizon):
            if round(seconds) >= MIN_ACCEPTED_S and end - piece.end > LATEST_S - MIN_SIGNAL_S:
                break
            if piece.end not in self._by_end:
                self._by_end[piece.end] = _read(piece, self.problems)
            if reading := self._by_end[piece.end]:
                if verdict in reading.against:
                    return [reading.doubt]
                end, seconds = max(end, piece.end), seconds + piece.seconds
        return []

    def _backwards(self, horizon: int) -> Iterator[Hour]:
        """Yield the EEG before the horizon in pieces of five minutes, the latest first."""
        hours = self._patient.hours_before(horizon)
        windows: list[Window] = [window for hour in hours for window in hour.usable_windows()]
        while windows:
            cut = windows[-1].end - PIECE_S
            later = [window.between(cut, window.end) for window in windows if window.end > cut]
            yield Hour(int(later[-1].start // HOUR_S), tuple(later))
            windows = [window for window in windows if window.start <= cut - MIN_SIGNAL_S]
            if windows:
                windows[-1] = windows[-1].between(windows[-1].start, cut)


def _read(piece: Hour, lost: list[Problem]) -> _Reading | None:
    """Return what a piece of EEG says against a verdict, or None if most of it is rejected."""
    _, analysis, problems = skipping_failed_records(analyse_hour, piece)
    lost += problems
    if any(problem.by_machine for problem in problems):
        return _Reading(("poor", "good"), LOST_BY_MACHINE)
    features = by_name(analysis.features) if analysis and analysis.usable else None
    if features is None or features["rejected_share"] > MOST:
        return None
    latest = f"the latest sound EEG, before hour {math.ceil(piece.end / HOUR_S)},"
    if looks_favourable(features):
        return _Reading(("poor",), f"{latest} is continuous, with normal voltage and no discharges")
    if features["highly_malignant"] and not voltage_doubts(features):
        return _Reading(("good",), f"{latest} is highly malignant")
    return _Reading(())
