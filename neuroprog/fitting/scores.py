"""A member's uncalibrated scores for patients whom it was not fitted on."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from neuroprog.backbones.course import Course
from neuroprog.data.cohort import Patient
from neuroprog.data.hours import HORIZONS
from neuroprog.prognosis.decision import deciding_vote
from neuroprog.prognosis.member import Member
from neuroprog.runtime.arrays import Floats, Mask
from neuroprog.runtime.errors import NeuroprogError
from neuroprog.runtime.messages import warn
from neuroprog.runtime.terminal import progress

# By patient: at each horizon, a value for each field of `MemberScores`.
ByPatient = dict[str, list[list[float]]]
NO_SCORE = [np.nan] * 3


class MemberScores(NamedTuple):
    """Each array is (patients, horizons), with NaN for a patient who was not scored by then."""

    log_odds: Floats
    deciding: Floats  # the log odds of the vote that makes the majority
    hours: Floats  # when the EEG behind the score ends

    @classmethod
    def of(cls, scores: ByPatient, patients: Sequence[Patient]) -> "MemberScores":
        rows = [scores.get(patient.id, [NO_SCORE] * len(HORIZONS)) for patient in patients]
        table = np.reshape(rows, (len(patients), len(HORIZONS), len(NO_SCORE)))
        return cls(*table.transpose(2, 0, 1))

    def only(self, patients: Mask) -> "MemberScores":
        return MemberScores(*(values[patients] for values in self))


def score_courses(member: Member, courses: Sequence[Course]) -> ByPatient | None:
    """Return the member's scores for these patients, or None if it fails on most of them."""
    courses = [course for course in courses if course.hours]
    scores, failed = {}, 0
    with progress("Predicting held-out patients", len(courses)) as advance:
        for course in courses:
            estimates, failures = member.predict(course, HORIZONS)
            failed += bool(failures) and not any(estimates)
            for failure in failures:
                warn(f"patient {course.patient}: {failure}")
            scores[course.patient] = [
                [
                    float(estimate.log_odds),
                    float(deciding_vote(np.array(estimate.ballots()))),
                    float(member.latest_hour(course, horizon)),
                ]
                if estimate
                else NO_SCORE
                for estimate, horizon in zip(estimates, HORIZONS, strict=True)
            ]
            advance()
    return None if 2 * failed > len(courses) else scores


def cannot_be_calibrated(name: str) -> NeuroprogError:
    return NeuroprogError(
        f"{name} failed on most of the held-out patients, so it cannot be calibrated and no model "
        "was saved. The warnings above give the cause; run the same command again"
    )
