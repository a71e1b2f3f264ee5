"""Study sheets as people save them."""

import io
import tempfile
import zipfile
from datetime import date, datetime
from pathlib import Path

import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from neuroprog import NeuroprogError, import_cohort
from neuroprog.data.clinical import Clinical
from neuroprog.data.cohort import read_patient
from neuroprog.importers.sheet import read_sheet
from neuroprog.importers.times import parse_moment
from tests.data.test_parsers_on_noise import damaged
from tests.importers.ward import START_S, against, windows, write_edf

SHEET = """\
Patient,Hospital,ROSC time,Files,Age,Sex,ROSC,Shockable Rhythm,CPC,NSE
007,Zürich,2024-03-01 08:00,Müller/*.edf,53,F,12.5,yes,1,1250.5
008,Bern,2024-03-14 08:00,b.edf,71,M,,no,4,17.25
"""
GERMAN = SHEET.replace(",", ";").replace(".5", ",5").replace(".25", ",25")


@pytest.fixture
def folder(tmp_path):
    write_edf(tmp_path / "Müller/a.edf", against()[:3])
    write_edf(tmp_path / "b.edf", against()[:3], day=date(2024, 3, 14))
    return tmp_path


def run(folder, content, name="sheet.csv", **options):
    (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return import_cohort(folder / "data", folder / name, **{"predictors": ["NSE"]} | options)


def assert_as_meant(folder, rows):
    assert [(row.patient, row.cause) for row in rows] == [("007", None), ("008", None)]
    first, second = (read_patient(folder / "data", row.patient) for row in rows)
    assert first.clinical == Clinical(53, False, 12.5, None, True, further=(("NSE", 1250.5),))
    assert second.clinical == Clinical(71, True, None, None, False, further=(("NSE", 17.25),))
    assert (first.hospital, first.poor, second.poor) == ("Zürich", False, True)
    assert "Outcome: Poor" in second.path.read_text("utf-8")
    assert [w.start for row in rows for w in windows(folder / "data", row.patient)] == [START_S] * 2


def dated(first, second, text=SHEET):
    return text.replace("2024-03-01 08:00", first).replace("2024-03-14 08:00", second)


FORMS = {
    "plain": SHEET,
    "title": f"Coma study, 2024\n\n{SHEET}\n,,,\n",
    "German Excel": dated("01.03.2024 08:00", "14.03.24 8:00", f"sep=;\n{GERMAN}").encode("cp1252"),
    "Unicode text": SHEET.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "old Mac": SHEET.replace("\n", "\r").encode("cp1252"),
    "backslashes": SHEET.replace("/", "\\"),
    "day first": dated("01/03/2024 08:00", "14/03/2024 08:00"),
    "month first": dated("3/1/24 8:00 AM", "3/14/24 8:00 AM"),
    "month names": dated("1 März 2024 08:00", '"Mar 14, 2024 8:00 am"'),
    "serial dates": dated("45352.33333", "45365.33333"),
    "thousands": GERMAN.replace("1250,5", "1.250,5"),
    "typed header": SHEET.replace("ROSC time,Files,Age", " rosc_time ,FILES,Age (years)"),
    "guarded ids": SHEET.replace("007", '"=""007"""').replace("008", "'008"),
    "folder": SHEET.replace("Müller/*.edf", "mu\u0308ller"),
}


@pytest.mark.parametrize("form", FORMS)
def test_a_csv_file_however_it_was_saved(form, folder):
    assert_as_meant(folder, run(folder, FORMS[form]))


@pytest.mark.parametrize("code_page", ["mac_roman", "cp850"])
def test_another_code_page_is_warned_of_and_read_when_it_is_named(code_page, folder, caplog):
    assert "matches no file" in run(folder, SHEET.encode(code_page))[0].cause
    assert "--encoding" in caplog.text
    assert_as_meant(folder, run(folder, SHEET.encode(code_page), encoding=code_page))


def workbook(**changes):
    book = openpyxl.Workbook()
    book.active.append(["Read me"])
    sheet = book.create_sheet("Patients")
    sheet.append(["Coma study"])
    sheet.append(SHEET.splitlines()[0].split(","))
    sheet.append([7, "Zürich", datetime(2024, 3, 1, 8), "Müller/*", 53, "F", 12.5, True, 1, 1250.5])
    sheet.append(["008", "Bern", "14.03.2024 08:00", "b.edf", 71.0, "M", None, False, 4, "17,25"])
    sheet["A3"].number_format = "000"
    for cell, value in changes.items():
        sheet[cell] = value
    book.save(file := io.BytesIO())
    return file.getvalue()


def test_a_workbook(folder):
    assert_as_meant(folder, run(folder, workbook(), "sheet.xlsx"))


@pytest.mark.parametrize(
    ("changes", "cause", "status"),
    [
        ({"E4": "=70+1"}, "save it", "imported"),
        ({"C4": date(2024, 3, 14)}, "not a date with a time", "refused"),
        ({"J4": date(2024, 5, 17)}, "no date may enter", "imported"),
    ],
)
def test_a_cell_that_hides_its_value_is_named(changes, cause, status, folder, caplog):
    first, second = run(folder, workbook(**changes), "sheet.xlsx")
    assert (first.status, second.status) == ("imported", status)
    assert cause in caplog.text


@pytest.mark.parametrize(
    ("first", "second"), [("01/03/2024", "02/03/2024"), ("01/03/2024", "14.03.2024")]
)
def test_a_slashed_date_that_no_row_settles_is_refused_by_name(first, second, folder):
    rows = run(folder, dated(f"{first} 08:00", f"{second} 08:00"))
    assert f"ROSC time: '{first} 08:00' may have the day or the month first" in rows[0].cause


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (SHEET.replace("ROSC time", "Arrest"), "no header row with the column 'ROSC time'"),
        (SHEET.replace("Sex", "Age"), "2 columns for Age"),
        (SHEET.replace("NSE", "S100"), "no column 'NSE'"),
        (SHEET.replace("Zürich", '"Zürich'), "quotation mark"),
        (SHEET.splitlines()[0], "no patients"),
        (b"\xd0\xcf\x11\xe0" + bytes(600), "old .xls"),
        (workbook()[:2000], "not a readable .xlsx"),
    ],
    ids=range(7),
)
def test_a_wrong_sheet_is_refused_whole(content, message, folder):
    with pytest.raises(NeuroprogError, match=f"sheet.csv: .*{message}"):
        run(folder, content)
    assert not (folder / "data").exists()


@pytest.mark.parametrize("content", [SHEET, workbook()], ids=["csv", "xlsx"])
@pytest.mark.parametrize(("limit", "value"), [("BYTES", 100), ("ROWS", 1), ("COLUMNS", 9)])
def test_the_limits(limit, value, content, folder, monkeypatch):
    monkeypatch.setattr(f"neuroprog.data.limits.MAX_SHEET_{limit}", value)
    with pytest.raises(NeuroprogError, match=f"the limit of {value}"):
        run(folder, content)


def test_a_workbook_is_not_unpacked_past_its_limit(folder, monkeypatch):
    monkeypatch.setattr("neuroprog.data.limits.MAX_UNPACKED_SHEET_BYTES", 10_000)
    with pytest.raises(NeuroprogError, match="unpacks past the limit"):
        run(folder, workbook())


def rows_or_refusal(content):
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "b.edf").touch()
        Path(folder, "mine").write_bytes(content)
        try:
            return all(
                row.cause or row.patient_id for row in read_sheet(Path(folder, "mine"), [], None)
            )
        except NeuroprogError as error:
            return "mine" in str(error)


@settings(max_examples=300)
@given(damaged(SHEET) | damaged(GERMAN) | st.binary())
def test_any_text_gives_rows_or_a_refusal_that_names_the_sheet(content):
    assert rows_or_refusal(content)


WORKSHEET = "xl/worksheets/sheet2.xml"
with zipfile.ZipFile(io.BytesIO(workbook())) as _archive:
    PARTS = {name: _archive.read(name) for name in _archive.namelist()}


@given(damaged(PARTS[WORKSHEET].decode()))
def test_so_does_any_workbook(worksheet):
    with zipfile.ZipFile(file := io.BytesIO(), "w") as archive:
        for name, content in (PARTS | {WORKSHEET: worksheet}).items():
            archive.writestr(name, content)
    assert rows_or_refusal(file.getvalue())


@given(
    st.datetimes(datetime(1990, 1, 1), datetime(2060, 1, 1)),
    st.sampled_from(
        ["%Y-%m-%dT%H:%M", "%d.%m.%Y %H.%M", "%d.%m.%y, %H:%M Uhr", "%d-%b-%Y %I:%M %p"]
    )
    | st.sampled_from(["%Y%m%dT%H%M00", "%Y%m%d%H%M", "%d.%m.%Y %H%M", "%Y%m%d %H:%M"]),
)
def test_a_time_survives_each_unambiguous_form(moment, form):
    assert parse_moment(moment.strftime(form), None) == moment.replace(second=0, microsecond=0)
