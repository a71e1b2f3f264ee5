import logging
import math
import time
from dataclasses import replace
from itertools import islice

import numpy as np
import pytest
import torch
from torch import nn

from neuroprog.backbones.neural.layers import Heads
from neuroprog.runtime.errors import NeuroprogError
from neuroprog.training import device, loop
from neuroprog.training.batches import Batch, Example, stream_batches
from neuroprog.training.loop import train_network
from neuroprog.training.run import Run
from neuroprog.training.settings import TrainingSettings
from neuroprog.training.stepper import OPTIMISERS, Stepper, weights_of

CPU = device.Device("cpu", torch.float32)
SETTINGS = TrainingSettings(
    steps=20, epochs=4, batch_size=4, learning_rate=0.02, cutmix=0.3, checkpoint_seconds=0
)


class KilledError(Exception):
    pass


class Clocked(Stepper):
    """Each step takes one second of a pretended clock, and one of them may be the last."""

    def __init__(self, settings=SETTINGS, dies_at=None, on=CPU):
        torch.manual_seed(0)
        trunk = nn.Unflatten(1, (2, 2)), nn.Conv2d(2, 4, 2), nn.BatchNorm2d(4), nn.Flatten()
        head = Heads(8, dropout=0.2)
        apart = [head] if settings.treats_head_apart else []
        super().__init__(nn.Sequential(*trunk, head), settings, on, apart)
        self.rates, self.dies_at = [], dies_at

    def step(self, batch, learning_rate):
        if len(self.rates) == self.dies_at:
            raise KilledError
        self.rates.append(learning_rate)
        return super().step(batch, learning_rate)

    def now(self):
        return len(self.rates)


def examples(sign=1):
    def example(poor):
        mean = sign * (2 * poor - 1)
        return Example(lambda rng: rng.normal(mean, 1, (4, 3)), poor, 5 if poor else None)

    return [example(bool(index % 2)) for index in range(10)]


def assert_same(first, second):
    torch.testing.assert_close(first.kept, second.kept, atol=0, rtol=0)
    assert first.curve == second.curve


def test_it_learns_and_the_seed_decides_the_result():
    first, again, other = (
        train_network(Clocked(), examples(), examples(), Run(seed)) for seed in (1, 1, 2)
    )
    assert [point["step"] for point in first.curve] == [5, 10, 15, 20]
    assert first.curve[-1]["validation_loss"] < 0.3
    assert_same(first, again)
    assert first.curve != other.curve


def test_a_slow_batch_norm_does_not_end_on_its_initial_statistics():
    norm = nn.BatchNorm1d(12, momentum=0.01)
    stepper = Stepper(
        nn.Sequential(nn.Flatten(), norm, Heads(12)), TrainingSettings(steps=100), CPU
    )
    faint = [Example(lambda rng: rng.normal(3, 0.1, (4, 3)), poor, None) for poor in (True, False)]
    train_network(stepper, faint, [], Run())
    assert norm.running_mean.tolist() == pytest.approx([3] * 12, abs=0.05)
    assert norm.running_var.tolist() == pytest.approx([0.01] * 12, rel=0.3)


def test_fine_tuning_resumes_exactly_and_never_stops_before_the_body_has_learned(tmp_path):
    settings = replace(SETTINGS, head_only_epochs=3, body_rate_share=0.5, patience=1)

    def run(path=None, dies_at=None):
        stepper = Clocked(settings, dies_at)
        return train_network(stepper, examples(), examples(-1), Run(1), path)

    with pytest.raises(KilledError):
        run(tmp_path / "checkpoint.zip", dies_at=7)
    assert_same(whole := run(), run(tmp_path / "checkpoint.zip"))
    assert whole.step == 20


@pytest.mark.parametrize("optimiser", OPTIMISERS)
@pytest.mark.parametrize("dies_at", [3, 15])
def test_a_resumed_run_ends_exactly_as_an_unbroken_one(tmp_path, optimiser, dies_at):
    settings = replace(SETTINGS, optimiser=optimiser, keep_last=2, schedule="cosine")
    arguments = examples(), examples(), Run()
    with pytest.raises(KilledError):
        train_network(Clocked(settings, dies_at), *arguments, tmp_path / "state.zip")
    stepper = Clocked(settings)
    resumed = train_network(stepper, *arguments, tmp_path / "state.zip")
    assert len(stepper.rates) == 20 - dies_at
    assert_same(resumed, train_network(Clocked(settings), *arguments))
    assert_same(resumed, train_network(Clocked(settings, 0), *arguments, tmp_path / "state.zip"))


def test_the_loss_scale_of_half_precision_survives_a_resume():
    half = device.Device("cpu", torch.float16)
    stepper, resumed = Clocked(on=half), Clocked(on=half)
    for _ in range(6):  # wrong and confident, so that the scaled gradients overflow
        stepper.step(Batch(100 * torch.randn(4, 4, 3), torch.ones(4), torch.zeros(4, 5)), 0.01)
    resumed.restore(stepper.state())
    assert resumed.scaler.get_scale() == stepper.scaler.get_scale() < 2**16


@pytest.mark.parametrize(
    "damage", [lambda data: data[:-50], lambda data: data.replace(b"F32", b"I32")]
)
def test_a_damaged_checkpoint_is_named_and_training_starts_over(tmp_path, caplog, damage):
    path = tmp_path / "state.zip"
    whole = train_network(Clocked(), examples(), [], Run(), path)
    path.write_bytes(damage(path.read_bytes()))
    assert_same(train_network(Clocked(), examples(), [], Run(), path), whole)
    assert f"{path}: the checkpoint is damaged" in caplog.text


def test_patience_stops_training_and_keeps_the_best_epoch(caplog):
    caplog.set_level(logging.INFO, "neuroprog")
    settings = replace(SETTINGS, steps=50, epochs=10, patience=2)
    state = train_network(Clocked(settings), examples(), examples(sign=-1), Run())
    first_epoch = Clocked(replace(settings, steps=5, epochs=1))
    train_network(first_epoch, examples(), [], Run())
    assert state.step == 15
    torch.testing.assert_close(state.kept, [weights_of(first_epoch.network)])
    assert "Stopped network early" in caplog.text


def test_without_steps_an_epoch_is_one_pass_in_a_new_order():
    numbered = [Example(lambda _, n=n: np.full(1, n), True, 3) for n in range(6)]
    batches = list(islice(stream_batches(numbered, 3, 0, 0, CPU), 4))
    first, second = torch.cat([batch.inputs for batch in batches]).view(2, 6).tolist()
    assert sorted(first) == sorted(second) == list(range(6))
    assert first != second
    assert batches[0].cpc.tolist() == [[0, 0, 1, 0, 0]] * 3
    assert loop.planned_steps(486, TrainingSettings(epochs=25, batch_size=12)) == 25 * 41


def test_the_schedules_have_their_closed_forms():
    cosine = TrainingSettings(learning_rate=1, schedule="cosine", warmup_steps=100)
    rates = [loop.learning_rate(step, 5000, cosine) for step in (0, 49, 100, 2550, 4999)]
    assert rates == pytest.approx([0.01, 0.5, 1, 0.5, 0], abs=1e-6)
    halving = TrainingSettings(epochs=25, learning_rate=8, schedule="halving", halve_after=(10, 15))
    rates = [loop.learning_rate(step, 250, halving) for step in (99, 100, 149, 150)]
    assert rates == [8, 4, 4, 2]


def limited(monkeypatch, stepper, seconds, path=None):
    monkeypatch.setattr(time, "monotonic", stepper.now)
    return train_network(stepper, examples(), [], Run(deadline=seconds), path)


def test_a_run_that_fits_its_time_limit_is_left_alone(monkeypatch, caplog):
    free = train_network(Clocked(), examples(), [], Run())
    assert_same(limited(monkeypatch, Clocked(), 21), free)
    assert not caplog.text


def test_a_shortened_schedule_runs_its_whole_course_and_survives_a_resume(
    monkeypatch, caplog, tmp_path
):
    settings = replace(SETTINGS, steps=1000, schedule="cosine")
    with pytest.raises(KilledError):
        limited(monkeypatch, Clocked(settings, dies_at=12), 30, tmp_path / "state.zip")
    assert "shortened from 1000 to about 30 steps" in caplog.text
    stepper = Clocked(settings)
    state = limited(monkeypatch, stepper, math.inf, tmp_path / "state.zip")
    assert (state.step, len(stepper.rates), len(state.curve)) == (30, 18, 4)
    assert stepper.rates[-1] < 0.01 * settings.learning_rate


def test_a_schedule_that_slow_first_steps_shortened_grows_back(monkeypatch):
    stepper = Clocked(replace(SETTINGS, steps=500, epochs=10, schedule="cosine"))
    stepper.now = lambda: len(stepper.rates) + 9 * min(len(stepper.rates), 6)  # ten seconds each
    state = limited(monkeypatch, stepper, 1000)
    assert (state.step, state.curve[-1]["step"]) == (500, 500)
    assert stepper.rates[-1] < 0.01 * SETTINGS.learning_rate


def test_a_schedule_grows_back_only_as_far_as_the_time_allows(monkeypatch):
    stepper = Clocked(replace(SETTINGS, steps=500, epochs=10))
    stepper.now = lambda: len(stepper.rates) + 9 * min(len(stepper.rates), 6)
    limited(monkeypatch, stepper, 300)
    assert 295 <= stepper.now() <= 300


def test_with_no_time_left_there_is_still_a_network(monkeypatch):
    state = limited(monkeypatch, Clocked(), 0)
    assert (state.step, len(state.kept)) == (1, 1)


@pytest.mark.parametrize("broken", ["training", "validation"])
def test_a_loss_that_is_not_finite_is_an_error_with_a_remedy(broken):
    parts = {"training": examples(), "validation": examples()} | {broken: examples(math.nan)}
    with pytest.raises(NeuroprogError, match=r"not finite at step .*training\.learning_rate"):
        train_network(Clocked(), *parts.values(), Run())


def test_clipping_bounds_the_trunks_step_whatever_the_cpc_loss():
    def change(cpc):
        stepper = Clocked(replace(SETTINGS, optimiser="sgd", clip_norm=0.01))
        trunk = [it for name, it in stepper.network.named_parameters() if ".cpc." not in name]
        before = [values.detach().clone() for values in trunk]
        stepper.step(Batch(torch.randn(4, 4, 3), torch.ones(4), cpc), 1)
        return torch.cat([(new - old).flatten() for new, old in zip(trunk, before, strict=True)])

    assert change(torch.eye(5)[:4]).norm().item() == pytest.approx(0.01, rel=1e-3)
    assert torch.equal(change(torch.eye(5)[:4]), change(torch.zeros(4, 5)))


@pytest.mark.parametrize(
    ("cuda", "features", "precision", "expected"),
    [
        (True, {}, "auto", ("cuda", torch.float16)),
        (True, {}, "fp32", ("cuda", torch.float32)),
        (False, {"amx_bf16": True}, "auto", ("cpu", torch.bfloat16)),
        (False, {"avx512_bf16": True}, "auto", ("cpu", torch.bfloat16)),
        (False, {"avx512_bf16": True}, "fp32", ("cpu", torch.float32)),
        (False, {"avx2": True, "avx512_bf16": False}, "auto", ("cpu", torch.float32)),
    ],
)
def test_precision_follows_the_hardware(monkeypatch, cuda, features, precision, expected):
    monkeypatch.setattr(torch.cuda, "is_available", lambda: cuda)
    monkeypatch.setattr(device, "_gpu_trouble", str)
    monkeypatch.setattr(torch.cpu, "get_capabilities", lambda: features)
    assert device.choose_device(precision) == device.Device(*expected)
