"""Whatever the text, a parser gives a sound value or its own error."""

import math
import tempfile
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from neuroprog.data.cohort import read_patient
from neuroprog.data.fields import parse_number
from neuroprog.recipes.recipe import load_recipe
from neuroprog.runtime.errors import NeuroprogError
from tests.cohorts import ROOT
from tests.data.test_patient_files import CLEAN
from tests.data.test_records import HEADER, eeg_of

PIECES = st.sampled_from(["nan", "1e999", "-", "0", "9" * 40, "\n", ":", "(", "[", "=", "٣", "\0"])


@st.composite
def damaged(draw, text):
    for _ in range(draw(st.integers(1, 4))):
        start = draw(st.integers(0, len(text)))
        piece = draw(PIECES | st.text(max_size=4))
        text = text[:start] + piece + text[start + draw(st.integers(0, 6)) :]
    return text.encode()


@settings(max_examples=300)
@given(damaged(HEADER) | st.binary())
def test_a_header_gives_finite_samples_or_a_problem(content):
    with tempfile.TemporaryDirectory() as folder:
        eeg = eeg_of(Path(folder), content)
        assert eeg.hours or eeg.problems
        for window in (window for hour in eeg.hours for window in hour.windows):
            assert not (abs(window.read(["Fp1", "T3"])) == math.inf).any()


@settings(max_examples=300)
@given(damaged(CLEAN) | st.binary())
def test_a_patient_file_gives_only_possible_values(content):
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "0284").mkdir()
        Path(folder, "0284/0284.txt").write_bytes(content)
        patient = read_patient(folder, "0284")
    assert patient.clinical.age is None or 0 <= patient.clinical.age <= 120
    assert None in (patient.cpc, patient.poor) or patient.poor == (patient.cpc > 2)


@settings(max_examples=300)
@given(damaged((ROOT / "models/qeeg.toml").read_text("utf-8")) | st.binary())
def test_a_recipe_loads_or_is_refused_by_its_name(content):
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "mine.toml").write_bytes(content)
        try:
            said = load_recipe(Path(folder, "mine.toml")).name
        except NeuroprogError as error:
            said = str(error)
    assert "mine" in said


@given(st.floats(0, 1))
def test_a_number_survives_either_decimal_mark(value):
    for text in (repr(value), repr(value).replace(".", ",")):
        assert parse_number(text, 0, 1) == value


def test_full_width_digits_are_digits_and_a_raised_one_is_not():
    assert parse_number("\uff11\uff15\uff0e\uff13") == 15.3
    with pytest.raises(ValueError, match="not a number"):
        parse_number("10²")
