"""The base of backbones whose network sees short segments, labelled with the patient's outcome."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from neuroprog.backbones.base import Estimate
from neuroprog.backbones.course import Course, EncodedHour
from neuroprog.backbones.neural.backbone import NeuralBackbone, NeuralKind, dealt, mean_probability
from neuroprog.runtime.arrays import Floats
from neuroprog.training.batches import Draw

Seats = dict[tuple[int, int], tuple[int, ...]]  # of the committee, by the key of their recording


@dataclass(frozen=True, slots=True)
class EncodedRecord:
    """The part of an encoded hour that comes from one record.

    Such an encoding has `seconds`, the length of each usable record, and for the record at
    position i an array `segments{i}`.
    """

    hour: EncodedHour
    position: int
    seconds: float

    @property
    def key(self) -> tuple[int, int]:
        return self.hour.source.index, self.position

    def read(self, name: str = "segments") -> Floats:
        return self.hour[f"{name}{self.position}"]


def recordings_of(course: Course, min_seconds: float = 0) -> list[EncodedRecord]:
    """Return the course's recordings of at least `min_seconds`, or all if none is so long."""
    recordings = [
        EncodedRecord(hour, position, float(seconds))
        for hour in course.hours
        for position, seconds in enumerate(hour["seconds"])
    ]
    return [each for each in recordings if each.seconds >= min_seconds] or recordings


def hours_of(recordings: Iterable[EncodedRecord]) -> list[EncodedHour]:
    return list({recording.hour.source.index: recording.hour for recording in recordings}.values())


class SegmentBackbone(NeuralBackbone[NeuralKind]):
    """A `NeuralBackbone` that learns from short segments, and averages over a patient's.

    Write `build`, and an `encode` that gives `seconds`, the length of each usable record, and
    for the record at position i its inputs as `segments{i}`.

    Parameters
    ----------
    settings : NeuralSettings
        A recipe for it needs a `[training]` table.

    Examples
    --------
    >>> def encode(self, hour):
    ...     window = hour.windows[0]
    ...     segments = [tile.read(["F3", "P3"]) for tile in window.tiles(10)]
    ...     return {"seconds": np.array([window.seconds]), "segments0": np.array(segments)}
    """

    batch_size = 16  # in prediction

    def recordings(self, course: Course) -> list[EncodedRecord]:
        """Return the recordings that the system uses: all, unless this is overridden."""
        return recordings_of(course)

    def hours_used(self, course: Course) -> Sequence[EncodedHour]:
        return hours_of(self.recordings(course))

    def segments(self, recording: EncodedRecord) -> Iterable[Floats]:
        """Return the network's inputs from one recording, for prediction."""
        return recording.read()

    def draw(self, recording: EncodedRecord, rng: np.random.Generator) -> Floats:
        """Return one random input from the recording, for training."""
        segments = recording.read()
        segment: Floats = segments[rng.integers(len(segments))]
        return segment

    def pool(self, logits: list[Floats]) -> Estimate:
        """Return a patient's estimate from the (segments, 6) logits of each recording.

        Probabilities are averaged within each recording, and then over the recordings.
        """
        weights = np.concatenate([np.full(len(rows), 1 / len(rows)) for rows in logits])
        return mean_probability(np.concatenate(logits), weights)

    def draws(self, course: Course) -> Sequence[Draw]:
        return [partial(self.draw, recording) for recording in self.recordings(course)]

    def predict(self, course: Course) -> Estimate | None:
        return self.predict_cuts([course])[0]

    def predict_subsets(self, subsets: Sequence[Course]) -> list[Estimate | None]:
        """Return each subset's estimate. A recording keeps its networks, so the subsets compare."""
        if not self._committee:  # a subclass may have its own `predict_cuts`
            return self.predict_cuts(subsets)
        chosen = [self.recordings(subset) for subset in subsets]
        seats = self._seats([each for recordings in chosen for each in recordings])
        return self._pooled(chosen, [seats] * len(chosen))

    def predict_cuts(self, cuts: Sequence[Course]) -> list[Estimate | None]:
        chosen = [self.recordings(cut) for cut in cuts]
        return self._pooled(chosen, [self._seats(recordings) for recordings in chosen])

    def _seats(self, recordings: list[EncodedRecord]) -> Seats:
        keys = sorted({recording.key for recording in recordings})
        return dict(zip(keys, dealt(range(len(self._seated())), len(keys)), strict=True))

    def _pooled(
        self, chosen: list[list[EncodedRecord]], seats: list[Seats]
    ) -> list[Estimate | None]:
        """Return the estimate from each list of recordings, computing no logits twice."""
        committee, known = self._seated(), {}

        def logits(recording: EncodedRecord, its_seats: tuple[int, ...]) -> Floats:
            if (key := (recording.key, its_seats)) not in known:
                speaker = self._speaking_for([committee[seat] for seat in its_seats])
                known[key] = speaker.infer(self.segments(recording), self.batch_size)
            return known[key]

        by_list = [
            [rows for each in recordings if (rows := logits(each, own[each.key])).size]
            for recordings, own in zip(chosen, seats, strict=True)
        ]
        return [self.pool(rows) if rows else None for rows in by_list]
