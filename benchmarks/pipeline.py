"""The default recipe at full size, from files to a model and from a model to outputs."""

import resource
import shutil
import subprocess
import sys
from functools import partial
from pathlib import Path

import neuroprog
from benchmarks.measure import Cost, alone, compare, in_turns, timed, typical
from benchmarks.records import load_with_scipy, write_cohort, write_hour
from neuroprog.data.cohort import read_cohort
from neuroprog.encoding.evidence import encode_cohort
from neuroprog.recipes.recipe import load_recipe

FURTHER_PATIENTS = 15
ROUNDS = 3
ENCODING_ROUNDS = 3


def one_more_patient(folder: Path) -> None:
    hour, model = write_hour(folder), folder / "model"
    alone(_train, write_cohort(folder / "train", hour, 10, 1), model, 1)
    one, many = (write_cohort(folder / str(n), hour, n, 72) for n in (1, 1 + FURTHER_PATIENTS))

    def further() -> Cost:
        first, whole = (alone(_run_model, model, data, folder / "out") for data in (one, many))
        return Cost((whole.seconds - first.seconds) / FURTHER_PATIENTS, whole.gigabytes)

    baseline, ours = in_turns([partial(alone, _load_only, one), further], ROUNDS)
    row = ("500 Hz", ours, baseline)
    compare("One more 72-hour patient through run_model.py, against only loading the files", [row])


def cores_and_cache(folder: Path, patients: int = 20) -> None:
    data, cache = write_cohort(folder / "data", write_hour(folder), patients, 72), folder / "cache"
    rounds = [  # in turns, as a shared machine's pace drifts
        (alone(_encode_twice, data, cache, cores=1)[0], *alone(_encode_twice, data, cache, cores=2))
        for _ in range(ENCODING_ROUNDS)
    ]
    one, two, warm = map(typical, zip(*rounds, strict=True))
    rows = [("Two cores against one", two, one), ("A warm cache against the first time", warm, two)]
    compare(f"Encoding {patients * 72:,} hours at 500 Hz (peaks of the main process)", rows)


def _train(data: Path, model: Path, epochs: int) -> Cost:
    recipe = load_recipe("stft3d", {"training.epochs": epochs})
    return timed(lambda: neuroprog.train(data, model, recipe))


def _run_model(model: Path, data: Path, outputs: Path) -> Cost:
    """As a program of its own, since only such a one starts workers."""
    command = [sys.executable, Path(__file__).parents[1] / "run_model.py", model, data, outputs]
    cost = timed(lambda: subprocess.run([*map(str, command), "0"], check=True))
    return cost._replace(gigabytes=resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss * 1024e-9)


def _load_only(data: Path) -> Cost:
    return timed(lambda: [load_with_scipy(path).shape for path in data.rglob("*.hea")])


def _encode_twice(data: Path, cache: Path) -> tuple[Cost, Cost]:
    """Reading the headers counts, both times."""
    shutil.rmtree(cache, ignore_errors=True)
    backbone = load_recipe("stft3d").build()

    def encode() -> None:
        encode_cohort(read_cohort(data), [backbone], cache)

    return timed(encode), timed(encode, ROUNDS)
