"""The entry as the organisers run it."""

import json
import re
import shutil

import pytest

from tests.cohorts import ROOT, TINY_STFT3D, contents, python

OUTPUT = r"Patient: \d{4}\nOutcome: (Good|Poor)\nOutcome Probability: 0\.\d{3}\nCPC: [1-5]\.\d{3}\n"
NAMES = "Challenge Score|Outcome (AUROC|AUPRC|Accuracy|F-measure)|CPC (MSE|MAE)"
ANOTHER_DRIVER = """
from team_code import *
import sys
models = load_challenge_models(sys.argv[1], 0)
outcome, probability, cpc = run_challenge_models(models, sys.argv[2], "0001", 0)
print(type(outcome).__name__, type(probability).__name__, type(cpc).__name__)
"""


def visible(folder):
    return {name: content for name, content in contents(folder).items() if name[0] != "."}


def test_the_three_scripts(small_cohort, tmp_path):
    settings = "".join(f"{key} = {json.dumps(value)}\n" for key, value in TINY_STFT3D.items())
    recipe, model, outputs = tmp_path / "tiny.toml", tmp_path / "a/model", tmp_path / "b/outputs"
    recipe.write_text(f'base = "stft3d:quick"\n{settings}')
    before = contents(small_cohort)
    trained = python("train_model.py", small_cohort, model, NEUROPROG_RECIPE=str(recipe))
    assert (trained.returncode, trained.stdout) == (0, "")
    recipe.unlink()
    ran = python("run_model.py", model, small_cohort, outputs, 0)
    assert (ran.returncode, ran.stdout, ran.stderr) == (0, "", "")
    written = visible(outputs)
    assert len(written) == 9
    assert all(re.fullmatch(OUTPUT, content.decode()) for content in written.values())

    scores = python("evaluate_model.py", small_cohort, outputs).stdout
    assert re.fullmatch(rf"(({NAMES}): \d+\.\d{{3}}\n){{7}}", scores)
    assert python("evaluate_model.py", small_cohort, outputs, tmp_path / "scores").stdout == ""
    assert (tmp_path / "scores").read_text() == scores

    table = python("evaluate_model.py", small_cohort, tmp_path / "all", "--model", model).stdout
    header, _, *lines = table.splitlines()
    assert header.split() == ["12", "h", "24", "h", "48", "h", "72", "h"]
    assert [line.split()[-1] for line in lines] == re.findall(r"\d+\.\d+", scores)
    assert visible(tmp_path / "all/72h") == written != visible(tmp_path / "all/12h")
    assert contents(small_cohort) == before


def test_team_code_needs_none_of_the_files_that_the_organisers_replace(
    small_cohort, small_model, tmp_path
):
    shutil.copy(ROOT / "team_code.py", tmp_path)
    for name in ("helper_code", "train_model", "run_model"):
        (tmp_path / f"{name}.py").write_text("raise SystemExit('imported')")
    result = python("-c", ANOTHER_DRIVER, small_model, small_cohort, cwd=tmp_path)
    assert result.stdout == "int float float\n"


@pytest.mark.parametrize(
    ("script", "message"),
    [
        ("run_model.py", "holds no model"),
        ("evaluate_model.py", "0000.txt: the output file is missing"),
    ],
)
def test_a_mistake_is_one_line(script, message, small_cohort, tmp_path):
    folders = (tmp_path, small_cohort, tmp_path) if "run" in script else (small_cohort, tmp_path)
    result = python(script, *folders)
    assert (result.returncode, result.stdout, result.stderr.count("\n")) == (1, "", 1)
    assert message in result.stderr


def test_the_dockerfile_keeps_the_organisers_lines():
    lines = (ROOT / "Dockerfile").read_text().splitlines()
    first = lines.index("RUN mkdir /challenge")
    assert lines[first + 1 : first + 3] == ["COPY ./ /challenge", "WORKDIR /challenge"]
