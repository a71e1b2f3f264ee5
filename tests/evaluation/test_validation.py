"""An external validation: comparators, subgroups, exclusions and withdrawals."""

import csv

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.special import expit, logit
from scipy.stats import binomtest, bootstrap, rankdata, zscore
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import brier_score_loss, recall_score, roc_auc_score

import neuroprog
from neuroprog import NeuroprogError
from neuroprog.data.cohort import read_cohort
from neuroprog.evaluation.added_value import added_value, held_out_folds
from neuroprog.evaluation.intervals import bootstrap_weights
from neuroprog.evaluation.selection import withdrawals
from tests.cohorts import CLINICAL, write_eeg, write_patient
from tests.evaluation.made import binormal

SIZE, AUROC = 120, "Outcome AUROC"
RNG = np.random.default_rng(0)
POOR = np.arange(SIZE) % 2 == 1
MODEL, OTHER = expit(RNG.normal(1.5 * POOR - 0.2, size=(2, SIZE))).round(3)
NSE = RNG.lognormal(3.4 + POOR, 0.8).round(1)
HAS_NSE = np.arange(SIZE) % 5 > 0
N20_ABSENT = RNG.random(SIZE) < np.where(POOR, 0.5, 0.05)
WITHDRAWN = POOR & (np.arange(SIZE) % 8 < 4)
NEUROLOGICAL = POOR & (np.arange(SIZE) % 8 == 1)


def write_outputs(folder, probabilities):
    for number, probability in enumerate(probabilities):
        (folder / f"{number:04}").mkdir(parents=True)
        label = "Poor" if probability > 0.7 else "Good"
        text = (
            f"Patient: {number:04}\nOutcome: {label}\nOutcome Probability: {probability}\nCPC: 3\n"
        )
        (folder / f"{number:04}" / f"{number:04}.txt").write_text(text)


@pytest.fixture(scope="module")
def ward(tmp_path_factory):
    root = tmp_path_factory.mktemp("ward")
    for n in range(SIZE):
        lines = [
            f"NSE 47.5h: {NSE[n] if HAS_NSE[n] else 'nan'}",
            f"N20 60h: {'absent' if N20_ABSENT[n] else 'present'}",
            f"Motor score 80h: {6 if n < 10 else 1}",
            f"Lactate: {NSE[n] / 10}",
            f"Cause: {['Cardiac', 'cardiac', 'drowning'][n % 3]}",
            f"Sedation 0h: yes\nSedation {30 if n % 4 < 2 else 60}h: no",
        ]
        if WITHDRAWN[n]:
            lines.append(
                f"Withdrawal 99h: {'Brain injury' if NEUROLOGICAL[n] else 'non-neurological'}"
            )
        write_patient(
            root / "data", f"{n:04}", bool(POOR[n]), clinical=CLINICAL + "\n".join([*lines, ""])
        )
    for hours in (24, 72):
        write_outputs(root / "outputs" / f"{hours}h", MODEL)
    write_outputs(root / "theirs", OTHER[:100])
    return root


@pytest.fixture(scope="module")
def scores(ward):
    against = ["NSE", "n20", "Lactate", "guideline", "Outcome", ward / "theirs"]
    found = neuroprog.evaluate(ward / "data", ward / "outputs", against=against).scores
    return {(it.recipe, it.versus, it.hours, it.name): it for it in found if it.hospital is None}


def tables(folder):
    return {
        path.stem: list(csv.DictReader(path.read_text("utf-8").splitlines()))
        for path in folder.glob("*.csv")
    }


@pytest.mark.parametrize(
    ("name", "both", "values", "calls"),
    [
        ("NSE", HAS_NSE, NSE, NSE > 60),
        ("n20", np.full(SIZE, True), N20_ABSENT, N20_ABSENT),
        ("Lactate", np.full(SIZE, True), NSE, None),
        ("guideline", np.arange(SIZE) >= 10, *[N20_ABSENT & HAS_NSE & (NSE > 60)] * 2),
        ("theirs", np.arange(SIZE) < 100, OTHER, OTHER > 0.7),
    ],
)
def test_a_comparator_is_scored_on_those_who_have_both(scores, name, both, values, calls):
    theirs, ours = (roc_auc_score(POOR[both], each[both]) for each in (values, MODEL))
    assert scores[name, None, 72, "Patients with both"].value == both.sum()
    assert scores[name, None, 72, AUROC].value == pytest.approx(theirs)
    assert scores[name, None, 72, f"{AUROC} of the model"].value == pytest.approx(ours)
    assert scores["", name, 72, AUROC].value == pytest.approx(ours - theirs)
    assert (name, None, 24, AUROC) not in scores  # none of them is known by then
    if calls is None:
        assert (name, None, 72, "Label sensitivity") not in scores
    else:
        found, recall = (
            scores[name, None, 72, "Label sensitivity"],
            recall_score(POOR[both], calls[both]),
        )
        exact = binomtest(int((calls & POOR)[both].sum()), int(POOR[both].sum())).proportion_ci()
        assert found[-3:] == pytest.approx((recall, *exact))


def test_another_model_has_all_scores_and_a_paired_interval(scores):
    expected = brier_score_loss(POOR[:100], OTHER[:100])
    assert scores["theirs", None, 72, "Brier score"].value == pytest.approx(expected)

    def difference(poor, ours, theirs):
        return roc_auc_score(poor, ours) - roc_auc_score(poor, theirs)

    samples = POOR[:100], MODEL[:100], OTHER[:100]
    options = {"paired": True, "n_resamples": 400, "method": "percentile", "random_state": 0}
    interval = bootstrap(samples, difference, **options).confidence_interval
    assert scores["", "theirs", 72, AUROC][-2:] == pytest.approx(tuple(interval), abs=0.03)


def test_the_calibration_intercept_holds_the_slope_at_one(scores):
    expected = brentq(lambda shift: (expit(logit(MODEL) + shift) - POOR).sum(), -5, 5)
    found = scores["", None, 72, "Calibration intercept"]
    assert found.value == pytest.approx(expected, abs=1e-4)
    assert found.low < found.value < found.high < 0


def test_the_added_value_is_scikit_learns(scores):
    poor, x = (
        POOR[HAS_NSE],
        zscore(np.column_stack([logit(MODEL[HAS_NSE]), rankdata(NSE[HAS_NSE])])),
    )
    areas, pairs = [], []
    for held in held_out_folds(poor):
        both = LogisticRegression(tol=1e-8).fit(x[~held], poor[~held]).decision_function(x[held])
        areas.append([roc_auc_score(poor[held], each) for each in (*x[held].T, both)])
        pairs.append(poor[held].sum() * (~poor[held]).sum())
    model, alone, together = np.average(areas, axis=0, weights=pairs)
    names = ["AUROC alone", "AUROC with the model", "AUROC that the model adds"]
    found = [
        scores["NSE", None, 72, name].value for name in [*names, "AUROC that it adds to the model"]
    ]
    assert found == pytest.approx([alone, together, together - alone, together - model], abs=1e-3)
    assert together - alone > 0.02


def test_the_outcome_leaves_the_model_nothing_to_add(scores):
    assert scores["Outcome", None, 24, "AUROC alone"].value == pytest.approx(1)
    assert scores["Outcome", None, 24, "AUROC that the model adds"].value == pytest.approx(0)


def test_noise_adds_nothing_and_a_wrong_direction_does_not_flatter():
    weights, gains = bootstrap_weights(200)[:1], []
    for seed in range(8):
        model, noise = binormal(200, 1.5, seed=seed), np.random.default_rng([1, seed]).random(200)
        gains.append(added_value(model, noise, weights)["AUROC that it adds to the model"][0])
    assert np.abs(gains).max() < 0.02
    assert -0.008 < np.mean(gains) < 0.002
    reversed_copy = added_value(model, -model.probability, weights)
    assert reversed_copy["AUROC that the model adds"][0] == pytest.approx(0)


def test_our_reading_is_the_latest_sound_one_before_each_horizon(tmp_path):
    for n in range(4):
        folder = write_patient(tmp_path / "data", f"{n:04}", n % 2 == 1)
        write_eeg(folder, 10, bursts=True, seconds=40, seed=n)
        write_eeg(folder, 30, bursts=n % 2 == 1, seconds=40, seed=n)
        write_eeg(folder, 80, bursts=n % 2 == 0, seconds=40, seed=n)
    for hours in (24, 72):
        write_outputs(tmp_path / "outputs" / f"{hours}h", MODEL[:4])
    found = neuroprog.evaluate(tmp_path / "data", tmp_path / "outputs", against="reading").scores
    assert [it.value for it in found if (it.recipe, it.name) == ("reading", AUROC)] == [0.5, 1]


def test_the_command_writes_the_papers_tables(ward, tmp_path, cli):
    options = [
        "--against=NSE",
        "--by=cause",
        "--by=NSE",
        "--by=Sedation 48h",
        f"--figures={tmp_path}",
    ]
    options += ["--without=patient=0000", "--without=Motor score=6", f"--report={tmp_path}/p.html"]
    status, printed, _ = cli("evaluate", ward / "data", ward / "outputs", *options)
    assert (status, "Against NSE" in printed, "cause: drowning" in printed) == (0, True, True)
    found, kept = tables(tmp_path), np.arange(SIZE) >= 10

    flow = {row[""]: int(row["Patients"]) for row in found["flow-of-patients"]}
    assert flow["Left out, as their patient is 0000"] == 1
    assert (flow["Left out, as their Motor score is 6"], flow["Analysed"]) == (9, 110)

    groups, median = (
        {row["Subgroup"]: row for row in found["subgroups-outputs"]},
        np.median(NSE[kept & HAS_NSE]),
    )
    for name, members in {
        "cause: cardiac": np.arange(SIZE) % 3 < 2,
        f"NSE: over {median:g}": HAS_NSE & (median < NSE),
        "Sedation 48h: yes": np.arange(SIZE) % 4 >= 2,
    }.items():
        expected = roc_auc_score(POOR[members & kept], MODEL[members & kept])
        assert float(groups[name][f"{AUROC} at 72 h"]) == pytest.approx(expected, abs=1e-5)

    table = found["characteristics-and-missing-values-characteristics"]
    described = {row[""]: row["All"] for row in table}
    assert described["NSE, µg/L"].startswith(f"{median:.3g} [")
    assert described["N20: absent"].startswith(f"{(N20_ABSENT & kept).sum()} (")

    spared = kept & ~NEUROLOGICAL
    row = found["withdrawal-of-life-support-without-withdrawals-for-neurological-reasons"][0]
    assert float(row["72 h"]) == pytest.approx(roc_auc_score(POOR[spared], MODEL[spared]), abs=1e-5)

    last = found["predictions"][-1]
    assert [last[key] for key in ("patient", "true_outcome", "hospital")] == ["0119", "Poor", "A"]
    page = (tmp_path / "p.html").read_text("utf-8")
    order = ["Flow of patients", "Discrimination and calibration", "Comparators", "The Challenge"]
    places = [page.index(f"<h2>{heading}") for heading in order]
    assert places == sorted(places)
    assert "self-fulfilling prophecy" in page
    assert "Higher is worse" in page


@pytest.mark.parametrize(
    "options", [{"against": ["NES"]}, {"by": ["NES"]}, {"without": {"NES": 1}}], ids=str
)
def test_an_unknown_name_lists_the_known_ones_before_any_work(ward, tmp_path, options):
    with pytest.raises(NeuroprogError, match=r"'NES'; the names are .*Age.*Cause.*N20, NSE"):
        neuroprog.evaluate(ward / "data", tmp_path / "outputs", tmp_path / "no model", **options)


def test_words_are_no_comparator_and_somebody_must_remain(ward, caplog):
    with pytest.raises(NeuroprogError, match="'Cause' holds no numbers"):
        neuroprog.evaluate(ward / "data", ward / "outputs", against=["Cause"])
    with pytest.raises(NeuroprogError, match="every patient"):
        neuroprog.evaluate(
            ward / "data", ward / "outputs", without={"OHCA": True, "Cause": "cardac"}
        )
    assert "the values are Cardiac, drowning" in caplog.text


def test_the_page_names_the_model_beside_its_training_cohort(tmp_path):
    for name, size in (("train", 12), ("ward", 10)):
        for n in range(size):
            values = CLINICAL.replace("60", str(40 + size + 2 * (n % 2)))
            write_patient(tmp_path / name, f"{n:04}", n % 2 == 1, clinical=values)
    neuroprog.train(tmp_path / "train", tmp_path / "trained", "clinical")
    model = neuroprog.export_model(tmp_path / "trained", tmp_path / "shared")
    evaluation = neuroprog.evaluate(tmp_path / "ward", tmp_path / "outputs", model)
    neuroprog.write_cohort_report(evaluation, tmp_path / "page.html", figures=tmp_path / "figures")
    assert "The model is “shared” (clinical, weights-" in (tmp_path / "page.html").read_text(
        "utf-8"
    )
    table = tables(tmp_path / "figures")["the-model-its-cohorts-and-this-one"]
    rows = {row[""]: (row["Trained on"], row["This cohort"]) for row in table}
    assert (rows["Patients"], rows["Age, years (mean)"]) == (("12", "10"), ("53", "51"))


def test_a_reason_is_neurological_by_its_words(tmp_path):
    neurological = ["WLST-N", "mort encéphalique", "Coma", "HIE", "hypoxic-ischaemic injury"]
    others = ["sarcoma", "hypoxic respiratory failure", "cardiac, neuro intact", "not for neuro"]
    for number, reason in enumerate([*neurological, *others, "no", "Not withdrawn"]):
        write_patient(tmp_path, f"{number:04}", clinical=f"{CLINICAL}Withdrawal 99h: {reason}\n")
    expected = dict.fromkeys(neurological, (1, True)) | dict.fromkeys(others, (1, False))
    assert withdrawals(read_cohort(tmp_path)).reasons == expected
