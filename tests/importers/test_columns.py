"""A sheet's values are judged by their column, and its layouts as databases export them."""

from datetime import date, datetime, time

import openpyxl
import pytest

from neuroprog import import_cohort
from neuroprog.data.cohort import read_patient
from neuroprog.data.fields import Fields
from tests.importers.ward import START_S, against, scalp, windows, write_edf


def run(folder, text, **options):
    (folder / "sheet.csv").write_text(text, "utf-8")
    return import_cohort(folder / "data", folder / "sheet.csv", **options)


def values(folder, rows, name):
    files = (read_patient(folder / "data", row.patient).path for row in rows)
    return " ".join(Fields(file.read_text("utf-8")).get(name, str) or "-" for file in files)


@pytest.mark.parametrize(
    ("name", "cells", "written", "said"),
    [
        ("Outcome", "0 1 1", "Good Poor Poor", ""),
        ("Outcome", "1 1.0 1", "- - -", "holds only 1"),
        ("Outcome", "1 1 9", "- - -", "holds only 1"),
        ("Outcome", "1 2 3 5", "- - - -", "coding is not known"),
        ("Outcome", "1 2 1", "- - -", "coding is not known"),
        ("Outcome", "0 1 4 6", "- - - -", "coding is not known"),
        ("Outcome", "Good 1 Poor", "Good - Poor", "'1' in row 3"),
        ("Outcome", "0 1 9", "Good Poor -", "'9' in row 4"),
        ("CPC", "0 1 1 0", "- - - -", "another scale"),
        ("CPC", "1 6 5", "1 - 5", "'6' in row 3"),
        ("OHCA", "1 2 2", "- - -", "coding is not known"),
        ("OHCA", "1 0 2", "True False -", "'2' in row 4"),
        ("Sex", "F O", "Female -", "'O' in row 3"),
        ("ROSC", "12 999 25", "12 - 25", "code for unknown"),
        ("ROSC", "12 99 25", "12 - 25", "code for unknown"),
        ("NSE", "18.5 -99 64", "18.5 - 64", "code for unknown"),
        ("NSE", "18.5 999.9 -97 6666", "18.5 - - -", "code for unknown"),
        ("NSE", "800 999 64", "800 - 64", "code for unknown"),
        ("NSE", "0 1 1 0 9", "0 1 1 0 -", "'9' in row 6"),
        ("NSE", "14 33 80 -9 -1", "14 33 80 - -", "code for unknown"),
        ("NSE", "1 6 4 1 9 6 4", "1 6 4 1 - 6 4", "code for unknown"),  # the steps of a scale
        ("NSE", "0 1 8 1 0 88 -7", "0 1 - 1 0 - -", "code for unknown"),
        ("NSE", "10 15 20 88", "10 15 20 88", ""),
        ("NSE", "2 9 5 1", "2 9 5 1", ""),
        ("NSE", "12 99 150", "12 99 150", ""),
        ("NSE", "1800 999 64", "1800 999 64", ""),
        ("NSE", "-9 -12.5 3", "-9 -12.5 3", ""),
        ("NSE", "21 >370 <0.5", "21 370 0.5", "taken as the limit"),
        ("Age", "99 UNK . #NULL!", "99 - - -", ""),
    ],
)
def test_a_column_decides_what_its_cells_mean(name, cells, written, said, tmp_path, caplog):
    lines = (f"p{number},,,A,{cell}\n" for number, cell in enumerate(cells.split()))
    text = f"Patient,ROSC time,Files,Hospital,{name}\n{''.join(lines)}"
    rows = run(tmp_path, text, predictors=["NSE"] * (name == "NSE"))
    assert values(tmp_path, rows, name) == written
    assert said in caplog.text if said else "sheet.csv" not in caplog.text


def test_an_outcome_that_is_coded_the_other_way_round_gives_way_to_the_cpc(tmp_path):
    rows = run(
        tmp_path, "Patient,ROSC time,Files,Age,Outcome,CPC\na,,,5,1,1\nb,,,5,0,5\nc,,,5,1,\n"
    )
    assert values(tmp_path, rows, "Outcome") == "Good Poor -"


@pytest.fixture
def files(tmp_path):
    write_edf(tmp_path / "a.edf", against()[:3])
    write_edf(tmp_path / "b.edf", against(sites=scalp(1))[:3], at=time(11, 30))


@pytest.mark.parametrize(
    "text",
    [
        "ROSC time,Files,Age\np,2024-03-01 08:00,,53\np,,a.edf,\np,,b.edf,53",
        "ROSC date,ROSC time,Files,Age\np,01.03.2024,8:00,*.edf,53",
        "ROSC date,ROSC time,Files,Age\np,01.03.2024,0800,*.edf,53",
        "ROSC date,ROSC time,Files,Age\np,2024-03-01,1899-12-30 08:00:00,*.edf,53",
        "ROSC time,Files,Age\np,01MAR2024:08:00:00,*.edf,53",
        "ROSC time,Files,Age,File start\np,2024-03-01T08:00+01,*.edf,53,"
        "2024-03-01T09:30Z|2024-03-01 05:30-05:00",
    ],
    ids=[
        "a row for each visit",
        "date apart",
        "no colon",
        "a time's dummy date",
        "SAS",
        "time zones",
    ],
)
def test_each_layout_gives_the_same_patient(text, files, tmp_path):
    rows = run(tmp_path, f"Patient,{text}\n")
    assert values(tmp_path, rows, "Age") == "53"
    assert [w.start for w in windows(tmp_path / "data")] == [START_S, START_S + 3600]


def test_rows_that_may_be_two_people_are_refused_and_a_later_value_is_dropped(tmp_path):
    two, one = run(
        tmp_path, "Patient,ROSC time,Files,Age,CPC\na,,,53,\na,,,71,\nb,,,60,3\nb,,,,2\n"
    )
    assert "differ in Age" in two.cause
    assert (one.status, one.outcome) == ("imported", None)


def test_a_workbooks_merged_cells_hidden_draft_and_times_of_day(files, tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Patient", "ROSC time", "Files"])
    book.active.append(["old", datetime(2024, 3, 1, 8), "a.edf"])
    book.active.sheet_state, sheet = "hidden", book.create_sheet("Patients")
    sheet.append(["Patient", "ROSC date", "ROSC time", "Files", "Hospital"])
    sheet.append(["p", date(2024, 3, 1), time(8), "a.edf", "North"])
    sheet.append(["q", date(2024, 3, 1), time(8), "b.edf"])
    sheet.append(["r", None, None, None, "South"])
    sheet.merge_cells("E2:E3")
    book.active = 1
    book.save(tmp_path / "sheet.xlsx")
    rows = import_cohort(tmp_path / "data", tmp_path / "sheet.xlsx")
    assert values(tmp_path, rows, "Hospital") == "North North South"
    assert [w.start for w in windows(tmp_path / "data")] == [START_S]


def test_a_row_of_totals_is_no_patient_and_spoils_no_column(tmp_path):
    rows = run(tmp_path, "Patient,ROSC time,Files,Outcome\na,,,1\nb,,,0\nc,,,1\nTotal,,,2\n")
    assert [row.outcome or row.status for row in rows] == ["Poor", "Good", "Poor", "refused"]
