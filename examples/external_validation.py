"""From a ward's files and an exported model to the tables of a validation paper.

    python examples/external_validation.py [MODEL SHEET OBSERVATIONS]

Without arguments all is simulated, and the scores say nothing about real patients.
"""

import sys
from pathlib import Path

from _simulated_ward import write_ward

import neuroprog

out = Path("example-validation")
if sys.argv[1:]:
    model, sheet, observations = map(Path, sys.argv[1:])
else:  # another hospital trains a model and gives it to us
    neuroprog.simulate_cohort(out / "elsewhere", 130, seed=1, seconds=30, every=24, rate=100)
    neuroprog.train(out / "elsewhere", out / "trained", "qeeg:quick", {"validation.folds": 2})
    model = neuroprog.export_model(out / "trained", out / "model")
    sheet = write_ward(out / "ward", patients=60, seconds=30, seed=2)
    observations = out / "ward" / "observations.csv"

data, further = out / "data", [] if sys.argv[1:] else ["Simulated"]
neuroprog.import_cohort(data, sheet, observations=observations, predictors=further)
neuroprog.apply_guideline(data, out / "guideline.csv")

comparators = ["NSE", "N20", "guideline", "reading"]
evaluation = neuroprog.evaluate(data, out / "outputs", model, against=comparators, by=["N20"])
neuroprog.write_cohort_report(evaluation, out / "validation.html", figures=out / "figures")
for score in evaluation.scores:
    if score.hours == 72 and score.name == "AUROC that the model adds":
        print(f"To {score.recipe}, the model adds {score.value_text()} {score.interval_text()}")

kappa = neuroprog.compare_readings(data, out / "agreement.html").kappa
print(f"Our reading against the readers': kappa {kappa.value_text()} {kappa.interval_text()}")
print(f"Open {out / 'validation.html'} and {out / 'agreement.html'} in a browser.")
