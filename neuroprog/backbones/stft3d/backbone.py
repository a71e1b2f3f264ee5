"""The `stft3d` backbone: it stacks the hours' spectrograms into volumes, and lets them vote."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise

import numpy as np
from torch import nn

from neuroprog.backbones.base import Estimate
from neuroprog.backbones.course import Course, with_matched_ends
from neuroprog.backbones.neural.backbone import NeuralBackbone, NeuralSettings, mean_probability
from neuroprog.backbones.stft3d import inputs
from neuroprog.backbones.stft3d.network import ResNet3d, ResNet3dSettings
from neuroprog.data.hours import LAST_HORIZON
from neuroprog.runtime.arrays import Floats
from neuroprog.runtime.settings import Flag, Settings
from neuroprog.training.batches import Draw

VOLUMES_AT_ONCE = 5  # in prediction, where they take 20 MB each


@dataclass(frozen=True)
class VolumeSettings(Settings):
    """The `[volume]` table: how a course becomes the network's input."""

    fill_gaps: Flag  # an absent hour between two recorded ones repeats the nearer
    hold_last: Flag  # the hours after the last recorded one repeat it
    random_cuts: Flag  # train on courses that are cut at a random horizon, and thinned
    match_ends: Flag  # train on courses whose last hour says nothing of the outcome


@dataclass(frozen=True)
class Stft3dSettings(NeuralSettings):
    augmentations = ("time_reversal", "cutmix")
    encoding: inputs.SpectrogramSettings
    network: ResNet3dSettings
    volume: VolumeSettings


class Stft3d(NeuralBackbone[Stft3dSettings]):
    """The system of Xia et al. 2023: a 3-D ResNet judges the whole course once for each group."""

    settings_type = Stft3dSettings
    reads_voltage = False
    encode_function = inputs.encode

    def volume(self, course: Course, group: int) -> Floats:
        """Stack one group's spectrograms as (channels, 72 hours, frequencies, frames).

        Absent hours are zeros. With `fill_gaps`, an absent hour between two recorded ones repeats
        the nearer of them. With `hold_last`, the last recorded hour is repeated to the end.
        """
        settings = self.settings.encoding
        volume = np.zeros((LAST_HORIZON, *settings.shape, len(settings.channels)), np.float16)
        for hour in course.hours:
            volume[hour.source.index] = hour[f"group{group}"]
        if self.settings.volume.fill_gaps:
            for before, after in pairwise(hour.source.index for hour in course.hours):
                middle = (before + after) // 2 + 1
                volume[before + 1 : middle] = volume[before]
                volume[middle:after] = volume[after]
        if self.settings.volume.hold_last and course.hours:
            last = course.hours[-1].source.index
            volume[last + 1 :] = volume[last]
        return volume.transpose(3, 0, 1, 2)

    def build(self) -> nn.Module:
        return ResNet3d(len(self.settings.encoding.channels), self.settings.network)

    def training_courses(self, courses: Sequence[Course]) -> Sequence[Course]:
        return with_matched_ends(courses) if self.settings.volume.match_ends else courses

    def draws(self, course: Course) -> Sequence[Draw]:
        return [partial(self._draw, course)]

    def _draw(self, course: Course, rng: np.random.Generator) -> Floats:
        if self.settings.volume.random_cuts:
            course = course.random_cut(rng)
        return self.volume(course, int(rng.integers(self.settings.encoding.groups)))

    def predict(self, course: Course) -> Estimate:
        groups = range(self.settings.encoding.groups)
        logits = self.infer((self.volume(course, group) for group in groups), VOLUMES_AT_ONCE)
        return _vote(logits)


def _vote(logits: Floats) -> Estimate:
    log_odds = tuple(logits[:, 0].tolist())
    votes = tuple(each > 0 for each in log_odds)
    return replace(mean_probability(logits), votes=votes, vote_log_odds=log_odds)
