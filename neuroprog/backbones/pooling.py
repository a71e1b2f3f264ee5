"""Turning a network's (inputs, 6) logits into one estimate."""

import numpy as np
from scipy.special import log_expit, logsumexp, softmax

from neuroprog.backbones.base import Estimate
from neuroprog.runtime.arrays import Floats


def mean_logits(logits: Floats) -> Estimate:
    mean = logits.mean(axis=0)
    return Estimate(float(mean[0]), tuple(softmax(mean[1:]).tolist()))


def mean_probability(logits: Floats, weights: Floats | None = None) -> Estimate:
    """Worked out in logarithms, so that near-certain inputs do not round to a tie."""
    poor, good = (logsumexp(log_expit(sign * logits[:, 0]), b=weights) for sign in (1, -1))
    cpc = np.average(softmax(logits[:, 1:], axis=1), axis=0, weights=weights)
    return Estimate(float(poor - good), tuple(cpc.tolist()))
