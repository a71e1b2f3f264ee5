"""The reading of an hour: its features put into the words of ACNS 2021."""

import math
from collections.abc import Mapping
from typing import NamedTuple

from neuroprog.cleaning.artefacts import ARTEFACTS
from neuroprog.qeeg.catalogue import BACKGROUND_CLASSES
from neuroprog.qeeg.continuity import (
    BURST_SUPPRESSION,
    BURST_SUPPRESSION_FROM,
    DISCONTINUOUS,
    has_bursts,
)
from neuroprog.qeeg.westhall import (
    BENIGN,
    HIGHLY_MALIGNANT,
    MALIGNANT,
    VOLTAGE_DOUBTS,
    has_reversed_gradient,
    voltage_doubts,
)

UNREADABLE = "no usable EEG"
# The share of the time from which a pattern has each word. Rarer ones are not named.
PREVALENCES = ((0.9, "continuous"), (0.5, "abundant"), (0.1, "frequent"))
MIN_ARTEFACT_SHARE = 0.1  # of the time, for an artefact to be named
MOST = 0.5
# Bursts are identical if over 90 % of them are alike, and so 81 % of the pairs that are compared.
IDENTICAL_PAIRS = 0.81
NEAR_THE_LIMIT_UV = (7.5, 10)  # a suppression in this range is read as "but close to 10 µV"
SURE = 0.3  # periodic discharges are doubtful if regularity times clarity averages less
HIGH_VOLTAGE_UV = 150

BACKGROUND, PERIODIC, RHYTHMIC = "background_class", "periodic_share", "rhythmic_delta_share"
SEIZURE, GRADIENT, WESTHALL = "seizure_fraction", "front_back_gradient", "westhall_class"
# The third class is named with the background, which alone decides it.
CLASS_WORDS = {BENIGN: "benign if reactive, which we cannot see", MALIGNANT: "malignant"}


class Finding(NamedTuple):
    """One phrase of a reading, such as "abundant generalised periodic discharges at 1.5 Hz"."""

    feature: str  # the name of the feature that measures it
    name: str
    prevalence: str = ""
    hertz: float = math.nan
    doubtful: bool = False

    def __str__(self) -> str:
        frequency = "" if math.isnan(self.hertz) else f" at {self.hertz:.1f} Hz"
        doubt = " (faint, few or irregular)" if self.doubtful else ""
        return f"{self.prevalence} {self.name}{frequency}{doubt}".strip()


def reading_of(features: Mapping[str, float]) -> str:
    return "; ".join(map(str, findings_of(features))) or UNREADABLE


def findings_of(features: Mapping[str, float]) -> list[Finding]:
    """Return the findings in the features: the background, its patterns, the class, the artefacts.

    Patterns and artefacts are named from a tenth of the time, and a possible seizure always.
    Without usable EEG, the list is empty.
    """
    if math.isnan(features[BACKGROUND]):
        return []
    findings = [Finding(BACKGROUND, _background(features))]
    for doubt in voltage_doubts(features):
        findings.append(Finding(doubt, f"the voltage is in doubt: {VOLTAGE_DOUBTS[doubt][1]}"))
    if features[SEIZURE] > 0:
        status = ", long enough for status epilepticus" if features["status_epilepticus"] else ""
        prevalence = _prevalence(features[SEIZURE])
        findings.append(Finding(SEIZURE, f"possible seizure activity{status}", prevalence))
    periodic = f"{_place(features)} periodic discharges".strip()
    for share, name in ((PERIODIC, periodic), (RHYTHMIC, "rhythmic delta")):
        if word := _prevalence(features[share]):
            hertz = features[share.replace("share", "hz")]
            counted = features["periodic_discharge_rate"] / (features[share] * hertz)
            findings.append(Finding(share, name, word, hertz, share == PERIODIC and counted < SURE))
    if features[WESTHALL] == MALIGNANT and has_reversed_gradient(features):
        findings.append(Finding(GRADIENT, "reversed front-to-back gradient"))
    if features[WESTHALL] in CLASS_WORDS:
        findings.append(Finding(WESTHALL, CLASS_WORDS[int(features[WESTHALL])]))
    artefacts = (Finding(*pair) for pair in ARTEFACTS.items())
    return findings + [
        found for found in artefacts if features[found.feature] >= MIN_ARTEFACT_SHARE
    ]


def looks_favourable(features: Mapping[str, float]) -> bool:
    """Whether the EEG is continuous or nearly so, with normal voltage and no discharges."""
    is_continuous = features[BACKGROUND] < DISCONTINUOUS and not features["voltage_class"]
    return is_continuous and not (_prevalence(features[PERIODIC]) or features[SEIZURE] > 0)


def has_identical_bursts(features: Mapping[str, float]) -> bool:
    return features["identical_burst_share"] >= IDENTICAL_PAIRS


def _prevalence(share: float) -> str:
    return next((word for least, word in PREVALENCES if share >= least), "")


def _place(features: Mapping[str, float]) -> str:
    """Return where the periodic discharges are, or nothing if the montage cannot show it."""
    lateralised, side = features["periodic_lateralised"], features["periodic_side"]
    if not lateralised > MOST:
        return "" if math.isnan(lateralised) else "generalised"
    if abs(side) < MOST * lateralised:  # now on one side, and now on the other
        return "left and right lateralised"
    return "left lateralised" if side < 0 else "right lateralised"


def _background(features: Mapping[str, float]) -> str:
    """Return the background in words, such as "discontinuous, low voltage"."""
    index = int(features[BACKGROUND])
    name = BACKGROUND_CLASSES[index]
    if index == BURST_SUPPRESSION and has_identical_bursts(features):
        name += " with identical bursts"
    if index > DISCONTINUOUS:
        lowest, limit = NEAR_THE_LIMIT_UV
        if index > BURST_SUPPRESSION and lowest <= features["voltage_uv"] < limit:
            name += f" (but close to {limit} µV)"
        return f"{name}, highly malignant" if features[WESTHALL] == HIGHLY_MALIGNANT else name
    continuity, attenuation = features["continuity"], features["attenuation_share"]
    paused = 1 - continuity + attenuation >= BURST_SUPPRESSION_FROM
    if paused and has_bursts(continuity, attenuation, features["burst_share"]):
        return "burst-attenuation"
    voltage = ("normal voltage", "low voltage", "mostly suppressed")[int(features["voltage_class"])]
    return f"{name}, {'high voltage' if features['voltage_uv'] >= HIGH_VOLTAGE_UV else voltage}"
