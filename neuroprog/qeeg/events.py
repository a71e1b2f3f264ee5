"""The detections in an EEG as events with times, for checking them in another viewer."""

import re
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from neuroprog.cleaning.artefacts import ARTEFACTS
from neuroprog.cleaning.clean import CleanWindow, clean_hour
from neuroprog.cleaning.trace import RATE
from neuroprog.data.hours import Hour
from neuroprog.dsp.events import runs
from neuroprog.qeeg.patterns import BEFORE_S, FeatureSettings, find_patterns
from neuroprog.runtime.files import write_csv
from neuroprog.runtime.threads import map_in_threads

EDGE_S = 3  # discharges that come this close to a window's edge go on beyond it
BIDS_COLUMNS = ("onset", "duration", "trial_type")
RECORD_COLUMNS = ("record", "onset_in_record")
SAMPLE = "sample"
_OUR_ROW = re.compile(
    r"(?:'?-?\d+\.\d{3}\t){2}(?:suppression|attenuation|burst|periodic discharges|rhythmic delta|"
    r"possible seizure|[\w ]+ artefact)(?:\t[^\t]+\t[\d.]+)?(?:\t\d+)?"
)


class Event(NamedTuple):
    start: float  # seconds from ROSC
    end: float
    kind: str  # such as "suppression" or "ECG artefact"
    record: str  # the record's name
    record_start: float  # seconds from ROSC to the record's first sample
    rate: float  # the record's, in Hz

    @property
    def sample(self) -> int:
        """The index of its first sample in its record."""
        return round((self.start - self.record_start) * self.rate)


def events_in(hours: Sequence[Hour], settings: FeatureSettings = FeatureSettings()) -> list[Event]:
    """Return every pattern and artefact in the hours, in order of onset.

    An event that goes on from one window into the next is returned once.
    """
    job = partial(_events_in_hour, settings=settings)
    events: list[Event] = []
    latest: dict[tuple[str, str], int] = {}  # the place of each record's last event of each kind
    for found in map_in_threads(job, hours):
        for event in found:
            place = latest.get((event.record, event.kind))
            if place is not None and abs(events[place].end - event.start) < 1 / RATE:
                events[place] = events[place]._replace(end=event.end)
            else:
                latest[event.record, event.kind] = len(events)
                events.append(event)
    return sorted(events)


def write_patient_events(path: Path, events: Sequence[Event]) -> None:
    """Write a BIDS table whose onsets count from ROSC, and which places each in its record."""
    rows = (
        [*_cells(each, each.start), each.record, f"{each.sample / each.rate:.3f}", each.sample]
        for each in events
    )
    write_csv(path, (*BIDS_COLUMNS, *RECORD_COLUMNS, SAMPLE), rows, delimiter="\t")


def write_file_events(path: Path, events: Sequence[Event], firsts: Mapping[float, int]) -> None:
    """Write a BIDS table whose onsets count a file's samples, and so leave out its pauses.

    `firsts` has the file's sample with which each record begins, by the record's start.
    """
    samples = [firsts.get(each.record_start, 0) + each.sample for each in events]
    rows = ([*_cells(each, at / each.rate), at] for each, at in zip(events, samples, strict=True))
    write_csv(path, (*BIDS_COLUMNS, SAMPLE), rows, delimiter="\t")


def _cells(event: Event, onset: float) -> list[str]:
    return [f"{onset:.3f}", f"{event.end - event.start:.3f}", event.kind]


def is_event_table(text: str) -> bool:
    """Whether every line is as we write it. A reader's own have the same columns."""
    header, *rows = text.split("\n")
    columns = tuple(name for name in header.split("\t") if name != SAMPLE)
    has_columns = columns in {BIDS_COLUMNS, BIDS_COLUMNS + RECORD_COLUMNS}
    return has_columns and all(map(_OUR_ROW.fullmatch, filter(None, rows)))


def _events_in_hour(hour: Hour, settings: FeatureSettings) -> list[Event]:
    events = []
    for cleaned in clean_hour(hour, settings):
        window = cleaned.window
        where = window.record.header_path.stem, window.record_start, window.rate
        for kind, start, end in _detections(cleaned, settings):
            events.append(Event(window.start + start, window.start + end, kind, *where))
    return events


def _detections(
    cleaned: CleanWindow, settings: FeatureSettings
) -> Iterator[tuple[str, float, float]]:
    """Yield the kind, start and end of each detection, in seconds from the window's start."""
    for name, seconds in cleaned.disturbed.items():
        kind = ARTEFACTS.get(name, name).removesuffix(" artefact") + " artefact"
        for first, last in zip(*runs(seconds), strict=True):
            yield kind, float(first), float(last)
    if cleaned.trace is None:
        return
    patterns = find_patterns(cleaned.trace, settings)
    marks = patterns.marks() | {"periodic discharges": np.zeros_like(patterns.background.judged)}
    times = np.array([time for train in patterns.discharges.periodic for time in train.times])
    for first, last in zip(*runs(patterns.discharges.periodic_seconds(cleaned.trace)), strict=True):
        # A run lasts from its first discharge to its last, unless it reaches the window's edge.
        if (inside := times[(first <= times) & (times < last)]).size:
            start = 0 if first == 0 and inside[0] < EDGE_S else inside[0] - BEFORE_S
            is_cut = last == len(cleaned.trace.observed) and last - inside[-1] < EDGE_S
            end = last if is_cut else inside[-1] + BEFORE_S
            marks["periodic discharges"][round(start * RATE) : round(end * RATE)] = True
    for kind, samples in marks.items():
        for first, last in zip(*runs(samples), strict=True):
            yield kind, first / RATE, last / RATE
