"""A cohort as a torch `Dataset`, for training a network in a loop of one's own."""

import os
import shutil
import tempfile
import weakref
from pathlib import Path

import numpy as np
import torch
from torch import Tensor
from torch.utils.data import Dataset

from neuroprog.backbones.neural.backbone import NeuralBackbone
from neuroprog.encoding.evidence import encode_cohort
from neuroprog.pipeline.patients import training_patients
from neuroprog.recipes.recipe import Overrides, Recipe, load_recipe
from neuroprog.runtime.arguments import public
from neuroprog.runtime.errors import NeuroprogError
from neuroprog.runtime.files import PathLike
from neuroprog.runtime.machine import DEFAULT_RECIPE, shared_cache


class CohortDataset(Dataset[tuple[Tensor, Tensor, str]]):
    """The examples of one epoch, as a recipe's network is trained on them.

    An item is the network's input as a float32 tensor, the outcome as a float32 scalar that is 1
    for Poor, and the patient's id. The input is drawn anew each time, from torch's random state.
    The recipe's augmentations are not applied. Patients without an outcome or EEG have no items.

    Parameters
    ----------
    data : path
        The folder of patients.
    recipe : str or path
        As for `train`. It must have one backbone with a network.
    cache : path, optional
        The folder for the encoded hours. Without it they go where NEUROPROG_CACHE says, or else
        into a temporary folder that lasts as long as the dataset.
    overrides : mapping, optional
        Settings by dotted key.

    Attributes
    ----------
    backbone : NeuralBackbone
        Its `build()` returns the recipe's network, untrained.
    patients : list of str
        The id behind each item. Split by these, since a patient may have many items.

    Examples
    --------
    >>> dataset = CohortDataset("data", "stft3d:quick")
    >>> volumes, poor, ids = next(iter(torch.utils.data.DataLoader(dataset, batch_size=4)))
    """

    @public
    def __init__(
        self,
        data: PathLike,
        recipe: Recipe | PathLike = DEFAULT_RECIPE,
        cache: PathLike | None = None,
        overrides: Overrides | None = None,
    ) -> None:
        chosen = load_recipe(recipe, overrides)
        backbones = chosen.backbones()
        if len(backbones) != 1 or not isinstance(backbones[0], NeuralBackbone):
            raise NeuroprogError(
                f"a dataset needs a recipe with one network, such as stft3d; {chosen.name} is none"
            )
        self.backbone = backbones[0]
        root = Path(cache).absolute() if cache else shared_cache()
        if root is None:
            root = Path(tempfile.mkdtemp(prefix="neuroprog-"))
            weakref.finalize(self, _remove, root, os.getpid())
        [encoded] = encode_cohort(training_patients(data, eeg=True).patients, backbones, root)
        courses = [each.course for each in encoded.values() if each.course.hours]
        self._items = [
            (draw, course)
            for course in self.backbone.training_courses(courses)
            for draw in self.backbone.draws(course)
        ]
        self.patients = [course.patient for _, course in self._items]

    def __len__(self) -> int:
        return len(self._items)

    def __getitem__(self, index: int) -> tuple[Tensor, Tensor, str]:
        draw, course = self._items[index]
        # A DataLoader seeds torch differently in each worker and epoch, but leaves NumPy alone.
        rng = np.random.default_rng(int(torch.randint(2**62, ())))
        values = torch.from_numpy(np.array(draw(rng), np.float32, order="C"))
        return values, torch.tensor(bool(course.poor), dtype=torch.float32), course.patient


def _remove(folder: Path, owner: int) -> None:
    """Remove a temporary cache, unless this is a forked worker that only borrows it."""
    if os.getpid() == owner:
        shutil.rmtree(folder, ignore_errors=True)
