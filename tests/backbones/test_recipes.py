from operator import attrgetter

import pytest

from neuroprog.data.electrodes import ELECTRODES
from neuroprog.recipes.recipe import load_recipe
from neuroprog.runtime.errors import NeuroprogError
from tests.backbones.courses import PUBLISHED, build

# Copied from the papers.
PAPERS = {
    "stft3d": {
        "encoding": {
            "channels": ("Fp1", "Fp2", "F3", "F4", "C3", "C4", "P3", "P4"),
            "rate": 100,
            "band": (0.7, 30),
            "slots": 6,
            "excerpt_seconds": 15,
            "groups": 5,
            "shape": (65, 283),
        },
        "training": {
            "epochs": 25,
            "steps": 0,
            "batch_size": 12,
            "patience": 13,
            "optimiser": "adam",
            "learning_rate": 0.0005,
            "schedule": "halving",
            "loss": "focal",
            "focal_alpha": 1,
            "focal_gamma": 2,
            "recall_weight": 0.5,
        },
    },
    "resnet1d": {
        "encoding": {"channels": ELECTRODES, "rate": 128, "crop_seconds": 300, "max_crops": 0},
        "network": {"kernels": (7, 5, 5, 3), "dropout": 0},
        "training": {
            "steps": 5000,
            "epochs": 5000 // 500,
            "keep_last": 2,
            "batch_size": 64,
            "optimiser": "adam",
            "learning_rate": 0.001,
            "schedule": "cosine",
            "warmup_steps": 100,
            "clip_norm": 1,
            "loss": "cross_entropy",
            "patience": 0,
        },
    },
    "convnext": {
        "encoding": {
            "rate": 64,
            "band": (0.5, 35),
            "segment_seconds": 10,
            "min_record_seconds": 300,
        },
        "network": {"name": "convnext_tiny.fb_in1k", "pretrained": True},
        "training": {
            "epochs": 20,
            "steps": 0,
            "batch_size": 16,
            "optimiser": "adam",
            "learning_rate": 0.0001,
            "polarity": 0.3,
            "cutmix": 0.3,
            "time_reversal": 0,
        },
    },
    "psd_resnet": {
        "encoding": {
            "rate": 100,
            "band": (0.1, 30),
            "segment_seconds": 300,
            "recordings": 12,
            "min_record_seconds": 900,
        },
        "network": {"widths": (16, 16, 32, 64, 128), "blocks": 2, "dropout": 0.1},
        "training": {"epochs": 150, "steps": 0, "learning_rate": 0.009},
    },
    "sincwave": {
        "encoding": {"rate": 100, "band": (0.5, 20), "segment_seconds": 300},
        "training": {"optimiser": "rmsprop", "learning_rate": 0.001, "batch_size": 256},
    },
}


@pytest.mark.parametrize("name", PUBLISHED)
def test_the_defaults_are_the_papers(name):
    settings = load_recipe(name).settings
    for table, expected in PAPERS[name].items():
        assert {key: attrgetter(f"{table}.{key}")(settings) for key in expected} == expected


@pytest.mark.parametrize("name", PUBLISHED)
def test_a_quick_profile_needs_no_download_and_does_not_grow_with_the_cohort(name):
    backbone = build(f"{name}:quick")
    assert backbone.pretrained_networks() == ()
    assert 0 < backbone.settings.training.steps <= 500


@pytest.mark.parametrize(
    ("name", "key", "value", "message"),
    [
        ("stft3d", "training.polarity", 0.3, "no meaning"),
        ("stft3d", "encoding.channels", ["Fp1", "EKG"], "10-20 system"),
        ("stft3d", "encoding.channels", ["Fp1", "FP1"], "twice"),
        ("stft3d", "encoding.band", [30, 0.7], "band must begin"),
        ("resnet1d", "network.groups", 7, "multiple of groups"),
        ("resnet1d", "network.kernels", [7, 5], "each stage"),
        ("convnext", "network.name", "hf-hub:timm/resnet18.a1_in1k", "no network called"),
        ("convnext", "network.name", "convnext_tiny.nonsense", "no pretrained weights"),
        ("psd_resnet", "training.cutmix", 0.3, "no meaning"),
        ("psd_resnet", "encoding.bands", [[70, 80]], "no frequency bin"),
        ("sincwave", "encoding.leads", [["F3", "F3"]], "twice"),
        ("sincwave", "network.taps", 128, "odd"),
        ("sincwave", "network.min_bandwidth_hz", 50, "must fit into"),
        ("sincwave", "span_hours", [72, 60], "begin before"),
    ],
)
def test_a_setting_that_cannot_work_is_refused_before_any_training(name, key, value, message):
    with pytest.raises(NeuroprogError, match=message):
        load_recipe(name, {key: value})


def test_an_image_too_small_for_its_network_is_a_clear_error():
    with pytest.raises(NeuroprogError, match=r"18 × 640.*network\.rows"):
        build("convnext:quick", {"network.rows": 18}).build_for_training()


@pytest.mark.parametrize("name", [*PUBLISHED, "stft3d_paper"])
def test_a_quick_form_keeps_its_recipes_rate_and_band(name):
    full, quick = (vars(build(recipe).settings.encoding) for recipe in (name, f"{name}:quick"))
    assert (quick["rate"], quick.get("band")) == (full["rate"], full.get("band"))
