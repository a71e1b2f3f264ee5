"""The 10-20 electrodes, and how to recognise them in channel names, however these are spelled.

A name is split into words (`words_of`), and the words give a lead (`lead_of`): the two ends whose
difference the channel holds. Some names are clear only beside the file's other names, so
`read_names` takes them all at once.
"""

import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from functools import lru_cache
from itertools import pairwise

from neuroprog.dsp.bipolar import Lead

SEEN_FROM_ABOVE = {  # right and front are positive, and the outer ring has radius 1
    "Fp1": (-0.31, 0.95),
    "Fp2": (0.31, 0.95),
    "F7": (-0.81, 0.59),
    "F8": (0.81, 0.59),
    "F3": (-0.41, 0.51),
    "F4": (0.41, 0.51),
    "T3": (-1.0, 0.0),
    "T4": (1.0, 0.0),
    "C3": (-0.5, 0.0),
    "C4": (0.5, 0.0),
    "T5": (-0.81, -0.59),
    "T6": (0.81, -0.59),
    "P3": (-0.41, -0.51),
    "P4": (0.41, -0.51),
    "O1": (-0.31, -0.95),
    "O2": (0.31, -0.95),
    "Fz": (0.0, 0.5),
    "Cz": (0.0, 0.0),
    "Pz": (0.0, -0.5),
}
ELECTRODES = tuple(SEEN_FROM_ABOVE)  # saved models depend on this order
EXTRA_ELECTRODES = ("Fpz", "Oz", "F9")  # in some I-CARE records; no default recipe uses them
KEPT_ELECTRODES = ELECTRODES + EXTRA_ELECTRODES
OWN_REFERENCE = "Ref"  # the amplifier's reference, assumed where a name gives none

_NEW_NAMES = {"t7": "t3", "t8": "t4", "p7": "t5", "p8": "t6"}  # 10-10 name -> 10-20 name
_SITE = r"(?:fp|af|ft|fc|tp|cp|po|pg|sp|[ftcpoin])(?:z|10|[1-9])|[am][12]"
_REFERENCES = {
    OWN_REFERENCE: r"r[eé]f(?:e(?:r(?:e(?:n(?:ce?|z)?)?)?)?)?|[cs]ref|g2|org|0v|com(?:mon)?",
    "average": r"ar|car|av(?:g|r|e(?:r(?:a(?:ge?)?)?)?)?|avgref",
    "ears": r"le|aa|a12|ears?|linked",
    "mastoids": r"lm|mm|m12|mastoids?",
}
_NUMBERED_REFERENCE = r"ref\d"
_ANY_REFERENCE = "|".join([_NUMBERED_REFERENCE, *_REFERENCES.values()])
_GLUED = re.compile(rf"({_SITE})({_SITE}|{_ANY_REFERENCE})")
# This may be a reference that we do not know. One letter may be part of a site's name, as in C3h.
_GLUED_WORD = re.compile(rf"({_SITE})([a-z][a-z\d]+)")
_TWO_INPUTS = re.compile(r"(\w)\+[\s/-]*(\w+)-(?!\s*\w)")  # as in ECG1+ECG1-
_BOTH_EARS = re.compile(rf"\b({_SITE}|0[12])\W+([am])[12]\W*\2[12](?:\W*/\s*2)?")
_PREFIX = re.compile(rf"\b(?:eeg|pol)(?={_SITE})")
_PADDING = re.compile(r"eeg\d*|ээг|pol|vs|minus|[uμm]v|ch(?:an(?:nel)?)?\d*")
_ECG_INPUT = r"e[ck]g(?:\d{1,2}|[lr]|la|ra|ll|i{1,3})?"
_ECG = re.compile(rf"(?:eeg|pol)?{_ECG_INPUT}(?:(?:and)?(?:{_ECG_INPUT}|{_ANY_REFERENCE}))?|экг")
# Other things that are measured at an electrode, or that have its name.
_NOT_EEG = re.compile(
    r"(?:e[ckmo]g|[hvlr]eog|[ais]eeg|ecog|grid|strip|depth|imp|k?ohm|sat|spo|sao|flow|resp).*"
    r"|cq|eq|quality|power|delta|theta|alpha|beta|gamma|trend|env|rms|sef\d*|bsr|dc\d*"
)
# A Cyrillic or Greek keyboard has letters that look the same.
_LOOKALIKES = str.maketrans(
    "\u0430\u0441\u043c\u043e\u0440\u0442\u03b1\u03bc\u03bf\u03c1\u03c4\u03b6", "acmoptamoptz"
)
_RATE_WORDS = {"hr", "rr", "rate", "bpm", "pulse"}

MIN_PINNED = 8  # so many must read like `A3-F7` for `A3` to be taken for a pin

_TYPED_WITH_ZERO = {"01": "o1", "02": "o2", "0z": "oz"}
_NUMBERED = re.compile(r"([a-z]{1,4})(\d{1,3})")
_HIGHEST_ON_THE_SCALP = {"a": 2, "m": 2, "fp": 2, "o": 2, "c": 6, "f": 10, "p": 10, "t": 10}
_TEN_TEN = re.compile(r"(af|fc|cp|po)(z|[1-8])")
_SPARE_INPUTS = {"x", "e", "ex", "exg", "aux", "bio", "bp", "in", "na", "misc", "dif"}


def read_names(names: Sequence[str]) -> tuple[dict[int, Lead], list[str]]:
    """Return the lead of each EEG channel by column, and the names that only look like EEG.

    The latter are numbered amplifier pins or intracranial contacts, such as `C3` among `C1` to
    `C32`. A channel whose name gives no lead is in neither.
    """
    spelled = _with_letter_o([words_of(name) for name in names])
    families = _contact_families({word for words in spelled for word in words})
    spelled = _without_pins(spelled, families)
    scalp, contacts = {}, []
    for column, words in enumerate(spelled):
        if not any(_family(word) in families for word in words):
            scalp[column] = words
        elif any(site_of(word) in KEPT_ELECTRODES for word in words):
            contacts.append(names[column])
    known = {column: lead for column, words in scalp.items() if (lead := lead_of(words))}
    leads = max(known, known | _with_a_vendors_word(scalp), key=_count_electrodes)
    bare = [column for column in leads if len(scalp[column]) == 1]
    return leads | _against_the_one_reference(leads, bare), contacts


def with_reference(name: str, reference: str) -> str:
    """Return a channel's name with the reference that its file gives apart: `C3-A1` for `C3`.

    The name stays as it is if it has a reference already, or if the two together give no lead.
    """
    joined, lead = f"{name}-{reference}", lead_of(words_of(name))
    is_bare = lead is not None and lead[1] == OWN_REFERENCE and len(words_of(name)) == 1
    return joined if is_bare and words_of(reference) and lead_of(words_of(joined)) else name


def is_ecg(name: str) -> bool:
    """Whether a channel's name is that of an ECG trace, and not of a heart rate."""
    words = words_of(name)
    return any(map(_ECG.fullmatch, words)) and not _RATE_WORDS.intersection(words)


@lru_cache(maxsize=4096)
def canonical_name(name: str) -> str | None:
    """Return the electrode that a channel's name gives: `Fp1` for `EEG FP1-REF`.

    The result is None for a bipolar lead, and for anything that is not in `KEPT_ELECTRODES`.
    """
    lead = lead_of(words_of(name))
    return lead[0] if lead and lead[0] in KEPT_ELECTRODES and lead[1] not in ELECTRODES else None


def words_of(name: str) -> list[str]:
    """Return the meaningful words of a channel's name: `EEG FP1-REF` gives `fp1` and `ref`."""
    text = unicodedata.normalize("NFKC", name).lower()
    # Nihon Kohden's `$A1` is no electrode, and a primed site lies elsewhere than the plain one.
    if re.search(r"\$|\w['\u2019\u2032](?:\d|\W|$)", text.strip("'")):
        return []
    text = re.sub(r"[^\W\d_]{1,2}(?:\d|[z\u03b6]\b)", _in_latin, text)
    text = _PREFIX.sub("", text.replace("_", "-"))
    text = re.sub(r"\b(fp|[ftcpoam]|ref) (\d|z)\b", r"\1\2", text)
    text = _BOTH_EARS.sub(r"\1 \2\2", text)
    text = _TWO_INPUTS.sub(r"\1 \2", text)
    text = re.sub(r"(\w)\s*\+\s*(\w)", r"\1and\2", text)  # a sum is no difference
    words: list[str] = []
    for word in re.findall(r"[^\W_]+", text):
        if glued := _GLUED.fullmatch(word):
            words += glued.groups()
        elif not _PADDING.fullmatch(word):
            words.append(word)
    return words


def _in_latin(site: re.Match[str]) -> str:
    """Return the matched text with Cyrillic and Greek look-alikes replaced by Latin letters."""
    return site[0].translate(_LOOKALIKES)


def site_of(word: str) -> str | None:
    """Return the site on the head that a lower-case word names, or None: `t7` gives `T3`."""
    return _NEW_NAMES.get(word, word).capitalize() if re.fullmatch(_SITE, word) else None


def reference_of(word: str) -> str | None:
    """Return the reference that a lower-case word names, or None: `avg` gives `average`."""
    if re.fullmatch(_NUMBERED_REFERENCE, word):
        return word.capitalize()
    return next((name for name, form in _REFERENCES.items() if re.fullmatch(form, word)), None)


def lead_of(words: list[str]) -> Lead | None:
    """Return the two ends of the lead that a channel's words name, or None if they name none.

    Each end is a site or a reference, and at least one is a site. A site alone is taken against the
    amplifier's reference. Bare numbers are ignored, as they only count channels.
    """
    words = [word for word in words if not word.isdecimal()]
    ends = [
        site_of(word) or reference_of(word)
        for before, word in pairwise(["", *words])
        if word == before or not site_of(word) or site_of(word) != site_of(before)  # as in T3/T7
    ]
    if len(ends) == 4 and ends[1] and ends[1] == ends[3]:  # MNE's `Fp1-Ref-F7-Ref`
        ends = ends[::2]
    if len(ends) == 3 and ends[2] == OWN_REFERENCE and not site_of(words[-2]):  # as in `avg ref`
        ends.pop()
    if len(ends) == 1:
        ends.append(OWN_REFERENCE)
    if len(ends) != 2 or ends[0] is None or ends[1] is None or ends[0] == ends[1]:
        return None
    return (ends[0], ends[1]) if any(map(site_of, words)) else None


def is_not_eeg(word: str) -> bool:
    """Whether a word marks a channel as other than scalp EEG, such as `emg` or `impedance`."""
    return bool(_NOT_EEG.fullmatch(word))


def _without_pins(spelled: list[list[str]], families: set[str]) -> list[list[str]]:
    """Return each channel's words without the amplifier pin, as `F7` for `A3-F7`.

    Pins are dropped only if that leaves at least `MIN_PINNED` electrodes, all different. In
    `A3-Cz`, `A4-Cz` and so on, the repeated electrode is a reference.
    """
    rests = [[word for word in words if _family(word) not in families] for words in spelled]
    pinned = [rest for rest, words in zip(rests, spelled, strict=True) if rest != words]
    sites = [lead[0] for lead in map(lead_of, pinned) if lead]
    if len(set(sites)) < max(len(sites), MIN_PINNED):
        return spelled
    return [rest if lead_of(rest) else words for rest, words in zip(rests, spelled, strict=True)]


def _against_the_one_reference(leads: dict[int, Lead], bare: list[int]) -> dict[int, Lead]:
    """Return new leads for the `bare` columns, against the reference that all others share.

    Among `Fp1-LE` and its like, a bare `Cz` is taken as `Cz-LE`. The result is empty if the others
    have no single reference, if it is a site on the head, or if a lead would then occur twice.
    """
    named = {lead for column, lead in leads.items() if column not in bare}
    references = {reference for _, reference in named}
    if len(references) != 1 or site_of((reference := references.pop()).lower()):
        return {}
    adopted = {column: (leads[column][0], reference) for column in bare}
    return {} if named.intersection(adopted.values()) else adopted


def _count_electrodes(leads: dict[int, Lead]) -> int:
    """Return how many of the 19 standard electrodes occur in the leads."""
    return len({end for lead in leads.values() for end in lead}.intersection(ELECTRODES))


def _with_letter_o(spelled: list[list[str]]) -> list[list[str]]:
    """Return each channel's words with a mistyped zero mended, as `o1` for `01`.

    Nothing is changed if the channels are numbered, or where the mended name is there already.
    """
    every = {word for words in spelled for word in words}
    if every & {"00", "03", "04"} or not any(map(site_of, every)):
        return spelled
    mended = [[_TYPED_WITH_ZERO.get(word, word) for word in words] for words in spelled]
    return [old if new in spelled else new for old, new in zip(spelled, mended, strict=True)]


def _with_a_vendors_word(scalp: dict[int, list[str]]) -> dict[int, Lead]:
    """Return, by column, the leads of the names that are clear except for one unknown word.

    The word may be a prefix, a reference or a lead's suffix. It is accepted only if several
    different leads share it.
    """
    found: dict[int, tuple[str, Lead]] = {}
    for column, words in scalp.items():
        words = [word for word in words if not word.isdecimal()]
        if len(words) == 1 and not lead_of(words) and (glued := _GLUED_WORD.fullmatch(words[0])):
            words = list(glued.groups())
        if len(words) < 2 or lead_of(words) or any(map(is_not_eeg, words)):
            continue
        if site := site_of(words[0]):
            if not any(map(site_of, words[1:])):
                found[column] = (" ".join(words[1:]), (site, " ".join(words[1:])))
            elif not site_of(words[-1]) and (lead := lead_of(words[:-1])):
                found[column] = (words[-1], lead)
        elif not reference_of(words[0]) and (lead := lead_of(words[1:])):
            found[column] = (words[0].rstrip("0123456789"), lead)
    shared = Counter(word for word, _ in set(found.values()))
    return {column: lead for column, (word, lead) in found.items() if shared[word] > 1}


def _family(word: str) -> str | None:
    """Return the letters of a numbered word, as `c` for `c12`, or None for any other word."""
    return found[1] if (found := _NUMBERED.fullmatch(word)) else None


def _contact_families(words: Iterable[str]) -> set[str]:
    """Return the letters that, in this file, number pins or contacts and not scalp electrodes.

    A bank of pins, a grid or a depth electrode shows itself by numbers that count up from 1 to 4,
    or that go higher than on the scalp.
    """
    words = set(words)
    numbers: defaultdict[str, set[int]] = defaultdict(set)
    for found in filter(None, map(_NUMBERED.fullmatch, words)):
        if found[1] not in _SPARE_INPUTS and not is_not_eeg(found[0]):
            numbers[found[1]].add(int(found[2]))
    counting = {family for family, seen in numbers.items() if seen >= {1, 2, 3, 4}}
    too_high = {
        family for family, top in _HIGHEST_ON_THE_SCALP.items() if numbers[family] >= {top, top + 1}
    }
    if words & {"fz", "cz", "pz", "fp1", "fp2"}:  # names that only scalp electrodes have
        if any(map(_TEN_TEN.fullmatch, words)):
            return too_high  # a dense cap has true electrodes C1 to C6
        foreign = counting - {"c", "f", "p", "t"}
        return too_high | (counting - {"t"} if foreign else set())
    # T1 to T6 may all be on the scalp, but nothing else that counts up is.
    return set(_HIGHEST_ON_THE_SCALP) if too_high or counting - {"t"} else set()
