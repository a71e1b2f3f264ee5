"""Loading and augmenting the batches of a training.

A batch depends on the seed and the step alone, so that a resumed run sees the same ones.
"""

from collections.abc import Callable, Generator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context
from dataclasses import dataclass
from functools import lru_cache
from itertools import count
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from neuroprog.data.clinical import CPC_CLASSES
from neuroprog.runtime.arrays import Floats, Integers
from neuroprog.runtime.threads import cores, in_order
from neuroprog.training.device import Device, fill_row
from neuroprog.training.settings import TrainingSettings

Draw = Callable[[np.random.Generator], Floats]

PREFETCH_BYTES = 1 << 30  # of batches loaded ahead, which a GPU pins in main memory

# Separate streams of random numbers.
ORDER, DRAWS, AUGMENTATION, VALIDATION = range(4)


@dataclass(frozen=True, slots=True, eq=False)
class Example:
    draw: Draw
    poor: bool
    cpc: int | None


class Batch(NamedTuple):
    """The inputs and targets of one step. Targets are shares, as CutMix blends them."""

    inputs: Tensor  # time is the last axis
    poor: Tensor  # (batch,), from 0 to 1
    cpc: Tensor  # (batch, 5), zeros if unknown

    def to(self, device: Device) -> "Batch":
        return Batch(*(tensor.to(device.kind, non_blocking=True) for tensor in self))


Drawer = Callable[[Example, np.random.Generator], tuple[Example, Floats]]


def _draw_directly(example: Example, rng: np.random.Generator) -> tuple[Example, Floats]:
    return example, example.draw(rng)


def load_batch(
    examples: Sequence[Example], seed: Sequence[int], device: Device, draw: Drawer
) -> Batch:
    """Draw one input for each example, and return them as a batch in main memory.

    `draw` may answer with another example than the one asked for, whose targets are then used.
    """
    rng = np.random.default_rng(seed)
    inputs = None
    poor, cpc = torch.zeros(len(examples)), torch.zeros(len(examples), CPC_CLASSES)
    for row, asked in enumerate(examples):
        example, values = draw(asked, rng)
        poor[row] = float(example.poor)
        if inputs is None:
            inputs = device.empty_batch(len(examples), values.shape)
        fill_row(inputs[row], values)
        if example.cpc:
            cpc[row, example.cpc - 1] = 1
    assert inputs is not None
    return Batch(inputs, poor, cpc)


def stream_batches(
    examples: Sequence[Example],
    size: int,
    seed: int,
    first_step: int,
    device: Device,
    draw: Drawer = _draw_directly,
) -> Generator[Batch, None, None]:
    """Yield batches without end from `first_step` on, shuffling the examples for each pass.

    Threads load ahead. They share the process's memory, so Docker's small /dev/shm is no limit.
    """

    @lru_cache(maxsize=4)
    def order(lap: int) -> Integers:
        return np.random.default_rng([seed, ORDER, lap]).permutation(len(examples))

    def load(step: int) -> Batch:
        places = (divmod(place, len(examples)) for place in range(step * size, (step + 1) * size))
        chosen = [examples[order(lap)[index]] for lap, index in places]
        return load_batch(chosen, [seed, DRAWS, step], device, draw)

    # A GPU leaves the cores free to feed it; a network on the CPU needs most of them itself.
    loaders = cores() if device.kind == "cuda" else max(cores() // 4, 1)
    first = load(first_step)
    loaders = max(min(loaders, PREFETCH_BYTES // first.inputs.nbytes), 1)
    yield first
    del first
    with ThreadPoolExecutor(loaders) as pool:
        futures = (pool.submit(copy_context().run, load, step) for step in count(first_step + 1))
        yield from in_order(futures, loaders)


def augment(batch: Batch, settings: TrainingSettings, rng: np.random.Generator) -> Batch:
    """Apply polarity inversion, time reversal and CutMix, in that order and in place.

    Each is applied to each example with its own probability, as in Kim et al. 2023.
    """

    def chosen(probability: float) -> list[int]:
        return [int(row) for row in np.flatnonzero(rng.random(len(batch.poor)) < probability)]

    for row in chosen(settings.polarity):
        batch.inputs[row].neg_()
    for row in chosen(settings.time_reversal):
        batch.inputs[row] = batch.inputs[row].flip(-1)
    if rows := chosen(settings.cutmix):
        _cutmix(batch, rows, rng)
    return batch


def _cutmix(batch: Batch, rows: list[int], rng: np.random.Generator) -> None:
    """In each of `rows`, replace a span of time by another example's, and mix the targets alike."""
    original = Batch(*(tensor.clone() for tensor in batch))
    size, samples = len(batch.poor), batch.inputs.shape[-1]
    for row in rows:
        other = (row + int(rng.integers(1, size))) % size
        length = int(rng.integers(samples + 1))
        start = int(rng.integers(samples - length + 1))
        span = slice(start, start + length)
        batch.inputs[row, ..., span] = original.inputs[other, ..., span]
        batch.poor[row].lerp_(original.poor[other], length / samples)
        batch.cpc[row].lerp_(original.cpc[other], length / samples)
