"""EEG of an ICU that is easily misread, beside the true patterns that it resembles."""

import numpy as np
import pytest

from neuroprog.data.electrodes import ELECTRODES
from neuroprog.dsp.bipolar import POSITIONS
from neuroprog.qeeg.reading import reading_of
from tests.qeeg.planted import RATE, burst_suppression, clock, features_of, noise, rows, sharp_waves

SECONDS = 120
TIMES = clock(SECONDS)
PLACES = np.array([POSITIONS[name] for name in ELECTRODES], float)


def field(centre, width=1.5):
    return np.exp(-np.square((PLACES - POSITIONS[centre]) / width).sum(axis=-1))[:, None]


def every(hertz, first=0.3, last=SECONDS):
    onsets = np.arange(first, last, 1 / hertz)
    return onsets + np.random.default_rng(1).uniform(-0.1, 0.1, len(onsets)) / hertz


def spikes_and_waves(onsets, centre="Fz", size=400):
    late = TIMES - np.array(onsets)[:, None]
    shape = np.exp(-np.square(late / 0.018)) + 0.5 * np.exp(-np.square((late - 0.14) / 0.06))
    return size * field(centre, 2) * shape.sum(axis=0)


def rhythm(hertz, centre="T3", size=120):
    return size * field(centre) * np.sin(2 * np.pi * np.cumsum(hertz + 0 * TIMES) / RATE)


def alpha(rms):
    return noise(SECONDS, 0.7 * rms) + noise(SECONDS, 0.7 * rms, band=(9, 11), seed=3)


def read(signals):
    return reading_of(features_of(signals))


@pytest.mark.parametrize(
    ("rms", "background"), [(0.8, "suppressed, highly malignant"), (3.4, "continuous, low voltage")]
)
def test_the_background_is_judged_between_the_discharges(rms, background):
    reading = read(noise(SECONDS, rms) + spikes_and_waves(every(1)))
    assert reading.startswith(f"{background}; continuous generalised periodic discharges at 1.0 Hz")


@pytest.mark.parametrize(("centre", "side"), [("T3", "left"), ("T6", "right")])
def test_a_lateralised_pattern_has_its_side(centre, side):
    assert f" {side} lateralised" in read(noise(SECONDS, 8) + spikes_and_waves(every(1), centre))


def test_an_unbroken_eeg_about_the_limit_has_no_bursts():
    assert "burst" not in read(noise(SECONDS, 1.9) * (1 + 0.3 * np.sin(TIMES)))


@pytest.mark.parametrize(
    ("hertz", "seconds", "share"), [(3.2, 60, 0.5), (3.2, 6, 0), (2, 60, 0)], ids=str
)
def test_discharges_are_a_seizure_if_faster_than_2_5_hz_for_10_s(hertz, seconds, share):
    found = features_of(noise(SECONDS, 8) + spikes_and_waves(every(hertz, 30, 30 + seconds)))
    assert found["seizure_fraction"] == pytest.approx(share, abs=0.05 * bool(share))
    assert ("possible seizure" in reading_of(found)) == bool(share)


@pytest.mark.parametrize(
    ("first_hz", "last_hz", "share"), [(7, 3, 1 / 3), (2.2, 2.2, 0), (6, 6, 0)]
)
def test_a_smooth_rhythm_is_a_seizure_only_if_it_evolves(first_hz, last_hz, share):
    wave = rhythm(np.interp(TIMES, [40, 80], [first_hz, last_hz])) * (abs(TIMES - 60) < 20)
    found = features_of(noise(SECONDS, 6) + wave)
    assert found["seizure_fraction"] == pytest.approx(share, abs=0.06 * bool(share))


@pytest.mark.parametrize("hertz", [1.3, 2, 5])
def test_bursts_of_muscle_are_neither_discharges_nor_a_seizure(hertz):
    gate = np.exp(-np.square((TIMES - every(hertz)[:, None]) / 0.06)).sum(axis=0)
    muscle = noise(SECONDS, 30, band=(12, 70), exponent=0, seed=2) * (field("T3") + field("T4"))
    reading = read(noise(SECONDS, 7) + gate * muscle)
    assert ("discharges" in reading, "seizure" in reading) == (False, False)


def test_a_few_spikes_on_one_page_are_not_periodic():
    found = features_of(noise(SECONDS, 8) + sharp_waves(SECONDS, [31, 32.5, 34.2, 35.9, 38]))
    assert (found["periodic_share"], found["background_class"]) == (0, 0)


@pytest.mark.parametrize("seed", range(3))
def test_polymorphic_delta_is_not_rhythmic_but_a_rhythm_on_it_is(seed):
    slow = noise(SECONDS, 30, band=(0.3, 20), exponent=2.3, seed=seed)
    assert features_of(slow)["rhythmic_delta_share"] < 0.1
    assert features_of(slow + rhythm(1.8, "Fz", 150))["rhythmic_delta_share"] > 0.9


def test_a_loose_electrode_is_left_out_but_focal_slowing_is_not():
    brain, slow = noise(SECONDS, 4), noise(SECONDS, 50, band=(0.5, 3), electrodes=1, seed=4)
    loose = brain.copy()
    loose[rows("C3")] += slow
    found = features_of(loose)
    assert found["delta_power"] == pytest.approx(features_of(brain)["delta_power"], rel=0.1)
    assert "loose electrode" in reading_of(found)
    assert features_of(brain + field("T3") * slow)["rejected_share"] == 0


@pytest.mark.parametrize("scale", ["a tenth", "millivolts", "z-scored"])
def test_a_wrong_gain_is_doubted_and_the_class_is_kept(scale):
    signals = {
        "a tenth": alpha(12) / 10,
        "millivolts": noise(SECONDS, 100) / 1000,
        "z-scored": noise(SECONDS, np.sqrt(2)),
    }[scale]
    found = features_of(signals)
    assert np.isnan(found["background_class"]) or "check the unit and the gain" in reading_of(found)
    assert found["background_class"] == 4 or scale == "millivolts"


def test_a_true_scale_is_not_doubted():
    for signals in (alpha(12), noise(SECONDS, 1), burst_suppression(SECONDS, 8, 1.5)):
        assert features_of(signals)["gain_doubt_share"] == 0


@pytest.mark.parametrize(("share", "identical"), [(0.6, False), (0.95, True)])
def test_bursts_are_identical_only_if_nearly_all_are(share, identical):
    found = features_of(burst_suppression(SECONDS, 5, 1.5)) | {"identical_burst_share": share}
    assert ("identical" in reading_of(found)) == identical


def at_electrodes(**sizes):
    return np.array([[sizes.get(name, 0)] for name in ELECTRODES])


BLINK = at_electrodes(Fp1=1, Fp2=1, F7=0.4, F8=0.4, F3=0.36, F4=0.36, Fz=0.36, C3=0.16, C4=0.16)
BLINK += at_electrodes(Cz=0.16, T3=0.12, T4=0.12, P3=0.08, P4=0.08, Pz=0.08, T5=0.05, T6=0.05)
GAZE = at_electrodes(F7=1, F8=-1, Fp1=0.45, Fp2=-0.45, F3=0.3, F4=-0.3, T3=0.35, T4=-0.35)
GAZE += at_electrodes(C3=0.15, C4=-0.15, T5=0.12, T6=-0.12, P3=0.07, P4=-0.07)
RUNS = np.sin(2 * np.pi * 1.2 * TIMES) * (TIMES % 40 < 12.5)


@pytest.mark.parametrize(
    "wave",
    [
        pytest.param(120 * BLINK * RUNS, id="fluttering eyelids"),
        pytest.param(80 * GAZE * RUNS, id="roving eyes"),
        pytest.param(20 * at_electrodes(Fz=0.1, Cz=1) * RUNS, id="one electrode"),
        pytest.param(rhythm(4.35, "Fz", 90), id="slow theta"),
    ],
)
def test_look_alikes_are_not_rhythmic_delta(wave):
    assert features_of(alpha(6) + wave)["rhythmic_delta_share"] == 0


def test_a_rhythm_must_be_larger_than_the_faster_activity_around_it():
    posterior_alpha = noise(SECONDS, 20, band=(9, 11), seed=3) * (PLACES[:, [1]] < 1)
    slow = noise(SECONDS, 3) + rhythm(2, "Fz", 25)
    assert features_of(slow)["rhythmic_delta_share"] > 0.9
    assert features_of(slow + posterior_alpha)["rhythmic_delta_share"] == 0


@pytest.mark.parametrize(("alike", "share"), [(True, 10 / SECONDS), (False, 0)])
def test_a_brief_and_uneven_run_is_periodic_only_if_its_shapes_are_alike(alike, share):
    onsets = 30.6 + np.cumsum([0, 1, 1.1, 1, 1.1, 1, 1.8, 1.1])
    places = ["Fz"] * 8 if alike else ["Fz", "T5", "T4", "O1", "F7", "P4", "Fp2", "C3"]
    spikes = sum(spikes_and_waves([at], place) for at, place in zip(onsets, places, strict=True))
    assert features_of(noise(SECONDS, 8) + spikes)["periodic_share"] == pytest.approx(share)
