"""A model's scores within subgroups: by age, sex and first rhythm, and by any value asked for."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from neuroprog.data.cohort import Patient
from neuroprog.evaluation.intervals import NO_INTERVAL, bootstrap_weights, percentile_interval
from neuroprog.evaluation.predictions import Predictions
from neuroprog.evaluation.scores import AUROC, FALSE_POSITIVE_RATE, SENSITIVITY, weighted_scores
from neuroprog.evaluation.summary import Cells, bare_score, share_score
from neuroprog.evaluation.usefulness import FALSE_GOOD, FALSE_POOR, POOR_FOUND, verdict_shares
from neuroprog.evaluation.values import Column
from neuroprog.runtime.arrays import Mask

FEW = 10  # with fewer patients of either outcome, there are too few for scores
OLDER_FROM = 65  # years
MOST_STEPS = 6  # with more distinct numbers, a value is split at its median
MOST_WORDS = 12  # the rarer ones are pooled
MISSING = "missing"
ON_SUBGROUPS = (
    f"Errors of the verdict count at any look. A subgroup with under {FEW} patients of either "
    "outcome has too few for scores. An observation counts with its latest value."
)


def subgroups(patients: Sequence[Patient], by: Sequence[str] = ()) -> dict[str, Mask]:
    """Return a mask of the patients in each subgroup, by a name such as "Sex: male"."""
    clinical, ages = (
        [each.clinical for each in patients],
        (f"under {OLDER_FROM}", f"{OLDER_FROM} or over"),
    )
    divisions = {
        "Age": _either([None if it.age is None else it.age < OLDER_FROM for it in clinical], *ages),
        "Sex": _either([each.male for each in clinical], "male", "female"),
        "Rhythm": _either([each.shockable for each in clinical], "shockable", "not shockable"),
    }
    groups = [*divisions.items(), *((name, levels(Column.of(name, patients))) for name in by)]
    return {
        f"{name}: {level}": members
        for name, own in groups
        for level, members in own.items()
        if members.any() or level != MISSING
    }


def levels(column: Column) -> dict[str, Mask]:
    """Divide the patients by each of a few values, or else at the median."""
    numbers, texts = np.array(column.numbers), np.array(column.texts(), object)
    if column.is_numeric and len(set(column.known)) > MOST_STEPS:
        median = float(np.nanmedian(numbers))
        # If most patients share the highest value, nobody is above the median.
        if (numbers > median).any():
            found = {f"up to {median:g}": numbers <= median, f"over {median:g}": numbers > median}
        else:
            found = {f"under {median:g}": numbers < median, f"{median:g}": numbers == median}
        return found | {MISSING: np.isnan(numbers)}
    ordered = Counter(text for text in texts[np.argsort(numbers, kind="stable")] if text)
    common = {text for text, _ in ordered.most_common(MOST_WORDS)}
    found = {text: texts == text for text in ordered if text in common}
    if len(ordered) > MOST_WORDS:
        found["any other"] = np.array([bool(text) and text not in common for text in texts])
    return found | {MISSING: np.array([not text for text in texts])}


def subgroup_scores(results: Sequence[Predictions]) -> Cells:
    """Return each subgroup's numbers of patients, its AUROC at the last horizon, and its errors.

    The errors are those of the verdict at any horizon, or without verdicts those of the last label.
    """
    last, cells = results[-1], Cells()
    patients = {each.id: each for each in last.study.patients} if last.study else {}
    by = last.study.by if last.study else ()
    for group, members in subgroups([patients[each] for each in last.patients], by).items():
        looks = [each.select(np.isin(each.patients, last.patients[members])) for each in results]
        final = looks[-1]
        good, poor = int((~final.poor).sum()), int(final.poor.sum())
        cells[group, "Good"], cells[group, "Poor"] = (
            bare_score(it, *NO_INTERVAL) for it in (good, poor)
        )
        if min(good, poor) < FEW:
            continue
        areas = weighted_scores(final, bootstrap_weights(len(final)), [AUROC])[AUROC]
        area = AUROC + ("" if last.horizon is None else f" at {last.horizon} h")
        cells[group, area] = bare_score(float(areas[0]), *percentile_interval(areas[1:]))
        if final.verdict is None:
            hits = {
                FALSE_POSITIVE_RATE: final.label[~final.poor],
                SENSITIVITY: final.label[final.poor],
            }
        else:
            shares = verdict_shares(looks)
            hits = {score: shares[score] for score in (FALSE_POOR, FALSE_GOOD, POOR_FOUND)}
        cells |= {(group, score): share_score(mask) for score, mask in hits.items()}
    return cells


def _either(answers: list[bool | None], yes: str, no: str) -> dict[str, Mask]:
    names = {yes: True, no: False, MISSING: None}
    return {name: np.array([each == it for each in answers], bool) for name, it in names.items()}
