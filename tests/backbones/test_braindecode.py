"""braindecode's models, and pretrained weights that the tests save themselves."""

import json
import shutil
import sys

import huggingface_hub
import pytest
import torch
from sklearn.metrics import roc_auc_score

import neuroprog
from neuroprog import NeuroprogError
from neuroprog.backbones.braindecode import library
from neuroprog.evaluation.variants import variants_of
from neuroprog.recipes.recipe import load_recipe
from neuroprog.runtime import machine
from tests.backbones.courses import build
from tests.cohorts import contents, planted_cohort

SMALL = {"encoding.rate": 64, "training.steps": 60, "training.batch_size": 8, "validation.folds": 2}
STILL = SMALL | {"training.steps": 2, "training.head_only_epochs": 5}
SMALL_TRANSFORMER = {"num_layers": 1, "num_heads": 2, "n_filters_time": 16}

pytestmark = pytest.mark.filterwarnings("ignore:Parameter .final_layer_with_constraint")


@pytest.fixture(scope="module")
def cohorts(tmp_path_factory):
    root = tmp_path_factory.mktemp("braindecode")
    return [planted_cohort(root / str(seed), 16, hours=(5, 30), seed=seed) for seed in (0, 1)]


@pytest.mark.parametrize(
    ("name", "options"),
    [("EEGNet", {}), ("ShallowFBCSPNet", {}), ("EEGConformer", SMALL_TRANSFORMER)],
)
def test_a_model_trains_is_exported_and_predicts(name, options, cohorts, tmp_path):
    settings = SMALL | {"network.name": name, "network.options": options}
    settings |= {"training.steps": 150, "training.learning_rate": 0.003}
    neuroprog.train(cohorts[0], tmp_path / "model", "braindecode:quick", settings)
    shared = neuroprog.export_model(tmp_path / "model", tmp_path / "shared")
    answers = neuroprog.predict(shared, cohorts[1], tmp_path / "outputs").values()
    assert roc_auc_score([0, 1] * 8, [each.probability for each in answers]) >= 0.9
    assert type(neuroprog.load_model(shared).networks[0].body).__name__ == name
    assert "extra `braindecode`" in (shared / "README.md").read_text("utf-8")


def test_options_reach_the_model_in_any_letter_case():
    options = {
        "network.options.f1": 3,
        "network.options.activation": "gelu",
        "network.name": "eegnet",
    }
    network = build("braindecode", options).build()
    assert network.conv_temporal.out_channels == 3
    assert isinstance(network.elu_1, torch.nn.GELU)
    variants = variants_of(["clinical", "braindecode:quick"], {}, {"network.options.F1": [2, 4]})
    assert [each.name for each in variants][:2] == [
        "clinical",
        "braindecode:quick network.options.f1=2",
    ]


def test_a_model_that_needs_the_electrodes_places_gets_them():
    channels = library.channels_of(build("braindecode").settings.encoding)
    x = {each["ch_name"]: each["loc"][0] for each in channels}
    assert x["T7"] < x["C3"] < -0.03 < x["Cz"] < 0.03 < x["C4"] < x["T8"]
    leads = build("braindecode", {"encoding.montage": "bipolar"}).build().chs_info
    assert [each["ch_name"] for each in leads[:2]] == ["Fp1-F7", "F7-T7"]
    labram = {"network.name": "Labram", "network.options.num_layers": 1, "encoding.rate": 200}
    assert build("braindecode", labram).build()(torch.zeros(1, 19, 2000)).shape == (1, 2)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"network.name": "EGNet"}, "no model called 'EGNet'; it has EEGNet"),
        ({"network.options.width": 3}, "EEGNet has no option 'width'; it has .*F1"),
        ({"network.options.n_times": 3}, r"follows from \[encoding\]"),
        ({"network.options.activation": "this.Zen"}, "neither torch.nn nor braindecode"),
        ({"network.name": "SleepStagerBlanco2020"}, "cannot take 19 channels of 1,280 samples"),
        ({"encoding.scaling": "robust"}, "should be zscore, or the µV"),
        ({"encoding.montage": "bipolar", "encoding.channels": ["F3", "F4"]}, "of a lead"),
        ({"network.pretrained": "/no/such/folder"}, "model.safetensors: is missing"),
        ({"network.pretrained": "lab/net"}, "`neuroprog weights .*network.pretrained=lab/net`"),
    ],
)
def test_a_mistake_is_named_before_any_data_is_read(settings, message, tmp_path):
    with pytest.raises(NeuroprogError, match=message):
        neuroprog.train(tmp_path / "absent", tmp_path / "model", "braindecode", settings)
    assert "this" not in sys.modules


def test_without_the_library_the_extra_is_named(monkeypatch):
    monkeypatch.setattr(library, "_library", library._library.__wrapped__)
    monkeypatch.setitem(sys.modules, "braindecode.models", None)
    with pytest.raises(NeuroprogError, match=r"pip install .*\[braindecode\]"):
        load_recipe("braindecode")


def save_eegnet(folder, **changes):
    """Save a model of another task and width, as that library does."""
    arguments = {"n_chans": 19, "n_outputs": 4, "n_times": 100, "sfreq": 64, "F1": 3} | changes
    network = library.model_type("EEGNet")(**arguments, activation=torch.nn.GELU)
    network.save_pretrained(folder)
    return network.state_dict()


def assert_body_arrived(model, weights):
    own = model.networks[0].body.state_dict()
    body = [name for name in weights if not name.startswith("final_layer")]
    torch.testing.assert_close([own[name] for name in body], [weights[name] for name in body])
    assert isinstance(model.networks[0].body.elu_1, torch.nn.GELU)


def test_a_folders_weights_arrive_and_the_trained_model_needs_them_no_more(cohorts, tmp_path):
    weights = save_eegnet(tmp_path / "saved")
    settings = STILL | {"network.pretrained": str(tmp_path / "saved")}
    neuroprog.train(cohorts[0], tmp_path / "model", "braindecode:quick", settings)
    shutil.rmtree(tmp_path / "saved")
    shared = neuroprog.export_model(tmp_path / "model", tmp_path / "shared")
    assert not any(str(tmp_path).encode() in each for each in contents(shared).values())
    assert len(neuroprog.predict(shared, cohorts[1], tmp_path / "outputs")) == 16
    assert_body_arrived(neuroprog.train(cohorts[1], tmp_path / "tuned", start_from=shared), weights)


def test_a_repositorys_weights_are_fetched_on_request_only(cohorts, tmp_path, monkeypatch, cli):
    weights, asked = save_eegnet(tmp_path / "hub"), []

    def download(repository, name, **_):
        asked.append(repository)
        return tmp_path / "hub" / name

    monkeypatch.setattr(machine, "PRETRAINED", tmp_path / "fetched")
    monkeypatch.setattr(huggingface_hub, "hf_hub_download", download)
    assert cli("weights", "--recipe", "braindecode", "--set", "network.pretrained=lab/net")[0] == 0
    shutil.rmtree(tmp_path / "hub")
    settings = STILL | {"network.pretrained": "lab/net"}
    model = neuroprog.train(cohorts[0], tmp_path / "model", "braindecode:quick", settings)
    assert_body_arrived(model, weights)
    assert asked == ["lab/net"] * 2


def test_weights_that_do_not_fit_the_body_are_never_left_out_in_silence(tmp_path, caplog):
    settings = SMALL | {"network.pretrained": str(tmp_path)}
    save_eegnet(tmp_path, n_chans=22)
    with pytest.raises(NeuroprogError, match=r"nothing that fits conv_spatial.*n_chans=22"):
        build("braindecode", settings).check()
    save_eegnet(tmp_path)
    with pytest.raises(NeuroprogError, match=r"nothing that fits .* of ShallowFBCSPNet"):
        build("braindecode", settings | {"network.name": "ShallowFBCSPNet"}).check()
    save_eegnet(tmp_path, sfreq=250)
    build("braindecode", settings).check()
    assert "trained at 250 Hz" in caplog.text

    config = json.loads((tmp_path / "config.json").read_text())
    (tmp_path / "config.json").write_text(json.dumps(config | {"activation": "this.Zen"}))
    with pytest.raises(NeuroprogError, match=r"neither torch\.nn"):
        build("braindecode", settings).check()
    assert "this" not in sys.modules


@pytest.mark.parametrize("path", ["saved", "saved/model.safetensors"])
def test_a_recipe_file_finds_the_weights_beside_it(path, tmp_path):
    weights = save_eegnet(tmp_path / "saved")
    (tmp_path / "mine.toml").write_text(f'base = "braindecode"\nnetwork.pretrained = "{path}"')
    network = build(tmp_path / "mine.toml").build_for_training()
    assert torch.equal(network.conv_temporal.weight, weights["conv_temporal.weight"])


def test_other_weights_in_the_same_folder_are_other_work(tmp_path):
    recipe, keys = load_recipe("braindecode", {"network.pretrained": str(tmp_path)}), []
    for _ in range(2):
        save_eegnet(tmp_path)
        keys += [recipe.training_code().key for _ in range(2)]
    assert keys[0] == keys[1] != keys[2]
