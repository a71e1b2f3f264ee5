"""The clinical values by which a cohort is described, on its page and in a model trained on it."""

from collections.abc import Callable, Sequence
from statistics import fmean

from neuroprog.data.clinical import Clinical

HYPOTHERMIA_BELOW_C = 35  # separates the two usual targets, 33 and 36 °C
LEAST_FOR_A_MEAN = 10  # with fewer patients, it would say too much about each

# Each row has a name, a function that gives the value, and True for a number or False for yes/no.
CHARACTERISTICS: tuple[tuple[str, Callable[[Clinical], float | None], bool], ...] = (
    ("Age, years", lambda each: each.age, True),
    ("Male", lambda each: each.male, False),
    ("Arrest to ROSC, min", lambda each: each.rosc, True),
    ("Out-of-hospital arrest", lambda each: each.ohca, False),
    ("Shockable rhythm", lambda each: each.shockable, False),
    (
        f"Target temperature under {HYPOTHERMIA_BELOW_C} °C",
        lambda each: None if each.ttm is None else each.ttm < HYPOTHERMIA_BELOW_C,
        False,
    ),
)


def means_of(cohort: Sequence[Clinical]) -> dict[str, float]:
    """Return each characteristic's rounded mean, which for a yes or no is the share of yes."""
    means = {}
    for name, value_of, is_number in CHARACTERISTICS:
        known = [value for value in map(value_of, cohort) if value is not None]
        if len(known) >= LEAST_FOR_A_MEAN:
            means[name] = round(fmean(known), 0 if is_number else 2)
    return means
