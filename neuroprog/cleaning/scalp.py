"""The layout of the electrodes on the head, and their signals seen as a map of it.

The layout decides which leads are derived, and which are neighbours or mirror images. `Scalp` gives
the artefact detectors their spatial tools. A field is a source's size at each electrode. The
brain's fields fall off smoothly over the scalp, and those of most artefacts do not.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from neuroprog.cleaning.trace import COARSE_RATE, COARSE_STEP, RATE, by_second
from neuroprog.dsp.bipolar import LONGITUDINAL, POSITIONS, Lead, nearest_leads
from neuroprog.dsp.events import TINY, around
from neuroprog.dsp.ranks import known_median, median
from neuroprog.runtime.arrays import Floats, Integers, Mask

_AT = {position: name for name, position in POSITIONS.items()}

NEIGHBOUR_REACH = 1.3  # in steps of one electrode; each then has three to eight neighbours
MIN_ELECTRODES = 8  # fewer show no field, and projecting one out would remove too much EEG
RIDGE = 0.05  # of the mean variance; keeps a field that is slightly off from cancelling itself
IGNORED = 1e6  # a variance so large that a spatial filter gives it no weight


def choose_leads(recorded: Sequence[str], working: Sequence[str]) -> list[Lead]:
    """Return the longitudinal bipolar leads whose electrodes were both recorded.

    If none of those joins two `working` electrodes, leads between nearest neighbours are added.
    """
    leads = [lead for lead in LONGITUDINAL if set(lead) <= set(recorded)]
    if any(set(lead) <= set(working) for lead in leads):
        return leads
    if len(working) >= 2:
        return leads + nearest_leads(working)
    return leads or nearest_leads(recorded)  # all will be rejected, but with a known cause


def frontness(lead: Lead) -> float:
    """Return how far forward a lead lies: positive before the central line, negative behind it."""
    return POSITIONS[lead[0]][1] + POSITIONS[lead[1]][1]


def mirror_images(leads: Sequence[Lead]) -> list[tuple[int, int]]:
    """Return the pairs of indices into `leads` of each left lead and its right counterpart."""
    found = []
    for left, lead in enumerate(leads):
        first, second = (_AT[-POSITIONS[name][0], POSITIONS[name][1]] for name in lead)
        if POSITIONS[lead[0]][0] + POSITIONS[lead[1]][0] < 0 and (first, second) in leads:
            found.append((left, leads.index((first, second))))
    return found


@dataclass(frozen=True, eq=False)
class Scalp:
    """The electrodes' signals against their average, with the seconds in which each is good."""

    electrodes: tuple[str, ...]
    signals: Floats  # (electrodes, samples) in µV at `RATE`, 0.5–30 Hz; zero where not good
    good: Mask  # (electrodes, seconds)

    @classmethod
    def of(cls, electrodes: tuple[str, ...], signals: Floats, good: Mask) -> "Scalp":
        """Return the signals referenced, in each second, to the mean of the good electrodes."""
        seconds = by_second(signals)
        weights = (good / np.maximum(good.sum(axis=0), 1)).astype(np.float32)
        seconds = seconds - (weights.T[:, None] @ seconds.swapaxes(0, 1))[:, 0]
        seconds[~good] = 0
        return cls(electrodes, seconds.reshape(signals.shape), good)

    def leaving_out(self, defective: Mask) -> "Scalp":
        """Return this scalp with the `defective` (electrodes, seconds) left out."""
        if not defective.any():
            return self
        return Scalp.of(self.electrodes, self.signals, self.good & ~defective)

    def minus(self, artefact: Floats) -> "Scalp":
        """Return this scalp with the (electrodes, samples) of an artefact subtracted."""
        return Scalp.of(self.electrodes, self.signals - artefact, self.good)

    @cached_property
    def places(self) -> Floats:
        """The (electrodes, 2) positions: to the right, and to the front."""
        return np.array([POSITIONS[name] for name in self.electrodes])

    @cached_property
    def live(self) -> Mask:
        return np.asarray(self.good.any(axis=-1))

    @property
    def shows_fields(self) -> bool:
        """Whether enough electrodes are live to recognise a field and project it out."""
        return bool(self.live.sum() >= MIN_ELECTRODES)

    @cached_property
    def neighbours(self) -> Mask:
        """The (electrodes, electrodes) mask of the pairs that are adjacent and both live."""
        distances = np.linalg.norm(self.places[:, None] - self.places, axis=-1)
        near: Mask = (distances > 0) & (distances < NEIGHBOUR_REACH)
        return near & self.live & self.live[:, None]

    @cached_property
    def coarse(self) -> Floats:
        """Every fourth sample of the signals, which is enough for slow waves."""
        return np.ascontiguousarray(self.signals[:, ::COARSE_STEP])

    @cached_property
    def covariances(self) -> Floats:
        """The slow waves' covariance in each second, as (seconds, electrodes, electrodes) µV²."""
        seconds = self.coarse.reshape(*self.good.shape, COARSE_RATE).swapaxes(0, 1)
        return np.asarray(seconds @ (seconds / COARSE_RATE).mT)

    @cached_property
    def distances(self) -> Floats:
        """Each electrode's median RMS difference from the others in µV, as (electrodes, seconds).

        It is NaN where the electrode is not good.
        """
        powers = np.where(self.good.T, self.covariances.diagonal(axis1=1, axis2=2), np.nan)
        apart = np.sqrt(np.abs(powers[:, None] + powers[..., None] - 2 * self.covariances))
        return known_median(apart).T

    def stands_out(self, sizes: Floats, times: float) -> Mask:
        """Return where (electrodes, n) sizes exceed `times` those of all neighbours but one.

        Neighbours whose size is NaN are ignored, and at least two must be exceeded.
        """
        centre, near = np.nonzero(self.neighbours)
        of_each = (centre == np.arange(len(sizes))[:, None]).astype(np.float32)
        smaller = of_each @ (times * sizes[near] < sizes[centre])
        found: Mask = smaller >= np.maximum(of_each @ ~np.isnan(sizes[near]) - 1, 2)
        return found

    def average(self, centres: Integers, before: int, after: int) -> tuple[Floats, Floats]:
        """Return the (electrodes, samples) average around events, and each row's standard error.

        `centres`, `before` and `after` are in samples. Events in quiet stretches weigh most, so
        that an artefact shows through bursts.
        """
        shapes = around(self.signals, centres, before, after)
        good = self.good.take(centres // RATE, axis=-1, mode="clip")
        power = np.vecdot(shapes, shapes).sum(axis=0) / np.maximum(good.sum(axis=0), 1)
        weights = (good / (np.maximum(power, median(power)) + TINY)).astype(np.float32)
        weights /= weights.sum(axis=-1, keepdims=True) + TINY
        mean = (weights[:, None] @ shapes)[:, 0]
        shapes -= mean[:, None]
        return mean, np.sqrt(np.vecdot(weights**2, np.vecdot(shapes, shapes)) / shapes.shape[-1])

    def contribution(self, fields: Floats, during: Mask) -> Floats:
        """Return the (electrodes, samples) that come from sources with the given fields.

        `fields` is (electrodes, sources). A minimum-variance spatial filter estimates each source,
        so that as little EEG as possible goes with it. The filter learns the EEG's covariance
        outside `during`, the (samples,) at which the sources are strong. Seconds with fewer than
        six good electrodes get zeros.
        """
        outside = by_second(self.signals * ~during).swapaxes(0, 1)
        covariances = (outside @ outside.mT / RATE).astype(float)
        powers = covariances.trace(axis1=1, axis2=2)
        brain = np.tensordot(1 / (np.maximum(powers, median(powers)) + TINY), covariances, 1)
        brain *= self.live.sum() / (brain.trace() + TINY)
        patterns, which = np.unique(self.good.T, axis=0, return_inverse=True)
        unit = np.eye(len(brain))
        noise = brain + IGNORED + unit * (RIDGE + IGNORED * ~patterns[:, None])
        weighted = np.linalg.solve(noise, fields)
        filters = np.linalg.pinv(fields.T @ weighted) @ weighted.mT
        filters[patterns.sum(axis=-1) < MIN_ELECTRODES - 2] = 0
        courses = filters[which].astype(np.float32) @ by_second(self.signals).swapaxes(0, 1)
        joined: Floats = courses.swapaxes(0, 1).reshape(fields.shape[1], -1)
        return fields.astype(np.float32) @ joined
