import pytest

from neuroprog import load_model
from tests.cohorts import python, write_patient


def test_help_imports_nothing_slow():
    result = python("-X", "importtime", "-m", "neuroprog", "--help")
    modules = {line.split()[-1] for line in result.stderr.splitlines()}
    assert modules & {"typer", "numpy", "torch", "matplotlib", "pydantic"} == {"typer"}
    assert "simulate" in result.stdout


def test_from_a_simulation_to_scores(tmp_path, cli):
    data, model, outputs = (tmp_path / name for name in ("data", "my modèle", "outputs"))
    assert cli("simulate", data, "--patients", 6, "--seconds", 1)[:2] == (0, "")
    changes = ("--set", "decision.rule=threshold", "--set", "decision.threshold=0,9")
    assert cli("train", data, model, "--recipe", "clinical", *changes)[:2] == (0, "")
    assert load_model(model).thresholds.clinical == 0.9
    assert cli("predict", model, data, outputs, "--hours", 24)[:2] == (0, "")
    status, printed, _ = cli("evaluate", data, outputs)
    assert status == 0
    assert all(name in printed for name in ("Challenge Score", "Brier score", "Label FPR"))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("trian", "Did you mean 'train'"),
        ("train DATA", "Missing argument"),
        ("train absent NEW", "absent: no such folder"),
        ("train DATA NEW --recipe resnet", "there is no recipe 'resnet'. Choose one of"),
        ("train DATA NEW --set seed", "--set takes KEY=VALUE"),
        ("train DATA NEW --recipe qeeg --set sed=1", "did you mean 'seed'"),
        ("predict MODEL DATA DATA", "is a patient file"),
        ("predict MODEL DATA NEW --hours -1", "hours must be"),
        ("predict DATA MODEL NEW", "holds no patients"),
        ("report MODEL DATA 9999 NEW", "has no patient '9999'"),
        ("cv DATA NEW --folds 3 --by-hospital", "not both"),
        ("features DATA MODEL", "is a folder"),
        ("simulate NEW --patients 0", "patients must be"),
    ],
)
def test_a_mistake_is_one_line(arguments, message, small_cohort, small_model, tmp_path, cli):
    paths = {"DATA": small_cohort, "MODEL": small_model, "NEW": tmp_path / "new"}
    status, printed, said = cli(*(paths.get(word, word) for word in arguments.split()))
    assert (status, printed, said.count("Error: ")) == (1, "", 1)
    assert message in said.splitlines()[-1]
    assert not (tmp_path / "new").exists()


def test_users_text_cannot_steer_the_terminal(tmp_path, cli):
    write_patient(tmp_path, "1", hospital="[bold]\x1b[2J", clinical="Age: [/red]\x1b]0;x\n")
    for command in (("check", tmp_path), ("features", tmp_path, tmp_path / "t.csv")):
        shown = "".join(cli(*command)[1:])
        assert "[/red]\\x1b]0;x" in shown
        assert "\x1b" not in shown
