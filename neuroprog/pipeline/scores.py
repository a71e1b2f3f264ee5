"""A member's uncalibrated scores for patients whom it was not fitted on."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from neuroprog.backbones.course import Course
from neuroprog.data.cohort import Patient
from neuroprog.data.hours import EVERY_HOUR, HORIZONS
from neuroprog.prognosis.decision import deciding_vote
from neuroprog.prognosis.member import Member
from neuroprog.runtime.arrays import Floats, Mask
from neuroprog.runtime.errors import NeuroprogError
from neuroprog.runtime.messages import warn
from neuroprog.runtime.terminal import progress

# By patient, and then by each hour of `EVERY_HOUR`: the log odds, the deciding vote and its hour.
ByPatient = dict[str, list[list[float]]]
NO_SCORE = [np.nan] * 3


def at_horizons(every_hour: Floats) -> Floats:
    """Return the columns of the four horizons from a table with one for `EVERY_HOUR`."""
    return every_hour[:, np.isin(EVERY_HOUR, HORIZONS)]


class MemberScores(NamedTuple):
    """Each array is (patients, horizons), with NaN for a patient who was not scored by then."""

    log_odds: Floats
    deciding: Floats  # the log odds of the vote that makes the majority
    hours: Floats  # when the EEG behind the score ends
    every_hour: Floats  # those three as (patients, EVERY_HOUR, 3)

    @classmethod
    def of(cls, scores: ByPatient, patients: Sequence[Patient]) -> "MemberScores":
        rows = [scores.get(patient.id, [NO_SCORE] * len(EVERY_HOUR)) for patient in patients]
        table = np.reshape(rows, (len(patients), len(EVERY_HOUR), len(NO_SCORE)))
        log_odds, deciding, hours = at_horizons(table).transpose(2, 0, 1)
        return cls(log_odds, deciding, hours, table)

    def hourly(self) -> "MemberScores":
        """Return the scores with a column for every hour, in place of one for each horizon."""
        log_odds, deciding, hours = self.every_hour.transpose(2, 0, 1)
        return MemberScores(log_odds, deciding, hours, self.every_hour)

    def only(self, patients: Mask) -> "MemberScores":
        return MemberScores(*(values[patients] for values in self))


def score_courses(
    member: Member, courses: Sequence[Course], problems: list[str]
) -> ByPatient | None:
    """Return the member's scores for these patients, or None if it fails on most of them.

    People look at a patient every hour, and any look can give a false poor. So the Good are scored
    at every hour, and the Poor only at the four horizons. Failures are added to `problems`.
    """
    courses = [course for course in courses if course.hours]
    scores, failed = {}, 0
    with progress("Predicting held-out patients", len(courses)) as advance:
        for course in courses:
            looks = HORIZONS if course.poor else EVERY_HOUR
            estimates, failures = member.predict(course, looks)
            failed += bool(failures) and not any(estimates)
            problems += failures
            for failure in failures:
                warn(f"patient {course.patient}: {failure}")
            by_hour = {
                at: [
                    float(estimate.log_odds),
                    float(deciding_vote(np.array(estimate.ballots()))),
                    float(member.latest_hour(course, at)),
                ]
                for estimate, at in zip(estimates, looks, strict=True)
                if estimate
            }
            scores[course.patient] = [by_hour.get(at, NO_SCORE) for at in EVERY_HOUR]
            advance()
    return None if 2 * failed > len(courses) else scores


def cannot_be_calibrated(name: str) -> NeuroprogError:
    return NeuroprogError(
        f"{name} failed on most of the held-out patients, so it cannot be calibrated and no model "
        "was saved. The warnings above give the cause; run the same command again"
    )
