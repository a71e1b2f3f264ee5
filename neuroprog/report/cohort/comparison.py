"""The cohort page's section that compares each variant with the baseline."""

from dataclasses import replace

from neuroprog.evaluation.comparison import ON_CHOOSING, Comparison
from neuroprog.evaluation.summary import Score
from neuroprog.report.cohort.exhibits import Cell, Figures, Grid, Section
from neuroprog.report.cohort.figures import difference_panel

ON_SEEDS = (
    "Its scores are means over the seeds. Counts, curves, predictive values and subgroups are "
    "those of the first seed. "
)
ON_PLOTS = (
    "The plots number the variants as the table does. A dot is the difference from the baseline, "
    "and its bar the 95 % interval. From the top, 12, 24 and 48 h are grey, and 72 h is black."
)


def section(comparison: Comparison) -> Section:
    last, variants = comparison.at_last_horizon()
    numbers = {name: number for number, name in enumerate(variants, start=1)}
    cells: dict[tuple[str, str], Cell] = {}
    for name, scores in variants.items():
        row = f"{numbers[name]}. {name}"
        for score, each in scores.items():
            cells[row, score] = each.mean_text()
            is_baseline = name == comparison.baseline
            cells[row, f"{score}: difference"] = "baseline" if is_baseline else each.difference
    spread = (
        f"Scores are means ± SD over {comparison.seeds} seeds. " if comparison.seeds > 1 else ""
    )
    table = Grid.of("Scores and differences", "Recipe", cells, spread + comparison.note())
    parts: list[Grid | Figures] = [replace(table, titled=False, style="scores variants")]
    if len(variants) > 1:
        panels = []
        for score in variants[comparison.baseline]:
            by_number: dict[int, list[Score]] = {number: [] for number in numbers.values()}
            for (name, _), scores in comparison.rows.items():
                by_number[numbers[name]].append(scores[score].difference)
            panels.append(difference_panel(score, by_number))
        parts.append(Figures(panels, note=ON_PLOTS))
    if comparison.winners:
        rows: list[list[Cell]] = [[fold, name] for fold, name in comparison.winners.items()]
        parts.append(Grid("Chosen in each fold", ["Fold", "Variant"], rows, ON_CHOOSING, "plain"))
    return Section(f"Variants at {last} h", parts)


def about_the_rest(comparison: Comparison) -> Section:
    note = f"The rest of this page is about {comparison.baseline}. "
    if comparison.seeds > 1:
        note += ON_SEEDS
    note += "The file scores.csv has every score of every variant, also by hospital."
    return Section("The baseline", [note])
