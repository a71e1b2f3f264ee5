"""A member is a committee: how it is fitted, resumed and asked."""

import json
from dataclasses import replace

import numpy as np
import pytest
from distributed import LocalCluster
from scipy.special import expit, logit

import neuroprog
from benchmarks.committee import error_rates
from neuroprog.backbones.neural.backbone import NeuralBackbone, dealt
from neuroprog.data.cohort import read_cohort
from neuroprog.prognosis.judging import evidence_for
from neuroprog.recipes.recipe import load_recipe, recipe_names
from tests.cohorts import TINY_STFT3D, planted_cohort, write_eeg, write_patient
from tests.faults.test_any_access import TINY_RESNET1D

FAST = {"fallback.trees.rounds": 2}
FIVE = {"validation.folds": 5}


class Summing(neuroprog.Backbone):
    """Learns a number that differs from fold to fold, and answers with it."""

    def encode(self, hour):
        return {"index": np.array(hour.index)}

    def fit(self, train, validation, run):
        self.number = sum(int(course.patient) ** 2 for course in train) % 97 / 10
        self.seconds = run.seconds_left()
        if list(run.checkpoints.iterdir()):  # pytest would rewrite an assert, but not in workers
            raise AssertionError("it would resume from another fold")
        (run.checkpoints / "state").touch()

    def predict(self, course):
        return neuroprog.Estimate(self.number)

    def save(self, folder):
        (folder / "number.json").write_text(json.dumps([self.number, self.seconds]))

    def load(self, folder):
        self.number, self.seconds = json.loads((folder / "number.json").read_text())


@pytest.fixture(scope="module")
def data(tmp_path_factory):
    return planted_cohort(tmp_path_factory.mktemp("data"), 20, hours=[5], seconds=12)


@pytest.fixture(autouse=True)
def _registered(_own_environment):
    neuroprog.register_backbone("summing")(Summing)


def saved(folder):
    return [json.loads(path.read_text()) for path in sorted(folder.glob("weights-*/*/number.json"))]


def test_every_recipe_with_eeg_has_five_folds_but_the_papers():
    folds = {name: load_recipe(name).common.validation.folds for name in recipe_names()}
    assert {name: count for name, count in folds.items() if count != 5} == {"stft3d_paper": 0}
    assert load_recipe("stft3d_paper:quick").common.validation.folds == 0


def test_a_new_patient_gets_the_mean_of_the_five_that_were_saved(data, tmp_path):
    neuroprog.train(data, tmp_path, "summing", FAST, on_fault="stop")
    numbers = [number for number, _ in saved(tmp_path)]
    assert len(set(numbers)) == 5
    model = neuroprog.load_model(tmp_path)
    expected = expit(model.members[0].calibration(np.mean(numbers), 6))
    assert model.predict(data, "0003").probability == pytest.approx(expected)


@pytest.mark.parametrize(("good", "size"), [(1, 1), (2, 2), (4, 4), (7, 5)])
def test_a_small_cohort_gets_fewer_folds(good, size, tmp_path):
    for number in range(good + 8):
        write_eeg(write_patient(tmp_path / "data", str(number), number >= good), 5, seed=number)
    neuroprog.train(tmp_path / "data", tmp_path / "model", "summing", FAST, on_fault="stop")
    assert len(saved(tmp_path / "model")) == size


def test_each_fold_gets_an_equal_share_of_the_time_that_is_left(data, tmp_path):
    neuroprog.train(data, tmp_path, "summing", FAST | {"limit_hours": 100})
    shares = [seconds / 360_000 for _, seconds in saved(tmp_path)]
    assert shares == pytest.approx([0.85 / left for left in (5, 4, 3, 2, 1)], rel=0.01)


def test_on_dask_the_folds_share_the_workers_and_give_the_same_model(data, tmp_path, monkeypatch):
    neuroprog.train(data, tmp_path / "here", "summing", FAST)
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    with LocalCluster(n_workers=2, **options) as cluster:
        monkeypatch.setenv("NEUROPROG_SCHEDULER", cluster.scheduler_address)
        neuroprog.train(data, tmp_path / "there", "summing", FAST | {"limit_hours": 100})
    (here, _), (there, seconds) = (
        zip(*saved(tmp_path / name), strict=True) for name in ("here", "there")
    )
    assert there == here
    assert seconds == pytest.approx([0.85 * 360_000 / 3] * 5, rel=0.01)  # three turns of two


@pytest.mark.parametrize(
    ("change", "fits"), [("nothing", 2), ("damage", 3), ("outcome", 5), ("code", 5)]
)
def test_a_finished_fold_is_fitted_again_only_if_it_may_differ(change, fits, tmp_path, monkeypatch):
    data, model = planted_cohort(tmp_path / "data", 12, hours=[5], seconds=12), tmp_path / "model"
    fitted, fit = [], Summing.fit

    def interrupted_once(self, train, validation, run):
        fitted.append(run.name)
        if len(fitted) == 4:
            raise KeyboardInterrupt
        (run.checkpoints / "state").unlink(missing_ok=True)
        fit(self, train, validation, run)

    monkeypatch.setattr(Summing, "fit", interrupted_once)
    with pytest.raises(KeyboardInterrupt):
        neuroprog.train(data, model, "summing", FAST)
    if change == "damage":
        finished = next((model / ".unfinished").glob("*.zip"))
        finished.write_bytes(finished.read_bytes().replace(b"summary.json[[", b"summary.json ["))
    if change == "outcome":
        path = data / "0001/0001.txt"
        path.write_text(path.read_text().replace("CPC: 5", "CPC: 4"))
    if change == "code":
        monkeypatch.setattr(Summing, "predict", lambda self, _: neuroprog.Estimate(-self.number))
    resumed = neuroprog.train(data, model, "summing", FAST)
    assert len(fitted) == 4 + fits
    unbroken = neuroprog.train(data, tmp_path / "unbroken", "summing", FAST)
    assert resumed.predict(data, "0003") == unbroken.predict(data, "0003")


def test_a_backbone_that_fails_on_its_patients_is_left_out(data, tmp_path, monkeypatch, caplog):
    fit = Summing.fit

    def second_is_broken(self, train, validation, run):
        fit(self, train, validation, run)
        self.number = np.nan if "fold 2" in run.name else self.number

    monkeypatch.setattr(Summing, "fit", second_is_broken)
    model = neuroprog.train(data, tmp_path, "summing", FAST)
    assert (len(saved(tmp_path)), model.predict(data, "0003").basis) == (4, "eeg")
    assert "fold 2 of 5 failed on most of its held-out patients" in caplog.text


def test_each_backbone_keeps_the_features_that_it_chose(data, tmp_path):
    @neuroprog.register_backbone("choosing")
    class Choosing(Summing):
        feature_names = property(lambda self: (str(getattr(self, "number", "")),))

    trained = neuroprog.train(data, tmp_path, "choosing", FAST)
    assert neuroprog.load_model(tmp_path).predict(data, "0003") == trained.predict(data, "0003")


@pytest.mark.parametrize("tasks", [1, 2, 4, 5, 6, 24])
def test_every_network_works_and_no_more_than_it_must(tasks):
    seats = dealt(range(5), tasks)
    assert all(seats)
    assert {seat for own in seats for seat in own} == set(range(5))
    assert sum(map(len, seats)) == max(tasks, 5)


@pytest.fixture
def passes(monkeypatch):
    """The backbone that each input has gone through."""
    seen, infer = [], NeuralBackbone.infer_batch

    def counted(self, inputs):
        seen.extend([self] * len(inputs))
        return infer(self, inputs)

    monkeypatch.setattr(NeuralBackbone, "infer_batch", counted)
    return seen


def test_network_k_judges_group_k(data, tmp_path, passes):
    model = neuroprog.train(data, tmp_path, "stft3d:quick", TINY_STFT3D | FIVE)
    (member,), patient = model.members, read_cohort(data)[3]
    course = evidence_for(model, patient, 72)[0].course
    alone = [each.predict(course).vote_log_odds[k] for k, each in enumerate(member.committee)]
    passes.clear()
    (estimate,), _ = member.predict(course, [72])
    assert passes == list(member.committee)
    assert estimate.vote_log_odds == pytest.approx(alone, abs=1e-5)
    assert estimate.log_odds == pytest.approx(logit(expit(alone).mean()), abs=1e-5)
    assert len(model.predict(data, "0003").votes) == len(model.networks) == 5


def test_a_networks_own_way_to_predict_is_asked_of_every_backbone(data, tmp_path):
    @neuroprog.register_backbone("biased")
    class Biased(neuroprog.Stft3d):
        def predict(self, course):
            return neuroprog.Estimate(self.networks[0].heads.cpc.bias[0].item())

    model = neuroprog.train(data, tmp_path, "biased:quick", TINY_STFT3D)
    (estimate,), _ = model.members[0].predict(
        evidence_for(model, read_cohort(data)[0], 72)[0].course, [72]
    )
    biases = [network.heads.cpc.bias[0].item() for network in model.networks]
    assert biases[0] != estimate.log_odds == pytest.approx(np.mean(biases))


def test_an_explanation_uses_a_networks_own_way_to_predict(small_cohort, tmp_path):
    @neuroprog.register_backbone("constant")
    class Constant(neuroprog.Resnet1d):
        def predict_cuts(self, cuts):
            return [neuroprog.Estimate(1.0)] * len(cuts)

    model = neuroprog.train(small_cohort, tmp_path, "constant:quick", TINY_RESNET1D)
    course = evidence_for(model, read_cohort(small_cohort)[0], 72)[0].course
    estimates, _ = model.members[0].predict_subsets([course, course.cut(12)])
    assert [each.log_odds for each in estimates] == [1, 1]


def test_the_networks_share_out_the_segments_alike_at_every_horizon(data, tmp_path, passes):
    epochs = []
    model = neuroprog.train(
        data, tmp_path / "model", "resnet1d:quick", TINY_RESNET1D | FIVE, on_epoch=epochs.append
    )
    assert {each["network"] for each in epochs} == set(range(5))
    assert np.isfinite([each["validation_loss"] for each in epochs]).all()
    for hour in (5, 10, 15, 20, 25, 30, 35):
        write_eeg(write_patient(tmp_path / "new", "p"), hour, seconds=10)
    passes.clear()
    model.predict(tmp_path / "new", "p", earlier_looks=False)
    committee = model.members[0].committee
    assert passes == [*committee, *committee[:2]]
    curve = model.predict_hourly(tmp_path / "new", "p").probability
    for hour in (6, 12, 24, 72):
        assert curve[hour] == pytest.approx(model.predict(tmp_path / "new", "p", hour).probability)

    # With five equal networks, no recording may count for more than it does with one.
    one = replace(model.members[0], committee=committee[:1])
    alike = [replace(one, committee=committee[:1] * size) for size in (1, 5)]
    course = evidence_for(model, read_cohort(tmp_path / "new")[0], 72)[0].course
    alone, shared = ([e.log_odds for e in each.predict(course, [12, 72])[0]] for each in alike)
    assert shared == pytest.approx(alone, abs=1e-5)


def test_the_stated_bounds_hold_for_a_committee_and_not_for_a_refit():
    rates, stated = error_rates(draws=12, later=400)
    committee, refitted = (rates[:, 1] <= stated[:, 1, None]).mean(axis=(0, 2))
    assert committee >= 0.9 > refitted
