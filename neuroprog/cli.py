"""The `neuroprog` command. Each subcommand is a few lines over a function of the public API."""

import atexit
import gc
import sys
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

import neuroprog
from neuroprog.runtime.errors import NeuroprogError, OnFault
from neuroprog.runtime.machine import DEFAULT_RECIPE
from neuroprog.runtime.messages import (
    counted,
    inform,
    losses_in,
    printable,
    quoted,
    recorded_warnings,
)
from neuroprog.runtime.terminal import INTERRUPTED, command, print_table

app = typer.Typer(add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)

RECIPE_HELP = "A recipe's name or TOML file; NAME:quick is a small form of it."
Data = Annotated[Path, Argument(metavar="DATA", help="Folder of patients.")]
Model = Annotated[Path, Argument(metavar="MODEL", help="Model folder.")]
Outputs = Annotated[Path, Argument(metavar="OUTPUTS", help="Folder of predictions.")]
PatientId = Annotated[str, Argument(metavar="PATIENT", help="The patient's id.")]
Recipe = Annotated[str, Option(help=RECIPE_HELP)]
Mains = Annotated[int | None, Option(metavar="50|60", help="Mains frequency.")]
Overwrite = Annotated[bool, Option("--overwrite", help="Replace what clashes.")]
Skip = Annotated[
    bool, Option("--skip-unreadable", help="Skip files that a failing disk cannot read.")
]
Changes = Annotated[
    list[str] | None,
    Option("--set", metavar="KEY=VALUE", help="Change a setting, as in training.epochs=5."),
]


@app.callback(invoke_without_command=True)
def overview(
    context: typer.Context,
    version: Annotated[bool, Option("--version", help="Print the version.")] = False,
) -> None:
    """Prognosis from EEG in coma after cardiac arrest. For research only."""
    if version or context.invoked_subcommand is None:
        print(f"neuroprog {neuroprog.__version__}" if version else context.get_help())
        raise typer.Exit


@app.command()
def simulate(
    data: Data,
    patients: Annotated[int, Option(help="Number of patients.")] = 60,
    seed: Annotated[int, Option(help="The same seed gives the same patients.")] = 0,
    seconds: Annotated[float, Option(help="Length of each record.")] = 60,
    every: Annotated[int, Option(help="Hours between records.")] = 6,
    hard: Annotated[bool, Option("--hard", help="Subtler outcomes, and artefacts.")] = False,
    rate: Annotated[int | None, Option(metavar="HZ", help="One rate for all hospitals.")] = None,
    observations: Annotated[
        bool, Option("--observations", help="Also sedation, examinations and tests.")
    ] = False,
) -> None:
    """Write a synthetic cohort in the Challenge's layout."""
    neuroprog.simulate_cohort(
        data,
        patients,
        seed,
        seconds=seconds,
        every=every,
        hard=hard,
        rate=rate,
        observations=observations,
    )
    inform(f"Wrote {counted(patients, 'simulated patient')} to {data}")


@app.command()
def check(
    data: Data,
    checksums: Annotated[bool, Option("--checksums", help="Also verify every sample.")] = False,
) -> None:
    """List what a data folder holds and what is wrong with it."""
    from neuroprog.data.check import print_check

    result = neuroprog.check_data(data, checksums=checksums)
    print_check(result)
    raise typer.Exit(1 if result.faults else 0)


@app.command("import")
def import_files(
    data: Data,
    patient: PatientId,
    files: Annotated[list[Path], Argument(metavar="FILE...", help="EDF, BDF or vendors' files.")],
    rosc: Annotated[str, Option(metavar="TIME", help="Time of ROSC, as 2024-03-01T14:30.")],
    hospital: Annotated[str | None, Option(help="Any name.")] = None,
    age: Annotated[str | None, Option(metavar="YEARS")] = None,
    sex: Annotated[str | None, Option(metavar="MALE|FEMALE")] = None,
    rosc_minutes: Annotated[str | None, Option(metavar="N", help="From arrest to ROSC.")] = None,
    ohca: Annotated[str | None, Option(metavar="YES|NO", help="Out-of-hospital arrest.")] = None,
    shockable: Annotated[str | None, Option(metavar="YES|NO", help="Shockable rhythm.")] = None,
    ttm: Annotated[str | None, Option(metavar="°C", help="Target temperature.")] = None,
    outcome: Annotated[str | None, Option(metavar="GOOD|POOR")] = None,
    cpc: Annotated[str | None, Option(metavar="1-5")] = None,
    start: Annotated[
        list[str] | None, Option(metavar="TIME", help="When a file began; once for each file.")
    ] = None,
    mains: Mains = None,
    overwrite: Overwrite = False,
) -> None:
    """Turn a recorder's files into a patient's records."""
    headers = neuroprog.import_edf(
        data,
        patient,
        files,
        rosc,
        hospital=hospital,
        age=age,
        sex=sex,
        rosc_minutes=rosc_minutes,
        ohca=ohca,
        shockable=shockable,
        ttm=ttm,
        outcome=outcome,
        cpc=cpc,
        start=start,
        mains=mains,
        overwrite=overwrite,
    )
    inform(f"Wrote {counted(len(headers), 'record')} to {data / patient}")


@app.command("import-cohort")
def import_cohort(
    data: Data,
    sheet: Annotated[Path, Argument(metavar="SHEET", help="CSV or .xlsx, a patient a row.")],
    predictor: Annotated[
        list[str] | None,
        Option(metavar="COLUMN", help="A further column to keep. May be repeated."),
    ] = None,
    observations: Annotated[
        Path | None, Option(metavar="TABLE", help="Has Patient, Name, Value, and Time or Hours.")
    ] = None,
    encoding: Annotated[str | None, Option(help="Encoding of a non-Unicode CSV file.")] = None,
    mains: Mains = None,
    overwrite: Overwrite = False,
) -> None:
    """Import a study sheet with the columns Patient, ROSC time, Files and any clinical values."""
    from neuroprog.importers.cohort_import import print_imported

    with recorded_warnings() as warnings:
        rows = neuroprog.import_cohort(
            data,
            sheet,
            predictors=predictor or (),
            observations=observations,
            encoding=encoding,
            mains=mains,
            overwrite=overwrite,
        )
    print_imported(rows, losses_in(warnings))
    raise typer.Exit(1 if any(row.cause for row in rows) else 0)


@app.command()
def train(
    data: Data,
    model: Model,
    recipe: Recipe = DEFAULT_RECIPE,
    changes: Changes = None,
    start_from: Annotated[
        Path | None,
        Option("--from", metavar="MODEL", help="Fine-tune this model, with its own recipe."),
    ] = None,
    skip: Skip = False,
) -> None:
    """Train or fine-tune a model, or go on with a training that was killed."""
    trained = neuroprog.train(
        data, model, recipe, _overrides(changes), on_fault=_on_fault(skip), start_from=start_from
    )
    if start_from:
        _print_before_and_after(trained)


@app.command()
def export(
    model: Model, target: Annotated[Path, Argument(metavar="TARGET", help="A new folder.")]
) -> None:
    """Write a copy of a model to share, with a model card and without the patients' data."""
    neuroprog.export_model(model, target)


@app.command()
def calibrate(
    model: Model,
    data: Data,
    new_model: Annotated[Path, Argument(metavar="NEW_MODEL", help="Folder for the result.")],
    changes: Changes = None,
    skip: Skip = False,
) -> None:
    """Fit a model's probabilities and the verdict's limits to local patients."""
    _print_before_and_after(
        neuroprog.calibrate(model, data, new_model, _overrides(changes), on_fault=_on_fault(skip))
    )


@app.command()
def predict(
    model: Model,
    data: Data,
    outputs: Outputs,
    hours: Annotated[int, Option(help="Use only the EEG before this hour from ROSC.")] = 72,
    skip: Skip = False,
) -> None:
    """Write each patient's prognosis as the Challenge's output file."""
    prognoses = neuroprog.predict(model, data, outputs, hours, on_fault=_on_fault(skip))
    inform(f"Wrote {counted(len(prognoses), 'prediction')} to {outputs}")


@app.command()
def evaluate(
    labels: Annotated[Path, Argument(metavar="LABELS", help="Folder of labelled patients.")],
    outputs: Outputs,
    model: Annotated[Path | None, Option(help="First predict at four horizons with it.")] = None,
    report: Annotated[Path | None, Option(metavar="FILE", help="Write a cohort page.")] = None,
    figures: Annotated[
        Path | None, Option(metavar="FOLDER", help="Write every table and figure.")
    ] = None,
    against: Annotated[
        list[str] | None,
        Option(
            metavar="NAME",
            help="Compare with a value, guideline, reading, or other outputs. May be repeated.",
        ),
    ] = None,
    by: Annotated[
        list[str] | None, Option(metavar="NAME", help="Add subgroups. May be repeated.")
    ] = None,
    without: Annotated[
        list[str] | None, Option(metavar="NAME=VALUE", help="Leave patients out. May be repeated.")
    ] = None,
    skip: Skip = False,
) -> None:
    """Print the Challenge's scores and further ones, with confidence intervals."""
    from neuroprog.evaluation.printing import print_evaluation

    if report:
        _refuse_foreign_page(report)
    evaluation = neuroprog.evaluate(
        labels,
        outputs,
        model,
        against=against or (),
        by=by or (),
        without=_left_out(without),
        on_fault=_on_fault(skip),
    )
    print_evaluation(evaluation)
    if report or figures:
        neuroprog.write_cohort_report(evaluation, report, figures=figures)


@app.command()
def agreement(data: Data, page: Annotated[Path, Argument(metavar="PAGE.html")]) -> None:
    """Hold our class of the EEG against the readings of a ward's own readers."""
    from neuroprog.report.agreement import measures_of

    measures = measures_of(neuroprog.compare_readings(data, page))
    rows = ([name, it.value_text(), it.interval_text()] for name, it in measures.items())
    print_table(["", "Value", "95 % interval"], rows)


@app.command()
def cv(
    data: Data,
    results: Annotated[Path, Argument(metavar="RESULTS", help="Folder for the results.")],
    recipe: Annotated[list[str] | None, Option(help=f"{RECIPE_HELP} May be repeated.")] = None,
    folds: Annotated[int | None, Option(help="Number of folds; 5 by default.")] = None,
    by_hospital: Annotated[bool, Option("--by-hospital", help="A fold for each hospital.")] = False,
    seed: Annotated[int, Option(help="Decides the folds.")] = 0,
    changes: Changes = None,
    vary: Annotated[
        list[str] | None,
        Option(metavar="KEY=A,B", help="Try each value of a setting. May be repeated."),
    ] = None,
    seeds: Annotated[int, Option(help="Train each variant with this many seeds.")] = 1,
    baseline: Annotated[
        str | None, Option(metavar="NAME", help="Compare with this variant, not the first.")
    ] = None,
    keep_models: Annotated[bool, Option("--keep-models", help="Save each fold's model.")] = False,
    skip: Skip = False,
) -> None:
    """Compare recipes and their variants by cross-validation at 12, 24, 48 and 72 hours."""
    from neuroprog.evaluation.printing import print_evaluation

    if by_hospital and folds is not None:
        raise NeuroprogError("give --folds or --by-hospital, not both")
    _refuse_foreign_page(results / "report.html")
    evaluation = neuroprog.cross_validate(
        data,
        results,
        recipe or DEFAULT_RECIPE,
        folds=5 if folds is None else folds,
        by_hospital=by_hospital,
        overrides=_overrides(changes),
        seed=seed,
        on_fault=_on_fault(skip),
        vary=_varied(vary),
        seeds=seeds,
        baseline=baseline,
        keep_models=keep_models,
    )
    print_evaluation(evaluation)
    neuroprog.write_cohort_report(evaluation, results / "report.html", figures=results / "figures")


@app.command()
def features(
    data: Data, table: Annotated[Path, Argument(metavar="TABLE.csv")], skip: Skip = False
) -> None:
    """Write the clinical EEG features, one row for each hour of each patient."""
    rows = neuroprog.extract_features(data, table, on_fault=_on_fault(skip))
    inform(f"Wrote {counted(len(rows), 'row')} to {table}")


@app.command()
def guideline(data: Data, table: Annotated[Path, Argument(metavar="TABLE.csv")]) -> None:
    """Apply the rule of ERC and ESICM to each patient's observations. It needs no model."""
    results = Counter(row["result"] for row in neuroprog.apply_guideline(data, table))
    print(", ".join(f"{count:,} {result}" for result, count in sorted(results.items())) + ".")
    inform(f"Wrote {table}. For research only: our account of the guideline is from summaries")


@app.command()
def review(
    arguments: Annotated[list[str], Argument(metavar="(DATA PATIENT | FILE) PAGE.html")],
    rosc: Annotated[str | None, Option(metavar="TIME", help="Time of ROSC, for a FILE.")] = None,
    start: Annotated[str | None, Option(metavar="TIME", help="When the FILE began.")] = None,
    events: Annotated[
        Path | None, Option(metavar="FILE.tsv", help="Also write every detection with its time.")
    ] = None,
    at: Annotated[
        list[str] | None,
        Option(metavar="TIME", help="Add a trace, as at 30:15:20 or 90s. May be repeated."),
    ] = None,
    outcome: Annotated[bool, Option("--outcome", help="Show the true outcome.")] = False,
) -> None:
    """Write an HTML review of a patient's EEG, or of one recording. It needs no model."""
    match arguments:
        case [file, page]:
            neuroprog.write_file_review(
                file, page, rosc=rosc, start=start, events=events, at=at or ()
            )
        case [data, patient, page] if not (rosc or start):
            neuroprog.write_review(data, patient, page, events=events, at=at or (), outcome=outcome)
        case [_, _, _]:
            raise NeuroprogError(
                "--rosc and --start are for a FILE; a patient's records have times"
            )
        case _:
            raise NeuroprogError("review takes DATA PATIENT PAGE.html, or FILE PAGE.html")


@app.command()
def report(
    model: Model,
    data: Data,
    patient: PatientId,
    page: Annotated[Path, Argument(metavar="REPORT.html")],
    explain: Annotated[
        bool, Option("--explain", help="Show which hours the model used. Slower.")
    ] = False,
) -> None:
    """Write an HTML report of a model's prognosis for one patient."""
    # With a warm cache, much of the time would go into searching the libraries for garbage.
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)
    neuroprog.write_patient_report(model, data, patient, page, explain=explain)


@app.command()
def weights(recipe: Recipe = "convnext", changes: Changes = None) -> None:
    """Fetch the pretrained weights that a recipe needs."""
    paths = neuroprog.fetch_weights(recipe, _overrides(changes))
    for path in paths:
        print(printable(path))
    if not paths:
        inform(f"{recipe} needs no pretrained weights")


def _print_before_and_after(model: "neuroprog.Model") -> None:
    """Print the scores of an adapted model and of its source on the held-out local patients."""
    from neuroprog.prognosis.provenance import SCORE_COLUMNS

    before, after = model.provenance.adaptations[-1].before, model.provenance.scores
    for title, scores in (("Before", before), ("After, out of fold", after)):
        if scores:
            whom = f"{counted(scores[-1].patients, 'patient')}, {scores[-1].poor:,} of them Poor"
            print_table(SCORE_COLUMNS, (each.cells() for each in scores), f"{title}: {whom}")


def _refuse_foreign_page(page: Path) -> None:
    """Refuse a page's path before the long work that fills the page."""
    from neuroprog.report.pages import refuse_foreign_page

    refuse_foreign_page(page.expanduser())


def _on_fault(skip: bool) -> OnFault:
    return "skip_unreadable" if skip else "stop"


def _overrides(changes: list[str] | None) -> dict[str, Any]:
    from neuroprog.recipes.text import parse_value

    return dict(_assignment("--set", "KEY=VALUE", each, parse_value) for each in changes or [])


def _varied(choices: list[str] | None) -> dict[str, list[Any]]:
    """Parse the `KEY=A,B` arguments of `--vary`. A key that comes twice gets all its values."""
    from neuroprog.recipes.text import parse_values

    varied: dict[str, list[Any]] = {}
    for choice in choices or []:
        key, values = _assignment("--vary", "KEY=A,B", choice, parse_values)
        varied.setdefault(key.lower(), []).extend(values)
    return varied


def _left_out(arguments: list[str] | None) -> dict[str, list[str]]:
    values: dict[str, list[str]] = {}
    for argument in arguments or []:
        name, value = _assignment("--without", "NAME=VALUE", argument, lambda _, text: text)
        values.setdefault(name, []).append(value)
    return values


def _assignment(
    flag: str, form: str, argument: str, parse: Callable[[str, str], Any]
) -> tuple[str, Any]:
    """Return the key and the parsed value of an argument of `flag`, which should have `form`."""
    key, equals, value = (part.strip() for part in argument.partition("="))
    if not (key and equals):
        raise NeuroprogError(f"{flag} takes {form}, not {quoted(argument)}")
    try:
        return key, parse(key, value)
    except ValueError as error:
        raise NeuroprogError(f"{flag} {error}") from None


def main() -> None:
    """Run the command line and exit with its status. A usage error gets one line."""
    with command():
        try:
            status = app(prog_name="neuroprog", standalone_mode=False)
        except typer.TyperException as error:
            raise NeuroprogError(f"{error.format_message()} See `neuroprog --help`.") from None
        if status == INTERRUPTED:  # typer turns Ctrl-C into this status
            raise KeyboardInterrupt
    sys.exit(status)
