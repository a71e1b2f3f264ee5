"""A network of one's own needs only `build`, and any network's head can be trained apart."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial

import numpy as np
import pytest
import torch
from sklearn.metrics import roc_auc_score
from torch import nn

import neuroprog
from neuroprog.data.electrodes import ELECTRODES
from neuroprog.training.run import Run
from tests.backbones.courses import build, course_of
from tests.cohorts import planted_cohort
from tests.dsp.signals import noise, written_hour

SMALL = {"encoding.rate": 32, "encoding.segment_seconds": 4, "training.batch_size": 8}
TRAINED = SMALL | {"training.steps": 80, "training.learning_rate": 0.02, "validation.folds": 2}


def features():
    return [nn.Conv1d(19, 6, 5), nn.BatchNorm1d(6), nn.ReLU(), nn.AdaptiveAvgPool1d(1)]


class Viewing(nn.Module):
    """It calls `view` after a 2-D convolution, as much published code does."""

    def __init__(self):
        super().__init__()
        self.first, self.second = nn.Conv2d(1, 2, (19, 1)), nn.Conv2d(2, 3, (1, 5))

    def forward(self, x):
        maps = self.second(self.first(x[:, None])).abs()
        return maps.view(len(x), -1).view(len(x), 6, -1).mean(dim=2)


NETWORKS = {
    "features": lambda: nn.Sequential(*features(), nn.Flatten()),
    "features with a spare axis": lambda: nn.Sequential(*features()),
    "two logits": lambda: nn.Sequential(*features(), nn.Conv1d(6, 2, 1), nn.Flatten()),
    "one lazy logit": lambda: nn.Sequential(*features(), nn.Flatten(), nn.LazyLinear(1)),
    "a flat logit": lambda: nn.Sequential(
        *features(), nn.Flatten(), nn.Linear(6, 1), nn.Flatten(0)
    ),
    "viewing": Viewing,
}


def register(network, **attributes):
    attributes["build"] = lambda self: network()
    neuroprog.register_backbone("mine")(type("Mine", (neuroprog.SegmentBackbone,), attributes))


@pytest.fixture(scope="module")
def cohorts(tmp_path_factory):
    root = tmp_path_factory.mktemp("own")
    return [planted_cohort(root / str(seed), 12, hours=(5, 30), seed=seed) for seed in (0, 1)]


@pytest.mark.parametrize("kind", NETWORKS)
def test_any_module_learns_loads_embeds_and_is_fine_tuned(kind, cohorts, tmp_path):
    register(NETWORKS[kind])
    trained = neuroprog.train(cohorts[0], tmp_path / "model", "mine", TRAINED)
    model, ids = neuroprog.load_model(tmp_path / "model"), [f"{n:04}" for n in range(12)]
    with ThreadPoolExecutor(3) as pool:
        answers = list(pool.map(lambda id: model.predict(cohorts[1], id, verdict=False), ids))
    assert answers[0] == trained.predict(cohorts[1], ids[0], verdict=False)
    assert roc_auc_score([0, 1] * 6, [each.probability for each in answers]) >= 0.9
    good, poor = (model.embed(cohorts[1], id) for id in ids[:2])
    assert good.shape == (6,)
    assert np.linalg.norm(good - poor) > 0.01

    still = {"training.steps": 2, "training.learning_rate": 1e-9, "training.head_only_epochs": 10}
    tuned = neuroprog.train(
        cohorts[1], tmp_path / "new", overrides=still, start_from=tmp_path / "model"
    )
    assert tuned.embed(cohorts[1], ids[0]) == pytest.approx(good, abs=1e-4)


def test_a_modules_own_logits_are_those_of_good_and_poor(tmp_path):
    def fixed():
        last = nn.Linear(6, 2).requires_grad_(False)
        last.weight.zero_(), last.bias.copy_(torch.tensor([-1.0, 2.0]))
        return nn.Sequential(*features(), nn.Flatten(), last)

    register(fixed)
    backbone = fitted("mine", tmp_path, SMALL | {"training.body_rate_share": 0.5})
    assert backbone.infer([np.ones((19, 128), np.float32)])[0, 0] == 3


@pytest.mark.parametrize(
    ("network", "message"),
    [
        (lambda: nn.GRU(128, 4, batch_first=True), r"GRU gives \(2, 19, 4\).*one tensor"),
        (lambda: None, "should return a torch module"),
        (lambda: NETWORKS["one lazy logit"]().append(nn.Sigmoid()), "remove its last sigmoid"),
        (lambda: NETWORKS["two logits"]().append(nn.Softmax(1)), "remove its last sigmoid"),
    ],
)
def test_a_module_with_other_outputs_is_refused_before_any_data_is_read(network, message, tmp_path):
    register(network)
    with pytest.raises(neuroprog.NeuroprogError, match=message):
        neuroprog.train(tmp_path / "absent", tmp_path / "model", "mine", SMALL)


class AlwaysRandom(nn.Linear):
    def forward(self, x):
        return nn.functional.dropout(super().forward(x))


def test_only_a_module_that_mixes_the_rows_of_a_batch_is_refused_for_that():
    attention = partial(nn.TransformerEncoderLayer, 128, 2, 8)
    for sound in (partial(attention, batch_first=True), partial(AlwaysRandom, 128, 4)):
        register(sound)
        build("mine", SMALL).check()
    register(attention)
    with pytest.raises(neuroprog.NeuroprogError, match="batch_first=True"):
        build("mine", SMALL).check()


def test_own_settings_and_an_own_encoding_still_get_the_heads(tmp_path):
    @dataclass(frozen=True)
    class Wide(neuroprog.SegmentSettings):
        width: int

    def encode(self, hour):
        return {"seconds": np.array([10]), "segments0": np.ones((1, self.settings.width), "f4")}

    register(lambda: nn.Linear(7, 3), settings_type=Wide, encode=encode)
    backbone = fitted("mine", tmp_path, {"width": 7})
    assert backbone.infer([np.ones(7, np.float32)]).shape == (1, 6)
    assert backbone.reads_voltage

    register(nn.Flatten, settings_type=neuroprog.NeuralSettings)
    with pytest.raises(neuroprog.NeuroprogError, match="derive its settings from SegmentSettings"):
        build("mine")


WAVE = np.sin(2 * np.pi * 8 * np.arange(20 * 128) / 128)
SIZES = {name: 10.0 * (place + 1) for place, name in enumerate(ELECTRODES)}  # Fp1 10, F3 50, C3 90


@pytest.mark.parametrize(
    ("montage", "scaling", "amplitudes"),
    [
        ("recorded", 10, [9, 1, 5, 0]),
        ("average", 10, [4, -4, 0, 0]),
        ("bipolar", 100, [-0.4, -0.4, 0]),
        ("recorded", "zscore", [2**0.5] * 3 + [0]),
    ],
)
def test_the_segments_have_the_montage_the_band_and_the_scale(
    tmp_path, montage, scaling, amplitudes
):
    signals = np.outer(list(SIZES.values()), WAVE) + 30 * np.sin(np.arange(len(WAVE)) * np.pi * 0.9)
    signals[ELECTRODES.index("P3")] = 0
    register(nn.Flatten)
    encoding = {"channels": ["C3", "fp1", "F3", "P3"], "montage": montage, "scaling": scaling}
    backbone = build("mine", {"encoding": encoding | {"segment_seconds": 4, "band": [1, 30]}})
    segments = backbone.encode(written_hour(tmp_path, signals, 128))["segments0"]
    assert segments.shape == (5, *backbone.settings.encoding.shape) == (5, len(amplitudes), 512)
    np.testing.assert_allclose(segments[2], np.outer(amplitudes, WAVE[:512]), atol=0.03)
    assert backbone.reads_voltage == (scaling != "zscore")


def fitted(recipe, folder, overrides, run=None):
    backbone = build(recipe, {"training.steps": 4, "training.epochs": 2} | overrides)
    hours = [[written_hour(folder / str(n), noise(19, 30 + n, 100), 100)] for n in (0, 1)]
    courses = [course_of(backbone, own, poor) for poor, own in enumerate(hours)]
    backbone.fit(courses, courses, run or Run())
    return backbone


HEADS = {
    "mine": ("body.5.", "cpc."),
    "stft3d:quick": ("heads.",),
    "resnet1d:quick": ("heads.",),
    "convnext:quick": ("heads.",),
    "psd_resnet:quick": ("outcome.head.", "cpc.head."),
    "sincwave:quick": ("heads.",),
    "braindecode:quick": ("body.final_layer.", "cpc."),
}


def weights_after(recipe, folder, **training):
    register(NETWORKS["one lazy logit"])
    training = {"batch_size": 2, "patience": 0, "keep_last": 1, "weight_decay": 0.1} | training
    overrides = {f"training.{key}": value for key, value in training.items()}
    return fitted(recipe, folder, overrides).networks[0].state_dict()


@pytest.mark.parametrize("recipe", HEADS)
def test_while_only_the_head_learns_the_body_and_its_running_means_stay(recipe, tmp_path):
    brief, longer, thawed = (
        weights_after(recipe, tmp_path / str(place), steps=steps, head_only_epochs=epochs)
        for place, (steps, epochs) in enumerate([(2, 2), (4, 2), (4, 1)])
    )
    moved = {name for name in brief if not torch.equal(brief[name], longer[name])}
    assert moved
    assert all(name.startswith(HEADS[recipe]) for name in moved), moved
    body = [name for name in brief if not name.startswith(HEADS[recipe])]
    assert sum(not torch.equal(brief[name], thawed[name]) for name in body) > len(body) / 2


def test_the_body_learns_at_its_share_of_the_rate(tmp_path):
    """Adam's first step moves each weight by its learning rate."""
    once = {"steps": 1, "epochs": 1, "weight_decay": 0, "body_rate_share": 0.1}
    start, end = (
        weights_after("mine", tmp_path / str(rate), learning_rate=rate, **once)
        for rate in (1e-12, 0.01)
    )
    steps = {name: (end[name] - start[name]).abs().max() for name in start}
    assert steps["body.5.weight"] == pytest.approx(0.01, rel=0.01)
    assert steps["body.0.weight"] == pytest.approx(0.001, rel=0.01)
