import huggingface_hub
import pytest
import timm
import torch
from safetensors.torch import load_file, save_file

from neuroprog.backbones.neural.pretrained import download_weights, weights_path
from neuroprog.runtime import machine
from neuroprog.runtime.errors import NeuroprogError
from neuroprog.training.run import Run
from tests.backbones.courses import build, course_of
from tests.dsp.signals import noise, written_hour

TINY = "test_convnext.r160_in1k"


@pytest.fixture(autouse=True)
def _own_folder(tmp_path, monkeypatch):
    monkeypatch.setattr(machine, "PRETRAINED", tmp_path)


@pytest.fixture
def offline(monkeypatch):
    def refuse(*_, **__):
        raise ConnectionError("no network")

    monkeypatch.setattr(huggingface_hub, "hf_hub_download", refuse)
    monkeypatch.setattr(timm.models._hub, "hf_hub_download", refuse)


def pretrained(name):
    overrides = {"network.name": name, "network.pretrained": True, "training.steps": 1}
    return build("convnext:quick", overrides | {"training.learning_rate": 1e-9})


def assert_arrived(trunk, weights, first_layer):
    weights[first_layer] = weights[first_layer].sum(dim=1, keepdim=True)  # three colours become one
    for key, values in trunk.state_dict().items():
        torch.testing.assert_close(values, weights[key])


def test_weights_on_disk_arrive_in_training_and_a_saved_model_needs_them_no_more(tmp_path, offline):
    weights = {
        k: torch.randn(v.shape) / 10 for k, v in timm.create_model(TINY).state_dict().items()
    }
    save_file(weights, weights_path(TINY))
    backbone, loaded = pretrained(TINY), pretrained(TINY)
    assert [download_weights(name) for name in backbone.pretrained_networks()] == [
        weights_path(TINY)
    ]
    hours = [written_hour(tmp_path, noise(19, 10, 100), 100)]
    backbone.fit([course_of(backbone, hours, poor) for poor in (True, False)], [], Run())
    backbone.save(tmp_path / "model")
    weights_path(TINY).unlink()
    loaded.load(tmp_path / "model")
    assert_arrived(loaded.networks[0].trunk, weights, "stem.0.weight")


@pytest.mark.parametrize(
    ("name", "first_layer"),
    [("resnet18.a1_in1k", "conv1.weight"), ("convnext_tiny.fb_in1k", "stem.0.weight")],
)
def test_real_imagenet_weights_arrive(name, first_layer):
    try:
        path = download_weights(name)
    except NeuroprogError as error:
        pytest.skip(str(error))
    assert_arrived(pretrained(name).build_for_training().trunk, load_file(path), first_layer)


@pytest.mark.parametrize("content", [None, b"<html>Sign in</html>", {"other": torch.ones(3)}])
def test_absent_damaged_or_foreign_weights_stop_training_and_name_the_command(content, offline):
    if isinstance(content, bytes):
        weights_path(TINY).write_bytes(content)
    elif content:
        save_file(content, weights_path(TINY))
    with pytest.raises(NeuroprogError, match=rf"{TINY}.*`neuroprog weights"):
        pretrained(TINY).build_for_training()


def test_a_failed_download_says_where_the_file_belongs(tmp_path, offline):
    with pytest.raises(NeuroprogError, match=rf"no network.*{TINY}\.safetensors"):
        download_weights(TINY)
    assert not list(tmp_path.iterdir())
