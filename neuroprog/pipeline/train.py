"""The whole route of training or calibrating, from a data folder to a saved model."""

from dataclasses import replace
from pathlib import Path

from neuroprog.backbones.neural.kinds import announce_device
from neuroprog.encoding.cache import cache_root, delete_cache
from neuroprog.encoding.evidence import encode_cohort
from neuroprog.pipeline.adapt import StartingModel, adapt
from neuroprog.pipeline.budget import resumable_run
from neuroprog.pipeline.curves import CurveLog, OnEpoch
from neuroprog.pipeline.fit import learn
from neuroprog.pipeline.patients import training_patients
from neuroprog.prognosis.fallback import require_predictors
from neuroprog.prognosis.model import Model
from neuroprog.prognosis.model_folder import UNFINISHED, refuse_foreign_manifest, save_model
from neuroprog.prognosis.verdict import shares
from neuroprog.recipes.recipe import Overrides, Recipe, load_recipe, require_trainable
from neuroprog.runtime.arguments import public
from neuroprog.runtime.errors import NeuroprogError, OnFault
from neuroprog.runtime.files import PathLike, locked
from neuroprog.runtime.machine import DEFAULT_RECIPE
from neuroprog.runtime.messages import counted, each_message_once, inform, warn
from neuroprog.runtime.ownership import make_ignored_folder
from neuroprog.runtime.parallel import on_cluster


@public
def train(
    data: PathLike,
    model: PathLike,
    recipe: Recipe | PathLike = DEFAULT_RECIPE,
    overrides: Overrides | None = None,
    *,
    on_fault: OnFault = "stop",
    on_epoch: OnEpoch | None = None,
    start_from: PathLike | None = None,
) -> Model:
    """Train a model and save it. If the run is killed, the same call resumes it.

    Parameters
    ----------
    data : path
        The folder of patients. Those without an outcome are skipped, and so are copies.
    model : path
        The folder to save it in. A model that is already there moves into its subfolder `earlier`.
    recipe : str or path
        A name such as "qeeg", or a TOML file. Append ":quick" for a small, fast form of it.
    overrides : mapping, optional
        Settings by dotted key, such as {"training.epochs": 5}.
    on_fault : {"stop", "skip_unreadable", "go_on"}
        What to do if a fault of the machine outlasts the retries; see docs/running.md.
    on_epoch : function, optional
        Is called after each epoch of a network, with a dictionary of numbers: `training_loss`,
        `validation_loss`, `validation_auroc`, `step`, `epoch`, and `network`, which counts the
        networks of all folds from 0. A value is NaN if no held-out patients define it.
    start_from : path, optional
        A model folder to fine-tune, which is not changed. Its recipe is used, with a tenth of the
        learning rate. Members without a network are kept, and all are calibrated on `data`.

    Returns
    -------
    Model

    Examples
    --------
    >>> model = train("data", "model", "qeeg", {"seed": 1})
    """
    with each_message_once():  # loading a source names the device too
        if start_from is None:
            source, chosen = None, load_recipe(recipe, overrides)
            require_trainable(chosen)
        else:
            source = StartingModel.of(Path(start_from), Path(model), fine_tune=True)
            chosen, own = source.recipe(overrides), source.model.recipe.name
            if recipe != DEFAULT_RECIPE and load_recipe(recipe).name != own:
                raise NeuroprogError(
                    f"fine-tuning takes the recipe of {start_from}, which is {own}"
                )
        if not on_cluster():  # a cluster's machines may have a GPU that this one lacks
            announce_device(chosen.backbones(), training=True)
    return _fit_and_save(data, Path(model), chosen, source, on_epoch)


@public
def calibrate(
    model: PathLike,
    data: PathLike,
    new_model: PathLike,
    overrides: Overrides | None = None,
    *,
    on_fault: OnFault = "stop",
) -> Model:
    """Fit a model's calibration and limits to local patients, and save it as a new model.

    The backbones are kept. If the patients are too few for a limit, that verdict is never given.

    Parameters
    ----------
    model : path
        The model folder to start from, which is not changed.
    data : path
        The folder of local patients. Those without an outcome are skipped, and so are copies and
        those whom the model was trained on.
    new_model : path
        The folder to save it in. Its `README.md` has the scores before and after.
    overrides : mapping, optional
        Settings of `verdict` or `decision` by dotted key, such as {"verdict.confidence": 0.9}.
    on_fault : {"stop", "skip_unreadable", "go_on"}
        What to do if a fault of the machine outlasts the retries; see docs/running.md.

    Returns
    -------
    Model

    Examples
    --------
    >>> calibrate("model", "test", "local").predict("data", "0284").verdict
    """
    source = StartingModel.of(Path(model), Path(new_model), fine_tune=False)
    return _fit_and_save(data, Path(new_model), source.recipe(overrides), source, None)


def _fit_and_save(
    data: PathLike,
    folder: Path,
    recipe: Recipe,
    source: StartingModel | None,
    on_epoch: OnEpoch | None,
) -> Model:
    """Read and encode the patients, fit a model to them or adapt the source, and save it."""
    refuse_foreign_manifest(folder)
    backbones = recipe.backbones()
    trained_on = frozenset(source.model.provenance.digests if source else ())
    patients, _, digests = training_patients(data, eeg=bool(backbones), trained_on=trained_on)
    require_predictors(recipe.predictors, patients, only_warn=bool(source))
    make_ignored_folder(folder)
    curves = CurveLog(folder, on_epoch)
    with locked(folder), resumable_run(recipe, folder / UNFINISHED, curves) as run:
        doing = "Training" if not source else "Fine-tuning" if source.fine_tune else "Calibrating"
        inform(f"{doing} {recipe.name} on {counted(len(patients), 'patient')}")
        encoded = encode_cohort(patients, backbones, cache_root(folder))
        if source:
            fitted = adapt(source, recipe, patients, encoded, run)
        else:
            fitted = learn(recipe, patients, encoded, run).model(recipe)
        trained = not source or fitted.provenance.adaptations[-1].kind == "fine-tuned"
        provenance = fitted.provenance.having_seen(digests.values(), trained=trained)
        fitted = replace(fitted, provenance=provenance)
        save_model(fitted, folder)
        curves.finish(fitted.members)
        delete_cache(folder)
    inform(f"Saved the model in {folder}")
    inform(f"Verdicts of the held-out patients at 72 h: {shares(fitted.verdict_rule.held_out)}")
    inform(" ".join(fitted.verdict_rule.stated_bounds.sentences()))
    for sentence in fitted.verdict_rule.withheld_sentences():
        warn(sentence)
    return fitted
