"""Reading an observation's value as wards write it. Each function raises ValueError for the rest.

A value that cannot be read is lost, and an older and worse one may then count. So whatever speaks
for the patient is read generously, and whatever speaks against them strictly.
"""

import re
import unicodedata
from collections.abc import Mapping

from neuroprog.data import limits
from neuroprog.data.fields import PREDICTOR_WORDS, parse_choice, parse_number, parse_predictor
from neuroprog.runtime.messages import quoted

OBEYS = 6  # the motor score of a patient who obeys commands
NSE_ABOVE = 60  # µg/L; the guideline's limit
CLASS_NAMES = ("benign", "malignant", "highly malignant")  # by Westhall's class

# Paralysis hides a sign of life as sedation does, so the muscle relaxants are among these.
SEDATIVE = re.compile(
    r"propofol|di(?:so)?privan|azolam|azepam|dormicum|hypnovel|\bversed|ativan|medetomidin"
    r"|precedex|clonidin|ketamin|etomidat|thiopent|barbital|[ios]fluran"
    r"|fentan[iy]l|ultiva|morphin|romorphon|oxycodon|piritramid|dipidolor|curoni|curium",
    re.IGNORECASE,
)
NSE_UNIT = r"\s*(?:[µμu]g|mcg)/l|\s*ng/ml"
DEGREES = r"\s*[°º]\s*[cf]?|\s*(?:deg(?:rees)?\s*)?(?:c|cel|celsius|f|fahrenheit)"

# A box is also unchecked if nobody has looked, which must not pass for an absent sign.
_PRESENCE = {word: it for word, it in PREDICTOR_WORDS.items() if not word.endswith("cked")}
_PRESENCE |= dict.fromkeys(("unreactive", "nonreactive", "non reactive", "fixed"), False)
_PRESENCE |= dict.fromkeys(("absente", "absents", "fehlend", "fehlt", "erloschen"), False)
_BOTH_SIDES = re.compile(r"\b(?:bilateral(?:ly)?|bilat|(?:on )?both(?: sides)?)\b|[(),.]")
_SIGN_OF_LIFE = re.compile(
    r"\+|\b(?:present|preserved|intact|normal\b|reactive|brisk|sluggish|perrl|unilateral|weak"
    r"|reduced|low amplitude|vorhanden|erhalten)"
)
_NEGATION = re.compile(r"\b(?:no|non|not|nicht)\b")
_MOTOR_WORDS = {"obey": OBEYS, "follows": OBEYS, "locali": 5, "withdraw": 4, "normal flex": 4}
_MOTOR_WORDS |= {"abnormal flex": 3, "extension": 2, "no response": 1}
_STOPPED = re.compile(r"(?:off|stop|stopp(?:ed|t)?|paused?|held|ended|discontinued|aus|arret)\b")
_RUNNING = re.compile(r"(?:on|start|started|running|given|bolus|light|moderate|deep)\b")


def parse_yes(text: str) -> float:
    return _in_words(PREDICTOR_WORDS, "yes or no", text)


def parse_normal(text: str) -> float:
    return _in_words(PREDICTOR_WORDS | {"normal": True, "abnormal": False}, "yes or no", text)


def parse_class(text: str) -> float:
    classes = {name: place for place, name in enumerate(CLASS_NAMES)}
    return _in_words(classes, "benign, malignant or highly malignant", text)


def parse_presence(text: str) -> float:
    """Return 1 if a sign is present on either side, and 0 if it is absent."""
    plain = _plain(text)
    if _SIGN_OF_LIFE.search(plain) and not _NEGATION.search(plain):
        return 1
    bare = _BOTH_SIDES.sub("", plain).strip() if plain[:1].isalpha() else plain
    return _in_words(_PRESENCE, "present or absent", bare, text)


def parse_motor(text: str) -> float:
    """Return the score in a form such as "4", "M4", "4/6" or "localises". Of "4-5" it is 5."""
    plain = _plain(text).removesuffix("/6")
    if found := re.fullmatch(r"(?:[1-6] ?- ?)?([1-6])|(?:.*[^a-z]|.*v[t\d]|)m ?([1-6])\b.*", plain):
        return float(found[1] or found[2])
    if score := next((it for word, it in _MOTOR_WORDS.items() if plain.startswith(word)), None):
        return float(score)
    return _in_words({str(it): it for it in range(1, OBEYS + 1)}, "from 1 to 6", text)


def parse_nse(text: str) -> float:
    """Return µg/L. "<17" is just under 17, and "<100" is refused, as it may or may not be high."""
    if not (below := re.fullmatch(r"(<=?|≤)\s*(.+)", text)):
        return parse_number(_without(NSE_UNIT, text), 0.001, 10_000)
    limit = parse_number(_without(NSE_UNIT, below[2]), 0.02, NSE_ABOVE)
    return round(limit - 0.01, 3) if below[1] == "<" else limit


def parse_temperature(text: str) -> float:
    """Return °C. A value that only °F can be is converted, unless it may be a code for unknown."""
    value = parse_number(_without(DEGREES, text))
    if 80 <= value <= 110 and text not in {"88", "97", "98", "99"}:
        return round((value - 32) / 1.8, 1)
    return parse_number(_without(DEGREES, text), 15, 45)


def parse_sedation(text: str) -> float:
    plain = _plain(text)
    if _STOPPED.match(plain) or _RUNNING.match(plain):
        return float(not _STOPPED.match(plain))
    if SEDATIVE.match(plain) and not _STOPPED.search(plain):
        return 1
    return parse_yes(text)


def parse_dose(text: str) -> float:
    """Return a sedative's dose in whatever unit it has, or 1 for yes and 0 for no."""
    if not (numbers := re.match(r"[<>~ ]*(\d[\d.,]*|[.,]\d+)(?:e0)?(?: ?- ?(\d[\d.,]*))?", text)):
        return parse_sedation(text)
    try:
        return parse_number(numbers[2] or numbers[1])
    except ValueError:  # "1,200" is a dose, however it is read
        return float(bool(re.search("[1-9]", numbers[0])))


def parse_words(text: str) -> str:
    if len(text) > limits.MAX_OBSERVED_CHARACTERS:
        raise ValueError(f"{quoted(text)} is over {limits.MAX_OBSERVED_CHARACTERS} characters")
    return text


def parse_number_or_words(text: str) -> float | str:
    try:
        return parse_predictor(text)
    except ValueError:
        if re.fullmatch(r"[\d.,+-]+", text):  # a number that may be read in two ways
            raise
        return parse_words(text)


def without_accents(text: str) -> str:
    return "".join(it for it in unicodedata.normalize("NFD", text) if not unicodedata.combining(it))


def _plain(text: str) -> str:
    return re.sub(r"(?<=[a-z])[\s_-]+", " ", without_accents(text).lower())


def _without(unit: str, text: str) -> str:
    return re.sub(rf"(?i)(?<=\d)(?:{unit})$", "", text)


def _in_words(choices: Mapping[str, float], expected: str, text: str, typed: str = "") -> float:
    try:
        return float(parse_choice(_plain(text), choices, expected))
    except ValueError:
        raise ValueError(f"{quoted(typed or text)} is not {expected}") from None
