"""What programs written against a release rely on."""

import inspect

import numpy as np
import pytest
from torch import nn

import neuroprog


@pytest.mark.parametrize("name", neuroprog.__all__)
def test_help_explains_each_name_and_its_parameters(name):
    public = getattr(neuroprog, name)
    assert public.__doc__
    if inspect.isfunction(public):
        signature = inspect.signature(public)
        listed = public.__doc__.partition("Parameters")[2]
        assert [each for each in signature.parameters if each not in listed] == []
        assert ("Returns" in listed) == (signature.return_annotation is not None)


class Constant(neuroprog.Backbone):
    def encode(self, hour):
        return {"seconds": np.array(hour.seconds)}

    def predict(self, course):
        return neuroprog.Estimate(0.0)

    def fit(self, train, validation, run): ...
    def save(self, folder): ...
    def load(self, folder): ...


def test_a_users_override_is_called(small_cohort, tmp_path):
    method = "predict_cuts"

    def override(self, *arguments):
        return [neuroprog.Estimate(0.0, warnings=(method,))] * len(arguments[-1])

    neuroprog.register_backbone("mine")(type("Mine", (Constant,), {method: override}))
    neuroprog.train(small_cohort, tmp_path, "mine")
    assert method in neuroprog.load_model(tmp_path).predict(small_cohort, "0001").warnings


def test_a_network_needs_only_public_names(small_cohort, tmp_path):
    class Line(nn.Linear):
        def forward(self, batch):
            logits = super().forward(batch.abs().mean(dim=-1) / 10)
            return logits[:, 0], logits[:, 1:]

    @neuroprog.register_backbone("line")
    class Mine(neuroprog.SegmentBackbone):
        settings_type = neuroprog.NeuralSettings

        def encode(self, hour):
            window = hour.windows[0]
            segments = [tile.read(["F3", "P3"]) for tile in window.tiles(10)]
            return {"seconds": np.array([window.seconds]), "segments0": np.array(segments)}

        def build(self):
            return Line(2, 6)

    trained = neuroprog.train(small_cohort, tmp_path, "line", {"training.epochs": 2})
    prognosis = neuroprog.load_model(tmp_path).predict(small_cohort, "0001")
    assert prognosis == trained.predict(small_cohort, "0001")
    assert prognosis.basis == "eeg"
