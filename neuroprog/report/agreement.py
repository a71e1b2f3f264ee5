"""The page that holds our class of the EEG against a ward's readers, and its table to share."""

from collections.abc import Iterator, Sequence
from pathlib import Path

from neuroprog import __version__
from neuroprog.data.bedside_words import CLASS_NAMES
from neuroprog.data.cohort import read_cohort
from neuroprog.data.observations import READING
from neuroprog.evaluation.agreement import Agreement, Pair, agreement_of, paired_readings
from neuroprog.evaluation.summary import Score
from neuroprog.qeeg.patterns import FeatureSettings
from neuroprog.qeeg.periods import Interval, periods_of
from neuroprog.report.excerpts import Excerpt, Place, excerpts_for
from neuroprog.report.pages import refuse_foreign_page, write_page
from neuroprog.report.traces import PAPER, draw_trace
from neuroprog.runtime.arguments import public
from neuroprog.runtime.errors import FileError
from neuroprog.runtime.files import PathLike, write_csv
from neuroprog.runtime.messages import inform
from neuroprog.runtime.ownership import refuse_foreign, table_of

MOST_TRACES = 24
COLUMNS = ("name", "value", "low", "high")


@public
def compare_readings(data: PathLike, path: PathLike) -> Agreement:
    """Hold our class of the EEG against each `EEG reading` among the patients' observations.

    Parameters
    ----------
    data : path
        The folder of patients. They need no outcome.
    path : path
        The page to write, which shows the disagreements with their traces. The figures also go to
        a file beside it that ends in `.csv`, and holds no patient's data.

    Returns
    -------
    Agreement
        Its `table` has the readers' class by row and ours by column. `kappa` (with linear
        weights), `quadratic_kappa`, and the `sensitivity` and `specificity` for highly malignant
        each have a `value`, and `low` and `high` of a 95 % interval.

    Examples
    --------
    >>> compare_readings("data", "agreement.html").kappa.value
    """
    if (table := Path(path).with_suffix(".csv")).name.lower() == Path(path).name.lower():
        raise FileError(Path(path), "is the name that the figures get; let the page end in .html")
    refuse_foreign_page(path)
    refuse_foreign(table, table_of(COLUMNS))
    patients = read_cohort(data)
    pairs, left_out = paired_readings(patients)
    if not pairs:
        none = f"no patient has an {READING}; `import-cohort --observations` adds them"
        raise FileError(
            Path(data), f"for every {READING}, {' or '.join(left_out)}" if left_out else none
        )
    agreement = agreement_of(pairs, left_out)
    # Those come first in which ours is furthest on the worse side, as they could give a false poor.
    differing = [each for each in pairs if each.ours.value != each.theirs.value]
    differing.sort(key=lambda it: (-it.ours.value, float(it.theirs.value)))
    traces = [(each, _excerpt(each)) for each in differing[:MOST_TRACES]]
    write_page(
        path,
        "agreement.html",
        agreement=agreement,
        measures=measures_of(agreement),
        classes=CLASS_NAMES,
        pairs=pairs,
        differing=differing,
        traces=[(pair, excerpt, draw_trace(excerpt)) for pair, excerpt in traces],
        most_traces=MOST_TRACES,
        paper=PAPER,
        is_simulated=any(patient.is_simulated for patient in patients),
        table_name=table.name,
    )
    write_csv(table, COLUMNS, _rows(agreement, pairs))
    inform(f"Wrote {table}, which holds no patient's data")
    return agreement


def measures_of(agreement: Agreement) -> dict[str, Score]:
    return {
        "Weighted kappa (linear)": agreement.kappa,
        "Weighted kappa (quadratic)": agreement.quadratic_kappa,
        "Sensitivity for highly malignant": agreement.sensitivity,
        "Specificity for highly malignant": agreement.specificity,
    }


def _rows(agreement: Agreement, pairs: Sequence[Pair]) -> Iterator[Sequence[object]]:
    yield from ([name, it.value, it.low, it.high] for name, it in measures_of(agreement).items())
    counts = {
        f"Reader {theirs}, ours {ours}": count
        for theirs, row in zip(CLASS_NAMES, agreement.table, strict=True)
        for ours, count in zip(CLASS_NAMES, row, strict=True)
    }
    counts |= {"Readings": len(pairs), "Patients": agreement.patients}
    counts["Readings of ours in doubt"] = sum(bool(each.ours.doubts) for each in pairs)
    counts |= {f"Left out, as {why}": count for why, count in agreement.left_out.items()}
    yield from ([name, count, None, None] for name, count in counts.items())
    yield [f"Made by neuroprog {__version__}", None, None, None]


def _excerpt(pair: Pair) -> Excerpt:
    """Return the ten seconds of the hour that show most of what we found in it."""
    windows = [each for each in pair.analysis.windows if each["accepted_channels"] > 0]
    periods = periods_of([Interval.of(pair.hour, pair.analysis)])
    found = excerpts_for(periods, [Place(pair.hour, each) for each in windows], FeatureSettings())
    background = periods[0].subject(periods[0].findings[0])
    return max(found, key=lambda each: (background in each.shows, len(each.shows)))
