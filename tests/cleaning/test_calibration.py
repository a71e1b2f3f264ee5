"""The recorder's calibration signal is rejected, and a suppression on a live reference is not."""

import numpy as np
import pytest
from scipy import signal

from neuroprog import measure_eeg
from neuroprog.dsp.bipolar import LONGITUDINAL
from tests.qeeg.planted import RATE, clock, features_of, noise

SECONDS = 40
TIMES = clock(SECONDS)


def square(hertz, size=50, duty=0.5):
    return size * (TIMES * hertz % 1 < duty)


def behind_a_high_pass(wave, hertz):
    return signal.lfilter(*signal.butter(1, hertz, "high", fs=RATE), wave)


def amplified(wave, count=19):
    """Each amplifier has its own noise, offset and gain."""
    rng = np.random.default_rng(0)
    own = rng.normal(0, 0.7, (count, len(TIMES))) + rng.uniform(-50, 50, (count, 1))
    return wave * rng.uniform(0.98, 1.02, (count, 1)) + own


def heart(size):
    late = TIMES % 0.8 - 0.3
    return size * (
        np.exp(-np.square(late / 0.012)) + 0.3 * np.exp(-np.square((late - 0.25) / 0.06))
    )


WAVES = {
    "square": square(0.5),
    "slow square": square(0.25, 100),
    "small square": square(1, 20),
    "fast square": square(5, 100),
    "a millivolt": square(1, 1000),
    "pulses": square(1, 100, duty=0.1),
    "decaying square": behind_a_high_pass(square(0.5), 0.53),
    "briefly decaying square": behind_a_high_pass(square(0.25, 100), 1.6),
    "slow sine": 50 * np.sin(np.pi * TIMES),
    "sine": 25 * np.sin(20 * np.pi * TIMES),
    "odd sine": 50 * np.sin(2 * np.pi * 7.8125 * TIMES),
    "triangle": 50 * signal.sawtooth(4 * np.pi * TIMES, 0.5),
}


@pytest.mark.parametrize("wave", WAVES)
def test_calibration_alone_is_no_eeg(wave):
    found = features_of(amplified(WAVES[wave]))
    assert found["rejected_share"] == 1
    assert found["calibration_share"] > 0.7


@pytest.mark.parametrize("first", range(0, 17, 2))
def test_a_dead_and_an_open_channel_do_not_hide_it(first):
    signals = amplified(WAVES["decaying square"])
    signals[first], signals[first + 2] = 0, noise(SECONDS, 80, electrodes=1)
    assert features_of(signals)["rejected_share"] == 1


@pytest.mark.parametrize("wave", ["square", "decaying square", "sine"])
def test_nor_is_it_in_a_bipolar_export(wave, caplog):
    names = ["-".join(lead) for lead in LONGITUDINAL]
    found = measure_eeg(amplified(WAVES[wave], 18), rate=RATE, channels=names)
    assert found["rejected_share"] == 1
    assert "calibration signal" in caplog.text


@pytest.mark.parametrize("wave", ["square", "decaying square", "pulses", "sine"])
@pytest.mark.parametrize("span", [(0, 15), (12.4, 20.7), (33, 40)], ids=str)
@pytest.mark.parametrize(("rms", "continuity"), [(15, 1), (1, 0)])
def test_the_eeg_beside_it_is_read_as_it_is(wave, span, rms, continuity):
    during = (span[0] <= TIMES) & (span[1] > TIMES)
    found = features_of(
        np.where(during, amplified(WAVES[wave]), amplified(0) + noise(SECONDS, rms))
    )
    assert found["continuity"] == pytest.approx(continuity, abs=0.01)
    assert np.ptp(span) <= found["rejected_share"] * SECONDS <= np.ptp(span) + 11  # the guards


REFERENCES = {
    "a paced heart": heart(80),
    "waves and a heart": noise(SECONDS, 20, electrodes=1, seed=1) + heart(60),
    "alpha": noise(SECONDS, 30, band=(9, 11), electrodes=1, seed=2),
    "hum": 800 * np.sin(100 * np.pi * TIMES),
    "drift": noise(SECONDS, 200, band=(0.05, 1), exponent=2, electrodes=1, seed=3),
}


@pytest.mark.parametrize("reference", REFERENCES)
def test_suppression_against_a_live_reference_is_suppression(reference):
    found = features_of(noise(SECONDS, 1) - REFERENCES[reference])
    assert found["background_class"] == 4
    assert found["calibration_share"] <= 0.1 * (reference == "drift")  # briefly a sine, by chance


def test_a_perfect_wave_in_the_reference_costs_no_eeg():
    assert features_of(noise(SECONDS, 15) + WAVES["sine"] * 4)["rejected_share"] == 0


@pytest.mark.parametrize("millivolts", [1, 5])
@pytest.mark.parametrize("onset", [19, 19.5, 20.4])
def test_a_jolt_of_the_reference_is_no_calibration(millivolts, onset):
    jolt = behind_a_high_pass(1000.0 * millivolts * (onset < TIMES), 0.05)
    assert features_of(noise(SECONDS, 10) + jolt)["calibration_share"] == 0
