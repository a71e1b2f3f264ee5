"""What the backbones with a network share: training, inference, saving and pooling.

Training and inference both survive an overflow in fp16, a lack of memory and a GPU that fails.
"""

import copy
import fnmatch
import hashlib
import operator
import threading
from abc import abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice
from pathlib import Path
from typing import ClassVar, Self, TypeVar

import numpy as np
import safetensors.torch
import torch
from numpy.typing import NDArray
from scipy.special import log_expit, logsumexp, softmax
from torch import nn

from neuroprog.backbones.base import Backbone, Estimate
from neuroprog.backbones.course import Course
from neuroprog.backbones.neural.layers import Logits, output_layer
from neuroprog.backbones.neural.size_limit import NoLargerThan
from neuroprog.data.clinical import CPC_CLASSES
from neuroprog.runtime.arrays import Floats
from neuroprog.runtime.code import code_fingerprint
from neuroprog.runtime.errors import NeuroprogError
from neuroprog.runtime.faults import (
    cause_of,
    is_machine_fault,
    lacks_memory,
    may_lack_memory,
    retried,
)
from neuroprog.runtime.files import fingerprint, names_in, read_bytes, write_bytes
from neuroprog.runtime.messages import inform, warn
from neuroprog.runtime.settings import Settings, to_table
from neuroprog.training.batches import Draw, Example
from neuroprog.training.checkpoint import Progress
from neuroprog.training.device import Device, HalfPrecisionError, choose_device
from neuroprog.training.learner import Learner, Weights, weights_of
from neuroprog.training.loop import train_network
from neuroprog.training.run import Run
from neuroprog.training.settings import AUGMENTATIONS, TrainingSettings

SMALLEST_BATCH = 4  # a lack of memory halves the batch size, but not below this

_seeding = threading.RLock()  # torch has one random state for all threads of a Dask worker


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
    training: TrainingSettings

    def __post_init__(self) -> None:
        for name in AUGMENTATIONS:
            if getattr(self.training, name) and name not in self.augmentations:
                raise ValueError(f"training.{name} has no meaning for this backbone's input")


NeuralKind = TypeVar("NeuralKind", bound=NeuralSettings)


class NeuralBackbone(Backbone[NeuralKind]):
    """A `Backbone` with a torch network, which provides `fit`, `save` and `load`.

    Write `encode`, `build`, `draws`, and a `predict` that calls `infer`.

    Parameters
    ----------
    settings : NeuralSettings
        A recipe for it needs a `[training]` table.

    Attributes
    ----------
    networks : sequence of torch.nn.Module
        The trained networks, after `fit` or `load`: several if checkpoints predict together.
    """

    draws_curves = True
    networks: Sequence[nn.Module] = ()
    _committee: Sequence[Self] = ()  # if it speaks for one, the backbones that `infer` asks
    _weights: Sequence[Weights] = ()
    _start: Weights | None = None  # to fine-tune

    @abstractmethod
    def build(self) -> nn.Module:
        """Return the network, with random weights.

        It maps a batch to the log odds of Poor, (batch,), and the CPC logits, (batch, 5).
        """

    @abstractmethod
    def draws(self, course: Course) -> Sequence[Draw]:
        """Return one function for each example that the course adds to an epoch.

        Each takes a NumPy generator and returns one input of the network.
        """

    def build_for_training(self) -> nn.Module:
        """Return the network that training starts from; override it for pretrained weights."""
        return self.build()

    def start_from(self, trained: Self) -> bool:
        self._start = weights_of(trained.networks[-1])
        return True

    def training_courses(self, courses: Sequence[Course]) -> Sequence[Course]:
        """Return the courses as training draws from them: unchanged, unless this is overridden."""
        return courses

    @cached_property
    def device(self) -> Device:
        """The device on which the networks run, with its precision."""
        return choose_device(self.settings.training.precision, self.settings.training.device)

    def announce_device(self, *, training: bool) -> None:
        if not self.device.gpu_trouble:
            inform(f"Networks run on {self.device}")
            return
        cause = f"the GPU cannot be used ({self.device.gpu_trouble})"
        if training and self.settings.training.device == "cuda":
            raise NeuroprogError(f"training.device is cuda, but {cause}")
        warn(f"{cause}, so networks run on {self.device}. docs/running.md names torch's builds")

    def fit(self, train: Sequence[Course], validation: Sequence[Course], run: Run) -> None:
        """Train the network, resuming from a checkpoint if there is one.

        After an overflow in fp16, training goes on in fp32. After a fault of the machine it is
        tried once more as it is, and then with smaller batches or on the CPU.
        """
        train, validation = self.training_courses(train), self.training_courses(validation)
        examples = [example for course in train for example in self._examples(course)]
        held_out = []
        for course in validation:  # equally many from each, so that patients weigh the same
            candidates = self._examples(course)
            places = np.linspace(0, len(candidates), self.settings.training.validation_draws, False)
            held_out += [candidates[int(place)] for place in places]
        settings, tried_again = self.settings.training, False
        while True:
            name = f"{self._fingerprint(train, validation, run.seed, settings)}.zip"
            path = run.checkpoints / name if run.checkpoints else None
            try:
                state = self._train(settings, examples, held_out, run, path)
                break
            except HalfPrecisionError:
                self._leave_half_precision()
            except (RuntimeError, MemoryError) as error:
                if not is_machine_fault(error):
                    raise
                if tried_again:
                    settings = self._settings_after_fault(settings, error, run)
                tried_again = True
        self.curve = state.curve
        self._build_networks(state.kept)

    def _train(
        self,
        settings: TrainingSettings,
        examples: list[Example],
        held_out: list[Example],
        run: Run,
        checkpoint: Path | None,
    ) -> Progress:
        """Build a network from the run's seed and train it, leaving torch's random state alone."""
        with _seeding, _torchs_defaults(), self.device.forked_random_state():
            torch.manual_seed(run.seed)
            network = self.build() if self._start else self.build_for_training()
            if self._start:
                network.load_state_dict(self._start)
            learner = Learner(network, settings, self.device)
            return train_network(learner, examples, held_out, run, checkpoint)

    def _settings_after_fault(
        self, settings: TrainingSettings, error: Exception, run: Run
    ) -> TrainingSettings:
        """Return the settings with which to train again after a fault that has recurred.

        If memory may be the cause, the batch is halved. Otherwise the networks move to the CPU with
        the recipe's batch size. The error is raised if neither can help.
        """
        if may_lack_memory(error) and settings.batch_size >= 2 * SMALLEST_BATCH:
            settings = replace(settings, batch_size=settings.batch_size // 2)
            warn(
                f"{run.name} failed ({cause_of(error)}), and starts again with a "
                f"training.batch_size of {settings.batch_size}; it will not be the recipe's model"
            )
        elif settings.device == "cuda":
            raise MemoryError() if lacks_memory(error) else error
        else:
            self._leave_gpu(error)
            settings = self.settings.training
        run.tolerance.touched = True
        return settings

    def _leave_gpu(self, error: Exception) -> None:
        """Move the networks to the CPU. Raise the error again if that cannot help."""
        if self.device.kind == "cpu" or not is_machine_fault(error):
            raise MemoryError() if lacks_memory(error) else error
        self.device = choose_device(self.settings.training.precision, "cpu")
        warn(f"the GPU failed ({cause_of(error)}), so going on with {self.device}")
        self._build_networks(self._weights)

    def _leave_half_precision(self) -> None:
        self.device = replace(self.device, dtype=torch.float32)
        warn(f"the network overflows in fp16, so going on with {self.device}")

    def stops_early(self) -> bool:
        return self.settings.training.patience > 0

    def speakers(self, committee: Sequence[Self]) -> Sequence[Self]:
        """Return one backbone that shares out a patient's inputs among the committee's networks.

        That costs no more than one network does, and the inputs are pooled as they were for the
        held-out patients. A user's own way to fit, load or predict may rest on more than `infer`
        and the networks, so then each backbone is asked in full.
        """
        steps = ("fit", "load", "follow", "predict", "predict_cuts")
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

    def infer_batch(
        self, inputs: Sequence[Floats], apply: Callable[..., Logits] = operator.call
    ) -> NDArray[np.float64]:
        """Return what `infer` does for one batch, computed by `apply(network, batch)`.

        A batch that fails is run again: in fp32 after an overflow, in halves if memory may be
        lacking, and otherwise on the CPU.
        """
        try:
            return retried(self._infer_batch)(inputs, apply)
        except HalfPrecisionError:
            half = 0
            self._leave_half_precision()
        except (RuntimeError, MemoryError) as error:
            half = len(inputs) // 2 if may_lack_memory(error) else 0
            if not half:
                self._leave_gpu(error)
        parts = filter(len, (inputs[:half], inputs[half:]))
        return np.concatenate([self.infer_batch(part, apply) for part in parts])

    def _infer_batch(
        self, inputs: Sequence[Floats], apply: Callable[..., Logits]
    ) -> NDArray[np.float64]:
        with _torchs_defaults(), torch.inference_mode(), self.device.autocast():
            batch = self.device.stack(inputs).to(self.device.kind)
            outputs = [
                torch.column_stack(apply(network, batch)).float() for network in self.networks
            ]
        logits = torch.stack(outputs).mean(dim=0).cpu().numpy().astype(float)
        if self.device.can_overflow and not np.isfinite(logits).all():
            raise HalfPrecisionError
        return logits

    def pooled_features(self, course: Course) -> Floats:
        """Return the mean input of the last network's output layer, or NaN without any input."""
        layer, width = output_layer(self.networks[-1])
        seen: list[torch.Tensor] = []
        with layer.register_forward_pre_hook(lambda _, inputs: seen.append(inputs[0])):
            if course.hours:
                self.predict(course)
        rows = [each.reshape(-1, width).float().cpu() for each in seen]
        return torch.cat(rows).mean(dim=0).numpy() if rows else np.full(width, np.nan, np.float32)

    def save(self, folder: Path) -> None:
        try:
            kept: Sequence[Weights] = [weights_of(network) for network in self.networks]
        except RuntimeError as error:
            kept = self._weights
            self._leave_gpu(error)
        for index, weights in enumerate(kept):
            write_bytes(folder / f"network{index}.safetensors", safetensors.torch.save(weights))

    def load(self, folder: Path) -> None:
        names = fnmatch.filter(names_in(folder), "network*.safetensors")
        paths = sorted((folder / name for name in names), key=lambda path: int(path.stem[7:]))
        kept = [safetensors.torch.load(read_bytes(path)) for path in paths]
        with NoLargerThan(kept):
            self._build_networks(kept)

    def _build_networks(self, kept: Sequence[Weights]) -> None:
        """Build a network from each set of weights, and place it on the device for inference."""
        # Keep a copy in main memory, as a GPU that has failed gives no weights back.
        self._weights = kept if self.device.kind == "cuda" else ()
        with _seeding, _torchs_defaults(), torch.random.fork_rng(devices=[]):
            self.networks = [self.build() for _ in kept]
        for network, weights in zip(self.networks, kept, strict=True):
            network.load_state_dict(weights)
        try:
            for network in self.networks:
                self.device.place(network).eval()
        except RuntimeError as error:
            self._leave_gpu(error)

    def _examples(self, course: Course) -> list[Example]:
        return [Example(draw, bool(course.poor), course.cpc) for draw in self.draws(course)]

    @cached_property
    def _code_of_training(self) -> str:
        """A fingerprint of the code that encodes and fits, taken before any fault changes it."""
        new = type(self)(self.settings)
        return code_fingerprint(new.fit, new.encoder(), without=[self.settings])

    def _fingerprint(
        self,
        train: Sequence[Course],
        validation: Sequence[Course],
        seed: int,
        training: TrainingSettings,
    ) -> str:
        """Return the checkpoint's name: a hash of the code, settings, seed, data and start."""
        settings = to_table(replace(self.settings, training=training))
        del settings["training"]["checkpoint_seconds"], settings["training"]["device"]
        data = [
            [fingerprint(c.poor, c.cpc, [hour.source.identity() for hour in c.hours]) for c in part]
            for part in (train, validation)
        ]
        code = [self._code_of_training, self.encoding_version]
        start = hashlib.sha256(safetensors.torch.save(self._start or {})).hexdigest()
        return fingerprint(type(self).__name__, code, settings, seed, data, start)


def dealt(seats: Sequence[int], tasks: int) -> list[tuple[int, ...]]:
    """Return the committee's seats for each task, so that each seat works and none needlessly.

    The seats take turns. If the tasks are fewer than they are, several seats get the same task.
    """
    return [tuple(seats[task % len(seats) :: tasks]) for task in range(tasks)]


@contextmanager
def _torchs_defaults() -> Iterator[None]:
    """Restore torch's usual dtype and gradients for the block, whatever the caller has set."""
    callers = torch.get_default_dtype()
    torch.set_default_dtype(torch.float32)
    try:
        with torch.inference_mode(False), torch.enable_grad():
            yield
    finally:
        torch.set_default_dtype(callers)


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
