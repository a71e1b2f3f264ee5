"""The Challenge's label, Good or Poor.

`labels_poor` gives the label, by the recipe's `decision.rule`:

- "threshold": Poor above a fixed probability.
- "conformal": Poor above a probability that is set on held-out Good patients, so that new ones
  pass it no more often than a stated rate. pipeline/thresholds.py sets it.
- "vote": Poor if most of the votes are. `cast_votes` makes one Poor only above a threshold, which
  is set like the conformal one, on the vote that decides each held-out Good patient's label.
- "plain_vote": the same with the votes as the backbone cast them, at uncalibrated even odds.

A backbone puts its votes in its `Estimate`, as backbones/stft3d/backbone.py does with one for each
group of excerpts. Otherwise its log odds are its one vote. In an ensemble, `Blend.combine` in
blend.py first turns each member's votes into one, by their majority.
"""

from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from neuroprog.data.hours import HORIZONS
from neuroprog.data.outputs import DECIMALS
from neuroprog.runtime.arrays import Floats
from neuroprog.runtime.settings import Settings, Share


@dataclass(frozen=True)
class Thresholds(Settings):
    """The probabilities above which the label is Poor, with EEG and from the fallback alone.

    If `eeg` is None, the votes decide for a patient with EEG. `vote` has their threshold for
    EEG that ends by each horizon. Without any, they count as the backbone cast them.
    """

    eeg: Share | None
    clinical: Share
    vote: tuple[Share, ...] = ()

    def cast_votes(self, log_odds: Floats, hour: float) -> tuple[bool, ...]:
        """Return which calibrated log odds are votes for Poor, for EEG that ends at that hour."""
        threshold = self.vote[bisect_left(HORIZONS, hour)]
        return tuple(labels_poor(each, threshold, ()) for each in expit(log_odds).tolist())


def labels_poor(probability: float, threshold: float | None, votes: Sequence[bool]) -> bool:
    """Whether the label is Poor: by the threshold, or by the majority of votes if there is none.

    The probability is rounded as in the output files, so that the files agree with the label.
    """
    return has_majority(votes) if threshold is None else round(probability, DECIMALS) > threshold


def has_majority(votes: Sequence[bool]) -> bool:
    return 2 * sum(votes) > len(votes)


def deciding_vote(log_odds: Floats) -> Floats:
    """Return the one of (..., votes) log odds that must pass a threshold for most of them to pass.

    That is the third highest of five. A NaN is no vote, and without any vote the result is NaN.
    """
    place = np.count_nonzero(~np.isnan(log_odds), axis=-1, keepdims=True) // 2
    return np.take_along_axis(-np.sort(-log_odds), np.asarray(place), axis=-1)[..., 0]
