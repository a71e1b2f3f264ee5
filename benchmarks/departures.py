"""Where we depart from a network's paper, the paper's form beside ours."""

from pathlib import Path
from statistics import fmean

import neuroprog
from benchmarks import trials
from neuroprog.runtime.terminal import print_table

Changes = dict[str, object]

# A departure shows in one network, which takes a fifth of the time. The last hour is not held, as
# that would hide what the others do about the schedule; `of_the_schedule` measures it.
ONE_NETWORK: Changes = {"validation.folds": 0}
UNHELD: Changes = {"volume.hold_last": False}

STFT3D_FORMS: dict[str, tuple[str, Changes]] = {
    "stft3d": ("stft3d:quick", {}),
    "stft3d_paper": ("stft3d_paper:quick", {}),
    "Without the logarithm": ("stft3d:quick", {"encoding.log": False}),
    "With all bins in the z-score": ("stft3d:quick", {"encoding.band_only": False}),
    "Without the hour's cosines": ("stft3d:quick", {"network.hour_cosines": 0}),
    "Without filled gaps": ("stft3d:quick", {"volume.fill_gaps": False}),
    "Without matched ends": ("stft3d:quick", {"volume.match_ends": False}),
}

# The networks have their real width and depth. Only the schedule, the batch and the length of a
# segment are shorter than in the recipes.
_SPECTRA: Changes = {"training.epochs": 30, "training.batch_size": 64}
_IMAGES: Changes = {
    "network.name": "resnet18.a1_in1k",
    "encoding.segments": 3,
    "training.epochs": 2,
    "training.steps": 200,
}
FULL_SIZE_FORMS: dict[str, tuple[str, Changes]] = {
    "stft3d": ("stft3d", {"training.epochs": 12} | UNHELD),
    "stft3d_paper": ("stft3d_paper", {"training.epochs": 12}),
    "resnet1d": (
        "resnet1d",
        {"encoding.crop_seconds": 10, "training.steps": 400, "training.batch_size": 16},
    ),
    "convnext with resnet18": ("convnext", _IMAGES),
    "The same without repeated rows": ("convnext", _IMAGES | {"network.rows": 18}),
    "psd_resnet": ("psd_resnet", _SPECTRA),
    "The same without the logarithm": ("psd_resnet", _SPECTRA | {"encoding.log": False}),
    "sincwave": (
        "sincwave",
        {"encoding.segment_seconds": 30, "training.epochs": 30, "training.batch_size": 32},
    ),
}


def of_stft3d(folder: Path) -> None:
    """Run every trial on the small network, with one departure changed at a time."""
    rows = []
    for name, (recipe, changes) in STFT3D_FORMS.items():
        form = recipe, changes | ONE_NETWORK | UNHELD
        scored = (trials.hard_cohort, trials.stand_in, trials.timing, trials.density)
        figures = [*(trial(folder, *form) for trial in scored), *trials.schedule(folder, *form)]
        rows.append((name, *(f"{figure:.2f}" for figure in figures)))
        print(*rows[-1], flush=True)
    header = ("", "Hard", "Stand-in", "Timing", "Density", "Schedule", "Its gap")
    print_table(header, rows, "The departures of stft3d")


def of_the_schedule(folder: Path) -> None:
    """Show whether `stft3d:quick` leans on when monitoring stopped, as one seed says little."""
    rows = []
    for name, changes in (("stft3d:quick", {}), ("Without the last hour held", UNHELD)):
        pairs = [trials.schedule(folder, "stft3d:quick", changes | {"seed": n}) for n in range(4)]
        rows.append((name, *(_listed(list(each))[0] for each in zip(*pairs, strict=True))))
        print(*rows[-1], flush=True)
    print_table(("", "AUROC", "Gap"), rows, "Where only the schedule differs, for four seeds")


def over_seeds(folder: Path) -> None:
    """Repeat the other trials of `stft3d:quick`."""
    rows = []
    for trial in (trials.timing, trials.density):
        figures = [trial(folder, "stft3d:quick", {"seed": seed}) for seed in range(2)]
        rows.append((trial.__name__, *_listed(figures)))
    for log in (True, False):
        changes = {"encoding.fft_size": 128, "encoding.log": log} | ONE_NETWORK | UNHELD
        figures = [trials.stand_in(folder, "stft3d:quick", changes | {"seed": n}) for n in range(3)]
        rows.append((f"stand_in with the paper's FFT, log={log}", *_listed(figures)))
    print_table(("", "Each seed", "Mean"), rows, "stft3d:quick")


def at_full_size(folder: Path) -> None:
    """Train each network on the hard cohort with its real encoding."""
    rows = []
    for name, form in FULL_SIZE_FORMS.items():
        neuroprog.fetch_weights(*form)
        rows.append((name, f"{trials.hard_cohort(folder, form[0], form[1] | ONE_NETWORK):.2f}"))
        print(*rows[-1], flush=True)
    print_table(("", "AUROC at 72 h"), rows, "Full-size networks on the hard cohort")


def _listed(figures: list[float]) -> tuple[str, str]:
    return ", ".join(f"{figure:.2f}" for figure in figures), f"{fmean(figures):.2f}"
