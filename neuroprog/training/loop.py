"""The training loop of every network, with its learning-rate schedule and early stopping.

A training resumes from its checkpoint, shortens its schedule to meet the time limit (`Pace`), and
goes on without records that become unreadable (`Substitutes`).
"""

import math
import time
from collections.abc import Sequence
from contextlib import closing
from functools import partial
from pathlib import Path
from statistics import fmean

import numpy as np
import torch
from torch import nn
from torch.nn import functional

from neuroprog.dsp.ranks import auroc_of
from neuroprog.runtime.arrays import Floats
from neuroprog.runtime.errors import FileError, NeuroprogError
from neuroprog.runtime.faults import attempt
from neuroprog.runtime.messages import Problem, inform, warn
from neuroprog.runtime.terminal import progress as progress_bar
from neuroprog.training import batches
from neuroprog.training.batches import Example, augment
from neuroprog.training.checkpoint import Checkpoint, Progress
from neuroprog.training.device import HalfPrecisionError
from neuroprog.training.run import CURVE_LINES, Run
from neuroprog.training.settings import TrainingSettings
from neuroprog.training.stepper import Stepper, weights_of

WARM_UP_STEPS = 2  # the first steps build kernels and fill caches, and say little about the pace
OBSERVED_SHARE = 0.02  # of the time allowed, before the pace is believed
SHOWN_STEPS = 20  # the progress line has their mean loss, as that of one step is noisy


def train_network(
    stepper: Stepper,
    examples: Sequence[Example],
    validation: Sequence[Example],
    run: Run,
    checkpoint_path: Path | None = None,
) -> Progress:
    """Train the stepper's network, resuming from the checkpoint if there is one.

    The result's `kept` holds the weights to predict with, and its `curve` the losses by epoch.
    """
    settings, device = stepper.settings, stepper.device
    planned = planned_steps(len(examples), settings)
    _keep_running_means_fresh(stepper.network, planned)
    checkpoint = Checkpoint(checkpoint_path, settings.checkpoint_seconds)
    state = checkpoint.load(stepper) or Progress(planned)
    if state.step:
        inform(f"Resuming {run.name} at step {state.step} of {state.steps}")

    size = settings.batch_size if settings.steps else min(settings.batch_size, len(examples))
    for_training, held_out = Substitutes(examples, run), Substitutes(validation, run)
    stream = batches.stream_batches(examples, size, run.seed, state.step, device, for_training.draw)
    pace, has_overflowed = Pace(run, planned), False
    with closing(stream), progress_bar(f"Training {run.name}", state.steps, state.step) as advance:
        while not state.finished:
            rng = np.random.default_rng([run.seed, batches.AUGMENTATION, state.step])
            batch = augment(next(stream).to(device), settings, rng)
            torch.manual_seed(int(rng.integers(2**63)))  # for dropout
            epoch = epochs_done(state.step, state.steps, settings)
            stepper.head_only = epoch < settings.head_only_epochs
            loss = stepper.step(batch, learning_rate(state.step, state.steps, settings))
            if device.can_overflow and not (math.isfinite(loss) or has_overflowed):
                has_overflowed = True
                warn(f"step {state.step + 1} of {run.name} overflowed in fp16, and is skipped")
            else:
                _require_finite(loss, stepper, state, run)
                state.epoch_losses.append(loss)
            state.step += 1
            note = f"loss {fmean(state.epoch_losses[-SHOWN_STEPS:] or [math.nan]):.3f}"
            state.steps = pace.fitted_steps(state.step, state.steps)
            if _ends_epoch(state, settings):
                _close_epoch(stepper, held_out, state, run)
                _report_epoch(state, settings, run)
            # After a lost record no checkpoint is saved, as a later run may be able to read it.
            if not (for_training.lost or held_out.lost):
                checkpoint.save_if_due(stepper, state)
            advance(note)
    if state.step < state.steps:
        inform(f"Stopped {run.name} early: no better validation loss in {settings.patience} epochs")
    return state


def planned_steps(examples: int, settings: TrainingSettings) -> int:
    return settings.steps or settings.epochs * math.ceil(examples / settings.batch_size)


def _keep_running_means_fresh(network: nn.Module, steps: int) -> None:
    """Let batch norm forget within a thirtieth of the training, or at torch's usual pace.

    With a momentum of 0.01, as in EEGNet, a short training would end on its initial statistics.
    """
    for layer in network.modules():
        if isinstance(layer, nn.modules.batchnorm._BatchNorm) and layer.momentum:
            layer.momentum = max(layer.momentum, min(30 / steps, 0.1))


def epochs_done(step: int, steps: int, settings: TrainingSettings) -> int:
    """Return how many epochs are complete after `step` of `steps` steps.

    Epochs are equal parts of the run, so a shortened run keeps its schedule's shape.
    """
    return step * settings.epochs // steps


def learning_rate(step: int, steps: int, settings: TrainingSettings) -> float:
    warmup = min(settings.warmup_steps, steps // 2)
    if step < warmup:
        return settings.learning_rate * (step + 1) / warmup
    if settings.schedule == "cosine":
        angle = math.pi * (step - warmup) / (steps - warmup)
        return settings.learning_rate * (1 + math.cos(angle)) / 2
    if settings.schedule == "halving":
        done = epochs_done(step, steps, settings)
        return settings.learning_rate * 0.5 ** sum(done >= epoch for epoch in settings.halve_after)
    return settings.learning_rate


class Pace:
    """A timer that fits the number of steps into the time left, counting validation and saving."""

    def __init__(self, run: Run, planned: int) -> None:
        self.run, self.planned = run, planned
        self.observe_s = OBSERVED_SHARE * run.seconds_left()
        self.timed_steps = -WARM_UP_STEPS
        self.since = time.monotonic()
        self.has_warned = False

    def fitted_steps(self, done: int, steps: int) -> int:
        """Return the run's length: the planned one, or as many steps as fit before the deadline.

        Call it after each step. A shortened run grows back if its later steps are faster.
        """
        self.timed_steps += 1
        if self.timed_steps <= 0:
            self.since = time.monotonic()
        elapsed, left = time.monotonic() - self.since, self.run.seconds_left()
        if left and (self.timed_steps <= 0 or elapsed <= self.observe_s):
            return steps
        affordable = done + (int(left * self.timed_steps / elapsed) if left else 0)
        if affordable < self.planned and not self.has_warned:
            self.has_warned = True
            warn(
                f"{self.run.name} would overrun the time limit, so its schedule is shortened "
                f"from {self.planned} to about {affordable} steps. It grows back if training gets "
                "faster; the run is not reproducible"
            )
        return min(affordable, self.planned)


class Substitutes:
    """A reader of examples that replaces an unreadable one with a random other, never with zeros.

    A file may fail during training, perhaps a day after it was indexed.
    """

    def __init__(self, examples: Sequence[Example], run: Run) -> None:
        self.examples, self.run = examples, run
        self.distinct = len(set(examples))
        self.lost: set[Example] = set()

    def draw(self, example: Example, rng: np.random.Generator) -> tuple[Example, Floats]:
        """Return the example, or its substitute, with one input. Raise if most are lost."""
        while True:
            if example not in self.lost:
                goes_on = "training goes on without that record"
                drawn = attempt(partial(example.draw, rng), Path(), goes_on, (FileError, OSError))
                if not isinstance(drawn, Problem):
                    return example, drawn
                warn(str(drawn))
                self.run.problems.append(str(drawn))
                self.lost.add(example)
            example = self.examples[int(rng.integers(len(self.examples)))]
            if 2 * len(self.lost) > self.distinct:
                raise NeuroprogError(
                    "most of the records can no longer be read, so no model was saved. "
                    "The warnings above give the causes; run the same command again"
                )


def _ends_epoch(state: Progress, settings: TrainingSettings) -> bool:
    """Whether an epoch has ended since the last was closed. The time limit can move the ends."""
    steps = state.step, int(state.curve[-1]["step"]) if state.curve else 0
    now, then = (epochs_done(step, state.steps, settings) for step in steps)
    return now > then


def _close_epoch(stepper: Stepper, validation: Substitutes, state: Progress, run: Run) -> None:
    """Record the epoch's losses, choose the weights to keep, and decide whether to stop early."""
    settings = stepper.settings
    weights = weights_of(stepper.network)
    _require_finite(sum(float(values.sum()) for values in weights.values()), stepper, state, run)
    point = {"step": state.step, "training_loss": fmean(state.epoch_losses or [math.nan])}
    point["epoch"] = epochs_done(state.step, state.steps, settings)
    if validation.examples:
        point |= _validation_scores(stepper, validation, run.seed)
        _require_finite(point["validation_loss"], stepper, state, run)
    state.curve.append(point)
    state.epoch_losses = []

    if not (settings.patience and validation.examples):
        state.kept = [*state.kept, weights][-settings.keep_last :]
    elif point["validation_loss"] < state.best_loss:
        state.kept, state.best_loss, state.stale_epochs = [weights], point["validation_loss"], 0
    elif not stepper.head_only:  # the body must get its turn
        state.stale_epochs += 1
        state.stopped = state.stale_epochs >= settings.patience


def _report_epoch(state: Progress, settings: TrainingSettings, run: Run) -> None:
    point = state.curve[-1]
    figures = (f"{words} {point[key]:.3f}" for key, words in CURVE_LINES.items() if key in point)
    inform(f"{run.name}, epoch {point['epoch']} of {settings.epochs}: {', '.join(figures)}")
    if run.watcher:
        run.watcher(run.name, state.curve)


def _validation_scores(stepper: Stepper, validation: Substitutes, seed: int) -> dict[str, float]:
    """Return the log loss of the held-out inputs, and their AUROC if they have both outcomes.

    Every epoch draws the same inputs, so epochs compare.
    """
    examples, size, device = validation.examples, stepper.settings.batch_size, stepper.device
    stepper.network.eval()
    outputs, outcomes = [], []
    for start in range(0, len(examples), size):
        chosen = examples[start : start + size]
        seeds = [seed, batches.VALIDATION, start]
        batch = batches.load_batch(chosen, seeds, device, validation.draw).to(device)
        with torch.no_grad(), device.autocast():
            outputs.append(stepper.network(batch.inputs)[0].float())
        outcomes.append(batch.poor)
    log_odds, poor = torch.cat(outputs), torch.cat(outcomes)
    scores = {"validation_loss": functional.binary_cross_entropy_with_logits(log_odds, poor).item()}
    if (auroc := auroc_of(log_odds.cpu().numpy(), poor.cpu().numpy() == 1)) is not None:
        scores["validation_auroc"] = auroc
    return scores


def _require_finite(value: float, stepper: Stepper, state: Progress, run: Run) -> None:
    """Raise unless the value is finite: `HalfPrecisionError` in fp16, or else a user's error."""
    if math.isfinite(value):
        return
    if stepper.device.can_overflow:
        raise HalfPrecisionError
    raise NeuroprogError(
        f"the loss of {run.name} is not finite at step {state.step + 1}, "
        "so no model was saved. Lower training.learning_rate"
    )
