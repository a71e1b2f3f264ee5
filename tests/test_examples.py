"""The examples run as written."""

import re

import pandas
import pytest

from tests.cohorts import ROOT, python

EXPECTED = {
    "ablation": (r"weight=0.5 decision.rule=threshold +[01]\.\d", "example-ablation/cohort.html"),
    "one_recording": (r"reading\n.*(suppress|continuous)", "example-recording/review.html"),
    "study_sheet": (r"Outcome AUROC: (0\.[7-9]|1)", "example-study/model/manifest.json"),
    "external_validation": (r"NSE, the model adds -?0\.\d", "example-validation/agreement.csv"),
    "own_network": ("^$", "example-network/shared/README.md"),
    "new_backbone": (r"AUROC of quiet minus qeeg:quick: -?0\.\d", "example-backbone/cohort.html"),
}


@pytest.mark.parametrize("path", sorted(ROOT.glob("examples/[a-z]*.py")), ids=lambda p: p.stem)
def test_an_example(path, tmp_path):
    said, written = EXPECTED[path.stem]
    result = python(path, cwd=tmp_path)
    assert result.returncode == 0, result.stderr
    assert re.search(said, result.stdout)
    assert (tmp_path / written).is_file()
    if path.stem == "own_network":
        assert len(path.read_text("utf-8").splitlines()) < 20
        assert pandas.read_csv(tmp_path / "example-network/results/summary.csv").auroc_mean[3] > 0.7
