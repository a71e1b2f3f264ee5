"""The page without a model."""

from datetime import date, time

import edfio
import mne
import numpy as np
import pandas as pd
import pytest

import neuroprog
from neuroprog.data.eeg import find_eeg
from neuroprog.data.electrodes import ELECTRODES
from neuroprog.data.writer import write_record
from neuroprog.qeeg.patterns import FeatureSettings
from neuroprog.report.literature import literature_on
from neuroprog.report.review import TimeAxis, review_eeg
from neuroprog.simulate.ward import draw_heartbeats, simulate_artefact
from neuroprog.simulate.waveforms import Pattern, simulate_eeg
from tests.cohorts import python, write_patient
from tests.qeeg.planted import burst_suppression, noise, sharp_waves
from tests.report.pages import HOSPITAL, opened

RATE, SECONDS = 128, 60


def brain(pattern, artefact=None, **options):
    rng = np.random.default_rng(0)
    signals = simulate_eeg(pattern, SECONDS, RATE, rng, **options)
    if artefact:
        signals += simulate_artefact(
            artefact, draw_heartbeats(SECONDS, rng), SECONDS * RATE, RATE, rng
        )
    return signals


def written(data, by_hour):
    folder = write_patient(data, "p", hospital=HOSPITAL)
    for hour, signals in by_hour.items():
        write_record(folder, hour + 1, [signals].copy, ELECTRODES, RATE, hour * 3600)
    return folder


def review_of(folder):
    hours = find_eeg(folder).hours
    return review_eeg(hours, TimeAxis.around(hours, from_rosc=True), FeatureSettings(), None)


def test_each_period_has_its_reading_its_literature_and_its_trace(browser, tmp_path):
    flat, bursts = brain(Pattern.SUPPRESSED, "ecg"), brain(Pattern.IDENTICAL_BURSTS)
    by_hour = {2: flat, 4: flat, 13: bursts, 40: 0 * flat, 50: brain(Pattern.PERIODIC)}
    written(tmp_path / "data", by_hour | {90: brain(Pattern.CONTINUOUS, amplitude=5)})
    program = (
        "import sys, neuroprog; neuroprog.write_review(sys.argv[1], 'p', sys.argv[2]);"
        "print('torch' in sys.modules)"
    )
    assert python("-c", program, tmp_path / "data", tmp_path / "p.html").stdout == "False\n"
    page = opened(browser, tmp_path / "p.html")
    early, second, lost, periodic, late = page.locator(".periods tbody tr").all_inner_texts()
    for row, phrases in (
        (early, ["2 to 5 h", "suppressed, highly malignant", "ECG artefact", "before 6 h"]),
        (second, ["burst-suppression with identical bursts, highly malignant", "Ruijter"]),
        (lost, ["no usable EEG"]),
        (periodic, ["generalised periodic discharges at"]),
        (late, ["90 to 91 h", "continuous, low voltage"]),
    ):
        assert [phrase for phrase in phrases if phrase not in row] == []
    assert "discharges" not in early
    for link in page.locator(".periods a").all():
        finding = link.locator("..").inner_text().split(",")[0].split("trace")[0].strip()
        assert finding.split(" at ")[0] in page.inner_text(link.get_attribute("href"))
    assert "hour 40 yields nothing" in page.inner_text("#warnings")
    assert "reactivity, sedation and temperature" in page.inner_text("#unseen")
    assert "Not a medical device" in page.inner_text("header")


@pytest.mark.parametrize(
    ("pattern", "hour", "said", "unsaid"),
    [
        (Pattern.SUPPRESSED, 3, "before 6 h", "nobody with a good outcome"),
        (Pattern.SUPPRESSED, 12, "nobody with a good outcome", "counts after 24 h"),
        (Pattern.BURST_SUPPRESSION, 12, "only synchronous", "nobody with a good outcome"),
        (Pattern.BURST_SUPPRESSION, 60, "specificity of 93 %", "does not count"),
        (Pattern.CONTINUOUS, 11, "predicted a good outcome", "says less"),
        (Pattern.CONTINUOUS, 40, "says less", "malignant"),
        (Pattern.DISCONTINUOUS, 40, "not among", "good outcome"),
    ],
)
def test_the_literature_depends_on_the_hour(tmp_path, pattern, hour, said, unsaid):
    (period,) = review_of(written(tmp_path, {hour: brain(pattern)})).periods
    text = " ".join(each.text for each in literature_on(period, from_rosc=True))
    assert (said in text, unsaid in text) == (True, False)


def test_signal_that_is_mostly_rejected_is_in_doubt(tmp_path):
    signals = brain(Pattern.SUPPRESSED)
    signals[:, 20 * RATE :] = np.nan
    (period,) = review_of(written(tmp_path, {30: signals})).periods
    assert period.doubts == ["most of the signal is rejected"]
    assert [each.source for each in literature_on(period, from_rosc=True)] == [""]


def test_the_marks_lie_on_what_they_mark(tmp_path):
    by_hour = {5: brain(Pattern.BURST_SUPPRESSION), 20: brain(Pattern.PERIODIC)}
    bursts, *_, discharges = review_of(written(tmp_path, by_hour)).excerpts
    loud, quiet = (bursts.trace.signals[:, bursts.marks[each]] for each in ("burst", "suppression"))
    assert loud.std() > 10 * quiet.std()
    size = np.abs(discharges.trace.signals).mean(axis=0)
    peaks = [
        size[max(at - 8, 0) : at + 8].max() for at in (discharges.discharges * RATE).astype(int)
    ]
    assert len(peaks) >= 6
    assert min(peaks) > 0.6 * size.max()


@pytest.fixture
def edf(tmp_path):
    rows = zip(brain(Pattern.SUPPRESSED).astype(float), ELECTRODES, strict=True)
    signals = [
        edfio.EdfSignal(row, RATE, label=name, physical_dimension="uV") for row, name in rows
    ]
    recording = edfio.Recording(startdate=date(2024, 3, 2))
    edfio.Edf(signals, recording=recording, starttime=time(20)).write(tmp_path / "ward.edf")
    return tmp_path / "ward.edf"


@pytest.mark.parametrize(
    ("options", "said"),
    [((), "The time from ROSC is not known"), (("--rosc", "2024-03-01T14:00"), "30 h 00 min to")],
)
def test_straight_from_a_recording(browser, edf, tmp_path, cli, options, said):
    assert cli("review", edf, tmp_path / "page.html", *options)[0] == 0
    page = opened(browser, tmp_path / "page.html", figures=1)  # a clip has no timeline
    assert page.locator("h2").all_inner_texts()[1] == "Traces"
    assert page.inner_text(".headline") == "suppressed, highly malignant"
    assert said in page.inner_text(".periods")
    assert sorted(path.name for path in tmp_path.iterdir()) == ["page.html", "ward.edf"]


def test_a_patient_without_eeg_and_a_users_mistakes(edf, tmp_path, cli):
    data, page = write_patient(tmp_path / "data", "p").parent, tmp_path / "page.html"
    assert cli("review", data, "p", page)[0] == 0
    assert "no EEG" in page.read_text("utf-8")
    for arguments, cause in (
        ((data, page), "is a folder"),
        ((edf,), "review takes"),
        ((edf, edf), "is a recording's name"),
        ((edf, tmp_path / "b.fif.gz"), "is a recording's name"),
        ((tmp_path / "none.edf", page), "no such file"),
        ((data, "p", page, "--rosc", "2024-03-01T14:00"), "are for a FILE"),
    ):
        status, _, said = cli("review", *arguments)
        assert (status, cause in said) == (1, True)


def test_real_clips_are_read_as_the_experts_read_them(real_data, tmp_path):
    for folder in sorted((real_data / "icu-patterns").glob("[GL]*")):
        (period,) = review_of(folder).periods
        sure = [
            each.name
            for each in period.findings
            if not each.doubtful and each.feature != "westhall_class"
        ]
        side = "generalised" if folder.name[0] == "G" else "right lateralised"
        expected = f"{side} periodic discharges" if "PD" in folder.name else "rhythmic delta"
        assert sure[1:] == [expected] or folder.name == "LRDA2"  # its rhythm leaves no peak
        assert ("highly malignant" in period.reading) == (folder.name == "GPD1")
        assert ("malignant" in period.reading) >= ("PD" in folder.name)
    neuroprog.write_file_review(next(folder.glob("*.hea")), tmp_path / "page.html")
    assert "24 h 00 min to 24 h 00 min 50 s" in (tmp_path / "page.html").read_text("utf-8")


def discharges(seconds, hertz, background=8):
    moments = np.arange(0.2, seconds, 1 / hertz)
    return noise(seconds, background, RATE) + sharp_waves(seconds, moments, RATE)


def test_a_seizure_is_not_lost_among_slower_discharges(browser, tmp_path):
    folder = written(tmp_path / "data", {30: np.hstack([discharges(300, 3), discharges(600, 1.5)])})
    fast, slow = review_of(folder).periods
    assert ("possible seizure" in fast.reading, "seizure" in slow.reading) == (True, False)
    neuroprog.write_review(tmp_path / "data", "p", tmp_path / "p.html")
    link = opened(browser, tmp_path / "p.html").locator(".periods p", has_text="seizure activity")
    assert "trace" in link.inner_text()


def test_a_merged_period_keeps_the_doubts_of_its_parts(tmp_path):
    whole = brain(Pattern.CONTINUOUS)
    folder = written(tmp_path, {1: whole, 2: whole})
    write_record(folder, 9, [whole[:6]].copy, ELECTRODES[:6], RATE, 5 * 3600)
    (period,) = review_of(folder).periods
    assert [doubt.endswith("of 18 leads") for doubt in period.doubts] == [True]


def test_two_malignant_features_are_not_called_meaningless(tmp_path):
    (period,) = review_of(written(tmp_path, {80: discharges(60, 1, background=3.3)})).periods
    assert period.reading.startswith("continuous, low voltage; continuous generalised periodic")
    (statement,) = literature_on(period, from_rosc=True)
    assert "96 %" in statement.text


def test_the_outcome_is_hidden_and_each_statement_is_given_once(tmp_path, cli):
    flat, page = brain(Pattern.SUPPRESSED), tmp_path / "p.html"
    written(tmp_path, {2: flat, 8: brain(Pattern.CONTINUOUS), 30: flat})
    (tmp_path / "p/p.txt").write_text("Patient: p\nOutcome: Poor\nCPC: 5\n")
    cli("review", tmp_path, "p", page)
    assert "True outcome" not in page.read_text("utf-8")
    assert page.read_text("utf-8").count("only moderately reliable") == 1
    cli("review", tmp_path, "p", page, "--outcome")
    assert "Poor, CPC 5" in page.read_text("utf-8")


@pytest.fixture
def eventful(tmp_path):
    """Bursts of 2 s at 1, 11 and 21 s, then discharges: 1 Hz for 40 s, and 3 Hz for 20 s."""
    parts = [burst_suppression(30, 10, 2, RATE), discharges(40, 1), discharges(20, 3)]
    signals = np.hstack([*parts, noise(30, 8, RATE)])
    signals[ELECTRODES.index("O2"), 100 * RATE : 110 * RATE] = 0
    channels = [
        edfio.EdfSignal(row, RATE, label=name, physical_dimension="uV")
        for row, name in zip(signals, ELECTRODES, strict=True)
    ]
    recording = edfio.Recording(startdate=date(2024, 3, 2))
    edfio.Edf(channels, recording=recording, starttime=time(20)).write(tmp_path / "ward.edf")
    return tmp_path / "ward.edf"


@pytest.mark.parametrize(
    "rosc", [(), ("--rosc", "2024-03-01T14:00"), ("--rosc", "2024-03-02T20:01")]
)
def test_events_count_from_the_files_first_sample(eventful, tmp_path, cli, rosc):
    assert (
        cli("review", eventful, tmp_path / "p.html", "--events", tmp_path / "e.tsv", *rosc)[0] == 0
    )
    table = pd.read_csv(tmp_path / "e.tsv", sep="\t")
    assert list(table) == ["onset", "duration", "trial_type", "sample"]
    spans = {
        kind: np.column_stack([rows.onset, rows.onset + rows.duration])
        for kind, rows in table.groupby("trial_type")
    }
    assert spans["burst"][:3] == pytest.approx(np.array([[1, 3], [11, 13], [21, 23]]), abs=0.4)
    assert spans["suppression"][1] == pytest.approx([3, 11], abs=0.4)
    assert spans["periodic discharges"] == pytest.approx(np.array([[30, 70]]), abs=1.5)
    assert spans["possible seizure"] == pytest.approx(np.array([[70, 90]]), abs=3)
    assert spans["flat artefact"] == pytest.approx(np.array([[100, 110]]), abs=1)
    found = neuroprog.find_events(mne.io.read_raw_edf(eventful, verbose="error"))
    assert sorted(found.description) == sorted(table.trial_type)
    assert found.onset == pytest.approx(table.onset.to_numpy(), abs=0.07)


def test_events_after_a_pause_lie_where_a_viewer_shows_them(eventful, tmp_path):
    edf = edfio.read_edf(eventful)
    paused = tmp_path / "paused.edf"
    plus = edfio.Edf(edf.signals, recording=edf.recording, annotations=[])
    content = plus.to_bytes().replace(b"EDF+C", b"EDF+D")
    for second in range(119, 29, -1):  # a pause of 500 s after 30 s
        stamp = b"+%d\x14\x14\0" % second
        content = content.replace(stamp.ljust(7, b"\0"), b"+%d\x14\x14\0" % (second + 500))
    paused.write_bytes(content)
    (tmp_path / "e.tsv").write_text("onset\tduration\ttrial_type\n1.000\t2.000\tburst\n")  # of 0.2
    neuroprog.write_file_review(paused, tmp_path / "p.html", events=tmp_path / "e.tsv")
    assert "0 h 10 min 20 s" in (tmp_path / "p.html").read_text("utf-8")
    table = pd.read_csv(tmp_path / "e.tsv", sep="\t")
    (flat,) = table[table.trial_type == "flat artefact"].itertuples()
    assert (flat.onset, flat.sample) == (100, 100 * RATE)
    assert table["sample"].to_numpy() / RATE == pytest.approx(table.onset.to_numpy(), abs=1e-3)


@pytest.mark.parametrize("dated", [True, False])
def test_annotations_lie_right_in_a_cropped_raw(eventful, dated):
    raw = mne.io.read_raw_edf(eventful, verbose="error").crop(50)
    raw = raw if dated else raw.set_meas_date(None)
    raw.set_annotations(neuroprog.find_events(raw))
    (onset,) = raw.annotations.onset[raw.annotations.description == "possible seizure"]
    assert onset - raw.first_time == pytest.approx(20, abs=3)


def test_a_patients_events_name_their_records(tmp_path):
    written(tmp_path, {70: noise(600, 1, RATE)})
    neuroprog.write_review(tmp_path, "p", tmp_path / "p.html", events=tmp_path / "e.tsv")
    assert (tmp_path / "e.tsv").read_text().splitlines()[1:] == [
        "252000.000\t600.000\tsuppression\tp_071_070_EEG\t0.000\t0"
    ]


@pytest.mark.parametrize(
    "moment", ["30:01:20", "30 h 01 min 20 s", "108080", "1801min20s", "2024-03-02T20:01:20"]
)
def test_a_moment_gets_its_trace(eventful, tmp_path, cli, moment):
    page = tmp_path / "p.html"
    assert cli("review", eventful, page, "--rosc", "2024-03-01T14:00", "--at", moment)[0] == 0
    assert "30 h 01 min 15 s, as asked for" in page.read_text("utf-8")


def test_a_moment_of_rejected_signal_is_drawn_and_one_without_eeg_refused(tmp_path, cli):
    written(tmp_path, {3: 0 * brain(Pattern.CONTINUOUS)})
    assert cli("review", tmp_path, "p", tmp_path / "p.html", "--at", "3h", "--at", "3:01")[0] == 0
    assert (tmp_path / "p.html").read_text("utf-8").count(", as asked for") == 2
    for moment, cause in (("90s", "nearest is from 3 h 00 min"), ("3h30", "is not a time")):
        status, _, said = cli("review", tmp_path, "p", tmp_path / "p.html", "--at", moment)
        assert (status, cause in said) == (1, True)
