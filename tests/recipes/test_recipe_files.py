import pytest

from neuroprog import NeuroprogError
from neuroprog.backbones.neural.kinds import is_neural
from neuroprog.recipes.recipe import load_recipe, recipe_from_table, recipe_names
from tests.data.test_patient_files import RESAVED

MINE = (
    'backbone = "stft3d"\n[training]\nepochs = 53\nrecall_weight = 0.25\n[encoding]\nlog = false\n'
)


def load(folder, content):
    (folder / "mine.toml").write_bytes(content if isinstance(content, bytes) else content.encode())
    return load_recipe(folder / "mine.toml")


def assert_mine(recipe):
    training = recipe.settings.training
    assert (recipe.name, training.epochs, training.recall_weight) == ("mine", 53, 0.25)
    assert (recipe.settings.encoding.log, training.batch_size) == (False, 12)


@pytest.mark.parametrize(
    "form", sorted(RESAVED.keys() - {"title and blank lines", "decimal commas"})
)
def test_a_resaved_recipe_reads_as_the_clean_one(tmp_path, form):
    assert_mine(load(tmp_path, RESAVED[form](MINE + "# für später\n")))


@pytest.mark.parametrize(
    ("old", "new"),
    [("53", "53.0"), ("false", '"No"'), ("false", "0"), ("epochs", "Epochs"), ("stft3d", "STFT3D")],
)
def test_a_retyped_value_reads_as_the_clean_one(tmp_path, old, new):
    assert_mine(load(tmp_path, MINE.replace(old, new)))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("epochs", "epoch", r"unknown key 'training.epoch'; did you mean 'training.epochs'"),
        ("53", '"many"', "training.epochs: should be a valid integer"),
        ("53", "-1", "training.epochs: should be greater"),
        ("53", "NA", "is not TOML.*line 3"),
        ("0.25", "0,25", "is not TOML.*line 4"),
        ("backbone", "seed: 7\nbackbone", "is not TOML.*line 1"),
        ("0.25", "inf", "training.recall_weight"),
        ("stft3d", "stft", "backbone: 'stft' is not one of"),
        ("[encoding]", "[encoding", "line 5"),
        ('backbone = "stft3d"', 'base = "mine.toml"', "in a circle"),
    ],
)
def test_a_mistake_is_named_with_its_file(tmp_path, old, new, message):
    with pytest.raises(NeuroprogError, match=rf"mine\.toml.*{message}"):
        load(tmp_path, MINE.replace(old, new))


def test_overrides_come_after_quick_and_reach_members():
    recipe = load_recipe("ensemble:quick", {"stft3d.training.steps": 7, "seed": 3})
    assert (recipe.members[-1].settings.training.steps, recipe.common.seed) == (7, 3)
    assert [member.backbone for member in recipe.members] == [
        "qeeg",
        "blocks",
        "convnext",
        "resnet1d",
        "stft3d",
    ]
    networks = list(filter(is_neural, (part.build() for part in recipe.eeg_recipes)))
    assert [each.pretrained_networks() for each in networks] == [(), (), ()]


@pytest.mark.parametrize("name", recipe_names())
def test_a_spelled_out_recipe_is_the_same_recipe(name):
    recipe = load_recipe(name)
    assert recipe_from_table(recipe.table()) == recipe
    ours = name in {"qeeg", "blocks", "ensemble", "ensemble_cpu", "clinical"}
    vote = "plain_vote" if name == "stft3d_paper" else "vote"
    assert recipe.common.decision.rule == ("conformal" if ours else vote)
