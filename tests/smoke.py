"""`make smoke`: the Challenge's three scripts on a tiny simulated cohort, with two networks.

It checks that the entry runs and that its outputs are whole. The scores say nothing of real
patients.
"""

import os
import re
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import neuroprog

ROOT = Path(__file__).resolve().parents[1]
RECIPES = ("stft3d:quick", "resnet1d:quick")
FEWER_STEPS = "[training]\nsteps = 40\nepochs = 4\n"
PATIENTS, WITHOUT_EEG = 20, "0007"
OUTPUT = r"Patient: {}\nOutcome: (Good|Poor)\nOutcome Probability: ([01]\.\d+)\nCPC: [1-5]\.\d+\n"


def script(name, *arguments, recipe=""):
    """Run one of the scripts as the organisers do, and return what it prints."""
    command = [sys.executable, ROOT / name, *arguments]
    # The recipes run side by side, so each keeps to one thread.
    environment = os.environ | {"NEUROPROG_RECIPE": str(recipe), "OMP_NUM_THREADS": "1"}
    done = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, f"{name} failed:\n{done.stderr}"
    return done.stdout


def probabilities(outputs, patients):
    """Return each patient's probability of Poor, from an output file that must be well formed."""
    found = {}
    for patient in patients:
        text = (outputs / patient / f"{patient}.txt").read_text()
        match = re.fullmatch(OUTPUT.format(patient), text)
        assert match, f"the output of patient {patient} is malformed:\n{text}"
        found[patient] = float(match[2])
    return found


def check(data, patients, recipe):
    folder = data.with_name(recipe.replace(":", "-"))
    folder.mkdir()
    (folder / "smoke.toml").write_text(f'base = "{recipe}"\n{FEWER_STEPS}')
    model, outputs, horizons = (folder / name for name in ("model", "outputs", "horizons"))
    script("train_model.py", data, model, recipe=folder / "smoke.toml")
    script("run_model.py", model, data, outputs)
    scores = re.findall(r": (\d+\.\d+)\n", script("evaluate_model.py", data, outputs))
    table = script("evaluate_model.py", data, horizons, "--model", model)
    print(f"{recipe}\n{table}")

    header, _, *rows = table.splitlines()
    assert re.findall(r"\d+", header) == ["12", "24", "48", "72"], "a horizon is missing"
    assert len(scores) == 7, "an official score is missing"
    assert [row.split()[-1] for row in rows] == scores, "the table's 72 h differs from the scores"
    early, late = (probabilities(each, patients) for each in (horizons / "12h", outputs))
    assert early[WITHOUT_EEG] == late[WITHOUT_EEG], "time changed an answer that has no EEG"
    assert early != late, "the EEG changed no answer, so the network was not used"


def main():
    with tempfile.TemporaryDirectory() as scratch:
        data = Path(scratch, "data")
        patients = neuroprog.simulate_cohort(data, PATIENTS, 1, seconds=30, every=12, rate=100)
        for record in (data / WITHOUT_EEG).glob("*_EEG.*"):
            record.unlink()
        with ThreadPoolExecutor() as pool:
            list(pool.map(partial(check, data, patients), RECIPES))
    print("The smoke test passed. Its patients are simulated, so the scores mean nothing.")


if __name__ == "__main__":
    main()
