"""Further lines of the patient file as a model's inputs."""

import pytest

import neuroprog
from neuroprog import NeuroprogError
from neuroprog.recipes.recipe import load_recipe
from tests.cohorts import CLINICAL, write_eeg, write_patient

LOW, HIGH = 15, 90  # µg/L


def add_patient(data, patient_id, lines, poor=None, seed=0):
    folder = write_patient(data, patient_id, poor, clinical=CLINICAL + lines)
    write_eeg(folder, 5, seconds=12, rate=100, seed=seed)


def aurocs(scores):
    return {it.hours: it.value for it in scores if it.name == "Outcome AUROC" and not it.hospital}


@pytest.fixture(scope="module")
def cohort(tmp_path_factory):
    """Only NSE tells the outcomes apart."""
    data = tmp_path_factory.mktemp("nse")
    for number in range(40):
        poor = number % 2 == 1
        lines = f"NSE: {(HIGH if poor else LOW) + number / 4}\nBed: {number // 2}\n"
        add_patient(data, f"{number:04}", lines, poor, number)
    return data


@pytest.fixture(scope="module")
def new(tmp_path_factory):
    data = tmp_path_factory.mktemp("new")
    add_patient(data, "low", f"NSE: {LOW}\n")
    add_patient(data, "high", f"Other: 1\nnse = {HIGH + 9},5\n")
    add_patient(data, "absent", "")
    add_patient(data, "unreadable", "NSE: haemolysed\n")
    return data


@pytest.mark.parametrize(
    ("recipe", "changes", "basis"),
    [
        ("clinical", {}, "clinical"),
        ("qeeg:quick", {}, "eeg"),
        ("ensemble:quick", {"ensemble.members": ["qeeg:quick"]}, "eeg"),
    ],
)
def test_a_named_predictor_is_learned_saved_and_given_as_the_reason(
    recipe, changes, basis, cohort, new, tmp_path
):
    trained = neuroprog.train(cohort, tmp_path, recipe, changes | {"predictors": ["NSE"]})
    model = neuroprog.load_model(tmp_path)
    low, high = model.predict(new, "low"), model.predict(new, "high")
    assert low.probability < 0.25 < 0.75 < high.probability
    assert (high.basis, high.reasons[0].feature, high.reasons[0].value) == (basis, "NSE", 99.5)
    assert high.probability == trained.predict(new, "high").probability
    early = [model.predict(new, name, hours=71) for name in ("low", "high")]
    assert early[0].probability == early[1].probability
    assert "NSE has no time" in " ".join(early[0].warnings)
    assert "no value for NSE" in " ".join(model.predict(new, "absent").warnings)
    assert "'haemolysed' is not a number" in " ".join(model.predict(new, "unreadable").warnings)


def test_what_is_not_named_has_no_say_and_naming_it_needs_no_new_cache(cohort, new, tmp_path):
    model = neuroprog.train(cohort, tmp_path, "qeeg:quick")
    assert model.predict(new, "low").probability == model.predict(new, "high").probability
    cached = sorted((tmp_path / "cache").rglob("*"))
    neuroprog.train(cohort, tmp_path, "qeeg:quick", {"predictors": "Bed"})
    assert sorted((tmp_path / "cache").rglob("*")) == cached


def test_cross_validation_and_the_page_have_it(cohort, new, tmp_path, cli):
    assert cli("train", cohort, tmp_path, "--recipe=clinical", "--set=predictors=NSE,Bed")[0] == 0
    neuroprog.write_patient_report(tmp_path, new, "high", tmp_path / "page.html")
    assert "<th>NSE</th><td>99.5</td>" in (tmp_path / "page.html").read_text("utf-8")
    scores = neuroprog.cross_validate(
        cohort, tmp_path / "cv", "clinical", overrides={"predictors": ["nse"]}
    ).scores
    assert aurocs(scores)[72] > 0.95


@pytest.fixture(scope="module")
def timed(tmp_path_factory):
    """`Marker` tells the outcome from 48 h on, and the opposite after 72 h."""
    data = tmp_path_factory.mktemp("timed")
    for number in range(40):
        poor = number % 2 == 1
        marker = f"Marker 48h: {'present' if poor else 'absent'}\nMarker 73h: {int(not poor)}\n"
        add_patient(data, f"{number:04}", f"{marker}Early 0h: {int(poor)}\n", poor, number)
    return data


@pytest.mark.parametrize("recipe", ["clinical", "qeeg:quick"])
def test_a_marker_counts_from_when_it_was_measured(recipe, timed, tmp_path):
    changes = {"predictors": ["marker"], "validation.folds": 2}
    found = aurocs(
        neuroprog.cross_validate(timed, tmp_path, recipe, folds=3, overrides=changes).scores
    )
    assert max(found[12], found[24]) < 0.7  # chance, with an SD of 0.09
    assert min(found[48], found[72]) > 0.95


@pytest.mark.parametrize("recipe", ["clinical", "qeeg:quick", "blocks:quick"])
def test_each_hour_gets_the_latest_value_up_to_then(recipe, timed, tmp_path):
    changes = {"predictors": ["Marker"], "validation.folds": 2}
    model = neuroprog.train(timed, tmp_path / "model", recipe, changes)
    add_patient(tmp_path / "new", "p", "Marker 30h: yes\nMarker 49.5h: no\nMarker 80h: yes\n")
    hourly = model.predict_hourly(tmp_path / "new", "p").probability
    assert [len(set(hourly[first:last])) for first, last in ((6, 30), (30, 50), (50, 73))] == [
        1
    ] * 3
    assert hourly[30] > hourly[29] > hourly[50]
    alone = [model.predict(tmp_path / "new", "p", at).probability for at in (29, 30, 50, 99)]
    assert alone == pytest.approx(list(hourly[[29, 30, 50, 72]]))


def test_a_time_of_0_says_that_it_was_known_at_once(timed, tmp_path):
    for name in ("Early", "early 0 h"):
        result = neuroprog.cross_validate(
            timed, tmp_path, "clinical", overrides={"predictors": [name]}
        )
        assert aurocs(result.scores)[12] > 0.95
    with pytest.raises(NeuroprogError, match="'Marker 73h' by 72 h"):
        neuroprog.train(timed, tmp_path / "model", "clinical", {"predictors": ["Marker 73h"]})


@pytest.mark.parametrize("run", [neuroprog.train, neuroprog.cross_validate])
def test_a_mistyped_name_is_refused_with_those_that_there_are(run, cohort, tmp_path):
    with pytest.raises(NeuroprogError, match=r"'NES'.* NSE, Bed"):
        run(cohort, tmp_path, "clinical", overrides={"predictors": ["NES"]})


@pytest.mark.parametrize("names", [["cpc"], ["Outcome"], ["Hospital"], ["male"], ["A", "a"], [""]])
def test_the_outcome_and_the_usual_values_cannot_be_named(names):
    with pytest.raises(NeuroprogError, match="predictors"):
        load_recipe("clinical", {"predictors": names})
