"""A folder that is imported again as its recorder goes on writing."""

from datetime import time

import edfio
import pytest

from neuroprog import NeuroprogError, import_cohort, import_edf
from tests.cohorts import contents
from tests.importers.ward import RATE, against, scalp, write_edf

ROSC = "2024-03-01T08:30:30"  # so a file from 10:30 crosses a full hour after 30 s
SITES = scalp(seconds=90)


def record(folder, seconds, name="a.edf", at=time(10, 30), sites=SITES):
    signals = [*against(sites=sites)[:4], ("ECG", sites["A1"])]
    write_edf(folder / "eeg" / name, [(it, row[: seconds * RATE]) for it, row in signals], at=at)


def by_files(folder, data, rosc=ROSC, **options):
    import_edf(folder / data, "p", folder / "eeg", rosc, **options)


def by_sheet(folder, data, rosc=ROSC, **options):
    (folder / "sheet.csv").write_text(f"Patient,ROSC time,Files\np,{rosc},eeg\n")
    (row,) = import_cohort(folder / data, folder / "sheet.csv", **options)
    if row.cause:
        raise NeuroprogError(row.cause)


@pytest.fixture(params=[by_files, by_sheet])
def run(request):
    return request.param


@pytest.mark.parametrize("rosc", [ROSC, "2024-03-01T10:30:05"])
def test_every_step_equals_a_fresh_import(run, tmp_path, rosc):
    steps = [(20, "a.edf"), (30, "a.edf"), (50, "a.edf"), (50, "a.edf"), (90, "a.edf")]
    for step, (seconds, name) in enumerate([*steps, (15, "b.edf"), (25, "b.edf")]):
        other = {"at": time(12, 0), "sites": scalp(1, 30)} if name == "b.edf" else {}
        record(tmp_path, seconds, name, **other)
        run(tmp_path, "data", rosc)
        run(tmp_path, f"fresh{step}", rosc)
        assert contents(tmp_path / "data") == contents(tmp_path / f"fresh{step}")


def test_the_samples_of_finished_hours_are_not_written_again(run, tmp_path):
    record(tmp_path, 50)
    run(tmp_path, "data")
    finished = tmp_path / "data" / "p" / "p_001_001_EEG.mat"
    before = finished.stat()
    record(tmp_path, 90)
    run(tmp_path, "data")
    assert (finished.stat().st_ino, finished.stat().st_mtime_ns) == (
        before.st_ino,
        before.st_mtime_ns,
    )


@pytest.mark.parametrize(
    ("first_rosc", "change", "rosc"),
    [
        (ROSC, {"seconds": 40}, ROSC),
        (ROSC, {"seconds": 90, "sites": scalp(1, 90)}, ROSC),
        (ROSC, {"seconds": 90}, "2024-03-01T03:00"),
        ("2024-03-01T10:30:20", {"seconds": 50}, "2024-03-01T10:30:10"),
    ],
    ids=["shorter", "other samples", "grown and moved", "moved across ROSC"],
)
def test_what_is_no_continuation_needs_overwrite(run, tmp_path, first_rosc, change, rosc):
    record(tmp_path, 50)
    run(tmp_path, "data", first_rosc)
    before = contents(tmp_path / "data")
    record(tmp_path, **change)
    with pytest.raises(NeuroprogError, match="--overwrite"):
        run(tmp_path, "data", rosc)
    assert contents(tmp_path / "data") == before
    run(tmp_path, "data", rosc, overwrite=True)
    run(tmp_path, "fresh", rosc)
    old, new = (contents(tmp_path / each) for each in ("data", "fresh"))
    assert sorted(it for name, it in old.items() if name.endswith(".mat")) == sorted(
        it for name, it in new.items() if name.endswith(".mat")
    )


@pytest.mark.parametrize("overwrite", [False, True])
def test_a_span_that_is_marked_bad_later_is_left_out(tmp_path, overwrite):
    path = write_edf(tmp_path / "eeg" / "a.edf", against(sites=SITES), plus=True)
    by_sheet(tmp_path, "data")
    before = contents(tmp_path / "data")
    edf = edfio.read_edf(path.read_bytes())
    edf.add_annotations([edfio.EdfAnnotation(3, 5, "BAD_movement")])
    edf.write(path)
    by_sheet(tmp_path, "data", overwrite=overwrite)
    by_sheet(tmp_path, "fresh")
    assert before != contents(tmp_path / "data") == contents(tmp_path / "fresh")
