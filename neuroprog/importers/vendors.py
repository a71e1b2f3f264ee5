"""Opening vendors' EEG formats through MNE, which is optional and imported only when needed.

MNE's readers join the parts of an interrupted recording, and drop the times at which it resumed.
Those times are read here from the vendors' files, as are BrainVision's references.
"""

import io
import re
import threading
import warnings
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout, suppress
from dataclasses import replace
from datetime import datetime
from pathlib import Path, PureWindowsPath
from tempfile import TemporaryDirectory
from typing import Any

from neuroprog.data.electrodes import with_reference
from neuroprog.data.text import decode_as_typed
from neuroprog.importers.recording import Recording, companion
from neuroprog.importers.sampled import Pauses, from_raw
from neuroprog.runtime.errors import FileError
from neuroprog.runtime.files import as_file_error

# Where in a Nihon Kohden block its time lies: year to second, as six binary-coded decimals.
NIHON_STAMP = 0x14

FORMATS = {".eeg": "Nihon Kohden", ".data": "Nicolet", ".set": "EEGLAB"}
FORMATS |= {".vhdr": "BrainVision", ".ahdr": "BrainVision"}
BRAINVISION = (".vhdr", ".ahdr")
BRAINVISION_FILES = {"DataFile": ".eeg", "MarkerFile": ".vmrk"}
INSTALL = "install it with `pip install 'neuroprog[mne]'`"
NIHON_SPARE_BYTES = 1 << 16  # may follow the samples; ten seconds of EEG take more

# MNE's warnings about things that are not imported anyway, such as events and positions.
_OF_NO_CONCERN = re.compile(
    r"annotation|event|LOG file|decode log|position|coordinate|montage|head radius|fiducial"
    r"|highpass|lowpass|filter|naming conventions|pymatreader|preload|marker",
    re.IGNORECASE,
)
_opening = threading.Lock()  # MNE's log level and Python's warning filters are global


def open_with_mne(path: Path) -> Recording:
    """Open a file that is not EDF or BDF with MNE. A FileError says why that failed.

    MNE's warnings that bear on the signal are added to the recording's `causes`.
    """
    suffix = path.suffix.lower()
    what = f"{FORMATS[suffix]}'s format" if suffix in FORMATS else "another format"
    try:
        import mne
    except ImportError:
        raise FileError(
            path, f"is not an EDF or BDF file. To read {what} needs MNE; {INSTALL}"
        ) from None
    failure = f"is not an EDF or BDF file, and MNE cannot read it as {what}"
    if suffix == ".eeg":
        failure += ", nor is there a BrainVision .vhdr of that name"
    elif suffix in FORMATS and suffix not in BRAINVISION and path.suffix != suffix:
        failure += f"; rename it to end in {suffix}, in small letters"
    with as_file_error(path, failure, Exception):  # each reader has its own errors
        with (
            _opening,
            warnings.catch_warnings(record=True) as caught,
            redirect_stdout(io.StringIO()),  # some of MNE's readers print
            _as_mne_expects(path) as presented,
        ):
            warnings.simplefilter("always", RuntimeWarning)
            options: dict[str, Any] = {"ch_type": "eeg"} if suffix == ".data" else {}
            raw = mne.io.read_raw(presented, verbose="warning", **options)
            raw.filenames = [Path(name).resolve() for name in raw.filenames]
        recording = from_raw(raw, path, _pauses(path, raw))
        if suffix in BRAINVISION:
            recording = replace(recording, names=_with_references(path, recording.names))
    messages = [
        " ".join(str(note.message).split()) for note in caught if note.category is RuntimeWarning
    ]
    causes = [
        f"MNE says: {text}" for text in dict.fromkeys(messages) if not _OF_NO_CONCERN.search(text)
    ]
    if suffix == ".eeg":
        _require_read_whole(path, raw)
    later_parts = tuple(raw.filenames[1:])
    return replace(recording, causes=(*recording.causes, *causes), later_parts=later_parts)


def _require_read_whole(path: Path, raw: Any) -> None:
    """Raise a FileError if most of a Nihon Kohden file lies beyond the samples that MNE found.

    An EEG-1200A's file has a placeholder of one second where older ones describe their samples.
    """
    read_bytes = 2 * (len(raw.ch_names) + 1) * int(raw.n_times)
    header_bytes = int(_nihon_blocks(raw)[0]["address"])
    if path.stat().st_size - header_bytes > 2 * read_bytes + NIHON_SPARE_BYTES:
        cause = "MNE reads only a small part of it, as of any file from an EEG-1200A"
        raise FileError(path, f"{cause}; export it as EDF, and move this file away")


def _nihon_blocks(raw: Any) -> Any:
    return raw._raw_extras[0]["header"]["controlblocks"][0]["datablocks"]


@contextmanager
def _as_mne_expects(path: Path) -> Iterator[Path]:
    """Yield a path under which MNE finds all of a recording's files.

    It looks only for the exact names. If they have been changed, or differ in case, the path leads
    to a temporary folder of links that have the expected ones. So it does for a BrainVision header
    whose channels must be renamed.
    """
    suffix, header = path.suffix.lower(), None
    if suffix in BRAINVISION:
        original = path.read_bytes().decode("latin-1")
        text = _with_distinct_names(original)
        files = {key: _brainvision_file(path, key) for key in BRAINVISION_FILES}
        is_exact = all(not file or _named(path, key) == file.name for key, file in files.items())
        is_exact &= text == original and path.suffix == suffix
        links = {f"{key}{BRAINVISION_FILES[key]}": file for key, file in files.items()}
        for key, ending in BRAINVISION_FILES.items():
            text = re.sub(rf"(?mi)^{key}\s*=[^\r\n]*", f"{key}={key}{ending}", text)
        header = text.encode("latin-1")
    elif suffix == ".eeg":
        links = {path.stem + ending: companion(path, ending) for ending in (".PNT", ".21E")}
        is_exact = all(not file or name == file.name for name, file in links.items())
        links[path.name] = path
    if suffix not in {*BRAINVISION, ".eeg"} or is_exact:
        yield path
        return
    with TemporaryDirectory() as folder:
        for name, file in links.items():
            if file:
                Path(folder, name).symlink_to(file.absolute())
        if header:
            Path(folder, path.stem + suffix).write_bytes(header)
        yield Path(folder, path.stem + suffix if header else path.name)


def _named(header: Path, key: str) -> str | None:
    found = re.search(rf"(?mi)^{key}\s*=\s*?(.+?)\s*$", _text(header))
    return found[1].replace("$b", header.stem) if found else None


def _brainvision_file(header: Path, key: str) -> Path | None:
    named = _named(header, key)
    suffixes = filter(None, (PureWindowsPath(named or "").suffix, BRAINVISION_FILES[key]))
    return next(filter(None, (companion(header, suffix, named) for suffix in suffixes)), None)


def _channel_rows(header: str) -> dict[int, tuple[str, str]]:
    """Return each channel's name and reference by its number, from a BrainVision header's text."""
    section = re.search(r"(?msi)^\[Channel Infos\](.*?)(?=^\[|\Z)", header)
    rows = re.findall(r"(?mi)^Ch(\d+)\s*=([^,\n]*),([^,\n]*)", section[1] if section else "")
    return {int(number): (name.strip(), reference.strip()) for number, name, reference in rows}


def _with_distinct_names(header: str) -> str:
    """Return a BrainVision header's text with the reference added to each name that is repeated.

    A bipolar montage has two channels called Fp1, against F7 and against F3, and MNE refuses that.
    """
    rows = _channel_rows(header)
    uses = Counter(name for name, _ in rows.values())
    for number, (name, reference) in rows.items():
        if uses[name] > 1:  # the amplifier's table, among the comments, must agree
            place = rf"(?mi)^(?:Ch{number}\s*=\s*|{number} +){re.escape(name)}(?=[,\s])"
            added = with_reference(name, reference).removeprefix(name)
            header = re.sub(place, r"\g<0>" + added.replace("\\", ""), header)
    return header


def _with_references(header: Path, names: tuple[str, ...]) -> tuple[str, ...]:
    references = {at: reference for at, (_, reference) in _channel_rows(_text(header)).items()}
    return tuple(with_reference(name, references.get(at, "")) for at, name in enumerate(names, 1))


def _pauses(path: Path, raw: Any) -> Pauses:
    """Return when an interrupted recording resumes, as {sample: seconds from its start}.

    The result is empty for formats that do not say.
    """
    match path.suffix.lower():
        case ".vhdr" | ".ahdr":
            return _brainvision_pauses(path)
        case ".eeg":
            return _nihon_pauses(path, raw)
    return {}


def _brainvision_pauses(header: Path) -> Pauses:
    """Return the times of the "New Segment" markers in a BrainVision recording's marker file."""
    markers = _brainvision_file(header, "MarkerFile")
    segments = re.findall(
        r"(?m)^Mk\d+=New Segment,[^,\n]*,(\d{1,15}),\d+,-?\d+,(\d{20})",
        _text(markers) if markers else "",
    )
    return _from_stamps({int(place) - 1: stamp for place, stamp in segments}, "%Y%m%d%H%M%S%f")


def _nihon_pauses(path: Path, raw: Any) -> Pauses:
    """Return the time at which each block of samples in a Nihon Kohden file begins."""
    stamps, sample = {}, 0
    with path.open("rb") as file:
        for block in _nihon_blocks(raw):
            file.seek(int(block["address"]) + NIHON_STAMP)
            stamps[sample] = file.read(6).hex()
            sample += int(block["n_samples"])
    return _from_stamps(stamps, "%y%m%d%H%M%S")


def _from_stamps(stamps: dict[int, str], form: str) -> Pauses:
    """Turn time stamps by sample, in the `strptime` format `form`, into seconds from sample 0.

    The result is empty if sample 0 has no valid stamp or two stamps are equal, as after
    anonymising.
    """
    times = {}
    for sample, stamp in stamps.items():
        with suppress(ValueError):  # an anonymiser may have blanked it
            times[sample] = datetime.strptime(stamp, form)
    if 0 not in times or len(set(times.values())) < len(times):
        return {}
    return {sample: (time - times[0]).total_seconds() for sample, time in times.items()}


def _text(path: Path) -> str:
    return decode_as_typed(path.read_bytes())
