"""What studies and guidelines say about an EEG pattern at a given time after ROSC.

The statements come from abstracts and summaries of the sources that are named below.
"""

from typing import NamedTuple

from neuroprog.data.hours import HOUR_S
from neuroprog.qeeg.continuity import SUPPRESSED
from neuroprog.qeeg.periods import Period
from neuroprog.qeeg.reading import (
    BACKGROUND,
    MOST,
    PERIODIC,
    has_identical_bursts,
    looks_favourable,
)
from neuroprog.qeeg.westhall import VOLTAGE_DOUBTS, has_malignant_background, has_malignant_pattern

RUIJTER = "Ruijter et al., Annals of Neurology 2019"
TURELLA = "Turella et al., Intensive Care Medicine 2024"
WESTHALL = "Westhall et al., Neurology 2016"
EUROPEAN = "ERC and ESICM guidelines, 2021 and 2025"
NEUROCRITICAL = "Neurocritical Care Society guideline, 2023"


class Statement(NamedTuple):
    text: str
    source: str = ""


NO_FALSE_POSITIVE = Statement(
    "From 6 h on, nobody with a good outcome had suppression, or a synchronous pattern with at "
    "least 50 % suppression. It found 47 % of the poor outcomes at 12 h, and 30 % at 24 h.",
    RUIJTER,
)
ONLY_SYNCHRONOUS = Statement(
    "The finding of no false positive from 6 h on covers only synchronous patterns, and this one "
    "was not found to be such.",
    RUIJTER,
)
TOO_EARLY = Statement("No pattern was shown to be reliable before 6 h.", RUIJTER)
NOT_YET = Statement("A highly malignant EEG does not count before 24 h.", EUROPEAN)
COUNTS = Statement(
    "A highly malignant EEG counts after 24 h, but a prognosis needs 72 h and two predictors.",
    EUROPEAN,
)
SPECIFIC = Statement(
    "After 24 h, in 845 patients at 59 hospitals, it had a sensitivity of 50 % and a specificity "
    "of 93 % for a poor outcome. So some who recover have it too.",
    TURELLA,
)
MODERATE = Statement(
    "It is only moderately reliable, from 72 h and without sedation or hypothermia.", NEUROCRITICAL
)
CONTINUOUS = Statement(
    "A continuous EEG at 12 h predicted a good outcome with a sensitivity of 50 % and a "
    "specificity of 91 %.",
    RUIJTER,
)
LATER = Statement("That finding is for 12 h, and says less of a later EEG.")
BENIGN = Statement("To be called benign, an EEG must also be reactive.", WESTHALL)
NO_MEANING = Statement(
    "This is not among the patterns that reliably foretold a poor outcome.", WESTHALL
)
TWO_MALIGNANT = Statement(
    "After rewarming, two malignant features together, such as periodic discharges on a "
    "discontinuous background, had a specificity of 96 % for a poor outcome.",
    WESTHALL,
)
NO_VOLTAGE = Statement("The voltage is in doubt, so this EEG cannot be compared with any study.")
NO_TIME = Statement("The time from ROSC is not known, and the meaning depends on it.")
NOT_SOUND = Statement("There is too little sound signal to compare with any study.")


def literature_on(period: Period, *, from_rosc: bool) -> tuple[Statement, ...]:
    """Return the statements that apply to the period's pattern at its time after ROSC.

    A pattern is highly malignant, or favourable, or has two malignant features, or none of these.
    If `from_rosc` is false the time is unknown, so the period is taken to span 0 to 72 h and the
    first statement says that the meaning depends on the time.
    """
    if not period.is_sound:
        return (NOT_SOUND,)
    if any(map(period.has, VOLTAGE_DOUBTS)):
        return (NO_VOLTAGE,)
    start_h, end_h = (period.start / HOUR_S, period.end / HOUR_S) if from_rosc else (0, 72)
    features = period.intervals[0].features
    if features["highly_malignant"]:
        synchronous = features[BACKGROUND] == SUPPRESSED or has_identical_bursts(features)
        lateralised = period.has(PERIODIC) and features["periodic_lateralised"] > MOST
        covered = synchronous and not lateralised
        applies = {
            TOO_EARLY: start_h < 6,
            NO_FALSE_POSITIVE: end_h > 6 and covered,
            ONLY_SYNCHRONOUS: end_h > 6 and start_h < 24 and not covered,
            NOT_YET: end_h <= 24,
            COUNTS: end_h > 24,
            SPECIFIC: end_h > 24,
            MODERATE: True,
        }
    elif looks_favourable(features) and not has_malignant_background(features):
        applies = {CONTINUOUS: True, LATER: start_h > 13, BENIGN: True}
    elif has_malignant_pattern(features) and has_malignant_background(features):
        applies = {TWO_MALIGNANT: True}
    else:
        applies = {NO_MEANING: True}
    return tuple(each for each, holds in ({NO_TIME: not from_rosc} | applies).items() if holds)
