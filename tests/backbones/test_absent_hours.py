import copy

import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from torch import nn
from torch.nn import functional

from neuroprog.backbones.stft3d.network import SpanConv3d
from neuroprog.prognosis.legacy.masks import masked_norm, with_masks
from neuroprog.recipes.recipe import load_recipe

RECORDED = st.lists(st.sets(st.integers(0, 10), max_size=3), min_size=1, max_size=3)


@pytest.fixture(autouse=True)
def _seeded():
    torch.manual_seed(0)


def volumes(recorded, hours):
    x = torch.zeros(len(recorded), 2, hours, 9, 11)
    for row, indices in enumerate(recorded):
        x[row, :, list(indices)] = torch.randn(2, len(indices), 9, 11)
    return x


def network(norm=True, pooling=True, **changes):
    """With masks, and with biases, so that an absent hour does not come out as zeros by itself."""
    overrides = {f"network.{key}": value for key, value in changes.items()}
    recipe = load_recipe("stft3d:quick", overrides | {"encoding.channels": ["F3", "F4"]})
    kind = with_masks(recipe.kind, norm=norm, pooling=pooling) if norm or pooling else recipe.kind
    built = kind(recipe.settings).build()
    for layer in built.modules():
        if isinstance(layer, nn.BatchNorm3d):
            nn.init.normal_(layer.bias)
    return built


@given(kernel=st.integers(1, 6), hours=st.integers(11, 20), recorded=RECORDED, held=st.booleans())
def test_skipping_empty_and_held_hours_changes_neither_output_nor_gradient(
    kernel, hours, recorded, held
):
    layer, x = SpanConv3d(2, 3, (kernel, 3, 3)), volumes(recorded, hours)
    for volume, indices in zip(x, recorded, strict=True):
        if held and indices:
            volume[:, max(indices) + 1 :] = volume[:, [max(indices)]]
    outputs = layer(x), functional.conv3d(x, layer.weight, None, 2, (kernel // 2, 1, 1))
    torch.testing.assert_close(*outputs)
    upstream = torch.randn(outputs[0].shape)
    gradients = [torch.autograd.grad(y, layer.weight, upstream) for y in outputs]
    torch.testing.assert_close(*gradients, atol=1e-4, rtol=1e-4)


@pytest.mark.parametrize("layout", [torch.contiguous_format, torch.channels_last_3d])
def test_masked_norm_standardises_the_covered_positions_and_zeroes_the_rest(layout):
    x = (5 + 3 * torch.randn(2, 3, 4, 5, 6)).contiguous(memory_format=layout).requires_grad_()
    coverage = torch.tensor([[0, 0.2, 1, 0], [0, 0, 0, 0.5]])
    mask = (coverage > 0)[:, None, :, None, None]
    count, axes = 3 * 5 * 6, (0, 2, 3, 4)
    mean = (x * mask).sum(axes, keepdim=True) / count
    variance = ((x - mean) ** 2 * mask).sum(axes, keepdim=True) / count
    norm = nn.BatchNorm3d(3, momentum=1)
    outputs = masked_norm(norm, x, coverage > 0), mask * (x - mean) / (variance + norm.eps).sqrt()
    torch.testing.assert_close(*outputs)
    torch.testing.assert_close(norm.running_mean, mean.flatten())
    upstream = torch.randn(x.shape)
    torch.testing.assert_close(*(torch.autograd.grad(y, x, upstream) for y in outputs))


@pytest.mark.parametrize("masked", [True, False])
def test_a_masked_network_learns_the_same_however_many_hours_are_absent(masked):
    original = network(norm=masked, dropout=0)
    x = volumes([[0, 1], [3], [2, 5]], 72)
    gradients = []
    # The second is later by whole strides, and so has absent hours on both sides.
    for batch in (x.roll(8, dims=2)[:, :, :24], x.roll(48, dims=2)):
        trained = copy.deepcopy(original)
        trained(batch)[0].sum().backward()
        gradients.append(trained.stem[0].weight.grad)
    assert torch.allclose(*gradients, atol=1e-5) == masked


@pytest.mark.parametrize("norm", [True, False])
def test_masked_pooling_takes_no_notice_of_far_empty_hours(norm):
    built, x = network(norm=norm).eval(), volumes([range(6)], 96)
    torch.testing.assert_close(built(x), built(x[:, :, :48]), atol=1e-3, rtol=0)
    built.masks_pooling = False
    assert not torch.allclose(built(x)[1], built(x[:, :, :48])[1], atol=1e-3)


@pytest.mark.parametrize("cosines", [0, 4])
def test_only_the_hour_code_tells_the_same_eeg_at_two_times_apart(cosines):
    built = network(hour_cosines=cosines, norm=False, pooling=False).eval()
    for weights in built.hour_code.parameters():
        nn.init.normal_(weights)
    x = volumes([range(40, 50)], 120)  # far from both ends, where padding would tell
    early, late = (built(x.roll(shift, dims=2))[0].item() for shift in (0, 16))
    assert (abs(early - late) > 1e-5) == bool(cosines)
