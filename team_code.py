"""The three functions that the Challenge's organisers call."""

import os

import neuroprog
from neuroprog.data.outputs import Output
from neuroprog.runtime.terminal import showing_messages

RECIPE = "stft3d"  # a name from models/, or a path; NEUROPROG_RECIPE overrides it


def chosen_recipe() -> str:
    return os.environ.get("NEUROPROG_RECIPE", "").strip() or RECIPE


def train_challenge_model(data_folder: str, model_folder: str, verbose: int) -> None:
    with showing_messages(int(verbose)):
        neuroprog.train(data_folder, model_folder, chosen_recipe())


def load_challenge_models(model_folder: str, verbose: int) -> neuroprog.Model:
    with showing_messages(int(verbose)):
        return neuroprog.load_model(model_folder)


def run_challenge_models(
    models: neuroprog.Model, data_folder: str, patient_id: str, verbose: int
) -> Output:
    """(0 for Good or 1 for Poor, the probability of Poor, the CPC)."""
    with showing_messages(int(verbose)):
        return models.predict(data_folder, patient_id).output
