"""Whether `qeeg` leans on the recording schedule or on the hospital, in simulated cohorts."""

from pathlib import Path

import numpy as np

import neuroprog
from neuroprog.data.clinical import Clinical, PatientFile, format_patient_file
from neuroprog.data.cohort import read_cohort
from neuroprog.evaluation.scores import AUROC
from neuroprog.evaluation.summary import Evaluation
from neuroprog.runtime.terminal import print_table

PATIENTS = 200
GOOD_UNTIL_H = (15, 55)  # when monitoring of a Good patient stops; of a Poor one it goes on


def run(folder: Path) -> None:
    from sklearn.metrics import roc_auc_score

    data = folder / "data"
    neuroprog.simulate_cohort(data, PATIENTS, seconds=30)
    rows = [
        ("Hospitals differ: five folds", _auroc(neuroprog.cross_validate(data, folder, "qeeg"))),
        (
            "Hospitals differ: each left out",
            _auroc(neuroprog.cross_validate(data, folder, "qeeg", by_hospital=True)),
        ),
    ]
    _leave_only_the_schedule(data)
    patients = read_cohort(data)
    by_hours = roc_auc_score([p.poor for p in patients], [len(p.eeg.hours) for p in patients])
    rows += [
        ("Only the schedule differs: the number of hours", f"{by_hours:.3f}"),
        ("Only the schedule differs: qeeg", _auroc(neuroprog.cross_validate(data, folder, "qeeg"))),
    ]
    print_table(("", "AUROC at 72 h"), rows, f"{PATIENTS} simulated patients")


def _leave_only_the_schedule(data: Path) -> None:
    """New labels by coin, and each record's signal drawn from any hour, so time says nothing."""
    rng = np.random.default_rng(0)
    for patient in read_cohort(data):
        poor = bool(rng.random() < 0.6)
        content = PatientFile(patient.hospital, Clinical(), poor, 5 if poor else 1)
        patient.path.write_text(format_patient_file(patient.id, content))
        until = np.inf if poor else rng.uniform(*GOOD_UNTIL_H)
        records = [window.record for hour in patient.eeg.hours for window in hour.windows]
        texts = [record.header_path.read_text().partition("#Start time") for record in records]
        starts = [window.start / 3600 for hour in patient.eeg.hours for window in hour.windows]
        for place, start in zip(rng.permutation(len(records)), range(len(records)), strict=True):
            record = records[place]
            record.header_path.write_text(texts[place][0] + "".join(texts[start][1:]))
            if starts[start] >= until:
                record.header_path.unlink()
                record.signal_path.unlink()


def _auroc(evaluation: Evaluation) -> str:
    (score,) = (s for s in evaluation.scores if (s.name, s.hours, s.hospital) == (AUROC, 72, None))
    return f"{score.value_text()} {score.interval_text()}"
