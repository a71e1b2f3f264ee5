"""Looking up the findings that count for the rule.

Sedation and cold can take a sign of life away, but cannot feign one. So they set aside a bad
examination or EEG, and never a good one.
"""

import math
from collections.abc import Callable

from neuroprog.data.clinical import Clinical
from neuroprog.data.observations import SAME_EXAMINATION_H, TWO_SIDED, Observation
from neuroprog.guideline.confounders import Confounders
from neuroprog.guideline.readings import OurReadings, Reading
from neuroprog.qeeg.westhall import HIGHLY_MALIGNANT

IsBad = Callable[[float], bool]


class Chart:
    """A patient's observations, and our readings of their EEG. Times are hours from ROSC."""

    def __init__(self, clinical: Clinical, ours: OurReadings) -> None:
        self._clinical, self._ours = clinical, ours
        self._confounders = Confounders(self._clinical)
        self._set_aside: dict[str, str] = {}  # by name: the latest finding, and why
        self._earliest_bad = math.inf  # of the findings that count and could be confounded

    def between(self, name: str, first: float = 0, last: float = math.inf) -> list[Observation]:
        """Return the entries in a span. An absent side next to a present one is left out."""
        series = self._clinical.series(name)
        present = [each.hours for each in series if each.value] if name in TWO_SIDED else []
        return [
            each
            for each in series
            if first <= each.hours <= last
            and (each.value or all(abs(each.hours - at) > SAME_EXAMINATION_H for at in present))
        ]

    def unconfounded(
        self, name: str, first: float, last: float, is_bad: IsBad
    ) -> list[Observation]:
        found = reversed(self.between(name, first, last))
        return [each for each in found if self._counts(each, is_bad(float(each.value)))][::-1]

    def latest(self, name: str, first: float, is_bad: IsBad) -> Observation | None:
        """Return the latest examination or reading from `first` on that is not set aside."""
        found = reversed(self.between(name, first))
        return next((each for each in found if self._counts(each, is_bad(float(each.value)))), None)

    def our_latest(self, first: float, last: float = math.inf, *, sound: bool) -> Reading | None:
        """Return our latest reading that is not set aside, and with `sound` not in doubt either."""
        found = self._ours.backwards(first, last)
        found = (each for each in found if not (sound and each.doubts))
        return next((it for it in found if self._counts(it, it.value == HIGHLY_MALIGNANT)), None)

    def notes(self) -> list[str]:
        """Return a clause for what was set aside so far, and for what might have been unnoticed."""
        return [*self._set_aside.values(), *self._confounders.unrecorded(self._earliest_bad)]

    def _counts(self, finding: Observation | Reading, is_bad: bool) -> bool:
        if not is_bad:
            return True
        if isinstance(finding, Reading):
            name, start, end = "", finding.start, finding.end
        else:
            name, start, end = finding.name, finding.hours, finding.hours
        if cause := self._confounders.during(start, end):
            self._set_aside.setdefault(name, f"{finding} does not count, as it was {cause}")
            return False
        self._earliest_bad = min(self._earliest_bad, start)
        return True
