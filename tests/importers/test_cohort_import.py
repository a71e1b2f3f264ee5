"""Importing a whole sheet: bad rows, second runs, and what stays out of the data folder."""

import errno
import re
from datetime import time

import pytest

from neuroprog import NeuroprogError, check_data, import_cohort
from tests.cohorts import contents, python
from tests.importers.vendor_files import write_exported
from tests.importers.ward import START_S, against, assert_leads, scalp, windows, write_edf

HEADER = "Patient,Surname,Birth date,ROSC time,Files,Age,CPC,NSE,File start"
FIRST = "p1,Mustermann,02.08.1951,01.03.2024 08:00,Mustermann_20240301/*.edf,72,4,33,"
SECOND = "p2,Rossi,11.12.1960,01.03.2024 08:00,Rossi.*,63,1,,"


@pytest.fixture
def study(tmp_path):
    write_edf(tmp_path / "Mustermann_20240301/a.edf")
    write_edf(tmp_path / "Mustermann_20240301/b.edf", against(sites=scalp(1)), at=time(20, 0))
    write_exported(tmp_path / "Rossi.vhdr", against("Cz"))
    write_edf(tmp_path / "spare.edf")
    (tmp_path / "broken.edf").write_bytes(b"0" * 300)

    def run(*rows, **options):
        (tmp_path / "sheet.csv").write_text("\n".join([HEADER, *rows]))
        return import_cohort(tmp_path / "data", tmp_path / "sheet.csv", **options)

    return run


def test_each_patient_gets_their_files_and_no_name_or_date(study, tmp_path, caplog):
    first, second = study(FIRST, SECOND, predictors="NSE")
    assert (first.records, first.first_hour, first.last_hour, first.outcome) == (2, 2, 12, "Poor")
    assert (second.hours, second.electrodes, second.outcome) == (20 / 3600, 19, "Good")
    assert_leads(*windows(tmp_path / "data", "p2"))
    assert check_data(tmp_path / "data", checksums=True).problems == ()
    assert "leaving out the columns Surname, Birth date;" in caplog.text
    for name, content in contents(tmp_path / "data").items():
        text = name if name.endswith(".mat") else name + content.decode()
        assert not re.search(r"Muster|Rossi|(?<![\d.])(2024|1951|1960)(?!\d*[.()])", text)


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("p3,,,01.03.2024 08:00,absent*.edf", "matches no file"),
        ("p3,,,01.03.2024 08:00,broken.edf", "broken.edf: "),
        ("p3,,,01.03.2024,spare.edf", "ROSC time: '01.03.2024' is not a date with a time"),
        ("p3,,,03.01.2025 08:00,spare.edf", "ends before ROSC"),
        ("p3,,,01.03.2024 08:00,spare.edf,530", "Age: '530'"),
        ("p3,,,01.03.2024 08:00,spare.edf,53,5,1,,4", "more cells than the header"),
        ("../p3,,,01.03.2024 08:00,spare.edf", "no patient id"),
        (",,,01.03.2024 08:00,spare.edf", "has no Patient"),
        ("Jane Roe,,,01.03.2024 08:00,spare.edf", "looks like a name"),
        ("roe3,Roe,,01.03.2024 08:00,spare.edf", "looks like a name"),
        ("p3_20240301,,,01.03.2024 08:00,spare.edf", "looks like a date"),
        ("checked by the study nurse", "neither Files nor a clinical value"),
    ],
)
def test_a_bad_row_is_refused_alone(row, cause, study, tmp_path):
    rows = study(FIRST, row, SECOND)
    assert [each.status for each in rows] == ["imported", "refused", "imported"]
    assert cause in rows[1].cause
    assert sorted(path.name for path in (tmp_path / "data").glob("[!.]*")) == ["p1", "p2"]


@pytest.mark.parametrize("files", ["Rossi.vhdr", "spare.edf|./Rossi.eeg", "Ro*"])
def test_both_rows_that_name_one_file_are_refused(files, study):
    rows = study(FIRST, f"p3,,,01.03.2024 08:00,{files}", SECOND)
    assert [each.status for each in rows] == ["imported", "refused", "refused"]
    assert "also matches Rossi.vhdr, of patient p2" in rows[1].cause
    assert "also matches Rossi.vhdr, of patient p3" in rows[2].cause


def test_a_patient_in_two_rows_is_refused_in_both(study):
    assert {row.status for row in study(FIRST, SECOND.replace("p2", "P1"))} == {"refused"}


@pytest.mark.parametrize("column", ["Surname", "Birth date"])
def test_names_and_dates_cannot_be_predictors(column, study):
    with pytest.raises(NeuroprogError, match="never enter the data folder"):
        study(FIRST, predictors=[column])


def test_all_rows_are_checked_before_any_is_written(study, monkeypatch, caplog):
    def stop(*arguments):
        raise KeyboardInterrupt

    monkeypatch.setattr("neuroprog.importers.cohort_import.apply_change", stop)
    with pytest.raises(KeyboardInterrupt):
        study(FIRST, SECOND, "p3,,,01.03.2024 08:00,broken.edf")
    assert "row 4, patient p3, is refused" in caplog.text


def test_a_second_run_does_only_what_is_missing(study, tmp_path):
    def stamps():
        return {path: path.stat().st_mtime_ns for path in (tmp_path / "data").rglob("*.*")}

    study(FIRST, SECOND)
    before = stamps()
    assert [row.status for row in study(FIRST, SECOND)] == ["unchanged"] * 2
    assert stamps() == before
    write_edf(tmp_path / "Mustermann_20240301/c.edf", against(sites=scalp(2)), at=time(23, 0))
    first, second = study(FIRST, SECOND)
    assert (first.status, first.records, second.status) == ("imported", 3, "unchanged")
    assert before.items() < stamps().items()


@pytest.mark.parametrize(
    ("old", "new", "start"),
    [
        ("08:00", "09:00", START_S - 3600),
        (",1,,", ",1,,01.03.2024 08:01", 60),
        ("63", "64", START_S),
    ],
)
def test_a_corrected_row_needs_overwrite_and_leaves_nothing_old(old, new, start, study, tmp_path):
    study(SECOND)
    before, corrected = contents(tmp_path / "data"), SECOND.replace(old, new)
    assert "--overwrite" in study(corrected)[0].cause
    assert contents(tmp_path / "data") == before
    assert study(corrected, overwrite=True)[0].status == "imported"
    assert [window.start for window in windows(tmp_path / "data", "p2")] == [start]


@pytest.mark.parametrize("fault", [OSError(errno.EIO, "Input/output error"), MemoryError()])
@pytest.mark.parametrize(
    "place",
    ["os.scandir", "edfio.read_edf", "mne.io.read_raw", "neuroprog.importers.records.write_record"],
)
def test_a_failing_machine_is_no_bad_row(place, fault, study, monkeypatch):
    def fail(*arguments, **options):
        raise fault

    with monkeypatch.context() as patch:
        patch.setattr(place, fail)
        with pytest.raises(type(fault)):
            study(FIRST, SECOND)
    assert [row.cause for row in study(FIRST, SECOND)] == [None, None]


def test_the_command_ends_with_a_table_and_fails_if_a_row_did(study, tmp_path, cli, monkeypatch):
    monkeypatch.setattr("neuroprog.runtime.parallel.cores", lambda: 2)
    (tmp_path / "s.csv").write_text(f"{HEADER}\n{FIRST}\n{SECOND}\np3,,,soon,spare.edf\n")
    status, table, _ = cli(
        "import-cohort", tmp_path / "data", tmp_path / "s.csv", "--predictor=NSE"
    )
    assert status == 1
    assert re.search(r"p1\W+2\W+imported\W+2\W+0.01\W+2\W+12\W+19\W+Poor", table)
    assert table.endswith("2 imported, 1 refused.\n")
    assert "NSE: 33\n" in (tmp_path / "data/p1/p1.txt").read_text()


def test_an_id_that_the_locale_cannot_spell_costs_only_its_row(tmp_path):
    (tmp_path / "sheet.csv").write_text("Patient,ROSC time,Files,Age\nZoë2,,,50\n3,,,60\n", "utf-8")
    ascii_only = {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    arguments = ("-m", "neuroprog", "import-cohort", tmp_path / "data", tmp_path / "sheet.csv")
    result = python(*arguments, **ascii_only)
    assert "in this locale" in result.stdout
    assert result.stdout.endswith("1 imported, 1 refused.\n")
