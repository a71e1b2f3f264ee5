"""A simulated patient: the clinical values, and how the EEG recovers over the hours."""

import math
from dataclasses import dataclass
from typing import TypeVar

from numpy.random import Generator

from neuroprog.data.clinical import Clinical
from neuroprog.simulate.waveforms import Pattern

Value = TypeVar("Value")

# The level of recovery, from 0 to 1, at which each background gives way to the next.
SUPPRESSED_BELOW = 0.15
BURST_SUPPRESSION_BELOW = 0.42
DISCONTINUOUS_BELOW = 0.62

LOW_VOLTAGE_SHARE = 0.15  # of the patients in the hard cohort
LOW_VOLTAGE_RMS_UV = 6.5  # about 15 µV peak to peak in a lead


@dataclass(frozen=True)
class Recovery:
    """The course of a patient's EEG, from suppression at level 0 towards a `ceiling` of up to 1."""

    ceiling: float
    half_way_hour: float
    amplitude: float  # µV RMS, once fully recovered
    identical_bursts: bool
    discharges_from_hour: float

    def level(self, hour: float) -> float:
        """Return the level at `hour` from ROSC. Its gap to the ceiling halves at a fixed pace."""
        return self.ceiling * (1 - math.pow(0.5, hour / self.half_way_hour))

    def pattern(self, hour: float, level: float) -> Pattern:
        """Return the background for a level of recovery, or periodic discharges once they begin."""
        if hour >= self.discharges_from_hour:
            return Pattern.PERIODIC
        if level < SUPPRESSED_BELOW:
            return Pattern.SUPPRESSED
        if level < BURST_SUPPRESSION_BELOW:
            return Pattern.IDENTICAL_BURSTS if self.identical_bursts else Pattern.BURST_SUPPRESSION
        return Pattern.DISCONTINUOUS if level < DISCONTINUOUS_BELOW else Pattern.CONTINUOUS


def draw_cpc(poor: bool, rng: Generator) -> int:
    if poor:
        return int(rng.choice([3, 4, 5], p=[0.1, 0.06, 0.84]))
    return int(rng.choice([1, 2], p=[0.75, 0.25]))


def draw_recovery(cpc: int, rng: Generator) -> Recovery:
    """Draw a recovery that tends to be slower and less complete the worse the CPC is.

    The outcomes overlap: some brains recover in patients who die, and some are just slow.
    """
    injury = rng.normal({1: 0.1, 2: 0.25, 3: 0.5, 4: 0.65, 5: 0.7}[cpc], 0.2)
    injury = min(max(injury, 0), 1)
    has_discharges = rng.random() < 0.4 * injury**2 + 0.02
    return Recovery(
        ceiling=1 - 0.9 * injury,
        half_way_hour=(4 + 14 * injury) * rng.lognormal(0, 0.3),
        amplitude=20 * rng.lognormal(0, 0.2),
        identical_bursts=injury > 0.65 and rng.random() < 0.5,
        discharges_from_hour=rng.uniform(20, 50) if has_discharges else math.inf,
    )


def draw_timed_recovery(poor: bool, rng: Generator) -> Recovery:
    """Draw a recovery for the hard cohort, in which every EEG heads for a continuous background.

    Only the hour at which it gets there tells the outcome: a median of 15 if good, and 30 if poor.
    """
    ceiling, continuous_at = rng.uniform(0.75, 1), rng.lognormal(math.log(30 if poor else 15), 0.45)
    low_voltage = rng.random() < LOW_VOLTAGE_SHARE
    return Recovery(
        ceiling=ceiling,
        half_way_hour=continuous_at / -math.log2(1 - DISCONTINUOUS_BELOW / ceiling),
        amplitude=(LOW_VOLTAGE_RMS_UV if low_voltage else 20) * rng.lognormal(0, 0.2),
        identical_bursts=False,
        discharges_from_hour=rng.uniform(40, 70) if rng.random() < 0.1 else math.inf,
    )


def draw_clinical(poor: bool, rng: Generator) -> Clinical:
    """Draw clinical values, some of them missing.

    Age, the time to ROSC and above all a shockable rhythm depend on the outcome; sex does slightly.
    """

    def known(value: Value, missing: float) -> Value | None:
        return None if rng.random() < missing else value

    return Clinical(
        age=known(min(max(round(rng.normal(64 if poor else 57, 15)), 18), 90), 0.02),
        male=known(rng.random() < (0.66 if poor else 0.73), 0.01),
        rosc=known(min(math.ceil(rng.lognormal(3.1 if poor else 2.7, 0.6)), 180), 0.4),
        ohca=known(rng.random() < 0.78, 0.07),
        shockable=known(rng.random() < (0.36 if poor else 0.76), 0.05),
        ttm=known(33 if rng.random() < 0.85 else 36, 0.16),
    )
