"""The codes and labels that Castor, REDCap, SPSS and Stata write into a sheet."""

import pytest

from tests.importers.test_columns import run, values


@pytest.mark.parametrize(
    ("name", "cells", "written"),
    [
        ("NSE", "18.5|-95|64|-96,00|-9995", "18.5 - 64 - -"),
        ("NSE", "-1500|-95|800", "-1500 -95 800"),
        (
            "NSE",
            "18|##USER_MISSING_95##|Missing (measurement failed)|.a|99 - Unknown",
            "18 - - - -",
        ),
        (
            "Hospital",
            "North|Missing (not asked)|Not asked (NASK)|-97|Not applicable",
            "North - - - -",
        ),
        ("Hospital", "1 - North|Missing Hill|NI", "1 - North Missing Hill NI"),
        ("Outcome", ".00|1.00|,00|1,0|00", "Good Poor Good Poor Good"),
        ("Outcome", "1 - Good|2 - Poor|Poor (2)|1 Favourable", "Good Poor Poor Good"),
        ("Outcome", "Good outcome|Poor (CPC 3-5)|Unfavorable", "Good Poor Poor"),
        ("Outcome", "0 - Dead|1 - Alive", "- -"),
        ("CPC", "1 - Good cerebral performance|3 - Severe disability|5 - Death", "1 3 5"),
        ("CPC", "CPC 2|CPC4: Coma|3. Dependent|(1) Normal|2 Moderate|5=Tot|3.00", "2 4 3 1 2 5 3"),
        ("CPC", "Severe disability (3)|Good (CPC 1)|Brain death|Moderate disability", "3 1 5 2"),
        ("CPC", "1 - Death|5 - Good recovery|1-2|1 or 2|Good", "- - - - -"),
        ("Sex", "1 - Male|2 = Female|0 (Female)", "Male Female Female"),
        ("OHCA", "Checked|Unchecked|.00|1 - Yes|2 - No", "True False False True False"),
        ("NSE", "Checked|UNCHECKED|1 - Yes|2 - No", "1 0 1 0"),
        ("NSE", "1 - None|2 - Extension|Localises (5)|1 - No", "1 2 5 1"),
        ("NSE", "2 days|5 hours|7", "- - 7"),
    ],
)
def test_a_databases_spelling_gives_the_plain_value(name, cells, written, tmp_path):
    rows = [f"{at};;;60;{cell}" for at, cell in enumerate(cells.split("|"), 1)]
    text = "\n".join([f"Patient;ROSC time;Files;Age;{name}", *rows])
    imported = run(tmp_path, text, predictors=["NSE"] * (name == "NSE"))
    assert values(tmp_path, imported, name) == written


@pytest.mark.parametrize("cell", ["Missing (not done)", "##USER_MISSING_99##", "-99"])
def test_missing_files_give_a_patient_without_eeg(cell, tmp_path):
    (row,) = run(tmp_path, f"Patient,ROSC time,Files,Age\n1,01-01-2999 00:00,{cell},60")
    assert (row.status, row.records) == ("imported", 0)
