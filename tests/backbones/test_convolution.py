import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from torch.nn import functional

from neuroprog.backbones.stft3d.network import PaddedConv3d
from neuroprog.recipes.recipe import load_recipe
from neuroprog.training.device import Device
from neuroprog.training.gradients import mend_convolutions

AXES = st.tuples(*[st.integers(1, 6)] * 3)


@pytest.fixture(autouse=True)
def _seeded():
    torch.manual_seed(0)


@given(kernel=AXES, sizes=AXES, stride=st.integers(1, 2))
def test_padding_changes_neither_output_nor_gradients(kernel, sizes, stride):
    padding = tuple(wide // 2 for wide in kernel)
    layer = PaddedConv3d(2, 3, kernel, stride, padding)
    x = torch.randn(2, 2, *sizes, requires_grad=True)
    outputs = layer(x), functional.conv3d(x, layer.weight, layer.bias, stride, padding)
    torch.testing.assert_close(*outputs)
    upstream = torch.randn(outputs[1].shape)
    gradients = [torch.autograd.grad(y, (x, *layer.parameters()), upstream) for y in outputs]
    torch.testing.assert_close(*gradients, atol=1e-4, rtol=1e-4)


@pytest.mark.parametrize("stride", [1, 2])
def test_a_lone_volume_gets_what_it_would_in_a_batch(stride):
    layer, x = PaddedConv3d(4, 3, 3, stride, 1), torch.randn(2, 4, 5, 6, 7)
    expected = functional.conv3d(x, layer.weight, layer.bias, stride, 1)[:1]
    torch.testing.assert_close(layer(x[:1]), expected)


@pytest.mark.parametrize("last", [0, 1, 5, 13])
def test_the_3d_resnet_convolves_nothing_shorter_than_the_kernel(monkeypatch, last):
    """Fails on any CPU, unlike the next test."""
    plain, margins = functional.conv3d, []

    def watched(x, weight, *rest):
        margins.extend(a - b for a, b in zip(x.shape[2:], weight.shape[2:], strict=True))
        return plain(x, weight, *rest)

    monkeypatch.setattr(functional, "conv3d", watched)
    x = torch.zeros(2, 8, 72, 9, 11)
    x[0, :, 0], x[1, :, last] = torch.randn(2, 8, 9, 11)
    with Device("cpu", torch.bfloat16).autocast():
        load_recipe("stft3d").build().build()(x)
    assert min(margins) == 0


@pytest.mark.parametrize(("kernel", "stride", "hours"), [(5, 2, 3), (5, 2, 4), (3, 1, 2)])
def test_bf16_weight_gradients_are_right_on_few_hours(kernel, stride, hours):
    """The fault that this guards against shows only on a CPU with AVX-512 BF16."""
    layer = PaddedConv3d(16, 32, kernel, stride, kernel // 2, bias=False)
    layer.to(memory_format=torch.channels_last_3d)
    x = torch.randn(2, 16, hours, 9, 11).contiguous(memory_format=torch.channels_last_3d)
    with Device("cpu", torch.bfloat16).autocast():
        reduced = layer(x)
    exact = functional.conv3d(x, layer.weight, None, stride, kernel // 2)
    upstream = torch.randn(exact.shape)
    got, want = (torch.autograd.grad(y, layer.weight, upstream)[0] for y in (reduced, exact))
    assert reduced.dtype == torch.bfloat16
    assert (got - want).norm() < 0.02 * want.norm()


@pytest.mark.parametrize(
    ("dtype", "shape", "kernel", "stride", "padding"),
    [
        (torch.float32, (1, 512, 19), (25, 19), 1, 0),
        (torch.float32, (3, 130, 14), (1, 14), 1, 0),
        (torch.bfloat16, (16, 12, 1), (1, 9), 2, (0, 4)),
        (torch.bfloat16, (16, 40, 2), (5, 7), 2, (0, 3)),
    ],
)
def test_a_convolution_that_ends_one_sample_wide_learns_rightly(
    dtype, shape, kernel, stride, padding
):
    """The faults that this guards against show only on a CPU with AVX-512."""
    x, weight = torch.randn(4, *shape), torch.randn(16, shape[0], *kernel, requires_grad=True)
    exact = functional.conv2d(x.double(), weight.double(), None, stride, padding)
    upstream = torch.randn(exact.shape)
    with Device("cpu", dtype).autocast():
        loss = (functional.conv2d(x, weight, None, stride, padding) * upstream).sum()
    mend_convolutions(loss)
    got, want = (torch.autograd.grad(y, weight)[0] for y in (loss, (exact * upstream).sum()))
    assert (got - want).norm() < 0.02 * want.norm()
