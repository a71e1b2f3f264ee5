"""The review page, which shows a patient's EEG and its reading without any model."""

import shutil
import tempfile
from collections.abc import Callable, Iterable
from datetime import datetime
from functools import partial
from pathlib import Path

from neuroprog.data.cohort import read_patient, require_patient
from neuroprog.data.eeg import Eeg, find_record
from neuroprog.importers.edf_import import Moment, import_edf
from neuroprog.importers.formats import RECORDING_SUFFIXES, unpacked_suffix
from neuroprog.importers.plan import GivenFile, plan_records
from neuroprog.importers.times import Elapsed, parse_elapsed, parse_iso
from neuroprog.qeeg.events import (
    Event,
    events_in,
    is_event_table,
    write_file_events,
    write_patient_events,
)
from neuroprog.qeeg.patterns import FeatureSettings
from neuroprog.report.bedside import shown_observations
from neuroprog.report.excerpts import ASKED_FOR
from neuroprog.report.literature import literature_on
from neuroprog.report.pages import (
    clinical_values,
    files_in,
    refuse_foreign_page,
    warning_texts,
    write_page,
)
from neuroprog.report.review import Review, TimeAxis, last_drawn_hour, review_eeg
from neuroprog.report.timeline import Outlook, draw_timelines
from neuroprog.report.traces import PAPER, draw_trace
from neuroprog.runtime.arguments import public
from neuroprog.runtime.errors import FileError, NeuroprogError
from neuroprog.runtime.files import PathLike, is_folder
from neuroprog.runtime.machine import shared_cache
from neuroprog.runtime.messages import counted, inform, recorded_warnings, report
from neuroprog.runtime.ownership import prepare, refuse_foreign

ANY_TIME = datetime(2000, 1, 1)  # stands for both ROSC and the start where ROSC is not given
IMPORTED = "recording"  # the patient id under which a file is imported into a temporary folder
WFDB_SUFFIXES = {".hea", ".mat"}


@public
def write_review(
    data: PathLike,
    patient_id: str,
    path: PathLike,
    *,
    events: PathLike | None = None,
    at: Iterable[Elapsed] | Elapsed = (),
    outcome: bool = False,
) -> None:
    """Write a patient's EEG, its reading and the guideline's rule as a page. It needs no model.

    Parameters
    ----------
    data : path
        The folder of patients.
    patient_id : str
        The name of the patient's folder in `data`.
    path : path
        The file to write.
    events : path, optional
        A TSV file to write every detection to, with onsets in seconds from ROSC.
    at : time or sequence of times
        Moments to show a trace of, from ROSC: seconds, or text such as "30:15:20" or "12.5 h".
    outcome : bool
        Show the true outcome. It is hidden by default, so that the EEG can be read blind.

    Examples
    --------
    >>> write_review("data", "0284", "0284.html")
    """
    require_patient(data, patient_id)
    moments = _moments(at, None)
    _check_targets(path, events)
    with recorded_warnings() as warnings:
        patient = read_patient(data, patient_id)
        report(patient.problems)
        reach = last_drawn_hour(patient.clinical)
        review = _review(patient.eeg, shared_cache(), moments, from_rosc=True, reach=reach)
        if events:
            _write_events(events, patient.eeg, write_patient_events)
    texts = warning_texts(warnings, files_in(patient.path.parent))
    about = {"name": f"EEG of patient {patient.id}", "clinical": clinical_values(patient.clinical)}
    values = about | shown_review(review) | shown_observations(patient, review)
    write_page(path, "review.html", patient=patient, warnings=texts, outcome=outcome, **values)


@public
def write_file_review(
    file: PathLike,
    path: PathLike,
    *,
    rosc: Moment | None = None,
    start: Moment | None = None,
    events: PathLike | None = None,
    at: Iterable[Elapsed] | Elapsed = (),
) -> None:
    """Write the page of `write_review` for one recording, without a folder of patients.

    Parameters
    ----------
    file : path
        A recording that `import_edf` can read, or a record in the Challenge's layout.
    path : path
        The file to write.
    rosc : datetime or str, optional
        The time of ROSC on the recorder's clock. Without it, time counts from the first sample.
    start : datetime or str, optional
        When the recording began, in place of what the file says. It matters only with `rosc`.
    events : path, optional
        A TSV file to write every detection to, with onsets in seconds of the file's samples.
    at : time or sequence of times
        Moments to show a trace of, counted as the page counts time. With `rosc`, each may also be
        a date and time.

    Examples
    --------
    >>> write_file_review("day1.edf", "day1.html", rosc="2024-03-01T14:30")
    """
    source = Path(file)
    if is_folder(source) and not source.suffix:
        raise FileError(source, "is a folder; give a recording, or DATA and a PATIENT in it")
    _check_targets(path, events)
    is_record = source.suffix.lower() in WFDB_SUFFIXES
    if is_record and (rosc or start):
        raise NeuroprogError(f"{source}: its header counts from ROSC; give no other time")
    moments = _moments(at, rosc)
    with tempfile.TemporaryDirectory() as folder, recorded_warnings() as warnings:
        eeg = find_record(source) if is_record else _imported(folder, source, rosc, start)
        report(eeg.problems)
        review = _review(eeg, None, moments, from_rosc=is_record or rosc is not None)
        texts = warning_texts(warnings, [source, *files_in(source.parent)])
        if events:
            if rosc:  # the import has cut off what precedes ROSC, and may have moved the rest
                shutil.rmtree(Path(folder, IMPORTED))
                eeg = _imported(folder, source, None, None)
            pieces = [] if is_record else plan_records([GivenFile(source, ANY_TIME)], ANY_TIME)[0]
            firsts = {float(piece.start): piece.first_in_file for piece in pieces}
            _write_events(events, eeg, partial(write_file_events, firsts=firsts))
    values = shown_review(review) | {"name": "EEG of one recording"}
    write_page(path, "review.html", patient=None, warnings=texts, **values)


def shown_review(review: Review, outlook: Outlook | None = None) -> dict[str, object]:
    """Draw a review's figures, and return all the values that the template `eeg.html` needs.

    With an `outlook`, the prognosis is drawn as the top panel of the timeline.
    """
    from_rosc = review.axis.from_rosc
    return {
        "review": review,
        "timelines": draw_timelines(review, outlook),
        "periods": [(each, literature_on(each, from_rosc=from_rosc)) for each in review.periods],
        "letters": {name: each.letter for each in review.excerpts for name in each.shows},
        "excerpts": [(excerpt, draw_trace(excerpt)) for excerpt in review.excerpts],
        "paper": PAPER,
        "asked_for": ASKED_FOR,
    }


def _check_targets(page: PathLike, events: PathLike | None) -> None:
    """Raise an error if a file that is to be written has a recording's name, or is not ours."""
    for target in filter(None, (page, events)):
        if unpacked_suffix(Path(target)) in {*RECORDING_SUFFIXES, *WFDB_SUFFIXES}:
            cause = "is a recording's name; give one recording, and then the page"
            raise FileError(Path(target), cause)
    if events and Path(events).absolute() == Path(page).absolute():
        raise FileError(Path(page), "is given both as the page and for the events")
    refuse_foreign_page(page)
    if events:
        refuse_foreign(Path(events), is_event_table)


def _moments(at: Iterable[Elapsed] | Elapsed, rosc: Moment | None) -> list[float]:
    """Return the distinct times that the user asked for, in seconds on the page's axis."""
    origin = None if rosc is None else parse_iso(rosc, "the time of ROSC")
    times = at if isinstance(at, Iterable) and not isinstance(at, str) else [at]
    return list(dict.fromkeys(parse_elapsed(each, origin) for each in times))


def _imported(folder: str, source: Path, rosc: Moment | None, start: Moment | None) -> Eeg:
    """Import a recording into the folder. Without `rosc`, its first sample is at time zero."""
    import_edf(folder, IMPORTED, source, rosc or ANY_TIME, start=start if rosc else ANY_TIME)
    return read_patient(folder, IMPORTED).eeg


def _write_events(path: PathLike, eeg: Eeg, write: Callable[[Path, list[Event]], None]) -> None:
    prepare(Path(path), is_event_table)
    write(Path(path), found := events_in(eeg.hours))
    inform(f"Wrote {counted(len(found), 'event')} to {path}")


def _review(
    eeg: Eeg, cache: Path | None, moments: list[float], *, from_rosc: bool, reach: int = 0
) -> Review:
    """Review all the hours of the EEG with the default feature settings."""
    axis = (
        TimeAxis.around(eeg.hours, from_rosc=from_rosc, reach=reach)
        if eeg.hours
        else TimeAxis(0, 1)
    )
    return review_eeg(eeg.hours, axis, FeatureSettings(), cache, moments=moments)
