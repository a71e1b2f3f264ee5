"""The choice of ten seconds of EEG for each finding, so that a reader can check the detectors."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import count, product
from string import ascii_uppercase
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from neuroprog.cleaning.artefacts import ARTEFACTS
from neuroprog.cleaning.clean import CleanWindow, clean
from neuroprog.cleaning.defects import accept
from neuroprog.cleaning.inspection import inspect
from neuroprog.cleaning.trace import RATE, Trace
from neuroprog.data.electrodes import ELECTRODES
from neuroprog.data.hours import MIN_SIGNAL_S, Hour, Window
from neuroprog.dsp.events import TINY
from neuroprog.qeeg.hour import WindowAnalysis, by_name
from neuroprog.qeeg.patterns import FeatureSettings, Patterns, find_patterns
from neuroprog.qeeg.periods import Period
from neuroprog.qeeg.reading import (
    BACKGROUND,
    GRADIENT,
    PERIODIC,
    RHYTHMIC,
    SEIZURE,
    WESTHALL,
    Finding,
    findings_of,
    reading_of,
)
from neuroprog.qeeg.westhall import VOLTAGE_DOUBTS
from neuroprog.runtime.arrays import Floats, Integers, Mask
from neuroprog.runtime.threads import map_in_threads

EXCERPT_S = MIN_SIGNAL_S
ASKED_FOR = "the moment that was asked for"


class Place(NamedTuple):
    hour: Hour
    window: WindowAnalysis


@dataclass(frozen=True, eq=False)
class Excerpt:
    """Ten seconds of cleaned EEG that show one or more findings, with the detections in them."""

    letter: str
    shows: list[str]  # the findings, as `Period.subject` names them
    start: float  # seconds from ROSC
    reading: str  # of the whole window that the excerpt is cut from
    trace: Trace
    recorded: Trace | None  # the same before artefacts were removed; None if there were none
    marks: dict[str, Mask]  # (samples,) for each kind of detection
    discharges: Floats  # their times, in seconds from the excerpt's start


def excerpts_for(
    periods: Sequence[Period],
    places: Sequence[Place],
    settings: FeatureSettings,
    moments: Sequence[tuple[Place, float]] = (),
) -> list[Excerpt]:
    """Return an excerpt for each kind of finding in the periods, lettered from A in order of time.

    A finding is taken from the period with the most accepted EEG among those that have it. Periods
    that are mostly rejected come last. Each of the `moments`, which is a window and a time in
    seconds from ROSC, gets an excerpt too.
    """
    chosen: dict[Place, dict[str, Finding]] = {}
    shown = set()
    for period in sorted(periods, key=lambda period: (not period.is_sound, -period.accepted_s)):
        inside = [each for each in places if period.start <= each.window.start + 1 < period.end]
        for finding in period.findings:
            # The class only sums up the other findings, which have their own traces.
            if finding.feature != WESTHALL and (subject := period.subject(finding)) not in shown:
                shown.add(subject)
                chosen.setdefault(_clearest(inside, finding, chosen), {})[subject] = finding
    ordered = sorted(chosen, key=lambda place: place.window.start)
    cut = map_in_threads(lambda place: _excerpts(place, chosen[place], settings), ordered)
    found = [excerpt for excerpts in cut for excerpt in excerpts]
    found += [_excerpt_at(place, moment, settings) for place, moment in moments]
    letters = ("".join(each) for size in count(1) for each in product(ascii_uppercase, repeat=size))
    ordered_by_time = sorted(found, key=lambda excerpt: excerpt.start)
    return [replace(each, letter=next(letters)) for each in ordered_by_time]


class _Analysed(NamedTuple):
    """A window that has been cleaned and searched again, so that excerpts can be cut from it."""

    window: WindowAnalysis
    cleaned: CleanWindow
    recorded: Trace | None  # before artefacts were removed; None if there were none
    patterns: Patterns | None  # None if nothing is accepted

    @classmethod
    def of(cls, place: Place, settings: FeatureSettings) -> "_Analysed":
        hour, window = place
        whole = next(part for part in hour.windows if part.end > window.start + 1)
        part = whole.between(window.start, window.start + window.seconds)
        cleaned, recorded = clean(part, whole, remove_artefacts=settings.remove_artefacts), None
        if any(window[share] for share in ARTEFACTS):
            recorded = clean(part, whole, remove_artefacts=False).trace
        patterns = find_patterns(cleaned.trace, settings) if cleaned.trace else None
        return cls(window, cleaned, recorded, patterns)

    def excerpt(self, first: int, shows: list[str]) -> Excerpt:
        """Return the ten seconds that begin at the window's second `first`, without a letter."""
        samples = slice(first * RATE, (first + EXCERPT_S) * RATE)
        marks = self.patterns.marks() if self.patterns else {}
        times = self.patterns.discharges.times if self.patterns else np.empty(0)
        return Excerpt(
            letter="",
            shows=shows,
            start=self.window.start + first,
            reading=reading_of(by_name(self.window.features)),
            trace=_cut(self.cleaned.trace or _all_rejected(self.cleaned.window), first),
            recorded=self.recorded and _cut(self.recorded, first),
            marks={name: mask[samples] for name, mask in marks.items()},
            discharges=times[(first <= times) & (times < first + EXCERPT_S)] - first,
        )


def _all_rejected(window: Window) -> Trace:
    """Return the trace of a window in which nothing is accepted, so that it can still be drawn."""
    found = inspect(window, window, [name for name in ELECTRODES if name in window.columns])
    return Trace(tuple(found.leads), found.signals, found.wideband, accept(found.defects) & False)


def _excerpt_at(place: Place, moment: float, settings: FeatureSettings) -> Excerpt:
    last = round(place.window.seconds) - EXCERPT_S
    first = min(max(round(moment - place.window.start - EXCERPT_S / 2), 0), last)
    return _Analysed.of(place, settings).excerpt(first, [ASKED_FOR])


def _clearest(places: Sequence[Place], finding: Finding, taken: Iterable[Place]) -> Place:
    """Return the window that shows the finding best.

    In order of importance, the window should have the finding itself, have little rejected signal,
    be `taken` for another finding already, have the pattern for much of its time, and be near the
    mean continuity of all the `places`.
    """
    typical = np.mean([place.window["continuity"] for place in places])

    def merit(place: Place) -> tuple[float, ...]:
        window = place.window
        names = [each.name for each in findings_of(by_name(window.features))]
        share = 0 if finding.feature == BACKGROUND else round(window[finding.feature], 1)
        clean_enough = -round(window["rejected_share"] * 5)
        distance = abs(window["continuity"] - typical)
        return finding.name in names, clean_enough, place in taken, share, -distance

    return max(places, key=merit)


def _excerpts(
    place: Place, findings: dict[str, Finding], settings: FeatureSettings
) -> list[Excerpt]:
    """Cut as few excerpts from one window as show all the findings, which are keyed by subject.

    Each round picks the ten seconds that best show the first remaining finding and have little
    rejected signal. Another finding shares that excerpt if it shows there at least half as well as
    at its best. The letters are left empty.
    """
    analysed = _Analysed.of(place, settings)
    trace, patterns = analysed.cleaned.trace, analysed.patterns
    disturbed = analysed.cleaned.disturbed
    if trace is None or patterns is None:
        return []
    merits = {name: _merit(each, trace, patterns, disturbed) for name, each in findings.items()}
    accepted_share = _excerpt_sums(trace.accepted.mean(axis=0)) / EXCERPT_S
    excerpts = []
    while merits:
        leading = next(iter(merits.values()))
        first = int((leading + sum(merits.values()) / 4 + 2 * accepted_share).argmax())
        shows = [
            name
            for name, merit in merits.items()
            if merit[first] >= merit.max() / 2 or merit is leading
        ]
        merits = {name: merit for name, merit in merits.items() if name not in shows}
        excerpts.append(analysed.excerpt(first, shows))
    return excerpts


def _merit(
    finding: Finding, trace: Trace, patterns: Patterns, disturbed: dict[str, Mask]
) -> Floats:
    """Score from 0 to 1 how well each possible excerpt shows the finding, by its first second.

    For the background, the best excerpt is as suppressed or attenuated as the whole window. For a
    pattern or an artefact, the score is the share of the excerpt's seconds that have it.
    """
    if finding.feature == BACKGROUND:
        # In burst-suppression, a typical excerpt shows both a burst and a pause.
        paused = patterns.background.suppressed | patterns.background.attenuated
        shares = _excerpt_sums(paused.reshape(-1, RATE).mean(axis=-1)) / EXCERPT_S
        typical = paused.mean() / max(trace.observed.mean(), TINY)
        bursts = np.bincount(patterns.bursts.starts // RATE, minlength=len(trace.observed))
        with_burst = (_excerpt_sums(bursts) > 0) * ("burst" in finding.name)
        return np.asarray((1 - np.abs(shares - typical) + with_burst) / 2)
    present = disturbed | {
        PERIODIC: patterns.discharges.periodic_seconds(trace),
        RHYTHMIC: ~np.isnan(patterns.rhythmic_hz),
        SEIZURE: patterns.seizures,
        **dict.fromkeys((GRADIENT, *VOLTAGE_DOUBTS), trace.observed),
    }
    return _excerpt_sums(present[finding.feature]) / EXCERPT_S


def _excerpt_sums(per_second: Floats | Integers | Mask) -> Floats:
    """Return the sum of per-second values over each possible excerpt, by its first second."""
    return np.asarray(sliding_window_view(per_second, EXCERPT_S).sum(axis=-1), float)


def _cut(trace: Trace, first: int) -> Trace:
    """Return the `EXCERPT_S` seconds of the trace that begin at second `first`."""
    seconds = np.s_[:, first : first + EXCERPT_S]
    samples = np.s_[:, first * RATE : (first + EXCERPT_S) * RATE]
    return Trace(
        trace.leads, trace.signals[samples], trace.wideband[samples], trace.accepted[seconds]
    )
