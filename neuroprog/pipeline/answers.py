"""What a model answers for its held-out patients, and the scores that its card states."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from neuroprog.data.hours import HORIZONS
from neuroprog.dsp.ranks import auroc_of
from neuroprog.pipeline.verdict_limits import HeldOut
from neuroprog.prognosis.provenance import Scores
from neuroprog.prognosis.verdict import VERDICTS, Look, VerdictRule
from neuroprog.runtime.arrays import Floats, Mask


@dataclass(frozen=True, eq=False)
class Answers:
    """Some patients' outcomes, with their probabilities and verdicts as (patients, horizons)."""

    poor: Mask
    probability: Floats  # NaN where the signal is no EEG
    verdicts: NDArray[np.str_]
    never: frozenset[str]  # the verdicts that the model cannot give, or that one of several cannot

    @classmethod
    def of(cls, rule: VerdictRule, held_out: HeldOut, doubted: Mask) -> "Answers":
        """Apply the rule. `doubted` marks where a doubt rules a verdict out."""
        verdicts = np.full(doubted.shape, "uncertain")
        rows = zip(held_out.probability, held_out.from_eeg, doubted, strict=True)
        for place, row in enumerate(rows):
            looks = {
                at: Look(float(value), "eeg" if eeg else "clinical", ["a doubt"] if doubt else [])
                for at, value, eeg, doubt in zip(HORIZONS, *row, strict=True)
            }
            verdicts[place] = [rule.decide_over_time(looks, at).verdict for at in HORIZONS]
        never = frozenset(rule.stated_bounds.never_given())
        return cls(held_out.poor, held_out.probability, verdicts, never)

    @classmethod
    def joined(cls, parts: list["Answers"]) -> "Answers":
        return cls(
            np.concatenate([each.poor for each in parts]),
            np.concatenate([each.probability for each in parts]),
            np.concatenate([each.verdicts for each in parts]),
            frozenset(verdict for each in parts for verdict in each.never),
        )

    def tally(self) -> dict[str, int]:
        return {verdict: int((self.verdicts[:, -1] == verdict).sum()) for verdict in VERDICTS}

    def scores(self) -> tuple[Scores, ...]:
        return tuple(map(self._scores, range(len(HORIZONS)))) if len(self.poor) else ()

    def _scores(self, column: int) -> Scores:
        known = ~np.isnan(self.probability[:, column])
        probability, poor = self.probability[known, column], self.poor[known]
        verdicts, auroc = self.verdicts[:, column], auroc_of(probability, poor)
        return Scores(
            hours=HORIZONS[column],
            patients=len(self.poor),
            poor=int(self.poor.sum()),
            auroc=None if auroc is None else round(auroc, 3),
            brier=_mean((probability - poor) ** 2),
            mean_probability=_mean(probability),
            decided=_mean(verdicts != "uncertain"),
            false_poor=None if "poor" in self.never else _mean(verdicts[~self.poor] == "poor"),
            false_good=None if "good" in self.never else _mean(verdicts[self.poor] == "good"),
        )


def _mean(values: Floats | Mask) -> float | None:
    return round(float(values.mean()), 3) if values.size else None
