"""The manual's examples run, and its lists are complete."""

import re

import pytest

import neuroprog
from neuroprog.backbones import registry
from neuroprog.qeeg.catalogue import FEATURE_NAMES
from neuroprog.recipes.recipe import load_recipe
from tests.cohorts import ROOT, planted_cohort


def page(name):
    return (ROOT / "docs" / f"{name}.md").read_text("utf-8")


def example(name, language="python"):
    (code,) = re.findall(rf"```{language}\n(.*?)```", page(name), re.DOTALL)
    return code


def test_the_added_backbone_learns(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(registry, "_BACKBONES", {})
    planted_cohort(tmp_path / "data", 20, hours=[5])
    exec(example("architecture"), {"__name__": __name__})
    new = planted_cohort(tmp_path / "new", 2, hours=[30], seed=1)
    good, poor = neuroprog.predict("model", new, "outputs").values()
    assert good.probability < 0.4 < 0.6 < poor.probability


def test_the_api_example(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    exec(example("api"), {})
    assert "Outcome AUROC" in capsys.readouterr().out


def test_the_recipe_example(tmp_path):
    (tmp_path / "mine.toml").write_text(example("recipes", "toml"))
    training = load_recipe(tmp_path / "mine.toml").settings.training
    assert (training.loss, training.steps) == ("focal", 5000)


def test_every_feature_and_public_name_is_listed():
    assert [name for name in FEATURE_NAMES if f"`{name}`" not in page("features")] == []
    for name in neuroprog.__all__:
        assert f"`{getattr(neuroprog, name).__name__}" in page("api")


@pytest.mark.parametrize(
    "path", [*sorted(ROOT.glob("*.md")), *sorted(ROOT.glob("docs/*.md"))], ids=lambda p: p.name
)
def test_links_lead_somewhere(path):
    for target, _, anchor in (
        link.partition("#") for link in re.findall(r"\]\((?!http)(.*?)\)", path.read_text("utf-8"))
    ):
        assert (path.parent / target).exists()
        if anchor:
            headings = re.findall(
                r"^#+ (.*)", (path.parent / (target or path.name)).read_text("utf-8"), re.MULTILINE
            )
            assert anchor in [
                re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings
            ]
