"""Finding the recordings that a file pattern names, and opening each with the right reader."""

import fnmatch
import os
import re
from collections.abc import Iterator
from pathlib import Path

from neuroprog.data.text import regular_file_status, same_name
from neuroprog.importers.bids import with_bids_tables
from neuroprog.importers.edf import open_edf
from neuroprog.importers.edf_header import FIXED_BYTES, is_edf
from neuroprog.importers.persyst import commented_recording, open_persyst
from neuroprog.importers.recording import NoSignalsError, Recording
from neuroprog.importers.vendors import FORMATS, open_with_mne
from neuroprog.runtime.errors import FileError, NeuroprogError
from neuroprog.runtime.files import as_file_error, exists, is_folder
from neuroprog.runtime.messages import listed, quoted

EDF_SUFFIXES = {".edf", ".bdf", ".rec", ".edf+", ""}
FOLDER_SUFFIXES = {".mff", ".mefd", ".ds"}  # recordings that are folders
# Files of many kinds end like this, so one that cannot be opened is taken to hold no EEG.
GENERAL_SUFFIXES = {".dat", ".data", ".zip"}
# This includes formats that cannot be read, so that such a file is refused rather than skipped.
RECORDING_SUFFIXES = {*EDF_SUFFIXES - {""}, *FOLDER_SUFFIXES, *GENERAL_SUFFIXES, *FORMATS}
RECORDING_SUFFIXES |= {".fif", ".gdf", ".cnt", ".cdt", ".nedf", ".nxe", ".lay"}
RECORDING_SUFFIXES |= {".e", ".erd", ".trc"}

# The suffix of a companion file -> the suffixes that its main file may have.
_BELONGS_TO = {".eeg": (".vhdr", ".ahdr"), ".dat": (".lay", ".vhdr"), ".vmrk": (".vhdr",)}
_BELONGS_TO |= {".fdt": (".set",), ".head": (".data",)}
_BELONGS_TO |= dict.fromkeys((".pnt", ".21e", ".log"), (".eeg",))

SEPARATORS = re.compile(r"\s*[;|\n]\s*")  # between several values in a cell


def open_recording(path: Path) -> Recording:
    """Open a recording with the reader for its format, and apply the BIDS tables beside it.

    EDF and BDF are recognised by their content, whatever the file is called. A file that holds no
    EEG raises a NoSignalsError, and one that is damaged another FileError.
    """
    suffix, reader = path.suffix.lower(), open_with_mne
    if suffix not in FOLDER_SUFFIXES:
        if not (head := _head(path)):
            raise NoSignalsError(path, "is empty")
        if is_edf(head) or suffix in EDF_SUFFIXES:
            reader = open_edf
        elif suffix == ".lay":
            reader = open_persyst
    try:
        recording = reader(path)
    except FileError as error:
        if reader is open_with_mne and suffix in GENERAL_SUFFIXES:
            raise NoSignalsError(path, error.cause) from None
        raise
    return with_bids_tables(recording)


def main_file(path: Path) -> Path:
    """Return the file that a reader must be given for the recording that `path` is part of.

    Some formats use several files. For example, an `.eeg` beside a `.vhdr` is BrainVision's data,
    and the `.vhdr` is returned; without one, it is Nihon Kohden's main file.
    """
    if path.suffix.lower() == ".lay":
        return commented_recording(path) or path
    for suffix in _BELONGS_TO.get(path.suffix.lower(), ()):
        for other in (path.with_suffix(suffix), path.with_suffix(suffix.upper())):
            if exists(other):
                return other
    return path


def is_recording(path: Path) -> bool:
    return unpacked_suffix(main_file(path)) in RECORDING_SUFFIXES or is_edf(_head(path))


def unpacked_suffix(path: Path) -> str:
    """Return a file's suffix in small letters, which for `a.FIF.gz` is `.fif`."""
    return Path(path.name.lower().removesuffix(".gz")).suffix


def recordings_in(path: Path) -> tuple[list[Path], list[Path]]:
    if not is_folder(path) or path.suffix.lower() in FOLDER_SUFFIXES:
        return [path], []
    files = sorted(Finder(path).files_below(path, ()))
    recordings = [file for file in files if is_recording(file)]
    if not recordings:
        raise FileError(path, "is a folder that holds no recording")
    others = [file for file in files if file not in recordings]
    return list(dict.fromkeys(map(main_file, recordings))), others


class Finder:
    """A search for the files that the patterns in a sheet's `Files` cells name, from `root`.

    Names match whatever their case, as they do on Windows and macOS. Each folder is listed only
    once. `glob` is not used because it would take a failing disk for an empty folder.
    """

    def __init__(self, root: Path) -> None:
        self.root = root
        self._listings: dict[Path, _Listing] = {}

    def matches(self, cell: str) -> list[list[Path]]:
        """Return the paths that match a cell, as one list for each of its patterns.

        The whole cell is tried as one pattern first, since a file's name may contain a separator.
        """
        if whole := self._matching(cell):
            return [whole]
        return [self._matching(pattern) for pattern in SEPARATORS.split(cell) if pattern]

    def recordings(self, cell: str) -> tuple[list[Path], list[Path]]:
        """Return the main files of a cell's recordings, and the other files that it matches.

        A pattern's only match is always taken for a recording. A pattern that matches no recording
        raises a NeuroprogError.
        """
        found: list[Path] = []
        others: list[Path] = []
        for paths in self.matches(cell) or [[]]:
            if not paths:
                raise NeuroprogError(
                    f"Files: {quoted(cell, 200)} has a pattern that matches no file in {self.root}"
                )
            recordings = [path for path in paths if len(paths) == 1 or is_recording(path)]
            if not recordings:
                raise NeuroprogError(
                    f"Files: no recording is among {listed(path.name for path in paths)}"
                )
            found += map(main_file, recordings)
            others += [path for path in paths if path not in recordings]
        return list(dict.fromkeys(found)), others

    def _matching(self, pattern: str) -> list[Path]:
        """Return the sorted paths that match one pattern, which may use / or backslashes."""
        path = Path(os.path.expanduser(pattern.replace("\\", "/")))
        start, parts = (
            (Path(path.anchor), path.parts[1:]) if path.anchor else (self.root, path.parts)
        )
        return sorted(set(self.files_below(start, parts)))

    def files_below(self, folder: Path, parts: tuple[str, ...]) -> Iterator[Path]:
        """Yield the paths below `folder` that match the remaining `parts` of a pattern.

        `**` matches any depth of folders. A pattern that ends in a folder stands for the files in
        it and in its subfolders, unless the folder is itself a recording.
        """
        part, rest = (parts[0], parts[1:]) if parts else ("*", ())
        if part == "..":
            yield from self.files_below(folder / part, rest)
            return
        if part == "**":
            yield from self.files_below(folder, rest)
        for entry in self._entries(folder, part):
            path = folder / entry.name
            if part == "**":
                if entry.is_dir(follow_symlinks=False):
                    yield from self.files_below(path, parts)
            elif entry.is_dir() and (rest or path.suffix.lower() not in FOLDER_SUFFIXES):
                if parts or not folder.resolve().is_relative_to(path.resolve()):  # a link upwards
                    yield from self.files_below(path, rest)
            elif not rest:
                yield path

    def _entries(self, folder: Path, part: str) -> list[os.DirEntry[str]]:
        """Return the entries of `folder` that match one part of a pattern.

        An exact name wins over one in another case, and that over a wildcard match. Wildcards do
        not match hidden files.
        """
        if folder not in self._listings:
            self._listings[folder] = _Listing(folder)
        listing = self._listings[folder]
        if literal := listing.entries.get(same_name(part)):
            return [entry for entry in literal if entry.name == part] or literal
        names = listing.matching(same_name(part))
        return [entry for name in names if name[0] != "." for entry in listing.entries[name]]


class _Listing:
    """A folder's entries, by the form in which names are compared."""

    def __init__(self, folder: Path) -> None:
        self.entries: dict[str, list[os.DirEntry[str]]] = {}
        with as_file_error(folder), os.scandir(folder) as entries:
            for entry in entries:
                self.entries.setdefault(same_name(entry.name), []).append(entry)
        self._joined = f"/{'/'.join(self.entries)}/"  # no name has a slash

    def matching(self, pattern: str) -> list[str]:
        """Return the names that match a wildcard pattern.

        Every row of a sheet may have its own pattern for one large folder. So only the names that
        contain the pattern's longest plain text are tried.
        """
        plain = max(re.split(r"[*?]", pattern.partition("[")[0]), key=len)
        if not plain:
            return fnmatch.filter(self.entries, pattern)
        names, at = [], 0
        while (found := self._joined.find(plain, at)) >= 0:
            at = self._joined.index("/", found)
            names.append(self._joined[self._joined.rindex("/", 0, found) + 1 : at])
        return fnmatch.filter(names, pattern)


def _head(path: Path) -> bytes:
    """Return the first bytes of a file, as many as the fixed part of an EDF header has."""
    with as_file_error(path):
        regular_file_status(path)
        with path.open("rb") as file:
            return file.read(FIXED_BYTES)
