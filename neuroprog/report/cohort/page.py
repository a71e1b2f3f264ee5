"""The cohort page: verdicts and scores first, then a paper's tables, then each recipe in detail.

The page of one finished model follows a clinical paper: the patients come first, and the
Challenge's scores last. The page of an experiment opens with its variants, and is then about the
baseline alone. The details of the others, and of each hospital, stay in the files.
"""

from pathlib import Path

from neuroprog.evaluation.comparison import compare
from neuroprog.evaluation.summary import Evaluation, Score, by_recipe_and_horizon
from neuroprog.report.cohort import comparison, patients, scores, usefulness, validation
from neuroprog.report.cohort.exhibits import Section, save_exhibits
from neuroprog.report.cohort.scores import UNNAMED, Recipes
from neuroprog.report.pages import write_page
from neuroprog.runtime.arguments import public
from neuroprog.runtime.errors import NeuroprogError
from neuroprog.runtime.files import PathLike


@public
def write_cohort_report(
    evaluation: Evaluation, path: PathLike | None, *, figures: PathLike | None = None
) -> None:
    """Write a cohort's scores and plots as one self-contained HTML page.

    Parameters
    ----------
    evaluation : Evaluation
        The result of `evaluate` or `cross_validate`.
    path : path or None
        The file to write, or None for only the `figures`.
    figures : path, optional
        A folder that gets each figure as SVG, and each table as CSV. After `evaluate`, it
        also gets `predictions.csv` and `scores.csv`.
    """
    results, scored = evaluation.predictions, evaluation.without_comparators()
    recipes: Recipes = {}
    for first_seed, *_ in by_recipe_and_horizon(results).values():
        recipes.setdefault(first_seed.recipe or UNNAMED, []).append(first_seed)
    if not recipes:
        raise NeuroprogError(f"{path}: there are no predictions to report")
    for by_horizon in recipes.values():
        by_horizon.sort(key=lambda result: result.horizon or 0)
    cohort = max((by_horizon[-1] for by_horizon in recipes.values()), key=len)
    on_patients, version = patients.sections(recipes, cohort)

    def sections(shown: Recipes, known: list[Score]) -> list[Section]:
        return [
            *scores.verdict_sections(shown, known),
            *scores.challenge_sections(shown, known),
            *on_patients,
            *validation.withdrawal_sections(next(iter(shown.values()))),
            *usefulness.sections(shown),
            *scores.detail_sections(shown, known),
            version,
        ]

    if cohort.study and cohort.study.brief:
        compared = compare(evaluation)
        opening, baseline = comparison.section(compared), compared.baseline
        overall = [score for score in scored if score.hospital is None]
        about_baseline = sections({baseline: recipes[baseline]}, overall)
        on_page = [opening, comparison.about_the_rest(compared), *about_baseline]
        in_files = [opening, *sections(recipes, scored)] if figures is not None else []
    elif cohort.study and cohort.study.is_validation and len(recipes) == 1:
        (by_horizon,) = recipes.values()
        on_page = [
            patients.model_section(cohort.study),
            *on_patients,
            *scores.verdict_sections(recipes, scored),
            scores.clinical_section(by_horizon, scored),
            *validation.comparator_sections(cohort, evaluation.scores),
            *validation.withdrawal_sections(by_horizon),
            *usefulness.sections(recipes),
            *scores.challenge_sections(recipes, scored),
            *scores.detail_sections(recipes, scored),
            version,
        ]
        in_files = [*on_page, validation.raw_tables(evaluation)] if figures is not None else []
    else:
        on_page = in_files = sections(recipes, scored)
    if path is not None:
        write_page(path, "cohort.html", cohort=cohort, sections=on_page)
    if figures is not None:
        save_exhibits(in_files, Path(figures))
