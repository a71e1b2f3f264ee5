"""An export and its card. `test_every_recipe.py` searches each recipe's export for patients."""

import json
import shutil

import pytest

from neuroprog import NeuroprogError, export_model, load_model
from neuroprog.prognosis import export
from tests.cohorts import ROOT, contents
from tests.stored_rows import patients_found

RELEASED = ROOT / "tests/saved_models/format-2"


def test_an_export_predicts_alike_and_has_only_what_that_needs(
    small_model, small_cohort, tmp_path, cli
):
    before, shared = contents(small_model), tmp_path / "shared"
    assert cli("export", small_model, shared)[0] == 0
    manifest = json.loads((small_model / "manifest.json").read_text())
    weights = {f"{manifest['weights']}/{name}" for name in manifest["sha256"]}
    assert set(contents(shared)) == {"README.md", "manifest.json", *weights}
    digests, everything = manifest["provenance"]["digests"], b"".join(contents(shared).values())
    assert len(digests) == 32  # the start and the middle of eight patients' two records
    assert not any(digest.encode() in everything for digest in digests)
    for patient in ("0001", "0100"):
        own, exported = (
            load_model(it).predict(small_cohort, patient) for it in (small_model, shared)
        )
        assert own == exported
    assert contents(small_model) == before


def test_the_card_says_what_a_stranger_must_know(small_model, tmp_path):
    card = (export_model(small_model, tmp_path) / "README.md").read_text("utf-8")
    for part in (
        "# Model card: stft3d",
        "trained on 9 patients from 2 hospitals (4 Poor, 8 with EEG)",
        "from 9 patients (4 Poor) who were held out",
        "| 72 |",
        "The model can never say “poor”.",
        "a committee of 2",
        "19 electrodes",
        "not a medical device",
        "The licence of the training data",
        '"fft_size": 16',
    ):
        assert part in card


def test_a_released_model_with_patients_in_it_is_refused(tmp_path):
    assert patients_found(RELEASED / "ensemble_cpu", RELEASED / "data")
    with pytest.raises(NeuroprogError, match=r"training patients .* blocks.* Train again"):
        export_model(RELEASED / "ensemble_cpu", tmp_path / "shared")
    assert not (tmp_path / "shared").exists()


@pytest.mark.parametrize("name", ["format-1/qeeg", "format-1/clinical", "format-2/stft3d"])
def test_any_other_released_model_exports_as_it_is(name, tmp_path):
    old = RELEASED.parent / name
    shared = export_model(old, tmp_path / "shared")
    own, exported = (load_model(it).predict(RELEASED / "data", "0004") for it in (old, shared))
    assert own == exported
    assert "None were recorded" in (shared / "README.md").read_text("utf-8")


def test_an_export_overwrites_nothing_and_a_failed_one_can_be_repeated(
    small_model, tmp_path, monkeypatch
):
    with pytest.raises(NeuroprogError, match="not an empty folder"):
        export_model(small_model, small_model)
    with monkeypatch.context() as patch:
        patch.setattr(export, "write_json", lambda *_: 1 / 0)
        with pytest.raises(ZeroDivisionError):
            export_model(small_model, tmp_path)
    assert load_model(export_model(small_model, tmp_path)).members


def test_an_export_keeps_what_its_owner_added_to_the_card(small_model, tmp_path, monkeypatch):
    card = shutil.copytree(small_model, tmp_path / "model") / "README.md"
    card.write_text(text := f"Draft!\n\n{card.read_text('utf-8')}\nApproval 117.\n", "utf-8")
    assert (export_model(card.parent, tmp_path / "a") / "README.md").read_text("utf-8") == text
    monkeypatch.setattr("neuroprog.backbones.stft3d.backbone.Stft3d.encoding_version", 99)
    outdated = (export_model(card.parent, tmp_path / "c") / "README.md").read_text("utf-8")
    assert "must be trained again" in outdated.removeprefix(text)
    card.write_text("My private notes")
    assert "notes" not in (export_model(card.parent, tmp_path / "b") / "README.md").read_text(
        "utf-8"
    )


@pytest.mark.parametrize("unwritten", [["manifest.json"], ["manifest.json", "README.md", "*/*/*"]])
def test_a_killed_export_can_be_run_again(small_model, tmp_path, unwritten):
    whole = contents(export_model(small_model, tmp_path))
    for pattern in unwritten:
        next(tmp_path.glob(pattern)).unlink()
    assert contents(export_model(small_model, tmp_path)) == whole
