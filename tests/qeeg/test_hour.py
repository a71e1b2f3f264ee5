"""Windows, pooling, missing channels, and what the features must not depend on."""

from concurrent.futures import ThreadPoolExecutor
from functools import cache

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from neuroprog.data.electrodes import ELECTRODES
from neuroprog.qeeg.catalogue import FEATURE_NAMES, FEATURES
from neuroprog.qeeg.hour import analyse_hour
from neuroprog.qeeg.patterns import FeatureSettings
from neuroprog.runtime.settings import from_table
from tests.qeeg.planted import (
    QUALITY,
    RATE,
    analysis_of,
    burst_suppression,
    clock,
    features_of,
    known,
    named,
    noise,
    present,
    rows,
    sharp_waves,
    write_hour,
)

few = settings(max_examples=8)


def rich(rate=RATE):
    """40 s in which every feature has a value: bursts, then discharges, over faint alpha."""
    times = clock(40, rate)
    alpha = np.outer(np.resize([0.5, -0.5, 0], 19), np.sin(20 * np.pi * times))
    first = burst_suppression(40, 5, 2, rate, identical=True)
    second = noise(40, 1, rate) + sharp_waves(40, np.arange(21, 39, 1.5), rate)
    return np.where(times < 20, first, second) + alpha


@cache
def reference():
    return known(features_of(rich()))


def test_every_feature_can_have_a_value():
    others = ["rhythmic_delta_hz", "heart_rate", "heart_sdnn_ms", "heart_rmssd_ms"]  # tested apart
    assert [name for name in FEATURE_NAMES if name not in reference()] == others


@few
@given(st.permutations(ELECTRODES))
def test_channel_order_changes_nothing(order):
    assert known(features_of(rich()[rows(*order)], order)) == reference()


@few
@given(st.floats(-3000, 3000), st.integers(0, 99))
def test_polarity_offset_and_reference_change_nothing(offset, seed):
    common = noise(40, 10, seed=seed, electrodes=1)
    assert known(features_of(offset + common - rich())) == pytest.approx(
        reference(), rel=0.01, abs=0.005
    )


@few
@given(st.integers(128, 1024))
@example(2048)
@example(250.2)
def test_the_sampling_rate_changes_nothing(rate):
    found = known(features_of(rich(rate), ELECTRODES, rate))
    assert found == pytest.approx(reference(), rel=0.03, abs=0.01)


@pytest.mark.parametrize("mains", [50, 60])
def test_hum_changes_nothing(mains):
    hum = np.outer(np.linspace(-15, 15, 19), np.sin(2 * np.pi * mains * clock(40)))
    found = known(features_of(rich() + hum, ELECTRODES, RATE, mains))
    assert found == pytest.approx(reference(), rel=0.02, abs=0.01)


def test_gain_moves_only_the_voltages():
    eeg = noise(40, 20) + sharp_waves(40, np.arange(1, 39)) * 3
    found, tripled = features_of(eeg / 2), features_of(eeg * 1.5)
    factors = {"µV": 3, "µV/s": 3, "µV²": 9}
    expected = {each.name: found[each.name] * factors.get(each.unit, 1) for each in FEATURES}
    assert tripled == pytest.approx(expected, rel=0.01, abs=0.005, nan_ok=True)


def test_the_amount_recorded_changes_nothing():
    once = known(named(analysis_of({0: rich()})))
    assert known(named(analysis_of({0: rich(), 600: rich(), 3000: rich()}))) == pytest.approx(once)
    assert known(features_of(np.tile(rich(), 5))) == pytest.approx(once, rel=0.25, abs=0.05)


@settings(max_examples=25)
@given(
    st.lists(st.sampled_from(ELECTRODES), min_size=2, max_size=6, unique=True),
    st.sampled_from([32, 64, 100, 173.61, 500]),
    st.floats(10.1, 30),
)
@example(["Fp1", "O2"], 200, 10)
def test_any_two_electrodes_rate_and_length_will_do(channels, rate, seconds):
    eeg = noise(seconds, 30, rate, band=(2, 12), electrodes=len(channels))
    found = features_of(eeg, channels, rate)
    assert found["continuity"] == 1
    assert found["rms_uv"] == pytest.approx(30, rel=0.25)
    assert np.isnan(found["beta_power"]) == (rate == 32)


def test_two_working_electrodes_are_paired_though_not_neighbours():
    eeg = noise(30, 20) * np.isin(ELECTRODES, ["F7", "P4"])[:, None]
    found = features_of(eeg)
    assert found["accepted_channels"] == 1
    assert found["rms_uv"] == pytest.approx(20, rel=0.1)


@pytest.mark.parametrize(
    ("seconds", "channels"), [(9, ELECTRODES), (30, ["Cz"]), (30, ["Oz", "F9"])]
)
def test_too_little_signal_is_unusable(seconds, channels):
    analysis = analysis_of({0: noise(seconds, 20, electrodes=len(channels))}, channels)
    assert not analysis.usable
    assert present(named(analysis)) == QUALITY
    assert named(analysis)["rejected_share"] == 1


def test_windows_cover_each_record_to_its_last_second():
    analysis = analysis_of({7200: noise(100.5, 20), 9000: noise(12, 20)}, window_s=30)
    spans = [(window.start, window.seconds) for window in analysis.windows]
    assert spans == [(7200, 33), (7233, 34), (7267, 33), (9000, 12)]


def test_windows_weigh_by_their_accepted_signal():
    found = named(analysis_of({0: noise(60, 20), 100: noise(20, 1), 200: 0 * noise(80, 1)}))
    assert found["continuity"] == pytest.approx(60 / 80, abs=0.005)
    assert found["background_class"] == 2
    assert found["rejected_share"] == pytest.approx(80 / 160)


def test_one_loud_window_does_not_move_the_voltage():
    records = {0: noise(30, 20), 100: noise(30, 150), 200: noise(30, 20)}
    assert named(analysis_of(records))["rms_uv"] == pytest.approx(20, rel=0.05)


@pytest.mark.parametrize(("continuous_s", "reported"), [(60, True), (200, False)])
def test_identical_bursts_need_a_fifth_of_the_hour(continuous_s, reported):
    records = {0: burst_suppression(30, 5, 1, identical=True), 100: noise(continuous_s, 20)}
    assert ("burst_similarity" in present(named(analysis_of(records)))) == reported


def test_threads_give_the_same_result(tmp_path):
    hour = write_hour(tmp_path, {0: rich()})
    with ThreadPoolExecutor(3) as pool:
        analyses = list(pool.map(analyse_hour, [hour] * 6))
    assert [known(named(found)) for found in analyses] == [reference()] * 6


def test_a_window_too_short_to_analyse_is_refused():
    with pytest.raises(ValueError, match="window_s"):
        from_table(FeatureSettings, {"window_s": 5})
