"""Each network at full size on a GPU in fp16: its step, and whether it resumes and predicts."""

import shutil
from contextlib import suppress
from pathlib import Path

import neuroprog
from benchmarks.measure import alone
from benchmarks.records import write_cohort, write_hour
from benchmarks.systems import HOURS, step_cost
from neuroprog.data.cohort import read_cohort
from neuroprog.encoding.cohort import encode_cohort
from neuroprog.recipes.recipe import Overrides, load_recipe
from neuroprog.runtime.terminal import print_table

NETWORKS = ("stft3d", "resnet1d", "convnext", "psd_resnet", "sincwave")
STEPS = 40  # that are timed, after as many that are not
SHORT = {"training.steps": 20, "training.epochs": 4, "validation.folds": 2}
ON_THE_GPU = {"training.device": "cuda", "training.checkpoint_seconds": 0}


def run(folder: Path) -> None:
    neuroprog.fetch_weights("convnext")
    long, short = write_cohort(folder / "long", write_hour(folder), 1, HOURS), folder / "short"
    neuroprog.simulate_cohort(short, 24, seconds=60, every=12)
    rows = []
    for name in NETWORKS:
        rows.append((name, *alone(_measure, name, long, short, folder / name)))
        print(*rows[-1], flush=True)
    header = ("", "Step", "Peak on the GPU", "Precision", "Resumed: change", "On the CPU: change")
    print_table(header, rows, "Changes are the largest in a patient's probability")


def _measure(name: str, long: Path, short: Path, folder: Path) -> list[str]:
    import torch

    backbone, (patient,) = load_recipe(name, ON_THE_GPU).build(), read_cohort(long)
    course = encode_cohort([patient], [backbone], folder / "cache")[0][patient.id].course
    step, _ = step_cost(backbone, course, 1, repeats=STEPS, warm_ups=STEPS)
    peak = torch.cuda.max_memory_allocated() / 1e9

    changes = SHORT | ON_THE_GPU
    model = neuroprog.train(short, folder / "whole", name, changes, on_fault="stop")
    whole = _probabilities(model, short)
    _train_in_two_runs(short, folder / "resumed", name, changes)
    resumed = _probabilities(neuroprog.load_model(folder / "resumed"), short)
    on_the_cpu = _probabilities(_on_the_cpu(folder / "whole"), short)
    return [
        f"{1000 * step.seconds:.0f} ms",
        f"{peak:.2f} GB",
        str(vars(model.members[0].backbone)["device"]),
        *(
            f"{max(abs(a - b) for a, b in zip(whole, other, strict=True)):.4f}"
            for other in (resumed, on_the_cpu)
        ),
    ]


def _train_in_two_runs(data: Path, model: Path, name: str, changes: Overrides) -> None:
    def interrupt(epoch: dict[str, float]) -> None:
        if (epoch["network"], epoch["epoch"]) == (1, 2):
            raise KeyboardInterrupt

    with suppress(KeyboardInterrupt):
        neuroprog.train(data, model, name, changes, on_fault="stop", on_epoch=interrupt)
    neuroprog.train(data, model, name, changes, on_fault="stop")


def _on_the_cpu(model: Path) -> neuroprog.Model:
    """Load a copy of the model whose networks run on the CPU in fp32."""
    manifest = shutil.copytree(model, model.with_name("copy")) / "manifest.json"
    text = manifest.read_text().replace('"device": "cuda"', '"device": "cpu"')
    manifest.write_text(text.replace('"precision": "auto"', '"precision": "fp32"'))
    return neuroprog.load_model(manifest.parent)


def _probabilities(model: neuroprog.Model, data: Path) -> list[float]:
    return [
        model.predict(data, each.id, on_fault="stop", earlier_looks=False).probability
        for each in read_cohort(data)[:8]
    ]
