"""Predicting with the two heavy networks on a CPU, and the ways that might be faster."""

import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from benchmarks.measure import Cost, alone, compare, in_turns, timed
from benchmarks.records import write_cohort, write_hour
from benchmarks.systems import CHANGES
from neuroprog.data.cohort import read_cohort
from neuroprog.encoding.evidence import encode_patient
from neuroprog.recipes.recipe import load_recipe

HOURS = 2  # the time grows in step with them


def run(folder: Path) -> None:
    _compare(folder, ["ours"])


def variants(folder: Path) -> None:
    """Neither network has a batch norm, so there is none to fold."""
    _compare(folder, ["frozen graph", "batch 1", "batch 4", "batch 8", "batch 16"])


def _compare(folder: Path, ways: list[str]) -> None:
    data, rows = write_cohort(folder / "data", write_hour(folder), 1, HOURS), []
    for name in ("resnet1d", "convnext"):
        jobs = [partial(alone, _predict, name, data, way) for way in ("plain", *ways)]
        plain, *costs = in_turns(jobs)
        rows += [(f"{name}, {way}", cost, plain) for way, cost in zip(ways, costs, strict=True)]
    compare(f"Predicting {HOURS} hours, against batches of 16", rows)


def _predict(name: str, data: Path, way: str) -> Cost:
    backbone: Any = load_recipe(name, CHANGES.get(name)).build()
    (patient,), count = read_cohort(data), backbone.settings.training.keep_last
    backbone.networks = [backbone.device.place(backbone.build()).eval() for _ in range(count)]

    def predict() -> None:
        backbone.predict(encode_patient([backbone], patient, HOURS)[0].course)

    if way.startswith("batch"):
        backbone.batch_size = int(way.split()[1])
    elif way != "ours":
        backbone.batch_size = 16
    if way == "frozen graph":
        backbone.networks = [_frozen(network) for network in backbone.networks]
    return timed(predict, 2, warm_ups=1)


def _frozen(network: Any) -> Callable[[Any], Any]:
    """Traced for each size of batch as it comes."""
    import torch

    graphs = {}

    def forward(batch: Any) -> Any:
        if batch.shape not in graphs:
            with warnings.catch_warnings(action="ignore"), torch.inference_mode(False):
                traced = torch.jit.trace(network, batch.clone(), check_trace=False)
                graphs[batch.shape] = torch.jit.optimize_for_inference(traced)
        return graphs[batch.shape](batch)

    return forward
