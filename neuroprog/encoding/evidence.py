"""The evidence on a patient: their encoded hours, and how much of the signal read is EEG."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from neuroprog.backbones.base import AnyBackbone
from neuroprog.backbones.course import Course
from neuroprog.cleaning.screening import Screening
from neuroprog.data.cohort import Patient
from neuroprog.data.hours import LAST_HORIZON, Hour
from neuroprog.data.silence import why_empty
from neuroprog.encoding.hours import Encoded, Encoder, encode_hours
from neuroprog.runtime.errors import NeuroprogError
from neuroprog.runtime.messages import Problem, counted, listed, report


@dataclass(frozen=True)
class Evidence:
    """One patient's hours as one backbone encoded them, with their quality and what was lost."""

    course: Course  # the usable hours, of which there may be none
    screenings: Mapping[int, Screening]  # by the hour's index; unusable hours are included
    # The records that could not be encoded, by the hour's index.
    failures: Mapping[int, Sequence[Problem]] = field(default_factory=dict)


EncodedCohort = dict[str, Evidence]  # by patient ID


def encode_cohort(
    patients: Sequence[Patient], backbones: Sequence[AnyBackbone], cache: Path
) -> list[EncodedCohort]:
    """Return each backbone's evidence for training. Its arrays stay in the `cache`.

    Backbones with the same encoding share it. It is an error if most hours fail.
    """
    by_backbone = [Encoder.of(backbone, cache) for backbone in backbones]
    encoders = list({encoder.folder: encoder for encoder in by_backbone}.values())
    hours = [hour for patient in patients for hour in patient.hours_before(LAST_HORIZON)]
    title = f"Encoding hours for {listed(encoder.name for encoder in encoders)}"
    by_hour = dict(zip(hours, encode_hours(encoders, hours, title, on_disk=True), strict=True))
    cohorts: dict[Path | None, EncodedCohort] = {encoder.folder: {} for encoder in encoders}
    for place, encoder in enumerate(encoders):
        if 2 * (failed := sum(not each[place].screening for each in by_hour.values())) > len(hours):
            raise NeuroprogError(
                f"{failed:,} of {counted(len(hours), 'hour')} could not be encoded; "
                "the warnings above give the causes. Mend them, and run the same command again"
            )
        for patient in patients:
            own = [by_hour[hour][place] for hour in patient.hours_before(LAST_HORIZON)]
            evidence = _evidence(patient, own, encoder.name, LAST_HORIZON)
            labelled = replace(evidence.course, poor=patient.poor, cpc=patient.cpc)
            cohorts[encoder.folder][patient.id] = replace(evidence, course=labelled)
    return [cohorts[encoder.folder] for encoder in by_backbone]


def encode_patient(
    backbones: Sequence[AnyBackbone], patient: Patient, horizon: int, cache: Path | None = None
) -> list[Evidence]:
    """Return each backbone's evidence before the horizon, in memory and without the outcome."""
    encoders = [Encoder.of(each, cache) for each in backbones]
    hours = patient.hours_before(min(horizon, LAST_HORIZON))
    by_hour = list(encode_hours(encoders, hours, one_patient=True))
    return [
        _evidence(patient, [each[place] for each in by_hour], encoder.name, horizon)
        for place, encoder in enumerate(encoders)
    ]


def _evidence(patient: Patient, hours: list[Encoded], reader: str, horizon: int) -> Evidence:
    report_signal(hours, reader)
    return Evidence(
        Course(patient.id, patient.clinical, tuple(each for each in hours if each.usable)).cut(
            horizon
        ),
        {each.source.index: each.screening for each in hours if each.screening},
        {each.source.index: each.problems for each in hours if each.problems},
    )


def report_signal(hours: Iterable[Encoded], reader: str) -> None:
    """Warn once of each cause why a patient's hours were of no use, or may be misread."""
    by_cause: dict[tuple[bool, str], list[Hour]] = {}
    for hour in hours:
        if cause := signal_cause(hour):
            by_cause.setdefault((hour.usable, cause), []).append(hour.source)
    for (usable, cause), affected in by_cause.items():
        noun, verb = ("hour", "yields") if len(affected) == 1 else ("hours", "yield")
        result = "may be misread" if usable else f"{verb} nothing for {reader}"
        text = f"{noun} {listed((hour.index for hour in affected), 12)} {result}: {cause}"
        report([Problem(affected[0].windows[0].record.header_path, text)])


def signal_cause(hour: Encoded) -> str | None:
    """Say why an hour is unusable, or why a usable one may be misread. None means all is well."""
    if not (screening := hour.screening):
        return None
    if 2 * screening.implausible > screening.read:
        return "the EEG has an implausible voltage scale; check the unit and the gain"
    return None if hour.usable else why_empty(hour.source, screening.why_rejected())
