"""Which patients a study leaves out on request, and whose life support was withdrawn."""

import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from neuroprog.data.bedside_words import without_accents
from neuroprog.data.cohort import Patient
from neuroprog.data.fields import TRUTH
from neuroprog.data.observations import WITHDRAWAL
from neuroprog.evaluation.values import Column
from neuroprog.runtime.errors import NeuroprogError
from neuroprog.runtime.messages import listed, quoted, warn

Exclusions = dict[str, set[str]]  # the patients' ids, by the reason in words

_NEUROLOGICAL = re.compile(
    r"neuro|brain|cerebr|anoxi|hypoxic.isch|encephal|hirn|\b(?:coma|koma|hie\b|eeg|ssep|wlst.?n\b)"
)
_NEGATED = re.compile(
    rf"\b(?:non|not|no|nicht)[\W_]*(?:for\s+)?(?:{_NEUROLOGICAL.pattern})|neuro\w* intact"
)
_NO_WITHDRAWAL = re.compile(r"not? withdraw\w*")


class Withdrawals(NamedTuple):
    neurological: set[str]  # the patients' ids
    reasons: dict[str, tuple[int, bool]]  # how many have each, and whether it is neurological


def exclusions(patients: Sequence[Patient], without: Mapping[str, object]) -> Exclusions:
    """Return who has each of the values in `without`. An unknown name is an error."""
    if not isinstance(without, Mapping):
        raise NeuroprogError('without must map names to values, as in {"Cause": "trauma"}')
    found: Exclusions = {}
    for name, given in without.items():
        column = Column.required(name, patients, "without")
        for value in given if isinstance(given, list | set) else [given]:
            pairs = zip(patients, column.equals(value), strict=True)
            found[f"their {name} is {value}"] = ids = {each.id for each, it in pairs if it}
            if not ids:
                known = listed(dict.fromkeys(filter(None, column.texts())), 20)
                warn(f"without: nobody's {name} is {quoted(str(value))}; the values are {known}")
    if set().union(*found.values()) >= {patient.id for patient in patients}:
        raise NeuroprogError("without: that leaves out every patient")
    return found


def withdrawals(patients: Sequence[Patient]) -> Withdrawals:
    """Tell the recorded reasons apart by their words. "No" is none, and "yes" may be any."""
    texts = Column.of(WITHDRAWAL, patients).texts()
    reasons = {
        each.id: text
        for each, text in zip(patients, texts, strict=True)
        if text and TRUTH.get(text.lower(), not _NO_WITHDRAWAL.fullmatch(text.lower()))
    }
    kinds = {text: _is_neurological(text) for text in reasons.values()}
    counts = zip(*np.unique(list(reasons.values()), return_counts=True), strict=True)
    return Withdrawals(
        {patient for patient, text in reasons.items() if kinds[text]},
        {str(text): (int(count), kinds[text]) for text, count in counts},
    )


def _is_neurological(reason: str) -> bool:
    return bool(
        _NEUROLOGICAL.search(_NEGATED.sub("", without_accents(reason).lower().replace("_", " ")))
    )
