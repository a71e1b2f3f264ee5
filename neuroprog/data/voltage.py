"""The voltage scale of a recording: reading its unit, and noticing a wrong unit or gain."""

import re
import unicodedata
from collections.abc import Iterable
from functools import lru_cache
from statistics import median

import numpy as np

from neuroprog.runtime.arrays import Floats
from neuroprog.runtime.messages import quoted

_PREFIXES = {"": 1e6, "m": 1e3, "milli": 1e3, "n": 1e-3, "nano": 1e-3}
# An encoder that lacks µ writes a question mark or the replacement character.
_PREFIXES |= dict.fromkeys(("u", "\u03bc", "mc", "micro", "mikro", "?", "\ufffd"), 1.0)
_MICROVOLTS = {prefix + volt: size for prefix, size in _PREFIXES.items() for volt in ("v", "volt")}
_MICROVOLTS |= {"\u043c\u043a\u0432": 1.0, "\u043c\u0432": 1e3}  # Cyrillic
_MICROVOLTS |= {"": 1.0, "nu": 1.0}  # the Challenge's unit, and none at all

# How recorders in other code pages spell a unit, or its prefix micro.
_SPELLINGS = {
    word.encode(page): plain
    for word, plain in (("\u043c\u043a\u0412", b"uV"), ("\u043c\u0412", b"mV"))
    for page in ("utf-8", "cp1251")
}
_SPELLINGS |= {
    "\u03bc".encode(page): b"u"
    for page in ("utf-8", "shift_jis", "gbk", "euc_kr", "big5", "cp1253")
}
_SPELLINGS |= {b"\xe6": b"u", "\ufffd".encode(): b"u", "\uff36".encode("shift_jis"): b"V"}
_SPELLINGS |= {
    sign.encode(page): b"ohm"
    for sign, pages in (("\u2126", ["utf-8"]), ("\u03a9", ["utf-8", "shift_jis", "gbk", "euc_kr"]))
    for page in pages
}

IMPEDANCE = "an impedance is not a voltage"
# Latin-1 shows the omega of DOS and of Greek Windows as these two letters.
_OHMS = re.compile(r"\W*(?:(?:k|kilo|m|mega?)\W?)?(?:ohms?|[\u03c9\xea\xf9])\W*|k[?\ufffd]?")

GLIMPSE_S = 2  # the length of an excerpt that is read to check a recording
GLIMPSES_AT = (0.2, 0.5, 0.8)  # shares of a recording's length
# The plausible standard deviations in µV. An amplifier's noise lies above the first, and EEG far
# below the second, while a unit that is wrong by a factor of 1000 takes ordinary EEG past either.
LOWEST_UV = 0.1
HIGHEST_UV = 3000


@lru_cache(maxsize=256)
def microvolts_per(unit: str) -> float | None:
    """Return how many µV one `unit` is, however it is spelled, or None if it is no voltage."""
    plain = unicodedata.normalize("NFKC", unit.replace("Â", "")).lower()
    return _MICROVOLTS.get("".join(plain.split()).strip("[]().").removesuffix("s"))


def unit_flaw(unit: str) -> str | None:
    """Say why a channel in this unit is no EEG, or return None if the unit is a voltage."""
    if microvolts_per(unit) is not None:
        return None
    plain = unicodedata.normalize("NFKC", unit).lower()
    return IMPEDANCE if _OHMS.fullmatch(plain) else f"the unit {quoted(unit)} is not a voltage"


def decode_unit(content: bytes) -> str:
    for foreign, plain in _SPELLINGS.items():
        content = content.replace(foreign, plain)
    return content.decode("latin-1").strip()


def implausible_scale(glimpses: Iterable[Floats]) -> str | None:
    """Return a message if (electrodes, samples) excerpts are too small or large for EEG in µV.

    The result is None if any excerpt is plausible, or if all are flat.
    """
    amplitudes = []
    for amplitude in filter(None, map(_amplitude, glimpses)):
        if LOWEST_UV <= amplitude <= HIGHEST_UV:
            return None
        amplitudes.append(amplitude)
    if not amplitudes:
        return None
    return (
        f"has an implausible voltage scale: a typical channel varies by "
        f"{np.median(amplitudes):.2g} µV; check the unit and the gain"
    )


def _amplitude(signals: Floats) -> float | None:
    """Return the median of the electrodes' standard deviations, or None if none can be used.

    Electrodes that are flat or have invalid samples are left out, as they say nothing of scale.
    """
    live = signals[np.ptp(signals, axis=1) > 0]
    return median(live.std(axis=1, dtype=np.float64).tolist()) if len(live) else None
