"""When sedation or cold may explain a bad examination or EEG, so that it does not count."""

import math
from itertools import groupby

from neuroprog.data.clinical import Clinical
from neuroprog.data.observations import SEDATION, TEMPERATURE, Observation, clock, tells_sedation

WASHOUT_H = 12  # after the end of sedation
COLD_BELOW_C = 35

Span = tuple[float, float]  # hours from ROSC; it ends at infinity if it still lasts


class Confounders:
    """A patient's spans of sedation and of cold. A state lasts until its next entry."""

    def __init__(self, clinical: Clinical) -> None:
        drugs = [it for it in clinical.observations if tells_sedation(it.name)]
        temperatures = clinical.series(TEMPERATURE)
        states = _sedation_over_time(drugs)
        self.sedated, self.is_sedated = _spans(states), states[-1][1] if states else None
        self.cold = _spans([(it.hours, float(it.value) < COLD_BELOW_C) for it in temperatures])
        self._entries = {"sedation": drugs, "temperature": temperatures}

    def during(self, start: float, end: float) -> str:
        """Return in words what confounds a finding between those hours, or nothing."""
        causes = []
        for first, last in self.sedated:
            if first <= end and start < last + WASHOUT_H:
                after = f"within {WASHOUT_H} h of the end of sedation"
                causes.append("under sedation" if start < last else after)
        if any(first <= end and start < last for first, last in self.cold):
            causes.append(f"below {COLD_BELOW_C} °C")
        return " and ".join(dict.fromkeys(causes))

    def unrecorded(self, since: float) -> list[str]:
        """Return a clause for each of the two that has no entry by that hour."""
        return [
            f"{name} was "
            + (f"not recorded before {clock(own[0].hours)}" if own else "never recorded")
            for name, own in self._entries.items()
            if not own or own[0].hours > since
        ]


def _sedation_over_time(entries: list[Observation]) -> list[tuple[float, bool]]:
    """Return whether the patient is sedated, from each time that has an entry.

    A dose of zero ends that drug alone. `Sedation: no` ends all that were given earlier.
    """
    running: set[str] = set()
    states = []
    for hours, group in groupby(entries, lambda each: each.hours):
        doses = {each.name.casefold(): each.value for each in group}
        running = set() if doses.get(SEDATION.casefold()) == 0 else running - doses.keys()
        running |= {name for name, dose in doses.items() if dose}
        states.append((hours, bool(running)))
    return states


def _spans(states: list[tuple[float, bool]]) -> list[Span]:
    changes = [next(alike) for _, alike in groupby(states, lambda state: state[1])]
    ends = [*(hours for hours, _ in changes[1:]), math.inf]
    return [(start, end) for (start, holds), end in zip(changes, ends, strict=False) if holds]
