"""Reading the text in a file, however it was saved."""

import math
import os
import stat
import unicodedata
from pathlib import Path

from charset_normalizer import CharsetMatch, from_bytes

from neuroprog.data.limits import MAX_TEXT_BYTES
from neuroprog.runtime.errors import FileError
from neuroprog.runtime.files import read_with

# Given a free choice, the library misreads Windows-1252. Latin-1 takes any bytes.
ENCODINGS = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", "cp1252", "latin_1"]

_TYPOGRAPHY = str.maketrans(
    {"\ufeff": "", "\u200b": "", "\u2212": "-", "\u2013": "-", "\u00a0": " ", "\u202f": " "}
    | {"\u201c": '"', "\u201d": '"', "\u2018": "'", "\u2019": "'", "\uff1a": ":"}
)


def read_text(path: Path) -> str:
    """Return a small text file's content, as `decode` gives it. Raise FileError if unreadable."""
    return read_with(path, lambda: decode(read_at_most(path, MAX_TEXT_BYTES)))


def read_at_most(path: Path, limit: int) -> bytes:
    if regular_file_status(path).st_size > limit:
        raise FileError(path, f"is larger than the limit of {limit:,} bytes")
    return path.read_bytes()


def regular_file_status(path: Path) -> os.stat_result:
    status = os.stat(path)
    if not stat.S_ISREG(status.st_mode):
        raise FileError(path, "is not a regular file")
    return status


def decode(content: bytes) -> str:
    """Return the text in `content`, with plain typography and newlines.

    Raises ValueError if the content is empty, binary or a web page.
    """
    return plain_typography(decode_as_typed(content))


def decode_as_typed(content: bytes) -> str:
    """Return the text in `content` as `decode` does, but with its typography as it is."""
    text = str(decoded(content)).replace("\ufeff", "").replace("\r\n", "\n").replace("\r", "\n")
    text = text.rstrip("\x1a\0")
    if "\0" in text:
        raise ValueError("is not a text file")
    if not text.strip():
        raise ValueError("is empty")
    if text.lstrip()[:9].lower().startswith(("<!doctype", "<html", "<?xml")):
        raise ValueError("is a web page, probably from a failed download")
    return text


def decoded(content: bytes) -> CharsetMatch:
    """Return the text with its encoding. Valid UTF-8 comes first, however odd the text looks."""
    matches = from_bytes(
        content, threshold=math.inf, cp_isolation=ENCODINGS, preemptive_behaviour=False
    )
    return min(matches, key=lambda it: it.encoding != "utf_8" or "\0" in str(it).rstrip("\0"))


def plain_typography(text: str) -> str:
    return text if text.isascii() else unicodedata.normalize("NFC", text).translate(_TYPOGRAPHY)


def same_name(name: str) -> str:
    """Return the form in which file names are compared: case-folded, with composed accents.

    Windows and macOS may change a name's case, and the way its accents are encoded.
    """
    return unicodedata.normalize("NFC", name).casefold()
