"""A GPU that fails, without one: the CPU plays its part, and raises a real GPU's errors."""

import math
from dataclasses import dataclass, replace

import numpy as np
import pytest
import torch

import neuroprog
from neuroprog.backbones.neural import on_device as neural
from neuroprog.prognosis.legacy.masks import with_masks
from neuroprog.runtime.faults import is_machine_fault, lacks_memory
from neuroprog.training import batches
from neuroprog.training.batches import Batch, Example
from neuroprog.training.device import Device, HalfPrecisionError
from neuroprog.training.loop import train_network
from neuroprog.training.run import Run
from neuroprog.training.stepper import weights_of
from tests.backbones.courses import build
from tests.cohorts import TINY_STFT3D
from tests.training.test_loop import CPU, SETTINGS, Clocked, examples

NO_ENGINE = "GET was unable to find an engine to execute this computation"
DEAD = "CUDA error: unspecified launch failure"
HALF = Device("cpu", torch.float16)


@pytest.mark.parametrize(
    ("message", "of_the_gpu"),
    [
        (NO_ENGINE, True),
        (
            "FIND was unable to find an engine to execute this computation after trying 0 plans",
            True,
        ),
        ("Unable to find a valid cuDNN algorithm to run convolution", True),
        ("cuDNN Frontend error: No execution plans support the graph.", True),
        ("CUDA driver error: invalid argument", True),
        ("No CUDA GPUs are available", True),
        ("mat1 and mat2 shapes cannot be multiplied (4x8 and 16x2)", False),
        ("Expected all tensors to be on the same device, but found cuda:0 and cpu", False),
    ],
)
def test_a_gpus_errors_are_told_from_mistakes_in_code(message, of_the_gpu):
    assert is_machine_fault(RuntimeError(message)) == of_the_gpu


@pytest.mark.parametrize("side", ["DEVICE", "HOST"])
def test_cudnn_9_reports_a_lack_of_memory_in_its_own_words(side):
    words = f"cuDNN error: CUDNN_STATUS_INTERNAL_ERROR_{side}_ALLOCATION_FAILED"
    assert lacks_memory(RuntimeError(words))
    assert not lacks_memory(RuntimeError("cuDNN error: CUDNN_STATUS_INTERNAL_ERROR"))


class Cuda(str):
    """Is "cpu" to torch, and "cuda" to the code under test."""

    __hash__ = str.__hash__

    def __eq__(self, other):
        return other == "cuda"


@dataclass(frozen=True)
class PretendedGpu(Device):
    """Its `faults` say which error each kind of work raises."""

    faults: dict = None

    def fail(self, work):
        if work in self.faults:
            raise self.faults[work]

    def place(self, network):
        self.fail("placing")
        network.register_forward_pre_hook(lambda *_: self.fail("computing"))
        network.register_state_dict_pre_hook(lambda *_: self.fail("reading"))
        return network

    def forked_random_state(self):
        return CPU.forked_random_state()

    def empty_batch(self, size, shape):
        return CPU.empty_batch(size, shape)


@pytest.fixture
def faults(monkeypatch):
    gpu = PretendedGpu(Cuda("cpu"), torch.float32, faults={})
    monkeypatch.setattr(neural, "choose_device", lambda _, wanted: CPU if wanted == "cpu" else gpu)
    monkeypatch.setattr("neuroprog.runtime.faults.PAUSES_S", ())
    return gpu.faults


def answer(model, data):
    prognosis = model.predict(data, "0001", on_fault="stop")
    assert prognosis.basis == "eeg"
    return prognosis.probability


def test_training_outlives_a_cudnn_that_fails(small_cohort, tmp_path, faults, caplog):
    faults["computing"] = RuntimeError(NO_ENGINE)
    changes = TINY_STFT3D | {"training.batch_size": 8}
    model = neuroprog.train(small_cohort, tmp_path / "a", "stft3d:quick", changes)
    assert "batch_size of 4" in caplog.text
    assert "so going on with the CPU" in caplog.text
    changes |= {"training.device": "cpu"}
    on_the_cpu = neuroprog.train(small_cohort, tmp_path / "b", "stft3d:quick", changes)
    assert answer(model, small_cohort) == answer(on_the_cpu, small_cohort)


@pytest.mark.parametrize("device", ["auto", "cuda"])
@pytest.mark.parametrize(
    ("work", "error"),
    [
        ("computing", RuntimeError(NO_ENGINE)),
        ("placing", torch.OutOfMemoryError("CUDA out of memory. Tried to allocate 20.00 MiB")),
    ],
)
def test_a_saved_model_answers_from_the_cpu(
    small_cohort, tmp_path, faults, caplog, work, error, device
):
    changes = TINY_STFT3D | {"training.device": device}
    expected = answer(
        neuroprog.train(small_cohort, tmp_path, "stft3d:quick", changes), small_cohort
    )
    faults[work] = error
    assert answer(neuroprog.load_model(tmp_path), small_cohort) == pytest.approx(expected, abs=1e-4)
    assert "so going on with the CPU" in caplog.text


def test_a_network_is_saved_after_its_gpu_has_died(small_model, tmp_path, faults):
    (member,) = neuroprog.load_model(small_model).members
    faults |= dict.fromkeys(("placing", "computing", "reading"), RuntimeError(DEAD))
    member.backbone.save(tmp_path)
    (original,) = small_model.glob("weights-*/member0/network0.safetensors")
    assert (tmp_path / original.name).read_bytes() == original.read_bytes()


@pytest.mark.parametrize("optimiser", ["adam", "rmsprop"])
def test_a_step_on_the_cpu_does_not_ask_a_busy_gpu(monkeypatch, optimiser):
    def busy(*_):
        raise RuntimeError("CUDA error: CUDA-capable device(s) is/are busy or unavailable")

    monkeypatch.setattr(torch.accelerator, "current_accelerator", lambda **_: torch.device("cuda"))
    monkeypatch.setattr(torch.accelerator, "current_stream", busy)
    stepper = Clocked(replace(SETTINGS, optimiser=optimiser))
    assert train_network(stepper, examples(), [], Run()).step == SETTINGS.steps


class Overflowing(Clocked):
    """The inputs of some steps are too large for fp16."""

    def __init__(self, steps):
        super().__init__(on=HALF)
        self.steps = steps

    def step(self, batch, learning_rate):
        scale = 1e6 if len(self.rates) in self.steps else 1
        return super().step(batch._replace(inputs=scale * batch.inputs), learning_rate)


def test_an_overflow_changes_no_weight_and_no_running_mean():
    stepper = Overflowing({0})
    before = weights_of(stepper.network)
    assert math.isnan(stepper.step(Batch(torch.ones(4, 4, 3), torch.ones(4), torch.zeros(4, 5)), 1))
    torch.testing.assert_close(weights_of(stepper.network), before, atol=0, rtol=0)


def test_one_overflow_is_skipped_and_a_second_ends_half_precision(caplog):
    state = train_network(Overflowing({7}), examples(), examples(), Run())
    assert state.curve[-1]["validation_loss"] < 0.4
    assert "step 8 of network overflowed in fp16, and is skipped" in caplog.text
    with pytest.raises(HalfPrecisionError):
        train_network(Overflowing({7, 12}), examples(), [], Run())


def test_a_network_beyond_fp16_trains_and_predicts_in_fp32(
    small_cohort, tmp_path, monkeypatch, caplog
):
    kind = type(build("stft3d:quick"))
    plain = kind.build

    def loud(backbone):
        network = plain(backbone)
        network.stem[0].weight.data *= 1e6
        return network

    monkeypatch.setattr(kind, "build", loud)
    monkeypatch.setattr(neural, "choose_device", lambda *_: HALF)
    model = neuroprog.train(small_cohort, tmp_path, "stft3d:quick", TINY_STFT3D)
    assert answer(neuroprog.load_model(tmp_path), small_cohort) == answer(model, small_cohort)
    assert caplog.text.count("overflows in fp16, so going on with the CPU, in fp32") == 2 * 2


@pytest.mark.parametrize(("masks", "waits"), [(False, 0), (True, 1)])
def test_a_forward_pass_reads_back_from_the_gpu_at_most_once(monkeypatch, masks, waits):
    """A tensor on the `meta` device has no values, so any other read raises an error."""
    backbone = build("stft3d")
    if masks:
        backbone = with_masks(type(backbone), norm=True, pooling=True)(backbone.settings)
    network, reads = backbone.build().to("meta"), []

    def read_back(tensor):
        reads.append(tensor.shape)
        return (torch.arange(72) < 30).expand(tensor.shape)

    monkeypatch.setattr(torch.Tensor, "cpu", read_back)
    monkeypatch.setattr(torch, "autocast", lambda *_, **__: torch.no_grad())
    assert network(torch.empty(2, 8, 72, 65, 283, device="meta"))[0].shape == (2,)
    assert len(reads) == waits


def test_the_batches_loaded_ahead_are_limited_in_bytes(monkeypatch):
    drawn = []

    def draw(_):
        drawn.append(1)
        return np.zeros(1000, np.float32)

    monkeypatch.setattr(batches, "cores", lambda: 64)
    monkeypatch.setattr(batches, "PREFETCH_BYTES", 3 * 2 * 4000)
    stream = batches.stream_batches([Example(draw, True, 5)], 2, 0, 0, CPU)
    next(stream), next(stream)
    stream.close()
    assert len(drawn) <= 2 * (2 + 3)  # the two that were taken, and three ahead
