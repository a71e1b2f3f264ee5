"""A simulated patient's observations: cooling, sedation, examinations and tests.

The rates are made up. They give every result of the guideline's rule, and say nothing of real
patients.
"""

from collections.abc import Iterator

from numpy.random import Generator

from neuroprog.data import observations as names
from neuroprog.data.bedside_words import OBEYS
from neuroprog.data.observations import Observation, settled
from neuroprog.simulate.recovery import BURST_SUPPRESSION_BELOW, DISCONTINUOUS_BELOW, Recovery

Entry = tuple[float, str, float | str]

LONG_SEDATION_SHARE = 0.15
READERS_SLIP = 0.1  # the share of the readings that are one class off


def draw_observations(
    cpc: int, ttm: float | None, recovery: Recovery, recorded: list[float], rng: Generator
) -> tuple[Observation, ...]:
    """Draw the observations of a patient whose records begin at the `recorded` hours."""
    sedated_until = (
        rng.uniform(65, 90) if rng.random() < LONG_SEDATION_SHARE else rng.uniform(30, 48)
    )
    severe = cpc >= 4 and rng.random() < 0.75  # the others' tests may well be normal
    entries = [
        *_treatment(ttm, sedated_until, rng),
        *_examinations(cpc, severe, sedated_until, rng),
        *_tests(severe, rng),
        *_readings(recovery, recorded, rng),
    ]
    if cpc == 5 and rng.random() < 0.7:
        reason = "neurological" if rng.random() < (0.9 if severe else 0.3) else "organ failure"
        entries.append((rng.uniform(97, 120), names.WITHDRAWAL, reason))
    return settled(Observation(round(hours, 2), name, value) for hours, name, value in entries)[0]


def _treatment(ttm: float | None, sedated_until: float, rng: Generator) -> Iterator[Entry]:
    yield from [(0.5, names.SEDATION, 1), (sedated_until, names.SEDATION, 0)]
    for hour in range(2, 97, 4):
        rewarmed = min(max(hour - 26, 0) / 12, 1)
        target = (ttm or 37) + rewarmed * (37 - (ttm or 37))
        yield hour, names.TEMPERATURE, round(target + rng.normal(0, 0.2), 1)


def _examinations(cpc: int, severe: bool, sedated_until: float, rng: Generator) -> Iterator[Entry]:
    wakes_at = sedated_until + rng.exponential(25) if cpc <= 2 else float("inf")
    best = int(rng.integers(1, 3) if severe else rng.integers(2, 6))
    no_reflexes = severe and rng.random() < 0.5
    for hour in (24, 48, 72, 96):
        is_sedated = hour < sedated_until
        yield hour, names.MOTOR, 1 if is_sedated else OBEYS if hour >= wakes_at else best
        yield hour, names.PUPILS, int(not no_reflexes)
        yield hour, names.CORNEAL, int(not (no_reflexes or (is_sedated and rng.random() < 0.4)))


def _tests(severe: bool, rng: Generator) -> Iterator[Entry]:
    level = rng.lognormal(4.5 if severe else 3, 0.6)
    for hour in (24, 48, 72):
        if rng.random() < 0.85:
            yield hour - rng.random(), names.NSE, round(level * rng.lognormal(0, 0.15), 1)
    if rng.random() < 0.6:
        yield rng.uniform(40, 70), names.N20, int(not (severe and rng.random() < 0.6))
    if rng.random() < 0.5:
        yield rng.uniform(2, 70), names.INJURY, int(severe and rng.random() < 0.5)


def _readings(recovery: Recovery, recorded: list[float], rng: Generator) -> Iterator[Entry]:
    """Yield a made-up reader's class of up to two records."""
    for hour in rng.permutation(recorded)[:2].tolist():
        level = recovery.level(hour)
        value = 2 if level < BURST_SUPPRESSION_BELOW else int(level < DISCONTINUOUS_BELOW)
        value = max(value, int(hour >= recovery.discharges_from_hour))
        yield hour, names.READING, abs(value - 1) if rng.random() < READERS_SLIP else value
