"""The three functions that the Challenge's organisers call."""

import os

import neuroprog
from neuroprog.data.outputs import Output
from neuroprog.runtime.terminal import showing_messages

RECIPE = "stft3d"  # a name from models/, or a path; NEUROPROG_RECIPE overrides it


def chosen_recipe() -> str:
    """Return the recipe to train: NEUROPROG_RECIPE if it is set, or else RECIPE."""
    return os.environ.get("NEUROPROG_RECIPE", "").strip() or RECIPE


def train_challenge_model(data_folder: str, model_folder: str, verbose: int) -> None:
    """Train the chosen recipe on the patients in `data_folder`, and save it in `model_folder`."""
    with showing_messages(int(verbose)):
        # The organisers give no second try, so a fault must not end the run.
        neuroprog.train(data_folder, model_folder, chosen_recipe(), on_fault="go_on")


def load_challenge_models(model_folder: str, verbose: int) -> neuroprog.Model:
    with showing_messages(int(verbose)):
        return neuroprog.load_model(model_folder)


def run_challenge_models(
    models: neuroprog.Model, data_folder: str, patient_id: str, verbose: int
) -> Output:
    """Return one patient's outcome (0 for Good, 1 for Poor), probability of Poor, and CPC."""
    with showing_messages(int(verbose)):
        return models.predict(data_folder, patient_id, on_fault="go_on", verdict=False).output
