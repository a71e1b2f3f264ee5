"""What the backbones with a network share: training, inference, saving and pooling."""

import copy
import fnmatch
import hashlib
from abc import abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from itertools import islice
from pathlib import Path
from typing import ClassVar, Self, TypeVar

import numpy as np
import safetensors.torch
import torch
from scipy.special import log_expit, logsumexp, softmax
from torch import nn

from neuroprog.backbones.base import Backbone, Estimate
from neuroprog.backbones.course import Course
from neuroprog.backbones.neural.adapter import (
    head_of,
    inputs_of,
    output_layer,
    with_heads,
    with_weights,
)
from neuroprog.backbones.neural.on_device import OnDevice
from neuroprog.backbones.neural.size_limit import NoLargerThan
from neuroprog.data.clinical import CPC_CLASSES
from neuroprog.runtime.arrays import Floats
from neuroprog.runtime.files import fingerprint, names_in, read_bytes, write_bytes
from neuroprog.runtime.settings import Settings, to_table
from neuroprog.training.batches import Draw, Example
from neuroprog.training.checkpoint import Progress
from neuroprog.training.loop import Substitutes, train_network
from neuroprog.training.run import Run
from neuroprog.training.settings import AUGMENTATIONS, TrainingSettings
from neuroprog.training.stepper import Stepper, Weights, weights_of


@dataclass(frozen=True)
class NeuralSettings(Settings):
    """The settings of a `NeuralBackbone`. Derive from it to add your own.

    Attributes
    ----------
    training
        The recipe's `[training]` table, which docs/recipes.md describes.
    augmentations : tuple of str
        A class attribute: the augmentations that suit the input. A recipe may set no other.
    """

    augmentations: ClassVar[tuple[str, ...]] = AUGMENTATIONS
    training: TrainingSettings = field(default_factory=TrainingSettings, kw_only=True)

    def __post_init__(self) -> None:
        for name in AUGMENTATIONS:
            if getattr(self.training, name) and name not in self.augmentations:
                raise ValueError(f"training.{name} has no meaning for this backbone's input")


NeuralKind = TypeVar("NeuralKind", bound=NeuralSettings)


class NeuralBackbone(OnDevice, Backbone[NeuralKind]):
    """A `Backbone` with a torch network, which provides `fit`, `save` and `load`.

    Write `encode`, `build`, `draws`, and a `predict` that calls `infer`.

    Parameters
    ----------
    settings : NeuralSettings
        Its `training` has the recipe's `[training]` table.

    Attributes
    ----------
    networks : sequence of torch.nn.Module
        The trained networks, after `fit` or `load`: several if checkpoints predict together.
    """

    settings_type: ClassVar[type[Settings]] = NeuralSettings
    settings: NeuralKind
    _committee: Sequence[Self] = ()  # if it speaks for one, the backbones that `infer` asks
    _start: Weights | None = None  # to fine-tune

    @abstractmethod
    def draws(self, course: Course) -> Sequence[Draw]:
        """Return one function for each example that the course adds to an epoch.

        Each takes a NumPy generator and returns one input of the network.
        """

    def build_for_training(self) -> nn.Module:
        """Return the network that training starts from; override it for pretrained weights."""
        return self.build()

    def pretrained_networks(self) -> tuple[str, ...]:
        """Return the weights that training needs: timm's names, hub repositories or folders."""
        return ()

    def check(self) -> None:
        """Raise an error if the network cannot take its inputs. `train` calls it first."""

    def start_from(self, trained: Self) -> None:
        """Let `fit` go on from a trained backbone's weights."""
        self._start = weights_of(trained.networks[-1])

    def training_courses(self, courses: Sequence[Course]) -> Sequence[Course]:
        """Return the courses as training draws from them: unchanged, unless this is overridden."""
        return courses

    def fit(self, train: Sequence[Course], validation: Sequence[Course], run: Run) -> None:
        """Train the network, resuming from a checkpoint if there is one."""
        train, validation = self.training_courses(train), self.training_courses(validation)
        examples = [example for course in train for example in self._examples(course)]
        held_out = []
        for course in validation:  # equally many from each, so that patients weigh the same
            candidates = self._examples(course)
            places = np.linspace(0, len(candidates), self.settings.training.validation_draws, False)
            held_out += [candidates[int(place)] for place in places]

        def sample() -> torch.Tensor:
            values = Substitutes(examples, run).draw(examples[0], np.random.default_rng(0))[1]
            return self.device.stack([values])[0].to(self.device.kind, torch.float32)

        def train_with(settings: TrainingSettings) -> Progress:
            if self._start:
                network = with_weights(self.build(), self._start)
            else:
                network = with_heads(self.build_for_training(), sample)
            name = self._checkpoint_name([train, validation], run.seed, settings)
            head = head_of(network) if settings.treats_head_apart else []
            stepper, path = Stepper(network, settings, self.device, head), run.checkpoints
            return train_network(stepper, examples, held_out, run, path and path / name)

        state = self._train_on_device(train_with, run)
        self.curve = state.curve
        self._build_networks(state.kept)

    def stops_early(self) -> bool:
        return self.settings.training.patience > 0

    def speakers(self, committee: Sequence[Self]) -> Sequence[Self]:
        """Return one backbone that shares out a patient's inputs among the committee's networks.

        That costs no more than one network does, and the inputs are pooled as they were for the
        held-out patients. A user's own way to fit, load or predict may rest on more than `infer`
        and the networks, so then each backbone is asked in full.
        """
        steps = ("fit", "load", "predict", "predict_cuts")
        are_ours = all(getattr(type(self), it).__module__.startswith("neuroprog.") for it in steps)
        return [self._speaking_for(committee)] if are_ours else committee

    def _seated(self) -> Sequence[Self]:
        return self._committee or [self]

    def _speaking_for(self, committee: Sequence[Self]) -> Self:
        speaker = copy.copy(self)
        speaker._committee = committee
        return speaker

    def infer(self, inputs: Iterable[Floats], batch_size: int = 16) -> Floats:
        """Return the networks' mean logits, (inputs, 6): the log odds of Poor, then the CPC's."""
        given, committee = list(inputs), self._seated()
        judges = dealt(range(len(committee)), len(given))
        logits = np.zeros((len(given), 1 + CPC_CLASSES))
        for seat, backbone in enumerate(committee):
            its_rows = (row for row, seats in enumerate(judges) if seat in seats)
            while rows := list(islice(its_rows, batch_size)):
                logits[rows] += backbone.infer_batch([given[row] for row in rows])
        logits /= np.reshape([len(seats) for seats in judges], (-1, 1))
        return logits

    def predict_subsets(self, subsets: Sequence[Course]) -> list[Estimate | None]:
        """Return `predict` for each of several subsets of one course's hours."""
        return [self.predict(subset) for subset in subsets]

    def pooled_features(self, course: Course) -> Floats:
        """Return the mean input of the last network's output layer, or NaN without any input."""
        layer, width = output_layer(self.networks[-1])
        with inputs_of(layer) as seen:
            if course.hours:
                self.predict(course)
        rows = [each.reshape(-1, width).float().cpu() for each in seen]
        return torch.cat(rows).mean(dim=0).numpy() if rows else np.full(width, np.nan, np.float32)

    def save(self, folder: Path) -> None:
        for index, weights in enumerate(self._trained_weights()):
            write_bytes(folder / f"network{index}.safetensors", safetensors.torch.save(weights))

    def load(self, folder: Path) -> None:
        names = fnmatch.filter(names_in(folder), "network*.safetensors")
        paths = sorted((folder / name for name in names), key=lambda path: int(path.stem[7:]))
        kept = [safetensors.torch.load(read_bytes(path)) for path in paths]
        with NoLargerThan(kept):
            self._build_networks(kept)

    def _examples(self, course: Course) -> list[Example]:
        return [Example(draw, bool(course.poor), course.cpc) for draw in self.draws(course)]

    def _checkpoint_name(
        self, groups: list[Sequence[Course]], seed: int, training: TrainingSettings
    ) -> str:
        """Return a name that tells apart the trainings of one fold, whose folder they share."""
        settings = to_table(replace(training, checkpoint_seconds=0, device="auto"))
        data = [[(c.patient, c.poor, len(c.hours)) for c in courses] for courses in groups]
        start = hashlib.sha256(safetensors.torch.save(self._start or {})).hexdigest()
        return f"{fingerprint(type(self).__name__, settings, seed, data, start)}.zip"


def dealt(seats: Sequence[int], tasks: int) -> list[tuple[int, ...]]:
    """Return the committee's seats for each task, so that each seat works and none needlessly.

    The seats take turns. If the tasks are fewer than they are, several seats get the same task.
    """
    return [tuple(seats[task % len(seats) :: tasks]) for task in range(tasks)]


def mean_logits(logits: Floats) -> Estimate:
    """Pool (inputs, 6) logits into one estimate by averaging the logits."""
    mean = logits.mean(axis=0)
    return Estimate(float(mean[0]), tuple(softmax(mean[1:]).tolist()))


def mean_probability(logits: Floats, weights: Floats | None = None) -> Estimate:
    """Pool (inputs, 6) logits into one estimate by averaging the probabilities.

    The mean is taken in logarithms, so that near-certain inputs do not round to a tie.
    """
    poor, good = (logsumexp(log_expit(sign * logits[:, 0]), b=weights) for sign in (1, -1))
    cpc = np.average(softmax(logits[:, 1:], axis=1), axis=0, weights=weights)
    return Estimate(float(poor - good), tuple(cpc.tolist()))
