"""The cohort page's parts for an external validation: comparators, withdrawals and raw tables."""

from collections.abc import Iterator, Sequence

import numpy as np

from neuroprog.data.clinical import outcome_name
from neuroprog.evaluation import added_value
from neuroprog.evaluation.predictions import Predictions
from neuroprog.evaluation.scores import (
    AUROC,
    BRIER,
    FALSE_POSITIVE_RATE,
    INTERCEPT,
    SENSITIVITY,
    SLOPE,
)
from neuroprog.evaluation.selection import withdrawals
from neuroprog.evaluation.summary import Evaluation, Score, horizon_name, summarise
from neuroprog.evaluation.usefulness import FALSE_GOOD, FALSE_POOR, POOR_FOUND, cannot_say
from neuroprog.report.cohort.exhibits import Cell, Grid, Section
from neuroprog.runtime.messages import counted

MAIN = (
    AUROC,
    BRIER,
    INTERCEPT,
    SLOPE,
    FALSE_POOR,
    FALSE_GOOD,
    POOR_FOUND,
    SENSITIVITY,
    FALSE_POSITIVE_RATE,
)

ON_COMPARATORS = (
    "Each comparison is on the patients who have both, so the model's scores can differ from those "
    "above. Differences are the model's score minus the comparator's, paired by patient, and one "
    "whose 95 % interval holds 0 is not clear. A test's call of poor stands beside the model's "
    "verdict poor, or beside its label if it cannot give that verdict."
)
ON_ADDED_VALUE = (
    "“Together” is a logistic regression on the model's log odds and the comparator's ranks, and "
    "“alone” is the comparator in its better direction. Both are scored within the held-out folds "
    f"of repeated {added_value.FOLDS}-fold splits, which takes {added_value.FOLDS} patients of "
    "each outcome. The intervals resample the patients, but do not repeat the fits."
)
ON_PROPHECY = (
    "Where life support is withdrawn because the EEG or another test looks bad, the patient dies, "
    "and the test seems to have been right. This is the self-fulfilling prophecy: it hides false "
    "calls of poor, of the ward's tests and of any model that reads the same signs. Leaving those "
    "patients out removes their unproven outcomes, but also the most injured, so neither set of "
    "scores is free of bias. Report both."
)


def comparator_sections(last: Predictions, scores: Sequence[Score]) -> Iterator[Section]:
    parts: list[Grid | str] = []
    for name, direction in last.study.comparators.items() if last.study else ():
        scored, added = added_value.comparator_grids(scores, name)
        if not scored:
            parts.append(f"No patient has {name} by any of the horizons. {direction}")
            continue
        parts.append(Grid.of(f"Against {name}", "Score", scored, direction))
        too_few = f"Too few patients of one outcome are left for the added value beside {name}."
        parts.append(Grid.of(f"Added value beside {name}", "AUROC", added) if added else too_few)
    if parts:
        yield Section("Comparators", [ON_COMPARATORS, *parts, ON_ADDED_VALUE])


def raw_tables(evaluation: Evaluation) -> Section:
    """Return every prediction and every score, as the tables that `cv` leaves in its results."""
    header = [
        "patient",
        "hours",
        "outcome",
        "probability",
        "cpc",
        "verdict",
        "true_outcome",
        "hospital",
    ]
    rows: list[list[Cell]] = [
        [
            str(it.patients[row]),
            it.horizon,
            outcome_name(it.label[row]),
            float(it.probability[row]),
            float(it.predicted_cpc[row]),
            None if it.verdict is None else str(it.verdict[row]),
            outcome_name(it.poor[row]),
            str(it.hospitals[row]),
        ]
        for it in evaluation.predictions
        for row in range(len(it))
    ]
    scores = Grid("scores", Score._fields, list(map(list, evaluation.scores)))
    return Section("", [Grid("predictions", header, rows), scores])


def withdrawal_sections(results: Sequence[Predictions]) -> Iterator[Section]:
    """Yield the main scores without the withdrawals for neurological reasons."""
    study = results[-1].study
    if not study or not (found := withdrawals(study.patients)).reasons:
        return
    rows: list[list[Cell]] = [
        [reason, count, "yes" if is_neurological else "no"]
        for reason, (count, is_neurological) in found.reasons.items()
    ]
    parts: list[Grid | str] = [
        ON_PROPHECY,
        Grid("Reasons", ["Reason", "Patients", "Taken as neurological"], rows, style="flow"),
    ]
    kept = [each.select(~np.isin(each.patients, list(found.neurological))) for each in results]
    if found.neurological and len(last := kept[-1]):
        cannot = cannot_say(last)
        scores = [each for each in summarise(kept) if each.hospital is None]
        cells = {
            (name, horizon_name(each.hours)): cannot.get(name, each)
            for name in MAIN
            for each in scores
            if each.name == name
        }
        good, poor = int((~last.poor).sum()), int(last.poor.sum())
        gone = counted(len(found.neurological), "patient")
        note = f"This leaves out {gone}, and keeps {good:,} Good and {poor:,} Poor."
        parts.append(Grid.of("Without withdrawals for neurological reasons", "Score", cells, note))
    else:
        rest = "Every patient has" if found.neurological else "No patient here has"
        parts.append(f"{rest} a reason that names the brain, so there are no further scores.")
    yield Section("Withdrawal of life support", parts)
