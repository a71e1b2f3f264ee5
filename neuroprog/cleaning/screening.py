"""The check of whether the signal that a backbone read is EEG at all.

A backbone gives a probability even for hum or dead electrodes. Screening counts how much of its
input was readable, so that no verdict rests on such signal. A suppressed EEG is readable.
"""

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from itertools import compress

import numpy as np

from neuroprog.cleaning.defects import CAUSES, MAINS_RATIO, Defects, accept, lead_defects
from neuroprog.cleaning.gain import doubts_gain
from neuroprog.cleaning.inspection import Inspection, inspect, low_pass
from neuroprog.cleaning.trace import by_second
from neuroprog.data.hours import MIN_SIGNAL_S, Window
from neuroprog.data.voltage import implausible_scale
from neuroprog.dsp.levels import active_level, deviation
from neuroprog.runtime.arrays import Mask

MIN_ACCEPTED_S = 30  # the least EEG on which a verdict may rest
SAMPLED_PIECES = 6  # of 10 s each, in an hour; more would cost as much as a network's encoding
WHOLE_UP_TO_S = 2 * SAMPLED_PIECES * MIN_SIGNAL_S  # so little signal is screened whole
MAIN_CAUSE_SHARE = 0.2  # of the defective seconds, for a cause to be named
DOUBTED_GAIN_SHARE = 0.2  # of the seconds; one of several recorders is enough to mislead
# Hum that all electrodes share cancels in the leads, so it is a defect only at this many times
# the EEG. Readable ICU records reach 30 times.
SHARED_HUM_RATIO = 50

# Each cause in plain words. A second with several counts under the first, so the order matters:
# pure hum is flat too, once it is filtered.
CAUSE_WORDS = {
    "invalid": "invalid samples",
    "calibration": "the recorder's calibration signal",
    "extreme": "extreme voltage",
    "mains": "mains hum",
    "clipped": "clipped signal",
    "muscle": "muscle activity",
    "flat": "flat signal",
}


@dataclass(frozen=True)
class Screening:
    """How many seconds of a signal were read, accepted and defective.

    The fields add up over hours. They are estimates where only a sample was screened.
    """

    read: float = 0
    accepted: float = 0
    defective: dict[str, float] = field(default_factory=dict)  # by cause
    implausible: float = 0  # seconds at a voltage scale that no EEG has
    asked: float = 0  # seconds times the number of electrodes that were asked for
    working: float = 0  # seconds times the number of those that carry a signal
    doubted_gain: float = 0  # seconds whose low voltage may come from a wrong unit or gain
    log_voltage: float = 0  # the accepted seconds times the logarithm of their voltage

    @property
    def voltage(self) -> float:
        """The accepted signal's RMS in µV, or 0 if that is not known."""
        return math.exp(self.log_voltage / self.accepted) if self.log_voltage else 0

    def signal_doubts(self, reader: str) -> list[str]:
        """Return the reasons, in plain words, why most of the signal is no EEG; none if it is EEG.

        `reader` is the name of the backbone, for the messages.
        """
        doubts = []
        if 2 * self.implausible > self.read:
            doubts.append("the EEG has an implausible voltage scale; check its unit and gain")
        if 2 * self.working < self.asked * (1 - 1e-9):
            doubts.append(
                f"only {self.working / self.read:.2g} of the {self.asked / self.read:.2g} "
                f"electrodes that {reader} reads work; the others are absent or flat"
            )
        if 2 * self.accepted < self.read and self.defective:
            least = MAIN_CAUSE_SHARE * sum(self.defective.values())
            ranked = Counter(self.defective).most_common()
            causes = [cause for cause, seconds in ranked if seconds >= least] or [ranked[0][0]]
            doubts.append(
                f"{100 * (1 - self.accepted / self.read):.0f} % of the signal that {reader} read "
                f"is rejected, for {' and '.join(CAUSE_WORDS.get(name, name) for name in causes)}"
            )
        return doubts

    def gain_doubts(self, reader: str) -> list[str]:
        """Return the reason, if any, why a backbone that reads voltage may not say poor."""
        doubt = f"{reader} reads voltage, and the EEG's is in doubt; check its unit and gain"
        return [doubt] if self.doubted_gain > DOUBTED_GAIN_SHARE * self.read else []

    def why_rejected(self) -> str:
        if 2 * self.working < self.asked:
            return "the electrodes that it reads are absent, flat or invalid"
        if 2 * self.accepted < self.read and self.defective:
            ((cause, _),) = Counter(self.defective).most_common(1)
            return f"the signal is rejected, mostly for {CAUSE_WORDS.get(cause, cause)}"
        return "it needs more electrodes, or a longer stretch without defects"

    def doubts(self, reader: str) -> list[str]:
        """Return the reasons why no verdict may rest on the signal: it is no EEG, or too short."""
        if (doubts := self.signal_doubts(reader)) or round(self.accepted, 3) >= MIN_ACCEPTED_S:
            return doubts
        accepted = f"only {int(self.accepted)} s of EEG were accepted"
        return [f"{accepted}, and a verdict takes {MIN_ACCEPTED_S} s"]


def screen(windows: Sequence[Window], electrodes: Sequence[str]) -> Screening:
    """Return the screening of those electrodes in windows that last at least 10 s each.

    Up to two minutes are screened whole. Of more, six evenly spaced pieces are screened, and the
    result is scaled up to the whole length.
    """
    seconds = sum(window.seconds for window in windows)
    if not seconds:
        return Screening()
    pieces = windows if seconds <= WHOLE_UP_TO_S else _sample(windows)
    pieces = [piece.nearest(piece.start, int(piece.seconds + 1e-6)) for piece in pieces]
    found, inspections = zip(*(_screen_piece(piece, electrodes) for piece in pieces), strict=True)
    scaled = total(found, seconds / sum(screening.read for screening in found))
    return replace(
        scaled,
        doubted_gain=scaled.read * _doubts_gain(inspections),
        log_voltage=scaled.accepted * math.log(_voltage(inspections) or 1),
    )


def total(screenings: Iterable[Screening], factor: float = 1) -> Screening:
    sums, defective = dict[str, float](), dict[str, float]()
    for screening in screenings:
        for name, seconds in vars(screening).items():
            if name != "defective":
                sums[name] = sums.get(name, 0) + factor * seconds
        for cause, seconds in screening.defective.items():
            defective[cause] = defective.get(cause, 0) + factor * seconds
    return Screening(defective=defective, **sums)


def _voltage(inspections: Sequence[Inspection]) -> float:
    """Return the RMS of the leads' accepted seconds in µV, or 0 if there are none."""
    parts = (deviation(by_second(each.signals))[accept(each.defects)] for each in inspections)
    spreads = np.concatenate(list(parts))
    return float(np.sqrt(np.mean(np.square(spreads)))) if spreads.size else 0


def _doubts_gain(inspections: Sequence[Inspection]) -> bool:
    """Whether the gain is in doubt, judged on all pieces that have the first one's leads."""
    layouts = [(each.leads, len(each.referential)) for each in inspections]
    alike = list(compress(inspections, (layout == layouts[0] for layout in layouts)))
    parts = ((each.signals, accept(each.defects), each.referential) for each in alike)
    return doubts_gain(*map(np.hstack, zip(*parts, strict=True)))


def _sample(windows: Sequence[Window]) -> list[Window]:
    """Return `SAMPLED_PIECES` pieces of 10 s, evenly spaced over the windows' time."""
    ends = np.cumsum([window.seconds for window in windows])
    middles = (np.arange(SAMPLED_PIECES) + 0.5) * ends[-1] / SAMPLED_PIECES
    pieces = []
    for middle, place in zip(middles, np.searchsorted(ends, middles), strict=True):
        start = windows[place].end - (ends[place] - middle) - MIN_SIGNAL_S / 2
        pieces.append(windows[place].nearest(float(start), MIN_SIGNAL_S))
    return pieces


def _screen_piece(piece: Window, electrodes: Sequence[str]) -> tuple[Screening, Inspection]:
    seconds = round(piece.seconds)
    recorded = [name for name in electrodes if name in piece.columns]
    inspection = inspect(piece, piece, recorded)
    dead = inspection.at_electrodes["invalid"] | inspection.at_electrodes["flat"]
    works = dead.mean(axis=-1) <= 0.5
    implausible = seconds * bool(implausible_scale([inspection.referential]))
    # A dead electrode is counted as such, and not again as rejected signal, unless all are dead.
    defects = _defects(inspection, recorded, works if works.any() else ~works)
    accepted = accept(defects)
    defective, counted = {}, np.zeros_like(accepted)
    for cause in dict.fromkeys([*CAUSE_WORDS, *defects]):
        if (uncounted := defects[cause] & ~counted).any():
            defective[cause] = seconds * float(uncounted.mean())
            counted |= uncounted
    screening = Screening(
        read=seconds,
        accepted=seconds * float(accepted.mean()) if accepted.size else 0,
        defective=defective,
        implausible=implausible,
        asked=seconds * len(electrodes),
        working=seconds * int(works.sum()),
    )
    return screening, inspection


def _defects(inspection: Inspection, recorded: list[str], judged: Mask) -> Defects:
    """Return the defects of the leads between the `judged` ones among the recorded electrodes.

    Where no lead joins two of them, return the defects of those electrodes themselves.
    """
    if not recorded:
        return inspection.defects
    # A network may read against the reference, so what all electrodes share counts too.
    filtered = inspection.low_passed if inspection.leads else low_pass(inspection.referential)
    referential = lead_defects(filtered, inspection.referential)
    wide, narrow = (deviation(by_second(signals)) for signals in (inspection.referential, filtered))
    names = set(compress(recorded, judged))
    kept = [row for row, lead in enumerate(inspection.leads) if names.issuperset(lead)]
    if kept:
        rows = np.array([[recorded.index(name) for name in inspection.leads[row]] for row in kept])
        defects = {cause: mask[kept] for cause, mask in inspection.defects.items()}
        defects["extreme"] |= referential["extreme"][rows].any(axis=1)
        level = active_level(deviation(by_second(inspection.signals[kept])))
        swamped = wide[rows].min(axis=1) > SHARED_HUM_RATIO * level
        defects["mains"] |= referential["mains"][rows].all(axis=1) & swamped
    else:
        rows = np.flatnonzero(judged)[:, None]
        none = np.zeros_like(referential["flat"])
        defects = {
            cause: (referential.get(cause, none) | inspection.at_electrodes.get(cause, none))[
                judged
            ]
            for cause in CAUSES
        }
    # Pure hum is flat after the low-pass, but should be reported as hum.
    defects["mains"] |= defects["flat"] & (wide > MAINS_RATIO * narrow)[rows].all(axis=1)
    return defects
