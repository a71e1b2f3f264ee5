import shutil

import numpy as np
import pytest

from neuroprog import NeuroprogError, train
from neuroprog.backbones.stft3d import inputs
from neuroprog.backbones.stft3d.backbone import Stft3d
from neuroprog.data.cohort import read_cohort
from neuroprog.encoding.evidence import encode_cohort, encode_patient
from tests.backbones.courses import build
from tests.cohorts import TINY_STFT3D, planted_cohort, write_eeg


@pytest.fixture
def data(tmp_path):
    return planted_cohort(tmp_path / "data", 3, hours=(5, 20, 30, 40))


@pytest.fixture
def encoded(monkeypatch):
    """The hours that were encoded."""
    hours, original = [], inputs.encode

    def counting(settings, hour):
        hours.append(hour.index)
        return original(settings, hour)

    monkeypatch.setattr(Stft3d, "encode_function", counting)
    return hours


def encode(data, changes=None):
    backbone = build("stft3d:quick", changes)
    return encode_cohort(read_cohort(data), [backbone], data.parent / "cache")[0]


def test_a_change_outdates_just_what_it_affects(data, encoded):
    def cost(changes=None):
        encoded.clear()
        encode(data, changes)
        return sorted(encoded)

    assert len(cost()) == 12
    assert cost() == cost({"training.epochs": 3, "network.blocks": 3}) == []
    header = data / "0001/0001_002_020_EEG.hea"
    header.write_text(header.read_text().replace("/nu", "/nV", 1))
    write_eeg(data / "0002", 50)
    assert cost() == [20, 50]
    assert len(cost({"encoding.log": False})) == 13


@pytest.mark.parametrize("damage", ["empty", "flipped", "gone"])
def test_a_damaged_entry_is_rebuilt(data, damage, encoded, caplog):
    hour = encode(data)["0001"].course.hours[0]
    (path,) = data.parent.glob("cache/*/0001/005-*")
    expected, content = hour["group0"], bytearray(path.read_bytes())
    content[1000] ^= 1
    path.write_bytes(content if damage == "flipped" else b"")
    if damage == "gone":
        path.unlink()
    for _ in range(2):
        np.testing.assert_array_equal(hour["group0"], expected)
    assert encoded[12:] == [5]
    assert caplog.text.count(f"{path}: the cache entry is damaged") == (damage != "gone")


def test_worker_processes_encode_as_prediction_does(data, monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "2")
    monkeypatch.setattr("neuroprog.runtime.parallel.PROCESSES_FROM_SIGNAL_HOURS", 0)
    monkeypatch.setattr("neuroprog.encoding.hours.SAMPLED_HOURS", 1)
    cached = encode(data)["0002"].course.hours
    fresh = encode_patient([build("stft3d:quick")], read_cohort(data)[2], 72)[0].course.hours
    np.testing.assert_array_equal([h["group4"] for h in cached], [h["group4"] for h in fresh])


def test_too_small_a_disk_is_found_after_a_sample(data, encoded, monkeypatch):
    usage = shutil.disk_usage(data)._replace(free=1000)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: usage)
    with pytest.raises(NeuroprogError, match=r"only 1.0 kB are free.*NEUROPROG_CACHE"):
        encode(data)
    assert len(encoded) == 8


def test_the_cache_can_be_moved(data, tmp_path, monkeypatch):
    monkeypatch.setenv("NEUROPROG_CACHE", str(tmp_path / "scratch"))
    train(data, tmp_path / "model", "stft3d:quick", TINY_STFT3D)
    assert len(list((tmp_path / "scratch").rglob("*.zip"))) == 12
    assert not (tmp_path / "model/cache").exists()
