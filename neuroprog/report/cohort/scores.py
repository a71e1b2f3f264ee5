"""The cohort page's sections on verdicts and scores."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from neuroprog.data.clinical import outcome_name
from neuroprog.evaluation.comparison import ON_DIFFERENCES, ON_ONE_SEED
from neuroprog.evaluation.predictions import Predictions
from neuroprog.evaluation.scores import (
    AUROC,
    BRIER,
    CHALLENGE,
    FALSE_POSITIVE_RATE,
    INTERCEPT,
    SENSITIVITY,
    SLOPE,
    TEXTBOOK_SENSITIVITY,
)
from neuroprog.evaluation.summary import (
    Score,
    difference_grids,
    horizon_name,
    score_grids,
    verdict_grids,
)
from neuroprog.evaluation.usefulness import (
    cannot_say,
    stated_limits,
)
from neuroprog.prognosis.verdict import VERDICTS
from neuroprog.report.cohort.exhibits import Cell, Figures, Flagged, Grid, Section
from neuroprog.report.cohort.figures import at_horizon, calibration_panel, horizon_panel, roc_panels
from neuroprog.runtime.arrays import Mask
from neuroprog.runtime.drawing import Pen, pen

HEADLINE = (CHALLENGE, AUROC, TEXTBOOK_SENSITIVITY, SENSITIVITY, FALSE_POSITIVE_RATE)
CLINICAL = (AUROC, TEXTBOOK_SENSITIVITY, BRIER, INTERCEPT, SLOPE)
PLOTTED = (CHALLENGE, AUROC, SENSITIVITY, FALSE_POSITIVE_RATE)
UNNAMED = "Outputs"  # stands for the recipe's name where only output files are known

Recipes = dict[str, list[Predictions]]  # by recipe name: its predictions, in order of horizon

ON_VERDICTS = (
    "A verdict is poor, good or uncertain. False poor and Good found are shares of the Good; false "
    "good and Poor found, of the Poor. “Any look” counts a patient who got that verdict at one "
    "horizon or more, and is where the error rates are limited. Brackets hold exact 95 % intervals."
)
ON_SCORES = (
    "Poor is the positive class, and brackets hold 95 % intervals. The Challenge score picks a "
    "threshold for each hospital and allows false positives up to 5 % of its Poor patients; the "
    "sensitivity at 5 % false positive rate (FPR) picks one threshold and allows 5 % of the Good. "
    "Both pick in hindsight. The label is the Good or Poor that the Challenge demands for everyone."
)
ON_CLINICAL = (
    "Poor is the positive class, and brackets hold 95 % intervals. The sensitivity picks its "
    "threshold in hindsight. A calibrated model has an intercept of 0 and a slope of 1. The "
    "intercept is fitted with the slope held at 1, and is below 0 if the probabilities of Poor are "
    "too high. A slope under 1 means that they are too extreme."
)
ON_CURVES = (
    "A dot on an ROC plot is the label's own sensitivity and false positive rate; the band ends at "
    "5 %. Calibration groups the patients by probability: points on the diagonal mean that the "
    "probability can be taken at its word."
)


def pens_of(recipes: Recipes) -> dict[str, Pen]:
    return {name: pen(index) for index, name in enumerate(recipes)}


def verdict_sections(recipes: Recipes, scores: Sequence[Score]) -> Iterator[Section]:
    judged = {name: results for name, results in recipes.items() if results[0].verdict is not None}
    for place, (name, results) in enumerate(judged.items()):
        heading = f"Verdicts of {name}" if len(recipes) > 1 else "Verdicts"
        tables = _verdicts(results, _scores_of(scores, results), explained=not place)
        yield Section(heading, tables, "verdicts")


def clinical_section(results: list[Predictions], scores: Sequence[Score]) -> Section:
    """Return one model's discrimination and calibration, as a clinical paper opens with them."""
    overall = score_grids(_scores_of(scores, results))[0]
    cells = {key: it for name in CLINICAL for key, it in overall.items() if key[0] == name}
    table = replace(Grid.of("Scores", "Score", cells, ON_CLINICAL), titled=False)
    return Section("Discrimination and calibration", [table, _curves(results)])


def challenge_sections(recipes: Recipes, scores: Sequence[Score]) -> Iterator[Section]:
    ordered = (score for results in recipes.values() for score in _scores_of(scores, results))
    overall = [score for score in ordered if score.hospital is None]
    headline = {
        (name, score.name): score
        for name, results in recipes.items()
        for score in overall
        if (score.recipe, score.hours) == (results[-1].recipe, results[-1].horizon)
        and score.name in HEADLINE
    }
    parts: list[Grid | Figures] = [
        replace(Grid.of("Headline", "Recipe", headline, ON_SCORES), titled=False)
    ]
    pens = pens_of(recipes)
    if len({score.hours for score in overall}) > 1:
        by_recipe = {recipes[name][0].recipe: style for name, style in pens.items()}
        panels = [horizon_panel(name, overall, by_recipe) for name in PLOTTED]
        note = "Bars are 95 % intervals. The level line marks a false positive rate of 5 %."
        parts.append(Figures(panels, pens, note))
    yield Section(f"The Challenge's scores{at_horizon(next(iter(recipes.values()))[-1])}", parts)
    if len(recipes) > 1:
        yield Section("Recipes compared", _compared(recipes, scores))


def detail_sections(recipes: Recipes, scores: Sequence[Score]) -> Iterator[Section]:
    for name, results in recipes.items():
        recipe_scores, last = _scores_of(scores, results), results[-1]
        overall, by_hospital = score_grids(recipe_scores)
        hospitals = Grid.of(f"By hospital{at_horizon(last)}", "Hospital", by_hospital)
        mistakes = _false_poor("label Poor", results, [result.label for result in results])
        parts: list[Grid | Figures | list[Grid]] = [
            *([] if last.study and last.study.is_validation else [_curves(results)]),
            Grid.of("All scores", "Score", overall),
            replace(hospitals, folded=True),
            [_confusion(result) for result in results],
            replace(mistakes, folded=len(mistakes.rows) > 5),
        ]
        yield Section(f"{name} in detail", parts, "recipe")


def _curves(results: list[Predictions]) -> Figures:
    series = [(result, pen(len(results) - 1 - index)) for index, result in enumerate(results)]
    pens = {horizon_name(result.horizon): style for result, style in series}
    return Figures([*roc_panels(series), calibration_panel(*series[-1])], pens, ON_CURVES)


def _scores_of(scores: Sequence[Score], results: list[Predictions]) -> list[Score]:
    """Return the scores of the recipe that gave `results`, by horizon, without differences."""
    matching = (s for s in scores if s.recipe == results[0].recipe and s.versus is None)
    return sorted(matching, key=lambda score: score.hours or 0)


def _verdicts(
    results: list[Predictions], scores: list[Score], *, explained: bool
) -> list[Grid | str]:
    """Return the tables of one recipe's verdicts: shares, counts, hospitals and false poor calls.

    `explained` adds the explanatory note and unfolds the counts, as is done for the first recipe.
    """
    by_horizon, by_hospital = verdict_grids(scores)
    counts: dict[tuple[str, str], Cell] = {}
    for result in results:
        for poor in (False, True):
            for verdict in VERDICTS:
                count = int(np.sum((result.verdict == verdict) & (result.poor == poor)))
                wrong = count and verdict == outcome_name(not poor).lower()
                row = f"{outcome_name(poor)} outcome, verdict {verdict}"
                counts[row, horizon_name(result.horizon)] = Flagged(count) if wrong else count
    cannot = cannot_say(results[-1])
    over_time = {(name, at): cannot.get(name, cell) for (name, at), cell in by_horizon.items()}
    hospitals = {
        (place, name): cannot.get(name, cell) for (place, name), cell in by_hospital.items()
    }
    shares = Grid.of("Shares", "Share of the patients", over_time, ON_VERDICTS if explained else "")
    return [
        *filter(None, [stated_limits(results[-1])]),
        replace(shares, titled=False),
        replace(Grid.of("Patients by outcome and verdict", "", counts), folded=not explained),
        replace(Grid.of("By hospital, at any look", "Hospital", hospitals), folded=True),
        _false_poor("verdict poor", results, [np.asarray(r.verdict == "poor") for r in results]),
    ]


def _compared(recipes: Recipes, scores: Sequence[Score]) -> list[Grid | Figures | str]:
    """Return all recipes' ROC curves, and their differences from the baseline."""
    pens, differences = pens_of(recipes), difference_grids(scores)
    curves = roc_panels([(results[-1], pens[name]) for name, results in recipes.items()])
    parts: list[Grid | Figures | str] = [Figures(curves, pens)] if curves else []
    parts += [Grid.of(title, "Recipe", cells) for title, cells in differences.items()]
    return [*parts, f"{ON_DIFFERENCES} {ON_ONE_SEED}"] if differences else parts


def _confusion(result: Predictions) -> Grid:
    true_good, false_poor, *of_poor = np.bincount(
        2 * result.poor + result.label, minlength=4
    ).tolist()
    rows = [["Good", true_good, Flagged(false_poor) if false_poor else 0], ["Poor", *of_poor]]
    header = ["Outcome", "Label Good", "Label Poor"]
    return Grid(f"The Challenge's label{at_horizon(result)}", header, rows, style="confusion")


def _false_poor(call: str, results: Sequence[Predictions], calls: Sequence[Mask]) -> Grid:
    """Return the table of Good patients who were called poor at any horizon, the surest first.

    `calls` marks who was called poor in each of the `results`. `call` names that answer in the
    title, as "verdict poor" or "label Poor".
    """
    rows: dict[str, list[Cell]] = {}
    surest: dict[str, float] = {}
    for place, (result, called) in enumerate(zip(results, calls, strict=True)):
        for row in np.flatnonzero(~result.poor):
            patient, cpc = result.patients[row], result.cpc[row]
            probability = float(result.probability[row])
            known: list[Cell] = [patient, result.hospitals[row], int(cpc) if cpc > 0 else None]
            cells = rows.setdefault(patient, known + [None] * len(results))
            cells[len(known) + place] = Flagged(probability) if called[row] else probability
            if called[row]:
                surest[patient] = max(surest.get(patient, 0), probability)
    looks = [at_horizon(each).removeprefix(" at ") or "Probability" for each in results]
    return Grid(
        f"Good patients with the {call}",
        ["Patient", "Hospital", "CPC", *looks],
        [rows[patient] for patient in sorted(surest, key=lambda patient: -surest[patient])],
        "The probability of Poor, with ▲ where that was the call." if surest else "",
        style="false-poor",
    )
