"""A recording is placed only where its clock and that of ROSC can be compared, and only once."""

import pytest

from neuroprog import NeuroprogError, import_cohort, import_edf
from tests.cohorts import contents
from tests.importers.ward import ROSC, START_S, windows, write_edf


@pytest.mark.parametrize(
    ("rosc", "start"), [(f"{ROSC}Z", None), (f"{ROSC}+01:00", None), (ROSC, "2024-03-01T10:30Z")]
)
def test_a_zone_on_one_side_is_refused(rosc, start, tmp_path):
    with pytest.raises(NeuroprogError, match=r"a\.edf: .*only one of them has a time zone"):
        import_edf(tmp_path / "data", "p", write_edf(tmp_path / "a.edf"), rosc, start=start)
    assert not (tmp_path / "data").exists()


def test_a_sheet_with_a_zone_on_one_side_is_refused(tmp_path):
    write_edf(tmp_path / "a.edf")
    (tmp_path / "s.csv").write_text("Patient,ROSC time,Files\np,2024-03-01 08:00 UTC,a.edf\n")
    assert "time zone" in import_cohort(tmp_path / "data", tmp_path / "s.csv")[0].cause


@pytest.mark.parametrize(
    ("acquired", "rosc", "start"),
    [
        ("2024-03-01T15:30:00Z", ROSC, START_S),  # the header has 10:30
        ("2024-03-01T04:45:00.000000Z", ROSC, START_S),  # as in Nepal
        ("2024-02-29T23:30:00+00:00", ROSC, START_S),
        ("2024-03-01T15:30:00Z", "2024-03-01T08:00-05:00", START_S),
        ("2024-03-01T15:30:00", ROSC, 7.5 * 3600),  # without a zone it is the ward's own time
        ("2024-03-01T15:37:00Z", ROSC, None),
    ],
)
def test_bids_time_in_utc(acquired, rosc, start, tmp_path):
    file = write_edf(tmp_path / "sub-1/eeg/sub-1_eeg.edf")
    table = f"filename\tacq_time\neeg/{file.name}\t{acquired}\n"
    (tmp_path / "sub-1/sub-1_scans.tsv").write_text(table)
    if start is None:
        with pytest.raises(NeuroprogError, match="time zone"):
            import_edf(tmp_path / "data", "p", file, rosc)
    else:
        import_edf(tmp_path / "data", "p", file, rosc)
        assert [window.start for window in windows(tmp_path / "data")] == [start]


def test_one_recording_at_two_times_of_rosc_is_refused(tmp_path):
    data, file = tmp_path / "data", write_edf(tmp_path / "a.edf")
    import_edf(data, "p", file, "2024-02-29T08:00")
    before = contents(data)
    with pytest.raises(NeuroprogError, match="the same recording at another time"):
        import_edf(data, "p", file, ROSC)
    assert contents(data) == before
