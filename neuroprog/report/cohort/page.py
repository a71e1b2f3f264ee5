"""The cohort page: verdicts and scores first, then a paper's tables, then each recipe in detail.

The page of an experiment opens with its variants, and is then about the baseline alone. The details
of the others, and of each hospital, stay in the files.
"""

from pathlib import Path

from neuroprog.evaluation.comparison import compare
from neuroprog.evaluation.summary import Evaluation, Score, by_recipe_and_horizon
from neuroprog.report.cohort import comparison, patients, scores, usefulness
from neuroprog.report.cohort.exhibits import Section, save_exhibits
from neuroprog.report.cohort.scores import UNNAMED, Recipes
from neuroprog.report.pages import write_page
from neuroprog.runtime.arguments import public
from neuroprog.runtime.errors import NeuroprogError
from neuroprog.runtime.files import PathLike


@public
def write_cohort_report(
    evaluation: Evaluation, path: PathLike, *, figures: PathLike | None = None
) -> None:
    """Write a cohort's scores and plots as one self-contained HTML page.

    Parameters
    ----------
    evaluation : Evaluation
        The result of `evaluate` or `cross_validate`.
    path : path
        The file to write.
    figures : path, optional
        A folder that gets each figure as SVG, and each table as CSV.
    """
    results, scored = evaluation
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
            *scores.headline_sections(shown, known),
            *on_patients,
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
    else:
        on_page = in_files = sections(recipes, scored)
    write_page(path, "cohort.html", cohort=cohort, sections=on_page)
    if figures is not None:
        save_exhibits(in_files, Path(figures))
