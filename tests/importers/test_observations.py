"""The long table of observations, and the sheet's columns whose names end in a time."""

from datetime import datetime

import openpyxl
import pytest

from neuroprog import NeuroprogError, import_cohort
from neuroprog.data.cohort import read_patient
from tests.cohorts import contents
from tests.importers.ward import write_edf

SHEET = "Patient,ROSC time,Files,Age\n0001,2024-03-01 08:00,,53\n0002,2024-03-05 23:00,,71\n"
HEADER = "Patient,Name,Value,Hours\n"


@pytest.fixture
def imported(tmp_path):
    def run(table=None, sheet=SHEET, data="data", patient="0001", **options):
        (tmp_path / "sheet.csv").write_text(sheet, "utf-8")
        if isinstance(table, str):
            (path := tmp_path / "table.csv").write_text(table, "utf-8")
            table = path
        rows = import_cohort(tmp_path / data, tmp_path / "sheet.csv", observations=table, **options)
        assert [row.cause for row in rows if row.cause] == []
        found = read_patient(tmp_path / data, patient)
        assert found.problems == []
        return list(map(tuple, found.clinical.observations))

    return run


@pytest.mark.parametrize(
    "table",
    [
        HEADER + "0001,NSE,70.5,48.5\n",
        HEADER + "1,nse,70.5 µg/L,48:30\n",
        HEADER + "0001,NSE (ng/mL),70.5,48.5 h\n",
        HEADER + "0001,NSE 48h,70.5,48.5\n0001,NSE,70.5,48.5\n",
        "Labs\n\nHOURS;value;name;Patient ID\n48,5;70,5;NSE;0001\n",
        "Patient,Name,Value,Time\n0001,NSE,70.5,2024-03-03T08:30\n",
        "Patient\tName\tValue\tTime\n0001\tNSE\t70.5\t03.03.2024 08:30\n",
        "Patient,Name,Value,Date,Time\n0001,NSE,70.5,3 Mar 2024,8:30 AM\n",
        "Patient,Name,Value,Time,Hours\n0001,NSE,70.5,2024-03-03 08:30,\n0002,N20,absent,,30\n",
    ],
)
def test_the_forms_of_a_table_give_the_same(imported, tmp_path, table):
    assert imported(table) == [(48.5, "NSE", 70.5)]
    assert b"2024" not in b"".join(contents(tmp_path / "data").values())


def test_a_workbook_is_searched_for_the_worksheet(imported, tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Notes"])
    for row in (["Patient", "Time", "Name", "Value"], [1, datetime(2024, 3, 2, 9), "N20", False]):
        (book["Labs"] if "Labs" in book else book.create_sheet("Labs")).append(row)
    book.save(tmp_path / "table.xlsx")
    assert imported(tmp_path / "table.xlsx") == [(25, "N20", 0)]


@pytest.mark.parametrize(
    ("name", "text", "expected"),
    [
        ("MOTOR_SCORE", "M4", ("Motor score", 4)),
        ("motor score", "3 - Abnormal flexion", ("Motor score", 3)),
        ("Motor score", "Obeys commands", ("Motor score", 6)),
        ("pupillary reflex", "Non-reactive", ("Pupillary reflex", 0)),
        ("Pupillary Reflex", "sluggish", ("Pupillary reflex", 1)),
        ("n20", "Absent bilaterally", ("N20", 0)),
        ("N20", "1 - Absent", ("N20", 0)),
        ("eeg reading", "Highly_Malignant", ("EEG reading", 2)),
        ("Temperature (°C)", "33.5 °C", ("Temperature", 33.5)),
        ("Température (°F)", "91.4", ("Temperature", 33)),
        ("Temp (bladder)", "36", ("Temperature", 36)),
        ("GCS motor", "6-->(M6) obeys commands", ("Motor score", 6)),
        *(("Motor score", it, ("Motor score", 5)) for it in ("localises", "5/6", "4-5", "E1VTM5")),
        *(("N20", it, ("N20", 1)) for it in ("présent", "+/+", "absent left; present right")),
        ("Motor score", "1 - Obeys commands", ("Motor score", 6)),
        ("Reversed gradient", "abundant", ("Reversed gradient", "abundant")),
        ("Normal MRI", "normal", ("Normal MRI", 1)),
        ("NSE", "<17", ("NSE", 16.99)),
        ("NSE (pg/mL)", "9000", ("NSE (pg/mL)", 9000)),
        ("Sedation", "propofol", ("Sedation", 1)),
        *(("Fentanyl", it, ("Fentanyl", 200)) for it in ("200 µg / h", "100-200", "200 (bolus)")),
        ("Fentanyl", '"1,200"', ("Fentanyl", 1)),
        ("Fentanyl", "paused", ("Fentanyl", 0)),
        ("NSE", ">370", ("NSE", 370)),
        ("Sedation", "stopped", ("Sedation", 0)),
        ("Propofol (mg/kg/h)", "99", ("Propofol", 99)),
        ("Withdrawal", "1 - Neurological", ("Withdrawal", "Neurological")),
        ("Lactate (mmol/L)", "2.5", ("Lactate", 2.5)),
        ("Cough", "Present", ("Cough", 1)),
        ("CT: report", "Small bleed: left", ("CT report", "Small bleed: left")),
    ],
)
def test_values_are_numbers_or_words(imported, name, text, expected):
    assert imported(f"{HEADER}0001,{name},{text},30\n") == [(30, *expected)]


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("0009,NSE,70,48,", "no patient '0009'"),
        ("0001,NSE,70,,", "neither a Time nor Hours"),
        ("0001,NSE,70,soon,", "not a number"),
        ("0001,NSE,70,-3,", "after ROSC"),
        ("0001,NSE,70,999,", "code for unknown"),
        ("0001,NSE,70,,2023-03-03 08:00", "after ROSC"),
        ("0001,NSE,70,,2024-03-03", "not a date with a time"),
        ("0001,NSE,70,,04/03/2024 08:00", "the day or the month first"),
        ("0001,NSE,70,,2024-03-03T08:00Z", "zone"),
        ("0001,NSE,70,5,48,", "more cells"),
        ("0001,NSE,999,48,", "code for unknown"),
        ("0001,NSE,70 (haemolysed),48,", "not a number"),
        ("0001,NSE,,48,", "no value"),
        ("0001,Motor score,7,72,", "from 1 to 6"),
        ("0001,N20,1 - not evaluable,48,", "present or absent"),
        ("0001,EEG reading,2,48,", "benign"),
        ("0001,Temperature,99,5,", "between"),
        ("0001,NSE,<100,48,", "between"),
        ("0001,N20,Unchecked,48,", "present or absent"),
        ("0001,N20,not present left,48,", "present or absent"),
        ("0001,Motor score,does not obey,72,", "from 1 to 6"),
        ("0001,Propofol,-9,5,", "yes or no"),
        ("0001,,70,48,", "no Name"),
        ("0001,CPC,1,48,", "belongs in the sheet"),
        ("0001,Surname,Mustermann,0,", "identifiers"),
        ("0001,Withdrawal,on 2024-03-09,99,", "no date"),
    ],
)
def test_a_wrong_row_is_named_and_costs_only_itself(imported, caplog, row, cause):
    table = f"Patient,Name,Value,Hours,Time\n0001,NSE,20,24,\n{row}\n0001,N20,present,50,\n"
    assert imported(table) == [(24, "NSE", 20), (50, "N20", 1)]
    (warning,) = (text for text in caplog.messages if "row 3" in text)
    assert cause in warning
    assert "table.csv" in warning


def test_a_coding_of_1_and_2_is_not_guessed(imported):
    rows = "0001,Status myoclonus,1,20\n0002,Status myoclonus,2,20\n0001,NSE,20,24\n"
    assert imported(HEADER + rows) == [(24, "NSE", 20)]


def test_of_two_values_at_one_time_the_one_against_poor_counts(imported, caplog):
    pairs = ["N20,absent", "N20,present", "NSE,70", "NSE,50", "Sedation,no", "Sedation,yes"]
    table = HEADER + "".join(f"0001,{pair},30\n" for pair in [*pairs, "pH,7.1", "pH,7.4"])
    assert imported(table) == [(30, "N20", 1), (30, "NSE", 50), (30, "Sedation", 1)]
    assert "pH at 30 h is both '7.1' and '7.4'; taking neither" in caplog.text


@pytest.mark.parametrize(
    ("heading", "expected"),
    [
        *((it, [(48, "NSE", 20)]) for it in ("NSE 48h", "nse_48_H", "NSE48h", "NSE (48 hours)")),
        *((it, [(48, "NSE", 20)]) for it in ("NSE at 48 hrs (µg/L)", "NSE 2d")),
        ("S100B 1.5h", [(1.5, "S100B", 20)]),
        ("N20 24-72h", [(72, "N20 24", 20)]),
        ("S100-24h", [(24, "S100", 20)]),
        *((it, []) for it in ("NSE", "NSE day 2", "CPC 72h", "mRS 90d", "Date of NSE 48h")),
    ],
)
def test_a_column_whose_name_ends_in_a_time_is_an_observation(imported, heading, expected):
    assert imported(sheet=f"Patient,ROSC time,Files,Age,{heading}\n0001,,,53,20\n") == expected


def test_columns_and_a_table_join_and_a_corrected_column_needs_overwrite(imported, tmp_path):
    sheet = "Patient,ROSC time,Files,N20 72h,Lactate 1.5h,Lactate 15h\n0001,,,{},4,2\n0002,,,,,\n"
    table, lactate = HEADER + "0002,NSE,20,24\n", [(1.5, "Lactate", 4), (15, "Lactate", 2)]
    first = imported(table, sheet.format("absent"), predictors=["Lactate", "NSE", "N20 72h"])
    assert first == [*lactate, (72, "N20", 0)]
    with pytest.raises(AssertionError, match="overwrite"):
        imported(table, sheet.format("present"))
    with pytest.raises(AssertionError, match="now empty"):
        imported(table, sheet.format(""))
    renamed = sheet.format("").replace("15h", "16h")
    assert imported(table, renamed, overwrite=True) == [lactate[0], (16, "Lactate", 2)]
    imported(table, renamed, data="fresh")
    assert contents(tmp_path / "data") == contents(tmp_path / "fresh")


def test_a_rerun_equals_a_fresh_import_and_names_what_it_removes(imported, tmp_path, caplog):
    imported(HEADER + "0001,NSE,70,48\n0001,N20,absent,50\n0002,NSE,20,48\n")
    later = HEADER + "0001,Motor score,6,90\n0001,NSE,17,48\n"
    assert imported(later) == imported(later, data="fresh")
    assert contents(tmp_path / "data") == contents(tmp_path / "fresh")
    assert "removed 'NSE 48h: 70', 'N20 50h: absent'" in caplog.text
    assert imported() == [(48, "NSE", 17), (90, "Motor score", 6)]


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("Patient,Name,Value\n0001,NSE,1\n", "'Time' or 'Hours'"),
        ("Patient,Name,Value,Value,Hours\n0001,NSE,1,2,3\n", "2 columns for Value"),
        (HEADER + "A7,NSE,70,48\n", "no usable observation"),
        (HEADER + "0001,NSE,70,48\n" * 4, "limit of 3"),
    ],
)
def test_an_unusable_table_changes_nothing(imported, tmp_path, monkeypatch, table, message):
    monkeypatch.setattr("neuroprog.data.limits.MAX_OBSERVATION_ROWS", 3)
    imported(HEADER + "0001,NSE,70,48\n")
    before = contents(tmp_path / "data")
    with pytest.raises(NeuroprogError, match=f"table.csv: .*{message}"):
        imported(table)
    assert contents(tmp_path / "data") == before


def test_a_further_column_keeps_its_words_if_it_is_mostly_words(imported, tmp_path):
    rows = "0001,,,Cardiac,20\n0002,,,drowning,haemolysed\n0003,,,cardiac,30\n"
    for _ in range(2):
        imported(sheet="Patient,ROSC time,Files,Cause,NSE\n" + rows, predictors=["Cause", "NSE"])
        assert read_patient(tmp_path / "data", "0002").clinical.words == (("Cause", "drowning"),)


def test_a_unit_and_a_side_are_heeded(imported, caplog):
    rows = [
        "NSE,70,24,ng/mL,",
        "NSE,9000,48,pg/mL,",
        "Temperature,95,5,degF,",
        "N20,absent,30,,left",
        "N20,absent,60,,left",
        "N20,absent,60,,R",
        "Propofol,200,-0.1,mg/h,",
    ]
    table = "Patient,Name,Value,Hours,Unit,Side\n" + "".join(f"0001,{row}\n" for row in rows)
    expected = [(0, "Propofol", 200), (5, "Temperature", 35), (24, "NSE", 70), (60, "N20", 0)]
    assert imported(table) == expected
    assert "'9000 pg/mL' in row 3" in caplog.text
    assert "row 5: N20 is absent on the left" in caplog.text


def test_a_corrected_time_of_rosc_needs_the_table_again(imported, tmp_path):
    write_edf(tmp_path / "a.edf")
    sheet = "Patient,ROSC time,Files\n0001,2024-03-01 {},a.edf\n"
    table = "Patient,Name,Value,Time\n0001,Motor score,2,2024-03-04 08:00\n"
    imported(table, sheet.format("08:00"))
    assert imported(sheet=sheet.format("08:00"), overwrite=True) == [(72, "Motor score", 2)]
    with pytest.raises(AssertionError, match="give --observations too"):
        imported(sheet=sheet.format("09:00"), overwrite=True)
    assert imported(table, sheet.format("09:00"), overwrite=True) == [(71, "Motor score", 2)]
