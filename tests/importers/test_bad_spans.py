"""Spans that are annotated as bad are invalid, in memory and from any file."""

import mne
import numpy as np
import pytest

import neuroprog
from tests.importers.vendor_files import raw_of
from tests.importers.ward import RATE, against, imported, write_edf


def invalid_seconds(window, electrode):
    return np.isnan(window.read([electrode])[0]).reshape(-1, RATE).mean(axis=1).round(1).tolist()


def marked(text, channels=()):
    marks = mne.Annotations([4, 12], [3, 2], [text, "eyes closed"], ch_names=[channels, ()])
    return raw_of(against()).set_annotations(marks)


@pytest.mark.parametrize("name", ["a_raw.fif", "a.edf", "a.set", "a.vhdr"])
@pytest.mark.parametrize("text", ["BAD_disconnected", "bad muscle"])
def test_a_file(name, text, tmp_path):
    raw = marked(text)
    (raw.save if name.endswith("fif") else raw.export)(tmp_path / name, verbose="error")
    (window,) = imported(tmp_path / name, start="2024-03-01T10:30")
    assert invalid_seconds(window, "O2") == [0] * 4 + [1] * 3 + [0] * 13


@pytest.mark.parametrize("name", ["a_raw.fif", "a.edf"])
def test_a_span_of_one_channel(name, tmp_path):
    raw = marked("BAD_pop", ("C3-Ref",))
    (raw.save if name.endswith("fif") else raw.export)(tmp_path / name, verbose="error")
    (window,) = imported(tmp_path / name, start="2024-03-01T10:30")
    assert (sum(invalid_seconds(window, "C3")), sum(invalid_seconds(window, "C4"))) == (3, 0)


@pytest.mark.parametrize("name", ["a.edf", "a.set", "a.vhdr"])
def test_an_export_of_joined_recordings_is_known_to_have_a_break(name, tmp_path):
    joined = mne.concatenate_raws([raw_of(against()), raw_of(against())], verbose="error")
    joined.export(tmp_path / name, verbose="error")
    last = imported(tmp_path / name, start="2024-03-01T10:30")[-1]
    assert "break of unknown length" in last.record.caution


def test_a_bids_table_of_events(tmp_path):
    table = "onset\tduration\ttrial_type\n1\tn/a\tBAD\n2\t1\tseizure\n18.0\t9\tBAD_ACQ_SKIP\n"
    (tmp_path / "sub-1_task-a_events.tsv").write_text(table)
    (window,) = imported(write_edf(tmp_path / "sub-1_task-a_eeg.edf"))
    assert invalid_seconds(window, "O2") == [0] * 18 + [1] * 2


@pytest.mark.parametrize("date", [None, 1e9])
def test_a_cropped_raw(date):
    raw = marked("BAD_x").set_meas_date(date).crop(2)
    before = raw.get_data()
    events = neuroprog.find_events(raw)
    (invalid,) = (
        raw.copy().set_annotations(events).annotations[events.description == "invalid artefact"]
    )
    assert (invalid["onset"], invalid["duration"]) == (4, 3)
    np.testing.assert_array_equal(raw.get_data(), before)


@pytest.mark.parametrize("date", [None, 1e9])
def test_the_example_of_find_events_keeps_the_users_annotations_in_place(date):
    raw = marked("BAD_x").set_meas_date(date).crop(3, 15)
    example = neuroprog.find_events.__doc__.split(">>> ")[1:]
    exec("\n".join(map(str.strip, example)), {"raw": raw, "find_events": neuroprog.find_events})
    found = {each["description"]: (each["onset"], each["duration"]) for each in raw.annotations}
    assert (found["BAD_x"], found["eyes closed"]) == ((4, 3), (12, 2))
    assert found["invalid artefact"] == (4, 3)
