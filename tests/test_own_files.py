"""We replace only files that we wrote, and leave no patient's data where it can leak."""

import json
import os
import re
import shutil
import subprocess

import pytest
from markdown_it import MarkdownIt

import neuroprog
from neuroprog import NeuroprogError
from tests.cohorts import ROOT, TINY_STFT3D, contents, planted_cohort, python
from tests.importers.ward import ROSC, write_edf

FAST = {"fallback.trees.rounds": 2}
CV = "cv {data} {here} --recipe clinical --folds 2"
EVENTS = "review {data} 0001 {here}/page --events {file}"


@pytest.mark.parametrize(
    ("name", "content", "command"),
    [
        ("a.html", "<title>My ward</title>", "report {model} {data} 0001 {file}"),
        ("a.bin", "\x1e\0\0\0val", "review {data} 0001 {file}"),
        ("a.html", "Patient: 0001", "evaluate {data} {here}/out --model {model} --report {file}"),
        ("a.tsv", "onset\tduration\ttrial_type\n1.000\t5.000\tseizure\n", EVENTS),
        ("a.tsv", "onset\tduration\ttrial_type\n1\t5\tburst\n", EVENTS),
        ("a.csv", "patient,hour,my reading\n1,2,bad\n", "features {data} {file}"),
        ("summary.csv", "ward,beds\n", CV),
        ("scores.csv", "recipe,versus,hours,my note\n", CV),
        ("predictions.csv", "patient,probability\n", CV),
        ("fits.csv", "x", CV),
        ("report.html", "<html>", CV),
        ("figures/flow-of-patients.csv", "mine", CV),
        ("manifest.json", "// not JSON", "train {data} {here} --recipe clinical"),
    ],
)
def test_a_users_file_is_refused(name, content, command, small_cohort, small_model, tmp_path, cli):
    (file := tmp_path / name).parent.mkdir(exist_ok=True)
    file.write_text(content)
    places = {"data": small_cohort, "model": small_model, "here": tmp_path, "file": file}
    status, _, said = cli(*command.format(**places).split())
    assert (status, f"{file}: is not as neuroprog wrote it" in said) == (1, True)
    assert file.read_text() == content


def test_the_scorer_keeps_a_users_file(small_cohort, tmp_path):
    (file := tmp_path / "notes.txt").write_text("Challenge Score: is low, because ...\nAge: 60")
    assert "not as neuroprog" in python("evaluate_model.py", small_cohort, tmp_path, file).stderr


def test_our_own_files_are_replaced_even_in_a_copy(small_cohort, tmp_path, cli):
    for here in (tmp_path / "first", tmp_path / "copy"):
        for command in (CV, EVENTS, "features {data} {here}/features.csv"):
            places = {"data": small_cohort, "here": here, "file": here / "events.tsv"}
            assert cli(*command.format(**places).split())[0] == 0
        assert "\tburst\t" in (here / "events.tsv").read_text()
        if here.name == "first":
            shutil.copytree(here, tmp_path / "copy")


def test_training_keeps_a_users_files_and_works_all_the_same(small_cohort, tmp_path):
    own = {"README.md": b"# Model card: ours", "learning-curves.png": b"x", "cache/notes": b"y"}
    for name, content in own.items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_bytes(content)
    for recipe, settings in (("stft3d:quick", TINY_STFT3D), ("clinical", FAST)):
        neuroprog.train(small_cohort, tmp_path, recipe, settings)
        assert own.items() <= contents(tmp_path).items()


def test_a_replaced_model_is_kept_unless_the_new_one_is_the_same(
    small_cohort, small_model, tmp_path
):
    folder = shutil.copytree(small_model, tmp_path / "model")
    card = folder / "README.md"
    card.write_text(text := card.read_text("utf-8") + "\nApproval 117.\n", "utf-8")
    neuroprog.train(small_cohort, folder, "stft3d:quick", TINY_STFT3D)
    assert ((folder / "earlier").exists(), card.read_text("utf-8")) == (False, text)
    neuroprog.train(small_cohort, folder, "clinical", FAST)
    (kept,) = (folder / "earlier").iterdir()
    old, restored = (neuroprog.load_model(each) for each in (small_model, kept))
    assert restored.predict(small_cohort, "0001") == old.predict(small_cohort, "0001")
    assert (kept / "README.md").read_text("utf-8") == text
    assert card.read_text("utf-8").startswith("# Model card: clinical")
    assert (os.listdir(tmp_path), len(list(folder.glob("weights-*")))) == (["model"], 1)


@pytest.mark.parametrize("command", ["train", "cv"])
def test_a_finished_run_leaves_no_eeg_and_says_so_last(command, small_cohort, tmp_path, cli):
    (old := tmp_path / "cache/stft3d-0123456789abcdef/0001/005.zip").parent.mkdir(parents=True)
    old.touch()
    options = ["--recipe=stft3d:quick", *(f"--set={key}={it}" for key, it in TINY_STFT3D.items())]
    said = cli(command, small_cohort, tmp_path, *options, *["--folds=2"] * (command == "cv"))[2]
    assert not (tmp_path / "cache").exists()
    assert "NEUROPROG_CACHE" in said.splitlines()[-1]


@pytest.mark.parametrize("place", ["elsewhere", "model/cache"])
def test_a_named_cache_is_kept_and_private(place, small_cohort, tmp_path, monkeypatch):
    monkeypatch.setenv("NEUROPROG_CACHE", str(tmp_path / place))
    neuroprog.train(small_cohort, tmp_path / "model", "stft3d:quick", TINY_STFT3D)
    entries = list((tmp_path / place).rglob("*.zip"))
    assert len(entries) == 16
    assert {entry.parents[1].stat().st_mode & 0o077 for entry in entries} == {0}


@pytest.mark.parametrize("is_used", [False, True])
def test_git_takes_no_patients_file(is_used, tmp_path, monkeypatch):
    repository, file = tmp_path / "repository", write_edf(tmp_path / "a.edf")
    subprocess.run(["git", "init", "-q", repository], check=True)
    monkeypatch.chdir(repository)
    monkeypatch.setenv("NEUROPROG_CACHE", "d")
    own = ["a/mine", "b/mine", "d/mine"] if is_used else []
    for name in own:
        (repository / name).parent.mkdir()
        (repository / name).touch()
    neuroprog.simulate_cohort("a", 6, seconds=12, every=48, rate=100)
    neuroprog.import_edf("b", "p", file, ROSC)
    neuroprog.train("a", "c", "qeeg:quick")
    (repository / "e").mkdir()
    (repository / "e/.DS_Store").touch()
    neuroprog.predict("c", "b", "e")
    neuroprog.cross_validate("a", "f", "clinical", folds=2)
    neuroprog.write_review("b", "p", "h/page.html", events="i/events.tsv")
    neuroprog.extract_features("b", "j/features.csv")
    assert python(ROOT / "run_model.py", "c", "b", "g", cwd=repository).returncode == 0
    taken = subprocess.check_output(["git", "ls-files", "-o", "--exclude-standard"], text=True)
    assert taken.split() == own


def test_the_checkout_ignores_the_tutorials_folders(tmp_path):
    subprocess.run(["git", "init", "-q", tmp_path], check=True)
    shutil.copy(ROOT / ".gitignore", tmp_path)
    names = [f"{name}/x" for name in ("training", "cache", "results", "model", "outputs", "work")]
    asked = ["git", "check-ignore", *names, "models/mine.toml"]
    assert subprocess.check_output(asked, cwd=tmp_path, text=True).split() == names


def test_no_page_shows_a_recordings_name(small_model, tmp_path):
    file, page = write_edf(tmp_path / "Roe family/Jane Roe 1961.edf"), tmp_path / "page"
    file.write_bytes(file.read_bytes()[:-9000])
    neuroprog.write_file_review(file, page, rosc=ROSC)
    pages = [page.read_text("utf-8")]
    folder = planted_cohort(file.parent, 1, hours=(5, 9)) / "0000"
    for path in list(folder.glob("*_005_EEG.*")):
        content = path.read_bytes().replace(b"0000_001_005", b"Jane_Roe")
        path.with_stem("Jane_Roe_EEG").write_bytes(
            content[: -900 if path.suffix == ".mat" else None]
        )
    for write in (
        lambda: neuroprog.write_review(file.parent, "0000", page),
        lambda: neuroprog.write_patient_report(small_model, file.parent, "0000", page),
        lambda: neuroprog.write_file_review(folder / "Jane_Roe_EEG.hea", page),
    ):
        write()
        pages.append(page.read_text("utf-8"))
    for text in pages:
        assert re.search("the recording: (holds|is cut short)", text)
        assert not re.search("Jane|Roe|1961", re.sub('"data:[^"]*"', "", text))


@pytest.mark.parametrize(
    "name",
    ["<b>x</b>", "a\n\n## Approved", "[a](http://b.c) ![d](e)", "`` *a* _b_ &amp; \\* ~~c~~"],
)
def test_a_users_text_stays_text_in_the_card(name, small_cohort, tmp_path):
    neuroprog.train(small_cohort, tmp_path, "clinical", FAST | {"name": name})
    tokens = MarkdownIt().enable("strikethrough").parse((tmp_path / "README.md").read_text("utf-8"))
    title = [(each.type, each.content) for each in tokens[1].children]
    assert title == [("text", f"Model card: {' '.join(name.split())}")]
    assert sum(each.type == "heading_open" for each in tokens) == 8


@pytest.mark.parametrize(
    "options",
    [
        {"seeds": 10**9},
        {"seeds": 2001},
        {"seeds": 10**6, "by_hospital": True},
        {"vary": {"seed": range(10**12)}},
        {"vary": {"fallback.trees.rounds": range(1, 900), "fallback.trees.depth": range(1, 9)}},
    ],
)
def test_an_endless_experiment_is_refused(options, small_cohort, tmp_path):
    with pytest.raises(NeuroprogError, match="over the limit of 10,000"):
        neuroprog.cross_validate(small_cohort, tmp_path / "results", "clinical", **options)
    assert not (tmp_path / "results").exists()


@pytest.mark.parametrize("change", [{"blocks": 10**7}, {"widths": [10**6]}, {"widths": [8]}])
def test_a_manifest_that_does_not_match_its_weights_is_refused(change, small_model, tmp_path):
    file = shutil.copytree(small_model, tmp_path / "model") / "manifest.json"
    manifest = json.loads(file.read_text())
    manifest["recipe"]["network"] |= change
    file.write_text(json.dumps(manifest))
    with pytest.raises(NeuroprogError, match=r"manifest\.json: cannot be used"):
        neuroprog.load_model(file.parent)


@pytest.mark.parametrize("part", ["fallback", 0, 1, "members", "sha256"])
def test_a_manifest_that_leaves_something_out_is_refused(part, tmp_path):
    folder = shutil.copytree(ROOT / "tests/saved_models/format-3/ensemble_cpu", tmp_path / "model")
    manifest = json.loads((folder / "manifest.json").read_text())
    if part in {"members", "sha256"}:
        manifest[part].clear()
    else:
        (manifest[part] if part == "fallback" else manifest["members"][part])["feature_names"].pop()
    (folder / "manifest.json").write_text(json.dumps(manifest))
    with pytest.raises(NeuroprogError, match=r"manifest\.json: cannot be used"):
        neuroprog.load_model(folder)
