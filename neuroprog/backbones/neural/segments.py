"""The base of backbones whose network sees short segments, labelled with the patient's outcome."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, ClassVar

import numpy as np

from neuroprog.backbones.base import Backbone, Estimate
from neuroprog.backbones.course import Course, EncodedHour, Encoding
from neuroprog.backbones.neural import segment_inputs
from neuroprog.backbones.neural.backbone import (
    NeuralBackbone,
    NeuralKind,
    NeuralSettings,
    dealt,
    mean_probability,
)
from neuroprog.backbones.neural.segment_inputs import SegmentEncoding
from neuroprog.data.hours import Hour
from neuroprog.runtime.arrays import Floats
from neuroprog.runtime.errors import NeuroprogError
from neuroprog.runtime.settings import Settings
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


@dataclass(frozen=True)
class SegmentSettings(NeuralSettings):
    """The settings of a `SegmentBackbone`. Derive from it to add your own.

    Attributes
    ----------
    encoding
        The recipe's `[encoding]` table, which docs/networks.md describes. Its `shape` has a
        segment's numbers of channels and of samples.

    Examples
    --------
    >>> @dataclass(frozen=True)
    ... class MySettings(SegmentSettings):
    ...     width: int = 32
    >>> class Mine(SegmentBackbone):
    ...     settings_type = MySettings  # `build` can now read self.settings.width
    """

    encoding: SegmentEncoding = field(default_factory=SegmentEncoding, kw_only=True)


class SegmentBackbone(NeuralBackbone[NeuralKind]):
    """A `NeuralBackbone` that learns from short segments, and averages over a patient's.

    Write only `build`. It returns any torch module from (batch, channels, samples) to features or
    logits. By default a segment is 10 s of the 19 electrodes at 128 Hz, filtered and z-scored.

    For other inputs, write an `encode` that gives `seconds`, the length of each usable record, and
    for the record at position i its inputs as `segments{i}`.

    Parameters
    ----------
    settings : SegmentSettings
        The recipe's `[encoding]` and `[training]` tables, which have a default for every key.

    Examples
    --------
    >>> @register_backbone("mine")
    ... class Mine(SegmentBackbone):
    ...     def build(self):
    ...         channels, samples = self.settings.encoding.shape
    ...         return nn.Sequential(
    ...             nn.Conv1d(channels, 16, 25), nn.ReLU(), nn.AdaptiveAvgPool1d(1), nn.Flatten()
    ...         )
    """

    settings_type: ClassVar[type[Settings]] = SegmentSettings
    encode_function: ClassVar[Callable[[Any, Hour], Encoding | None]] = segment_inputs.encode
    batch_size = 16  # in prediction
    _shape: tuple[int, int] | None = None  # of a segment, unless a subclass encodes in its own way

    def __init__(self, settings: NeuralKind) -> None:
        super().__init__(settings)
        kind, encoding = type(self), getattr(settings, "encoding", None)
        if kind.encode is Backbone.encode and kind.encode_function is segment_inputs.encode:
            if not isinstance(encoding, SegmentEncoding):
                raise NeuroprogError(
                    f"{kind.__name__} has no `encode`, so derive its settings from SegmentSettings"
                )
            self.reads_voltage &= encoding.scaling != "zscore"
            self._shape = encoding.shape

    def check(self) -> None:
        if self._shape:
            self._try_out(self.build_for_training, self._shape)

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
