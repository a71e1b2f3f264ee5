"""Each system at full size, and what that comes to for the whole Challenge."""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from benchmarks.measure import Cost, alone, timed
from benchmarks.records import write_cohort, write_hour
from neuroprog.backbones.course import Course
from neuroprog.data.cohort import read_cohort
from neuroprog.encoding.evidence import encode_cohort, encode_patient
from neuroprog.recipes.recipe import Recipe, load_recipe
from neuroprog.runtime.terminal import print_table
from neuroprog.training.run import Run

PATIENTS, HOURS = 607, 55  # I-CARE's training set
SYSTEMS = ("stft3d", "resnet1d", "convnext", "psd_resnet", "sincwave", "qeeg", "blocks")
CHANGES = {"convnext": {"network.pretrained": False}}  # random weights take the same time


class Measured(NamedTuple):
    encode_s: float  # an hour, on one core
    cache_bytes: float  # an hour
    step: Cost  # for a system without a network, the whole fit
    steps: int  # in all folds of a training on I-CARE
    predict_s: float  # a patient, from the files


def run(folder: Path) -> None:
    data = write_cohort(folder / "data", write_hour(folder), 1, HOURS)
    rows = []
    for name in SYSTEMS:
        encode_s, cache_bytes = alone(_encode, name, data, folder / name, cores=1)
        own = Measured(encode_s, cache_bytes, *alone(_fit_and_predict, name, data, folder / name))
        rows.append(
            (
                *(name, f"{own.encode_s:.3g} s", f"{own.step.seconds:.3g} s", f"{own.steps:,}"),
                *(f"{own.predict_s:.3g} s", f"{own.step.gigabytes:.1f} GB"),
                f"{own.encode_s * PATIENTS * HOURS / 3600:.2f}",
                f"{own.step.seconds * own.steps / 3600:.2f}",
                f"{own.cache_bytes * PATIENTS * HOURS / 1e9:.2f} GB",
            )
        )
    header = ("", "Encode an hour", "Step", "Steps", f"Predict {HOURS} h", "Peak")
    projected = ("Core-hours to encode", "Hours to fit here", "Cache")
    print_table(header + projected, rows, f"Measured, and projected to {PATIENTS} patients")


def _recipe(name: str) -> Recipe:
    """Return the recipe, with its network in fp32, as the organisers promise no bf16."""
    recipe = load_recipe(name, CHANGES.get(name))
    has_network = hasattr(recipe.settings, "training")
    return load_recipe(recipe, {"training.precision": "fp32"}) if has_network else recipe


def _encode(name: str, data: Path, cache: Path) -> tuple[float, float]:
    backbone, patients = _recipe(name).build(), read_cohort(data)
    seconds = timed(lambda: encode_cohort(patients, [backbone], cache)).seconds
    return seconds / HOURS, sum(path.stat().st_size for path in cache.rglob("*.zip")) / HOURS


def _fit_and_predict(name: str, data: Path, cache: Path) -> tuple[Cost, int, float]:
    recipe = _recipe(name)
    backbone, (patient,) = recipe.build(), read_cohort(data)
    course = encode_cohort([patient], [backbone], cache)[0][patient.id].course
    validation = recipe.common.validation
    fitted = round(
        PATIENTS * (1 - 1 / validation.folds) * (1 - validation.share * backbone.stops_early())
    )
    courses = [replace(course, poor=number % 2 == 1) for number in range(fitted)]
    if hasattr(recipe.settings, "training"):
        step, steps = _step(backbone, course, fitted)
        steps *= validation.folds
        short = {"training.steps": 2, "training.epochs": 2}  # to have as many networks as ever
        backbone, courses = load_recipe(recipe, short).build(), courses[:2]
        backbone.fit(courses, [], Run())
    else:
        step, steps = timed(partial(backbone.fit, courses, [], Run())), validation.folds
    predict = timed(lambda: backbone.predict(encode_patient([backbone], patient, 72)[0].course))
    return Cost(step.seconds, predict.gigabytes), steps, predict.seconds


def _step(backbone: Any, course: Course, patients: int) -> tuple[Cost, int]:
    """Return a step's cost, with the loading of its batch, and the steps of a whole training."""
    # These import torch, which would count towards the feature systems' memory.
    from neuroprog.training.batches import Example, stream_batches
    from neuroprog.training.loop import planned_steps
    from neuroprog.training.stepper import Stepper

    settings, device = backbone.settings.training, backbone.device
    examples = [Example(draw, True, 5) for draw in backbone.draws(course)]
    learner = Stepper(backbone.build(), settings, device)
    batches = stream_batches(examples, settings.batch_size, 0, 0, device)
    cost = timed(lambda: learner.step(next(batches).to(device), 1e-4), 3, warm_ups=1)
    batches.close()
    return cost, planned_steps(patients * len(examples), settings)
