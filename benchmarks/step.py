"""A full-size training step of `stft3d`, against the same network in plain fp32."""

from functools import partial
from pathlib import Path
from typing import Any

from benchmarks.measure import Cost, alone, compare, timed

SHAPE = (8, 72, 65, 283)
REPEATS = 3


def run(_: Path) -> None:
    row = ("Batch 12, all 72 hours recorded", alone(_ours), alone(_baseline))
    compare("A full-size stft3d training step", [row])


def _parts() -> tuple[Any, Any, Any]:
    import torch

    from neuroprog.recipes.recipe import load_recipe

    backbone = load_recipe("stft3d").build()
    size = backbone.settings.training.batch_size
    return backbone, torch.arange(size) % 2.0, torch.eye(5)[torch.arange(size) % 5]


def _ours() -> Cost:
    from neuroprog.training.batches import Batch
    from neuroprog.training.device import choose_device
    from neuroprog.training.stepper import Stepper

    device = choose_device()
    print(f"Our step runs on {device.kind} in {device.dtype}")
    backbone, poor, cpc = _parts()
    stepper = Stepper(backbone.build(), backbone.settings.training, device)
    batch = Batch(device.empty_batch(len(poor), SHAPE).normal_(), poor, cpc).to(device)
    return timed(lambda: stepper.step(batch, 5e-4), REPEATS, warm_ups=1)


def _baseline() -> Cost:
    import torch
    from torch.nn import functional

    from neuroprog.training.losses import cpc_loss, outcome_loss

    backbone, poor, cpc = _parts()
    network = backbone.build()
    ours = network.stem[0]
    ours.forward = partial(functional.conv3d, weight=ours.weight, stride=2, padding=ours.padding)
    optimiser = torch.optim.Adam(network.parameters(), 5e-4)
    inputs = torch.randn(len(poor), *SHAPE)

    def step() -> None:
        log_odds, logits = network(inputs)
        optimiser.zero_grad()
        (
            outcome_loss(log_odds, poor, backbone.settings.training) + cpc_loss(logits, cpc)
        ).backward()
        optimiser.step()

    return timed(step, REPEATS, warm_ups=1)
