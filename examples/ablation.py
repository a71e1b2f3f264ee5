"""An ablation of `stft3d`: focal loss with and without recall loss, and vote against mean.

    python examples/ablation.py [DATA]

Without a folder of patients they are simulated and the network is tiny, so the scores say nothing
about real ones.
"""

import sys
from pathlib import Path

import pandas as pd

import neuroprog

TINY = {
    "encoding.slots": 1,
    "encoding.fft_size": 16,
    "network.widths": [8],
    "training.steps": 30,
    "validation.folds": 0,
}

out, is_real = Path("example-ablation"), bool(sys.argv[1:])
data = Path(sys.argv[1]) if is_real else out / "data"
if not (is_real or data.exists()):
    neuroprog.simulate_cohort(data, patients=24, seconds=20, every=24)

evaluation = neuroprog.cross_validate(
    data,
    out / "results",
    "stft3d" if is_real else "stft3d:quick",
    folds=5 if is_real else 2,
    overrides=None if is_real else TINY,
    # The rule "threshold" calls Poor if the groups' mean probability is above one half.
    vary={"training.recall_weight": [0, 0.5], "decision.rule": ["plain_vote", "threshold"]},
    seeds=3 if is_real else 2,
)
summary = pd.read_csv(out / "results/summary.csv", index_col="recipe").query("hours == 72")
print(summary[["auroc_mean", "auroc_sd", "sensitivity_mean", "fpr_mean"]].to_string())
neuroprog.write_cohort_report(evaluation, out / "cohort.html")
print(f"Open {out / 'cohort.html'} in a browser.")
