"""Reading the cells in which a study database has written a code with its label: `3 - Severe`."""

import re
from collections.abc import Callable
from contextlib import suppress

from neuroprog.data.bedside_words import parse_dose, parse_motor, parse_number_or_words
from neuroprog.data.fields import parse_predictor
from neuroprog.data.observations import KINDS
from neuroprog.importers.patient_update import standard_name

_CODE, _LABEL = r"(?P<code>-?\d{1,4})(?:[.,]0+)?", r"(?P<label>[^\W\d_].*?)"
_CODE_FIRST = re.compile(rf"[(\[]?{_CODE}\s*[-\u2014=:.,)\]]+\s*{_LABEL}")
_LABEL_IN_BRACKETS = re.compile(rf"{_CODE}\s*[(\[]{_LABEL}[)\]]")
_CODE_LAST = re.compile(rf"{_LABEL}\s*[(\[](?:CPC\s*)?{_CODE}[)\]]", re.IGNORECASE)
# In a further predictor, this could be a number with its unit.
_AFTER_A_SPACE = re.compile(rf"{_CODE}\s+(?P<label>[^\W\d_]\D*)")
_WITHOUT_CODES = {kind.parse for kind in KINDS.values()}
_CPC_PREFIX = re.compile(r"^CPC[\s:=_-]*(?=\d)", re.IGNORECASE)
_CPC_WORDS = (
    r"good (cerebral|recovery|performance)",
    r"moderate\b",
    r"severe\b",
    r"coma|(persistent )?vegetative",
    r"(brain[ -]?)?(death|dead)|died|deceased",
)


def without_labels(
    name: str, cells: dict[int, str], parse: Callable[[str], object]
) -> dict[int, str]:
    """Return the column `name` with each labelled cell reduced to the part that is its value.

    Words are surer than a code: 1 may be Good or Poor, and 2 may be no. So a code is taken only
    where it has a fixed meaning, in a CPC, or where it is the step of a further predictor's scale.
    """
    if name == "CPC":
        return {row: _cpc(text) for row, text in cells.items()}
    if parse is parse_dose:  # in "0 - off" and "50 (bolus)", the number is the dose
        return cells
    parts = {row: it for row, text in cells.items() if (it := _split(text, name))}
    if parse is parse_motor:  # where a database counts the other way round, the words are right
        return cells | {row: it[_is_readable(parse, it[1])] for row, it in parts.items()}
    parse = parse_predictor if parse is parse_number_or_words else parse
    words = {row: label for row, (_, label) in parts.items() if _is_readable(parse, label)}
    if standard_name(name) or parse in _WITHOUT_CODES or len(words) == len(parts):
        return cells | words
    return cells | {row: code for row, (code, _) in parts.items()}


def _split(text: str, name: str) -> tuple[str, str] | None:
    """Return the code and the label of a cell in the column `name`, if it has both."""
    forms = [_CODE_FIRST, _LABEL_IN_BRACKETS, _CODE_LAST]
    if standard_name(name):
        forms.append(_AFTER_A_SPACE)
    found = next(filter(None, (form.fullmatch(text) for form in forms)), None)
    return (found["code"], found["label"]) if found else None


def _is_readable(parse: Callable[[str], object], text: str) -> bool:
    with suppress(ValueError):
        parse(text)
        return True
    return False


def _cpc(text: str) -> str:
    """Return the CPC that a cell's code or words give, or the cell itself if the two disagree.

    They do in the labels of other scales, such as "1 - Death" in the Glasgow Outcome Scale.
    """
    plain = _CPC_PREFIX.sub("", text)
    code, label = _split(plain, "CPC") or (None, plain)
    meanings = (at for at, words in enumerate(_CPC_WORDS, 1) if re.match(words, label.lower()))
    meant = next(map(str, meanings), None)
    return text if code and meant and code != meant else code or meant or plain
