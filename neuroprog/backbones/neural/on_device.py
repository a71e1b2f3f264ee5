"""Networks on their device, which outlive an overflow in fp16, a lack of memory and a dead GPU."""

import threading
from abc import abstractmethod
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import torch
from torch import nn

from neuroprog.backbones.neural.adapter import with_heads, with_weights
from neuroprog.runtime.arrays import Floats
from neuroprog.runtime.errors import NeuroprogError, describe
from neuroprog.runtime.faults import (
    cause_of,
    is_machine_fault,
    lacks_memory,
    may_lack_memory,
    retried,
)
from neuroprog.runtime.messages import inform, warn
from neuroprog.training.checkpoint import Progress
from neuroprog.training.device import Device, HalfPrecisionError, choose_device
from neuroprog.training.run import Run
from neuroprog.training.settings import TrainingSettings
from neuroprog.training.stepper import Weights, weights_of

SMALLEST_BATCH = 4  # a lack of memory halves the batch size, but not below this

_seeding = threading.RLock()  # torch has one random state for all threads of a Dask worker


class OnDevice:
    """The part of a `NeuralBackbone` that holds its networks, and moves them after a fault."""

    settings: Any
    networks: Sequence[nn.Module] = ()
    _weights: Sequence[Weights] = ()

    @abstractmethod
    def build(self) -> nn.Module:
        """Return the network, with random weights.

        It maps a batch to features, which then get our two heads, or to logits: the log odds of
        Poor, or those of Good and Poor. A network with both heads of its own returns a pair: the
        log odds of Poor, (batch,), and the CPC logits, (batch, 5).
        """

    @cached_property
    def device(self) -> Device:
        return choose_device(self.settings.training.precision, self.settings.training.device)

    def announce_device(self, *, training: bool) -> None:
        if not self.device.gpu_trouble:
            inform(f"Networks run on {self.device}")
            return
        cause = f"the GPU cannot be used ({self.device.gpu_trouble})"
        if training and self.settings.training.device == "cuda":
            raise NeuroprogError(f"training.device is cuda, but {cause}")
        warn(f"{cause}, so networks run on {self.device}. docs/running.md names torch's builds")

    def infer_batch(self, inputs: Sequence[Floats]) -> Floats:
        """Return the networks' mean logits for one batch, as (inputs, 6).

        A batch that fails is run again: in fp32 after an overflow, in halves if memory may be
        lacking, and otherwise on the CPU.
        """
        try:
            return retried(self._infer_batch)(inputs)
        except HalfPrecisionError:
            half = 0
            self._leave_half_precision()
        except (RuntimeError, MemoryError) as error:
            half = len(inputs) // 2 if may_lack_memory(error) else 0
            if not half:
                self._leave_gpu(error)
        parts = filter(len, (inputs[:half], inputs[half:]))
        return np.concatenate([self.infer_batch(part) for part in parts])

    def _infer_batch(self, inputs: Sequence[Floats]) -> Floats:
        with _torchs_defaults(), torch.inference_mode(), self.device.autocast():
            batch = self.device.stack(inputs).to(self.device.kind)
            outputs = [torch.column_stack(network(batch)).float() for network in self.networks]
        logits = torch.stack(outputs).mean(dim=0).cpu().numpy().astype(float)
        if self.device.can_overflow and not np.isfinite(logits).all():
            raise HalfPrecisionError
        return logits

    def _try_out(self, build: Callable[[], nn.Module], shape: Sequence[int]) -> None:
        """Raise any mistake that one input shows. A fault of the machine is left to training."""
        try:
            with building():
                with_heads(build(), lambda: torch.randn(*shape).to(self.device.kind))
        except RuntimeError as error:
            if not is_machine_fault(error):
                raise

    def _train_on_device(self, train: Callable[[TrainingSettings], Progress], run: Run) -> Progress:
        """Return what `train` gives from the run's seed, leaving torch's random state alone.

        After an overflow in fp16, training goes on in fp32. After a fault of the machine it is
        tried once more as it is, and then with smaller batches or on the CPU.
        """
        settings, tried_again = self.settings.training, False
        while True:
            try:
                with _seeding, _torchs_defaults(), self.device.forked_random_state():
                    torch.manual_seed(run.seed)
                    return train(settings)
            except HalfPrecisionError:
                self._leave_half_precision()
            except (RuntimeError, MemoryError) as error:
                if not is_machine_fault(error):
                    raise
                if tried_again:
                    settings = self._settings_after_fault(settings, error, run)
                tried_again = True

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
        run.problems.append(cause_of(error))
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

    def _trained_weights(self) -> Sequence[Weights]:
        try:
            return [weights_of(network) for network in self.networks]
        except RuntimeError as error:
            kept = self._weights
            self._leave_gpu(error)
            return kept

    def _build_networks(self, kept: Sequence[Weights]) -> None:
        # Keep a copy in main memory, as a GPU that has failed gives no weights back.
        self._weights = kept if self.device.kind == "cuda" else ()
        with building():
            self.networks = [with_weights(self.build(), weights) for weights in kept]
        try:
            for network in self.networks:
                self.device.place(network).eval()
        except RuntimeError as error:
            self._leave_gpu(error)


@contextmanager
def building() -> Iterator[None]:
    """Let the block build a network without changing the caller's random state."""
    with _seeding, _torchs_defaults(), torch.random.fork_rng(devices=[]):
        yield


def tried(
    build: Callable[[], nn.Module], shape: Sequence[int], cause: str, remedy: str
) -> nn.Module:
    """Return a library's network if it takes inputs of that shape, as only a trial can tell."""
    try:
        network = build().eval()
        with torch.no_grad():
            network(torch.zeros(2, *shape))
    except (RuntimeError, AssertionError, ValueError, TypeError, LookupError) as error:
        if is_machine_fault(error):
            raise
        raise NeuroprogError(f"{cause} ({describe(error)}). {remedy}") from None
    return network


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
