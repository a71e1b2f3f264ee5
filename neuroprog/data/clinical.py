"""The patient file: clinical values and, in training data, the outcome."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

from neuroprog.data.text import TRUTH, Fields, parse_choice, parse_number, parse_truth, same_name
from neuroprog.runtime.messages import quoted

CPC_CLASSES = 5
FIRST_POOR_CPC = 3


@dataclass(frozen=True)
class Clinical:
    """What is known on admission. None is missing; for `ttm`, no temperature management."""

    age: float | None = None  # years
    male: bool | None = None
    rosc: float | None = None  # minutes from arrest to the return of circulation
    ohca: bool | None = None  # the arrest was out of hospital
    shockable: bool | None = None
    ttm: float | None = None  # target temperature, °C


@dataclass(frozen=True)
class PatientFile:
    hospital: str | None = None
    clinical: Clinical = Clinical()
    poor: bool | None = None
    cpc: int | None = None


def parse_outcome(text: str) -> bool:
    """True for Poor."""
    return parse_choice(text, {"good": False, "0": False, "poor": True, "1": True}, "Good or Poor")


def _parse_sex(text: str) -> bool:
    choices = {"male": True, "m": True, "female": False, "f": False}
    return parse_choice(text, choices, "Male or Female")


def _parse_ttm(text: str) -> float | None:
    if TRUTH.get(text.lower()) is False:
        return None
    return parse_number(text.lower().removesuffix("c").rstrip("° "), 28, 40)


def _parse_cpc(text: str) -> int:
    return parse_choice(text, {str(cpc): cpc for cpc in range(1, 6)}, "a whole number from 1 to 5")


# The name in the file -> the attribute of `Clinical`, and how to read it.
CLINICAL_FIELDS: dict[str, tuple[str, Callable[[str], Any]]] = {
    "Age": ("age", partial(parse_number, low=0, high=120)),
    "Sex": ("male", _parse_sex),
    "ROSC": ("rosc", partial(parse_number, low=0, high=1440)),
    "OHCA": ("ohca", parse_truth),
    "Shockable Rhythm": ("shockable", parse_truth),
    "TTM": ("ttm", _parse_ttm),
}


def parse_patient_file(fields: Fields, patient_id: str) -> PatientFile:
    """Wrong values become missing and are added to `fields.faults`.

    A ValueError means that the text is no patient file at all.
    """
    if not any(
        name in fields for name in ("Patient", "Hospital", "Outcome", "CPC", *CLINICAL_FIELDS)
    ):
        raise ValueError("has none of a patient file's 'Name: value' lines")
    check_patient_id(fields, patient_id)
    values = {key: fields.get(name, parse) for name, (key, parse) in CLINICAL_FIELDS.items()}
    faults_before = len(fields.faults)
    poor, cpc = fields.get("Outcome", parse_outcome), fields.get("CPC", _parse_cpc)
    if cpc is not None and poor is None and len(fields.faults) == faults_before:
        poor = cpc >= FIRST_POOR_CPC
    elif cpc is not None and poor is not None and poor != (cpc >= FIRST_POOR_CPC):
        fields.faults.append(f"Outcome: {outcome_name(poor)} contradicts CPC {cpc}")
        poor = cpc = None
    return PatientFile(fields.get("Hospital", str), Clinical(**values), poor, cpc)


def check_patient_id(fields: Fields, patient_id: str) -> None:
    named = fields.get("Patient", str)
    # Spreadsheets drop leading zeros.
    if named and same_name(named).lstrip("0") != same_name(patient_id).lstrip("0"):
        fields.faults.append(f"Patient: {quoted(named)} is not the folder's name")


def outcome_name(poor: bool) -> str:
    return "Poor" if poor else "Good"


def format_patient_file(patient_id: str, content: PatientFile) -> str:
    """The text as the Challenge writes it."""
    clinical = content.clinical
    sex = None if clinical.male is None else "Male" if clinical.male else "Female"
    values: dict[str, object] = {"Patient": patient_id, "Hospital": content.hospital}
    values |= {name: getattr(clinical, key) for name, (key, _) in CLINICAL_FIELDS.items()}
    values["Sex"] = sex
    if content.poor is not None:
        values |= {"Outcome": outcome_name(content.poor), "CPC": content.cpc}
    return "".join(f"{name}: {_format(value)}\n" for name, value in values.items())


def _format(value: object) -> str:
    return "nan" if value is None else f"{value:g}" if isinstance(value, float) else str(value)
