"""Timing in a fresh process, so that each peak of memory is its own."""

import logging
import multiprocessing
import os
import re
import time
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from statistics import median
from typing import Any, NamedTuple, TypeVar

from joblib.externals.loky import get_reusable_executor

from neuroprog.evaluation.scores import AUROC
from neuroprog.evaluation.summary import Evaluation, Score
from neuroprog.runtime.terminal import print_table

Result = TypeVar("Result")


class Cost(NamedTuple):
    seconds: float
    gigabytes: float


def alone(job: Callable[..., Result], *arguments: Any, cores: int = 0) -> Result:
    """`job(*arguments)` in a new process, held to that many cores (0 is all)."""
    granted = os.sched_getaffinity(0)
    os.sched_setaffinity(0, sorted(granted)[: cores or None])
    try:
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            return pool.submit(_to_the_end, job, *arguments).result()
    finally:
        os.sched_setaffinity(0, granted)


def _to_the_end(job: Callable[..., Result], *arguments: Any) -> Result:
    logging.getLogger("neuroprog").setLevel(logging.ERROR)  # of patients that are too few
    try:
        return job(*arguments)
    finally:  # or this process would wait minutes for joblib's idle workers
        get_reusable_executor(reuse=True).shutdown()


def timed(job: Callable[[], object], repeats: int = 1, warm_ups: int = 0) -> Cost:
    """The median wall-clock time, and this process's peak resident memory."""
    times = []
    for _ in range(warm_ups + repeats):
        start = time.perf_counter()
        job()
        times.append(time.perf_counter() - start)
    status = Path("/proc/self/status").read_text()
    return Cost(median(times[warm_ups:]), int(re.findall(r"VmHWM:\s*(\d+)", status)[0]) * 1024e-9)


def typical(costs: Sequence[Cost]) -> Cost:
    return Cost(median(cost.seconds for cost in costs), max(cost.gigabytes for cost in costs))


def in_turns(jobs: Sequence[Callable[[], Cost]], rounds: int = 3) -> list[Cost]:
    """Each job's typical cost. One after the other would not do, as a shared machine drifts."""
    costs = [[job() for job in jobs] for _ in range(rounds)]
    return [typical(own) for own in zip(*costs, strict=True)]


def compare(title: str, rows: Iterable[tuple[str, Cost, Cost]]) -> None:
    """Each row is a name, our cost and the baseline's."""
    header = ("", "Ours", "Baseline", "Times as fast", "Our peak", "Baseline's peak")
    cells = [
        (
            *(name, f"{ours.seconds:.3g} s", f"{baseline.seconds:.3g} s"),
            f"{baseline.seconds / ours.seconds:.2f}",
            *(f"{cost.gigabytes:.2f} GB" for cost in (ours, baseline)),
        )
        for name, ours, baseline in rows
    ]
    print_table(header, cells, title)


def stand_in_cohort() -> Path:
    return Path(os.environ["NEUROPROG_TEST_DATA"], "standin-cohort")


def auroc_text(evaluation: Evaluation, recipe: str | None = None, hours: int = 72) -> str:
    score = auroc(evaluation, recipe, hours)
    return f"{score.value:.2f} {score.interval_text()}"


def auroc(evaluation: Evaluation, recipe: str | None = None, hours: int = 72) -> Score:
    (score,) = (
        each
        for each in evaluation.scores
        if (each.name, each.hours or hours, each.hospital, each.versus)
        == (AUROC, hours, None, None)
        and recipe in {None, each.recipe}
    )
    return score
