"""The table of clinical EEG features for a data folder, and the measuring of its hours."""

import shutil
from collections.abc import Generator, Iterator, Sequence
from functools import partial
from itertools import zip_longest
from pathlib import Path
from typing import TYPE_CHECKING, Literal, overload

from neuroprog.backbones.qeeg import inputs
from neuroprog.cleaning.screening import Screening
from neuroprog.data.cohort import Patient, read_cohort
from neuroprog.data.hours import Hour
from neuroprog.encoding.evidence import signal_problems
from neuroprog.encoding.hours import (
    Encoder,
    load_or_encode,
    name_encoding,
    skipping_failed_records,
    workers_to_encode,
)
from neuroprog.qeeg.catalogue import FEATURE_NAMES, FEATURES_VERSION
from neuroprog.qeeg.hour import FeatureSettings, HourAnalysis, analyse_hour, by_name
from neuroprog.qeeg.reading import reading_of
from neuroprog.runtime.arguments import plain_arguments
from neuroprog.runtime.faults import OnFault, fault_policy
from neuroprog.runtime.files import PARTIAL, PathLike, is_stream, write_csv
from neuroprog.runtime.machine import shared_cache
from neuroprog.runtime.messages import report, warn
from neuroprog.runtime.ownership import prepare, table_of
from neuroprog.runtime.parallel import run_jobs
from neuroprog.runtime.settings import to_table

if TYPE_CHECKING:
    import pandas

_BEFORE_READING = FEATURE_NAMES.index("seizure_fraction")  # from here on, columns follow `reading`
COLUMNS = (
    "patient",
    "hour",
    *FEATURE_NAMES[:_BEFORE_READING],
    "reading",
    *FEATURE_NAMES[_BEFORE_READING:],
)

Row = dict[str, str | float]


@overload
def extract_features(
    data: PathLike,
    table: PathLike | None = None,
    *,
    as_frame: Literal[False] = False,
    on_fault: OnFault = "stop",
) -> list[Row]: ...
@overload
def extract_features(
    data: PathLike,
    table: PathLike | None = None,
    *,
    as_frame: Literal[True],
    on_fault: OnFault = "stop",
) -> "pandas.DataFrame": ...
@plain_arguments
def extract_features(
    data: PathLike,
    table: PathLike | None = None,
    *,
    as_frame: bool = False,
    on_fault: OnFault = "stop",
) -> "list[Row] | pandas.DataFrame":
    """Measure the clinical EEG features of every recorded hour. It needs no model.

    Parameters
    ----------
    data : path
        The folder of patients.
    table : path, optional
        A CSV file to write the features to. If the run is killed, the next one resumes it.
    as_frame : bool
        Return a DataFrame with the table's columns and a plain index.
    on_fault : {"stop", "skip_unreadable", "go_on"}
        What to do if a fault of the machine outlasts the retries; see docs/running.md.

    Returns
    -------
    list of dict, or DataFrame
        One row for each patient-hour, with `patient`, `hour` and the columns in docs/features.md.
        A missing value is NaN.

    Examples
    --------
    >>> extract_features("data")[0]["continuity"]
    """
    if table is not None:
        prepare(Path(table), table_of(COLUMNS))
    partial_results = _partial_results(table)
    rows: list[Row] = []

    def measured(patients: list[Patient]) -> Iterator[list[str | float]]:
        hours = [hour for patient in patients for hour in patient.eeg.hours]
        results = measure_hours(hours, FeatureSettings(), shared_cache() or partial_results)
        owners = (patient.id for patient in patients for _ in patient.eeg.hours)
        for analysis, patient_id, hour in zip(results, owners, hours, strict=True):
            values = by_name(analysis.features)
            row: Row = {"patient": patient_id, "hour": hour.index, "reading": reading_of(values)}
            rows.append({name: row[name] if name in row else values[name] for name in COLUMNS})
            yield list(rows[-1].values())

    with fault_policy(on_fault):
        patients = read_cohort(data)
        if not any(patient.eeg.hours for patient in patients):
            warn(f"{data}: no patient has EEG, so there are no features")
        # Hours are measured lazily, so a table that cannot be written stops the run at its start.
        if table is None:
            list(measured(patients))
        else:
            write_csv(Path(table), COLUMNS, measured(patients))
    if partial_results:
        shutil.rmtree(partial_results, ignore_errors=True)
    return _frame(rows) if as_frame else rows


def _partial_results(table: PathLike | None) -> Path | None:
    """Return the hidden folder beside the table that keeps measured hours until the run ends.

    There is none without a table, or if the table goes to a stream.
    """
    path = None if table is None else Path(table).absolute()
    return None if path is None or is_stream(path) else path.with_name(f".{path.name}{PARTIAL}")


def _frame(rows: list[Row]) -> "pandas.DataFrame":
    import pandas

    types = dict.fromkeys(FEATURE_NAMES, float) | {"patient": str, "hour": int, "reading": str}
    return pandas.DataFrame(rows, columns=list(COLUMNS)).astype(types)


def measure_hours(
    hours: Sequence[Hour], settings: FeatureSettings, cache: Path | None, *, local: bool = False
) -> Generator[HourAnalysis, None, None]:
    """Yield each hour's analysis in order, and warn of hours that are unusable or may be misread.

    The hours are encoded as for the backbone `qeeg`, so the two share their entries in a `cache`.
    """
    encode = partial(inputs.encode, settings)
    table = to_table(settings) | {"reads_whole_hours": True}
    folder = cache and cache / name_encoding("qeeg", encode, FEATURES_VERSION, table, [settings])
    job = partial(measure_hour, settings=settings, folder=folder)
    workers = workers_to_encode([Encoder(encode, True, folder)], hours)
    results = run_jobs(job, hours, "Measuring hours" if hours else "", workers, local=local)
    of_patient: list[tuple[Hour, Screening, bool]] = []
    for (analysis, screening), hour, following in zip_longest(results, hours, hours[1:]):
        if screening:
            of_patient.append((hour, screening, analysis.usable))
        if following is None or _folder_of(following) != _folder_of(hour):
            report(signal_problems(of_patient, "the features"))
            of_patient = []
        yield analysis


def measure_hour(
    hour: Hour, settings: FeatureSettings = FeatureSettings(), folder: Path | None = None
) -> tuple[HourAnalysis, Screening | None]:
    """Return an hour's analysis and its screening, which is None if no record can be read.

    `folder` is the cache folder of this encoding, if there is one.
    """
    encoded = load_or_encode(Encoder(partial(inputs.encode, settings), True, folder), hour)
    if encoded.arrays is not None:
        for window in encoded.hour.usable_windows():
            window.ecg()  # called to warn of a damaged ECG, even if the hour was cached
        return inputs.decode(encoded.arrays), encoded.screening
    # An unusable hour has no encoding, but its row says how much of it was rejected, and why.
    analyse = partial(analyse_hour, settings=settings)
    readable, analysis, _ = skipping_failed_records(analyse, encoded.hour)
    return analysis or analyse(readable), encoded.screening


def _folder_of(hour: Hour) -> Path:
    return hour.windows[0].record.header_path.parent
