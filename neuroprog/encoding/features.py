"""The table of clinical EEG features for a data folder, and the measuring of its hours."""

import shutil
from collections.abc import Generator, Sequence
from contextlib import closing
from functools import partial
from itertools import groupby
from pathlib import Path
from typing import TYPE_CHECKING, Literal, overload

from neuroprog.backbones.qeeg import inputs
from neuroprog.data.cohort import read_cohort
from neuroprog.data.hours import Hour
from neuroprog.encoding.evidence import report_signal
from neuroprog.encoding.hours import Encoded, Encoder, encode_hours, skipping_failed_records
from neuroprog.qeeg.catalogue import FEATURE_NAMES, FEATURES_VERSION
from neuroprog.qeeg.hour import HourAnalysis, analyse_hour, by_name
from neuroprog.qeeg.patterns import FeatureSettings
from neuroprog.qeeg.reading import reading_of
from neuroprog.runtime.arguments import public
from neuroprog.runtime.errors import OnFault
from neuroprog.runtime.files import PARTIAL, PathLike, is_stream, write_csv
from neuroprog.runtime.machine import shared_cache
from neuroprog.runtime.messages import warn
from neuroprog.runtime.ownership import prepare, table_of
from neuroprog.runtime.threads import map_in_threads

if TYPE_CHECKING:
    import pandas

COLUMNS = ("patient", "hour", *FEATURE_NAMES, "reading")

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
@public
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
    patients = read_cohort(data)
    owned = [(patient.id, hour) for patient in patients for hour in patient.eeg.hours]
    if not owned:
        warn(f"{data}: no patient has EEG, so there are no features")
    hours, cache = [hour for _, hour in owned], shared_cache() or partial_results
    rows: list[Row] = []
    for (owner, hour), analysis in zip(
        owned, measure_hours(hours, FeatureSettings(), cache), strict=True
    ):
        values = by_name(analysis.features)
        rows.append({"patient": owner, "hour": hour.index, **values, "reading": reading_of(values)})
    if table is not None:
        write_csv(Path(table), COLUMNS, (list(row.values()) for row in rows))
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
    hours: Sequence[Hour],
    settings: FeatureSettings,
    cache: Path | None,
    *,
    one_patient: bool = False,
) -> Generator[HourAnalysis, None, None]:
    """Yield each hour's analysis in order, and warn of hours that are unusable or may be misread.

    The hours are encoded as for the backbone `qeeg`, so the two share their entries in a `cache`.
    """
    encoder = features_encoder(settings).keyed([inputs.encode], settings, FEATURES_VERSION, cache)
    folders = (hour.windows[0].record.header_path.parent for hour in hours)
    with closing(
        encode_hours([encoder], hours, "Measuring hours", one_patient=one_patient)
    ) as found:
        results = map_in_threads(lambda each: (each[0], analysis_of(each[0], settings)), found)
        for _, of_patient in groupby(zip(results, folders, strict=True), lambda pair: pair[1]):
            measured = []
            for (encoded, analysis), _ in of_patient:
                measured.append(encoded)
                yield analysis
            report_signal(measured, "the features")


def features_encoder(settings: FeatureSettings) -> Encoder:
    return Encoder(partial(inputs.encode, settings), reads_whole_hours=True, name="qeeg")


def analysis_of(encoded: Encoded, settings: FeatureSettings) -> HourAnalysis:
    if encoded.arrays is not None:
        for window in encoded.source.usable_windows():
            window.ecg()  # called to warn of a damaged ECG, even if the hour was cached
        return inputs.decode(encoded.arrays)
    # An unusable hour has no encoding, but its row says how much of it was rejected, and why.
    analyse = partial(analyse_hour, settings=settings)
    readable, analysis, _ = skipping_failed_records(analyse, encoded.source)
    return analysis or analyse(readable)
