"""The values in hand-edited text: numbers, truths, choices, and `Name: value` lines."""

import math
import re
from collections.abc import Callable, Mapping
from functools import lru_cache
from typing import Any, TypeVar

from neuroprog.runtime.messages import quoted

Value = TypeVar("Value")

# Signs, and the marks of statistics programs, pandas, spreadsheets and REDCap.
MISSING = {"", "-", "--", "?", ".", "none", "null", "nan", "nat", "#n/a", "#null!", "<na>", "#nv"}
MISSING |= {"na", "n/a", "n.a.", "unk", "nask", "asku", "navu"}
TRUTH = dict.fromkeys(("true", "t", "yes", "y", "1", "checked", "ticked"), True)
TRUTH |= dict.fromkeys(("false", "f", "no", "n", "0", "unchecked", "unticked"), False)
# German and French spreadsheets translate their truth values.
TRUTH |= dict.fromkeys(("wahr", "ja", "vrai", "oui"), True)
TRUTH |= dict.fromkeys(("falsch", "nein", "faux", "non"), False)

_UNKNOWN = (
    r"(?:user[ _-]|system[ _-])?missing(?:_\d+)?|(?:asked but )?unknown|no information"
    r"|not (?:known|done|recorded|available|asked|applicable|measured|assessed|tested|performed)"
    r"|measurement failed|(?:temporarily )?unavailable"
)
# Study databases add a code before such words, or a reason after them. Stata writes .a to .z.
_MISSING_IN_WORDS = re.compile(
    rf"(?:-?\d+(?:\s*[-=:.,]\s*|\s+))?#*(?:{_UNKNOWN})#*(?:\s*[(\[].*[)\]]|\s*[-:,]\s*(?:{_UNKNOWN}))?"
    r"|\.[a-z]"
)
_NUMBER = re.compile(r"[+-]?(\d+(\.\d*)?|\.\d+)(e[+-]?\d+)?", re.ASCII | re.IGNORECASE)
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}", re.ASCII)
_FULL_WIDTH = {code + 0xFEE0: code for code in b"0123456789.,+-"}  # from East Asian keyboards
_SEPARATOR = re.compile(r"[:=\t]")
_NOT_LETTERS = re.compile(r"(?!(?<=\d)\.\d)[\W_]")  # 1.5h is not 15h
PREDICTOR_WORDS = TRUTH | {"present": True, "absent": False}


def is_missing(text: str) -> bool:
    word = text.strip().lower()
    return word in MISSING or bool(_MISSING_IN_WORDS.fullmatch(word))


def parse_number(text: str, low: float = -math.inf, high: float = math.inf) -> float:
    """Return the number in `text`. Raise ValueError unless it is from `low` to `high`.

    A decimal comma is accepted. The range settles whether "4,630" is 4.63 or 4630; if it allows
    both, the text is refused.
    """
    text = text.strip().translate(_FULL_WIDTH)
    plain = text.replace(",", ".")
    if not _NUMBER.fullmatch(plain) or not math.isfinite(value := float(plain)):
        raise ValueError(f"{quoted(text)} is not a number")
    readings = [value]
    if "," in text and _THOUSANDS.fullmatch(text):
        readings.append(float(text.replace(",", "")))
    possible = [reading for reading in readings if low <= reading <= high]
    if not possible:
        raise ValueError(f"{quoted(text)} is not between {low:g} and {high:g}")
    if len(possible) > 1:
        raise ValueError(f"{quoted(text)} may be {possible[0]:g} or {possible[1]:g}")
    return possible[0]


def parse_choice(text: str, choices: Mapping[str, Value], expected: str) -> Value:
    """Return the value in `choices` for the text, ignoring case and how a number is written.

    Any other text raises a ValueError, which says that it is not `expected`.
    """
    word = text.strip().lower()
    if _NUMBER.fullmatch(number := word.replace(",", ".")):
        word = f"{float(number):.15g}"  # SPSS writes 0 as .00
    if word not in choices:
        raise ValueError(f"{quoted(text)} is not {expected}")
    return choices[word]


def parse_truth(text: str) -> bool:
    return parse_choice(text, TRUTH, "True or False")


def parse_predictor(text: str) -> float:
    """Return the number in `text`. Yes and present are 1, and no and absent are 0."""
    truth = PREDICTOR_WORDS.get(text.strip().lower())
    return parse_number(text) if truth is None else float(truth)


class Fields:
    """The `Name: value` lines of a text. Names match whatever their case and spacing.

    `flaws` collects a message for each value that was found to be wrong.
    """

    def __init__(self, text: str) -> None:
        self.flaws: list[str] = []
        self.names: dict[str, str] = {}  # as first spelled, by `name_key`
        self.lines: list[tuple[str, str]] = []  # each name with its value
        self._values: dict[str, list[str]] = {}
        for line in text.split("\n"):
            name, *value = _SEPARATOR.split(line.lstrip(), maxsplit=1)
            if value and not name.startswith("#"):
                cleaned = value[0].strip().lstrip(":=").strip().strip("\"'").strip()
                self.lines.append((name.strip(), cleaned))
                self.names.setdefault(name_key(name), name.strip())
                self._values.setdefault(name_key(name), []).append(cleaned)

    def __contains__(self, name: str) -> bool:
        return name_key(name) in self._values

    def get(self, name: str, parse: Callable[[str], Value]) -> Value | None:
        """Return the parsed value of the line `name`, or None if it is missing or wrong.

        A value is wrong if `parse` raises ValueError, or if repeated lines disagree. The cause is
        then added to `flaws`.
        """
        values: list[Any] = []
        try:
            for text in self._values.get(name_key(name), []):
                values.append(None if is_missing(text) else parse(text))
        except ValueError as error:
            self.flaws.append(f"{name}: {error}")
            return None
        if any(value != values[0] for value in values):
            self.flaws.append(f"{name}: is given more than once, with different values")
            return None
        return values[0] if values else None


@lru_cache(maxsize=4096)
def name_key(name: str) -> str:
    """Return the form in which fields' names are compared: lower-case letters and numbers only."""
    return _NOT_LETTERS.sub("", name).lower()
