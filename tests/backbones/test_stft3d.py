import numpy as np
import pytest
from scipy import signal, stats
from scipy.special import expit, logit

from neuroprog.backbones.course import Course, with_matched_ends
from neuroprog.data.clinical import Clinical
from neuroprog.data.hours import Hour
from neuroprog.training.run import Run
from tests.backbones.courses import InMemory, build, course_of
from tests.cohorts import TINY_STFT3D
from tests.dsp.signals import noise, rms, tone, written_hour

ELECTRODES = ("Fp1", "Fp2", "F3", "F4", "C3", "C4", "P3", "P4")


def peaks_hz(spectrogram):
    """The strongest frequency in the middle of each of the six excerpts."""
    return spectrogram[:, 23::47].argmax(axis=0) * 100 / 128


def test_a_tone_lands_in_its_channel_hour_and_bin(tmp_path):
    signals = noise(8, 80, 500)
    signals[2] += tone(12.5, 80, 500, 50)[0]
    backbone = build("stft3d")
    hour = written_hour(tmp_path, signals, 500, 30 * 3600, ELECTRODES)
    volume = backbone.volume(course_of(backbone, [hour]), group=0)
    assert volume.shape == (8, 72, 65, 283)
    assert np.flatnonzero(volume.any(axis=(0, 2, 3))).tolist() == list(range(30, 72))
    assert peaks_hz(volume[2, 30]).tolist() == [12.5] * 6
    assert (peaks_hz(volume[3, 30]) == 12.5).sum() < 3


def test_the_five_groups_equal_those_from_the_whole_hour_by_scipy(tmp_path):
    signals = noise(2, 3600, 200)
    encoding = build("stft3d_paper").encode(written_hour(tmp_path, signals, 200))
    sections = signal.butter(4, (0.7, 30), "band", fs=100, output="sos")
    whole = signal.sosfiltfilt(sections, signal.resample_poly(signals, 1, 2, axis=1))
    for group in range(5):
        joined = whole.reshape(2, 6, 40, 1500)[:, :, group].reshape(2, 9000)
        expected = stats.zscore(abs(signal.stft(joined, nperseg=128, noverlap=96)[2]), axis=(1, 2))
        ours = encoding[f"group{group}"].transpose(2, 0, 1)[:2]
        assert rms((ours - expected)[..., 5:]) < 0.005  # the two pad a record's start differently


def test_the_bins_above_the_band_are_zero_and_the_others_are_z_scored(tmp_path):
    encoding = build("stft3d").encode(written_hour(tmp_path, noise(2, 80, 200), 200))
    spectrogram = encoding["group0"][..., 0].astype(float)
    within = np.fft.rfftfreq(128, 1 / 100) <= 30
    assert not spectrogram[~within].any()
    assert spectrogram[within].any(axis=1).all()
    assert [spectrogram[within].mean(), spectrogram[within].std()] == pytest.approx(
        [0, 1], abs=1e-3
    )


def numbered_course(backbone, indices, poor=None):
    """Each hour's spectrogram holds that hour's index."""
    shape = (*backbone.settings.encoding.shape, len(backbone.settings.encoding.channels))
    hours = (InMemory(Hour(index, ()), {"group0": np.full(shape, index)}) for index in indices)
    return Course("1", Clinical(), tuple(hours), poor)


@pytest.mark.parametrize(
    ("recipe", "expected"),
    [
        ("stft3d:quick", [0, 0, 2, 2, 2, 6, 6, 7, 7, 10, 10, 10]),
        ("stft3d_paper:quick", [0, 0, 2, 0, 0, 0, 6, 7, 0, 0, 10, 0]),
    ],
)
def test_a_gap_repeats_the_nearest_recorded_hour_and_the_last_one_is_held(recipe, expected):
    backbone = build(recipe)
    volume = backbone.volume(numbered_course(backbone, [2, 6, 7, 10]), group=0)
    assert volume[0, :, 0, 0].tolist() == expected + expected[-1:] * 60


@pytest.mark.parametrize(
    ("good", "poor", "matched"),
    [
        ([30, 20, 70], [71, 60, 10], [30, 10, 70, 70, 30, 10]),
        ([20, 50], [50, 50, 20, 20], [20, 50, 50, 50, 20, 20]),
        ([], [40, 15], [40, 15]),
    ],
    ids=["different", "alike", "one outcome"],
)
def test_matching_cuts_only_the_longer_of_two_courses_of_one_rank(good, poor, matched):
    backbone = build("stft3d:quick", TINY_STFT3D)
    courses = [
        numbered_course(backbone, range(5, end + 1), outcome)
        for outcome, ends in ((False, good), (True, poor))
        for end in ends
    ]
    assert [each.hours[-1].source.index for each in with_matched_ends(courses)] == matched


def test_the_default_is_not_trained_on_hours_that_only_one_outcome_reaches(monkeypatch):
    backbone, seen = build("stft3d:quick", TINY_STFT3D), []
    volume = backbone.volume
    monkeypatch.setattr(backbone, "volume", lambda it, _: seen.append(it) or volume(it, 0))
    courses = [numbered_course(backbone, range(end), end > 30) for end in (21, 72)]
    backbone.fit(courses, courses, Run())
    assert max(course.hours[-1].source.index for course in seen if course.poor) == 20


def test_a_slot_in_a_gap_or_in_dead_signal_takes_the_nearest_live_signal(tmp_path):
    written_hour(tmp_path, tone(6.25, 80, 200, 30), 200, 100)
    written_hour(tmp_path, tone(6.25, 80, 200, 0), 200, 1200)
    hour = written_hour(tmp_path, tone(25, 80, 200, 30), 200, 2800)
    for spectrograms in build("stft3d").encode(hour).values():
        assert peaks_hz(spectrograms[..., 0]).tolist() == [6.25] * 3 + [25] * 3


def test_the_groups_vote_and_the_probability_is_their_mean(tmp_path):
    backbone = build("stft3d:quick")
    course = course_of(backbone, [written_hour(tmp_path, noise(8, 60, 100), 100)])
    probabilities = [0.55, 0.01, 0.6, 0.02, 0.52]  # three votes for Poor, though the mean is low
    backbone.infer = lambda *_: logit([[p] * 6 for p in probabilities])
    estimate = backbone.predict(course)
    assert estimate.votes == (True, False, True, False, True)
    assert expit(estimate.log_odds) == pytest.approx(0.34)
