"""The verdict, which is the answer meant for people: poor, good or uncertain.

Unlike the Challenge's label, it abstains unless the probability passes a limit that keeps false
verdicts rare. pipeline/verdict_limits.py sets the limits. A verdict that is given at 12, 24 or 48 h
then stands, until the probability crosses one half or a doubt comes up.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import astuple, dataclass, field, replace
from typing import Literal, NamedTuple

from neuroprog.data.hours import HORIZONS
from neuroprog.data.outputs import DECIMALS
from neuroprog.runtime.messages import counted
from neuroprog.runtime.settings import CountOrZero, Settings, Share

Verdict = Literal["poor", "good", "uncertain"]
Basis = Literal["eeg", "clinical"]

VERDICTS: tuple[Verdict, ...] = ("poor", "good", "uncertain")
EVEN_ODDS = 0.5
CHANCE = 0.5  # the AUROC of a model that has learned nothing

OUTDATED = "the model's encoding has been corrected, so it must be trained again to give a verdict"


@dataclass(frozen=True)
class Bounds(Settings):
    """The error rates that one model stays under with some confidence, and what they rest on.

    A bound of 0 means that the model never gives that verdict. The defaults promise nothing.
    """

    held_out_good: CountOrZero = 0  # those with EEG, unless the model reads none
    held_out_poor: CountOrZero = 0
    false_poor: Share = 1
    false_good: Share = 1
    confidence: Share = 0

    def cells(self) -> list[float | None]:
        """Return the fields for a table, with None for those that say nothing."""
        pairs = zip(astuple(self), astuple(Bounds()), strict=True)
        return [own if self.confidence or own != default else None for own, default in pairs]

    def sentences(self) -> list[str]:
        sentences = []
        if self.confidence:
            poor = counted(self.held_out_poor, "Poor patient")
            sentences.append(f"The limits rest on {self.held_out_good:,} Good and {poor} held out.")
        bounds = {"poor": (self.false_poor, "Good"), "good": (self.false_good, "Poor")}
        errors = [
            f"under {math.ceil(1000 * bound) / 10:g} % of the {whom} “{verdict}”"
            for verdict, (bound, whom) in bounds.items()
            if bound
        ]
        if errors and self.confidence:
            sentences.append(
                f"With {100 * self.confidence:g} % confidence, the model calls "
                f"{' and '.join(errors)}, among patients like those."
            )
        return sentences + [f"The model can never say “{each}”." for each in self.never_given()]

    def never_given(self) -> list[str]:
        bounds = {"poor": self.false_poor, "good": self.false_good}
        return [verdict for verdict, bound in bounds.items() if bound == 0]


class Look(NamedTuple):
    probability: float
    basis: Basis
    doubts: Sequence[str] = ()


class Decision(NamedTuple):
    verdict: Verdict
    reason: str
    since: int | None = None  # the horizon at which the verdict was reached, unless it is uncertain


@dataclass(frozen=True)
class VerdictRule(Settings):
    """The limits on the probability of Poor that decide a verdict.

    A limit is None if too few patients were held out to set it, or if they do not show that
    anything was learned. That verdict is then never given.
    """

    poor_above: Share | None = None
    good_below: Share | None = None
    clinical_good_below: Share | None = None  # for a prediction from clinical values alone
    held_out: dict[str, CountOrZero] = field(default_factory=dict)  # patients by verdict at 72 h
    withheld: str = ""  # why the model gives no verdict at all, if so
    stands_from: tuple[int, ...] = HORIZONS  # the looks whose verdict holds at later ones
    bounds: Bounds = field(default_factory=Bounds)
    least_auroc: dict[Basis, Share] = field(default_factory=dict)  # its lower 95 % bound at 72 h
    voltages: tuple[float, float] | None = None  # µV RMS, of nearly all hours behind the limits

    @property
    def stated_bounds(self) -> Bounds:
        """The bounds, with 0 for a verdict that is never given."""
        false_poor = 0 if self.poor_above in {None, 1} else self.bounds.false_poor
        false_good = self.bounds.false_good if self.good_below or self.clinical_good_below else 0
        return replace(self.bounds, false_poor=false_poor, false_good=false_good)

    def unlearned(self, basis: Basis) -> list[str]:
        """Return the reason to give no verdict on this basis, if it may be mere chance."""
        if self.least_auroc.get(basis, 1) > CHANCE:
            return []
        source = "the EEG" if basis == "eeg" else "the clinical values"
        return [
            f"the model has not shown that it learned anything from {source}: the lower 95 % bound "
            f"of its held-out AUROC is {self.least_auroc[basis]:.2f}, not above one half"
        ]

    def withheld_sentences(self) -> list[str]:
        whom = {"eeg": "with EEG", "clinical": "without EEG"}
        return [
            f"Patients {whom[basis]} get no verdict, as {cause}."
            for basis in self.least_auroc
            for cause in self.unlearned(basis)
        ]

    def limits(self, basis: Basis) -> tuple[float | None, float | None]:
        """Return the probabilities below which the verdict is good and above which it is poor."""
        if basis == "clinical":
            return self.clinical_good_below, None
        return self.good_below, self.poor_above

    def decide_over_time(self, looks: Mapping[int, Look], horizon: int) -> Decision:
        """Return the verdict at the horizon, in the light of those at the four horizons before it.

        Only those that are in `looks` count. Letting a verdict stand adds no errors, as a patient
        counts as an error if any of the four horizons is wrong.
        """
        earlier = [at for at in self.stands_from if at < horizon and at in looks]
        decision, withdrawal = Decision("uncertain", ""), ""
        for at in (*earlier, horizon):
            before, (verdict, reason) = decision, self.decide(*looks[at])
            counts = not self.unlearned(looks[at].basis)
            if before.since is not None and counts and _upholds(looks[at], before.verdict):
                if verdict == "uncertain":
                    side = "above" if before.verdict == "poor" else "below"
                    reason = f"{_stated(looks[at])}, still {side} one half."
                reason += f" The verdict was reached at {before.since} h, and stands."
                decision = before._replace(reason=reason)
                continue
            if before.since is not None:
                withdrawal = (
                    f" The verdict {before.verdict}, reached at {before.since} h, "
                    f"was withdrawn at {at} h."
                )
            decision = Decision(
                verdict, reason + withdrawal, None if verdict == "uncertain" else at
            )
        return decision

    def decide(
        self, probability: float, basis: Basis, doubts: Sequence[str] = ()
    ) -> tuple[Verdict, str]:
        """Return the verdict of one look alone, and its reason. Any doubt makes it uncertain."""
        if causes := dict.fromkeys(filter(None, [self.withheld, *doubts, *self.unlearned(basis)])):
            return "uncertain", f"There is no verdict, as {'; and '.join(causes)}."
        written = round(probability, DECIMALS)  # so that the tables agree with the verdict
        verdict, clause = self._by_probability(written, basis)
        return verdict, f"{_stated(Look(probability, basis))}, {clause}."

    def _by_probability(self, probability: float, basis: Basis) -> tuple[Verdict, str]:
        """Return the verdict that the limits give, and the clause that ends its reason."""
        good_below, poor_above = self.limits(basis)
        if probability > EVEN_ODDS:
            if basis == "clinical":
                return "uncertain", "but clinical values alone never give a verdict of poor"
            if poor_above is None:
                return "uncertain", "but training held out too few Good patients to call any poor"
            if probability > poor_above:
                return "poor", f"above the limit of {poor_above:.3f} for poor"
            return "uncertain", f"not above the limit of {poor_above:.3f} for poor"
        if probability < EVEN_ODDS:
            if good_below is None:
                return "uncertain", "but training held out too few Poor patients to call any good"
            if probability < good_below:
                return "good", f"below the limit of {good_below:.3f} for good"
            return "uncertain", f"not below the limit of {good_below:.3f} for good"
        return "uncertain", "which is even odds"


def _upholds(look: Look, verdict: Verdict) -> bool:
    """Whether an earlier verdict still stands. Clinical values alone never uphold one of poor."""
    written = round(look.probability, DECIMALS)
    if verdict == "poor":
        return not look.doubts and look.basis == "eeg" and written > EVEN_ODDS
    return not look.doubts and written < EVEN_ODDS


def _stated(look: Look) -> str:
    source = "the EEG" if look.basis == "eeg" else "the clinical values alone"
    return f"From {source}, the probability of Poor is {look.probability:.3f}"


def shares(counts: Mapping[str, int]) -> str:
    patients = sum(counts.values())
    parts = (f"{100 * counts.get(each, 0) / max(patients, 1):.0f} % {each}" for each in VERDICTS)
    return f"{', '.join(parts)}, of {patients:,}"
