"""The predicted Cerebral Performance Category, in agreement with the probability of Poor."""

import numpy as np

from neuroprog.data.clinical import CPC_CLASSES, FIRST_POOR_CPC
from neuroprog.runtime.arrays import Floats

# I-CARE's patients with CPC 1 to 5. They split an outcome to which a model gives no probability.
ICARE_CPC_COUNTS = np.array([181, 44, 20, 9, 353])


def agreeing_distribution(distribution: Floats, probability: float) -> Floats:
    """Rescale the probabilities of CPC 1 to 5, so that CPC 3 to 5 sum to `probability` of Poor."""
    good, poor = np.split(distribution + 1e-12 * ICARE_CPC_COUNTS, [FIRST_POOR_CPC - 1])
    return np.concatenate([(1 - probability) * good / good.sum(), probability * poor / poor.sum()])


def summarise_cpc(distribution: Floats, statistic: str) -> float:
    """Return the "mean" or the "median" CPC, from the probabilities of CPC 1 to 5.

    The median has the least absolute error, and the mean the least squared error.
    """
    if statistic == "mean":
        return float(distribution @ np.arange(1, CPC_CLASSES + 1))
    return float(np.searchsorted(np.cumsum(distribution), 0.5) + 1)
