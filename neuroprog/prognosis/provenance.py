"""Where a model comes from: the patients it was fitted on, its scores and its adaptations."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

from neuroprog.runtime.messages import counted
from neuroprog.runtime.settings import Settings, Table

SCORE_COLUMNS = (
    "Hours",
    "AUROC",
    "Brier",
    "Mean probability",
    "Verdict given",
    "False poor",
    "False good",
)


@dataclass(frozen=True)
class Scores(Settings):
    """How a model did at one horizon, on patients whom it was not fitted on.

    A score is None if those patients do not define it, or if the model cannot give its verdict.
    """

    hours: int
    patients: int
    poor: int
    auroc: float | None = None
    brier: float | None = None
    mean_probability: float | None = None
    decided: float | None = None  # the share of all whose verdict is poor or good
    false_poor: float | None = None  # the share of the Good patients whose verdict is poor
    false_good: float | None = None  # the share of the Poor patients whose verdict is good

    def cells(self) -> list[str]:
        numbers = self.auroc, self.brier, self.mean_probability
        shares = self.decided, self.false_poor, self.false_good
        return [
            str(self.hours),
            *("–" if each is None else f"{each:.3f}" for each in numbers),
            *("–" if each is None else f"{100 * each:.0f} %" for each in shares),
        ]


@dataclass(frozen=True)
class Adaptation(Settings):
    kind: Literal["calibrated", "fine-tuned"]
    source: str  # the name of the folder that it started from
    source_weights: str
    cohort: Table  # the local patients, in totals
    before: tuple[Scores, ...]  # of the source on the held-out local patients

    def sentence(self) -> str:
        return f"Then it was {self.kind} on {cohort_in_words(self.cohort)}."


@dataclass(frozen=True)
class Provenance(Settings):
    scores: tuple[Scores, ...] = ()  # on the held-out patients of the last training or adaptation
    adaptations: tuple[Adaptation, ...] = ()
    digests: tuple[str, ...] = ()  # of the signal of those whom it was trained on
    calibrated_on: tuple[str, ...] = ()  # the same, of those whom it was only calibrated on

    def has_seen(self, digests: Iterable[str]) -> bool:
        return not self._seen.isdisjoint(digests)

    def having_seen(
        self, patients: Iterable[Iterable[str]], *, trained: bool = True
    ) -> "Provenance":
        """Return a copy that also knows these patients' digests, as trained or calibrated on."""
        new = {digest for digests in patients for digest in digests}
        if trained:
            return replace(self, digests=tuple(sorted(new.union(self.digests))))
        return replace(self, calibrated_on=tuple(sorted(new.union(self.calibrated_on))))

    @cached_property
    def _seen(self) -> frozenset[str]:
        return frozenset((*self.digests, *self.calibrated_on))


def cohort_in_words(totals: Table) -> str:
    details = [f"{totals['poor']:,} Poor"]
    if with_eeg := totals["patients_with_eeg"]:
        details.append(f"{with_eeg:,} with EEG")
    if simulated := totals.get("simulated"):
        details.append(f"{'all' if simulated == totals['patients'] else simulated} simulated")
    hospitals = counted(len(totals["hospitals"]), "hospital")
    return f"{counted(totals['patients'], 'patient')} from {hospitals} ({', '.join(details)})"
