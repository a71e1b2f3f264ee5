"""The three classes of Westhall et al., Neurology 2016: benign, malignant and highly malignant.

Their benign EEG is also reactive, and an unreactive one is malignant. We cannot see reactivity, so
our benign means only that no malignant feature was seen.
"""

import math
from collections.abc import Mapping

from neuroprog.qeeg.continuity import DISCONTINUOUS

BENIGN, MALIGNANT, HIGHLY_MALIGNANT = range(3)
ABUNDANT = 0.5  # of the time
REVERSED_GRADIENT = 0.6  # the front has four times the power of the back, so twice the voltage
PATTERN_EXPLAINS = 0.1  # with a pattern for this share of the time, the gradient is the pattern's

GAIN = "gain_doubt_share"
# For each cause to doubt the voltage: the share of the time from which it counts, and its words.
VOLTAGE_DOUBTS = {
    GAIN: (0.5, "check the unit and the gain"),
    "narrow_filter_share": (0.1, "the EEG was filtered too narrowly"),
    "coarse_step_share": (0.1, "the EEG is stored in too coarse steps"),
}


def westhall_class(features: Mapping[str, float]) -> float:
    """Return the class of a window or an hour, or NaN if its EEG is known to be distorted.

    A wrong gain is only suspected, and often of true suppression, so it leaves the class as it is.
    """
    if set(voltage_doubts(features)) - {GAIN}:
        return math.nan
    if features["highly_malignant"]:
        return HIGHLY_MALIGNANT
    is_malignant = has_malignant_pattern(features) or has_malignant_background(features)
    return MALIGNANT if is_malignant else BENIGN


def has_malignant_pattern(features: Mapping[str, float]) -> bool:
    """Whether there is a seizure, or abundant discharges. Rhythmic delta is not malignant."""
    return features["seizure_fraction"] > 0 or features["periodic_share"] >= ABUNDANT


def has_malignant_background(features: Mapping[str, float]) -> bool:
    """Whether the background is discontinuous, of low voltage, or far larger in front."""
    is_low = features["background_class"] >= DISCONTINUOUS or features["voltage_class"] > 0
    return is_low or has_reversed_gradient(features)


def has_reversed_gradient(features: Mapping[str, float]) -> bool:
    """Whether the front is far larger than the back, and no frontal pattern explains that."""
    patterns = features["periodic_share"] + features["rhythmic_delta_share"]
    has_pattern = patterns >= PATTERN_EXPLAINS or features["seizure_fraction"] > 0
    return features.get("front_back_gradient", 0) >= REVERSED_GRADIENT and not has_pattern


def voltage_doubts(features: Mapping[str, float]) -> list[str]:
    """Return the names of the features that put the voltage in doubt."""
    return [name for name, (least, _) in VOLTAGE_DOUBTS.items() if features[name] >= least]
