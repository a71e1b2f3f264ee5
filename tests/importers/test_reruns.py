"""A corrected sheet, imported again, gives what a fresh import gives."""

import os
from datetime import time

import numpy as np
import pytest

from neuroprog import import_cohort, import_edf
from neuroprog.data.writer import staging_folder
from tests.cohorts import contents, python, write_eeg, write_patient
from tests.importers.ward import ROSC, START_S, against, scalp, windows, write_edf

CELLS = {
    "ROSC time": ["2024-03-01 08:00", "2024-03-01 07:30:10", "2024-03-01 10:30:05"],
    "Files": ["a.edf", "b.edf", "a.edf;b.edf", "b.edf;c.edf", "*.edf", ""],
    "Hospital": ["North", "South"],
    "Age": ["53", "71", "", "abc"],
    "TTM": ["33", "no", ""],
    "Outcome": ["Good", "Poor", "", ""],
    "CPC": ["1", "4", "5", ""],
    "NSE": ["17.5", ">370", ""],
    "Lactate": ["2", ""],
}
KILLED_AT = """
import os, sys, neuroprog
left = int(sys.argv[3])
def hook(event, of):
    global left
    if event in ("os.remove", "os.rename") and os.path.dirname(of[event == "os.rename"]) == sys.argv[1] + "/p":
        left -= 1
        if not left:
            os._exit(9)
sys.addaudithook(hook)
neuroprog.import_cohort(*sys.argv[1:3], overwrite=True)
"""  # noqa: E501


@pytest.fixture
def folder(tmp_path):
    for seed, name in enumerate("abc"):
        signals = [*against(sites=scalp(seed))[:3], ("ECG", scalp(seed)["A1"])]
        write_edf(tmp_path / f"{name}.edf", signals, at=time(10 + seed, 30))
    return tmp_path


def sheet(folder, row):
    (folder / "sheet.csv").write_text(f"Patient,{','.join(row)}\np,{','.join(row.values())}\n")
    return folder / "sheet.csv"


@pytest.mark.parametrize("seed", range(4))
def test_any_edits_with_overwrite_give_a_fresh_import(folder, seed):
    rng, options = np.random.default_rng(seed), {"predictors": ["NSE", "Lactate"]}
    cells = {
        name: texts for name, texts in CELLS.items() if name != ("Outcome", "CPC", "", "")[seed]
    }
    row = {name: texts[0] for name, texts in cells.items()}
    for turn in range(12):
        row |= {name: rng.choice(cells[name]) for name in rng.choice(list(cells), 3)}
        (again,) = import_cohort(folder / "data", sheet(folder, row), overwrite=True, **options)
        (fresh,) = import_cohort(folder / f"fresh{turn}", sheet(folder, row), **options)
        assert (again.cause, fresh.cause) == (None, None)
        assert contents(folder / "data") == contents(folder / f"fresh{turn}"), row


def test_what_is_removed_is_named_and_the_rest_stays(folder, caplog):
    row = {"ROSC time": "2024-03-01 08:00", "Files": "a.edf;b.edf", "Age": "53", "CPC": "5"}
    import_cohort(folder / "data", sheet(folder, row))
    first = (folder / "data/p/p_001_002_EEG.mat").stat().st_mtime_ns
    del row["Age"]
    import_cohort(
        folder / "data", sheet(folder, row | {"Files": "a.edf", "CPC": ""}), overwrite=True
    )
    assert "removed p_002_003_EEG" in caplog.text
    assert "removed Outcome, CPC" in caplog.text
    assert "Age: 53" in (folder / "data/p/p.txt").read_text()
    assert (folder / "data/p/p_001_002_EEG.mat").stat().st_mtime_ns == first


def test_records_that_no_import_wrote_are_kept(folder):
    write_eeg(write_patient(folder / "data", "p"), 2)
    for files in ("a.edf", ""):
        row = {"ROSC time": "2024-03-01 08:00", "Files": files, "Age": "50"}
        import_cohort(folder / "data", sheet(folder, row), overwrite=True)
        assert [w.start for w in windows(folder / "data")] == [7200, *[START_S] * bool(files)]


@pytest.mark.parametrize("operations", [2, 7, 10])
def test_a_killed_run_is_mended_by_the_next(folder, operations):
    import_cohort(
        folder / "data", sheet(folder, {"ROSC time": "2024-03-01 08:00", "Files": "a.edf"})
    )
    corrected = sheet(folder, {"ROSC time": "2024-03-01 06:00", "Files": "a.edf"})
    assert python("-c", KILLED_AT, folder / "data", corrected, operations).returncode == 9
    assert len(windows(folder / "data")) <= 1
    assert any(name.endswith(".partial") for name in os.listdir(folder / "data"))
    import_cohort(folder / "data", corrected, overwrite=True)
    import_cohort(folder / "fresh", corrected)
    assert contents(folder / "data") == contents(folder / "fresh")
    assert sorted(os.listdir(folder / "data")) == [".gitignore", "p"]


def test_a_living_runs_staging_folder_is_left_alone(folder):
    with staging_folder(folder / "data") as stage:
        import_edf(folder / "data", "p", folder / "a.edf", ROSC)
        assert stage.exists()


def test_overwrite_moves_a_files_records_and_leaves_those_of_others(folder):
    import_edf(folder / "data", "p", [folder / "a.edf", folder / "b.edf"], ROSC)
    import_edf(folder / "data", "p", folder / "a.edf", "2024-03-01T01:00", overwrite=True)
    assert [w.start for w in windows(folder / "data")] == [START_S + 3600, START_S + 7 * 3600]
