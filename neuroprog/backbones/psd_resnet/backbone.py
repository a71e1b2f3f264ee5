"""The `psd_resnet` backbone and its two networks, after Choi et al. 2023."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from neuroprog.backbones.base import Estimate
from neuroprog.backbones.course import Course, EncodedHour
from neuroprog.backbones.neural.backbone import NeuralBackbone, NeuralSettings, mean_probability
from neuroprog.backbones.neural.layers import Logits, StageSettings
from neuroprog.backbones.neural.segments import EncodedRecord, hours_of, recordings_of
from neuroprog.backbones.psd_resnet import inputs
from neuroprog.data.clinical import CPC_CLASSES
from neuroprog.dsp.bipolar import LONGITUDINAL
from neuroprog.runtime.arrays import Floats
from neuroprog.training.batches import Draw

# Where the density of a signal scaled to ±1 usually lies, in log10 of 1/Hz.
LOG_CENTRE, LOG_SPREAD, LOG_FLOOR = -5, 2, 1e-12


@dataclass(frozen=True)
class PsdResnetSettings(NeuralSettings):
    augmentations = ()  # a spectrum has neither sign nor time
    encoding: inputs.WelchSettings
    network: StageSettings


class PsdResnet(NeuralBackbone[PsdResnetSettings]):
    """The system of Choi et al. 2023: the mean probability over the spectra of short segments."""

    settings_type = PsdResnetSettings
    reads_voltage = False
    encode_function = inputs.encode

    def _recordings_and_factor(self, course: Course) -> tuple[list[EncodedRecord], float]:
        """Return the patient's first recordings, and the factor by which to multiply their power.

        The factor has the same effect as min-max scaling all their signals together to ±1.
        """
        settings = self.settings.encoding
        recordings = recordings_of(course, settings.min_record_seconds)[: settings.recordings]
        extremes = np.concatenate([recording.read("extremes") for recording in recordings])
        return recordings, float(2 / np.ptp(extremes)) ** 2

    def hours_used(self, course: Course) -> Sequence[EncodedHour]:
        return hours_of(self._recordings_and_factor(course)[0])

    def _scaled(self, density: Floats, factor: float) -> Floats:
        """Return densities as the network sees them: times `factor`, and in logs if so set."""
        if not self.settings.encoding.log:
            return density * factor
        levels = (np.log10(density * factor + LOG_FLOOR) - LOG_CENTRE) / LOG_SPREAD
        return np.where(density > 0, levels, 0)

    def inputs(self, course: Course) -> Floats:
        """Return all the patient's scaled spectra as (segments, 18, bins); a dead lead is zeros."""
        recordings, factor = self._recordings_and_factor(course)
        return self._scaled(np.concatenate([each.read() for each in recordings]), factor)

    def build(self) -> nn.Module:
        return PsdResNet(len(LONGITUDINAL), self.settings.network)

    def draws(self, course: Course) -> Sequence[Draw]:
        recordings, factor = self._recordings_and_factor(course)
        return [
            partial(self._draw, recording, segment, factor)
            for recording in recordings
            for segment in range(len(recording.read()))
        ]

    def _draw(self, recording: EncodedRecord, segment: int, factor: float, _: object) -> Floats:
        return self._scaled(recording.read()[segment], factor)

    def predict(self, course: Course) -> Estimate:
        return mean_probability(self.infer(self.inputs(course), self.settings.training.batch_size))


class PsdResNet(nn.Module):
    """The outcome network and the CPC network, which share their batches and nothing else."""

    def __init__(self, leads: int, settings: StageSettings) -> None:
        super().__init__()
        self.outcome = Classifier(leads, 1, settings)
        self.cpc = Classifier(leads, CPC_CLASSES, settings)

    def forward(self, x: Tensor) -> Logits:
        return self.outcome(x)[:, 0], self.cpc(x)


class Classifier(nn.Module):
    """One ResNet, from (batch, leads, frequencies) to (batch, classes) logits.

    Each stage is a convolution, max pooling and residual blocks.
    """

    def __init__(self, leads: int, classes: int, settings: StageSettings) -> None:
        super().__init__()
        width = settings.widths[0]
        self.trunk = nn.Sequential(_conv(leads, width, settings.kernels[0]), nn.ReLU())
        for outputs, kernel in zip(settings.widths, settings.kernels, strict=True):
            blocks = [Block(outputs, kernel, settings.dropout) for _ in range(settings.blocks)]
            pooling = nn.MaxPool1d(2, ceil_mode=True)
            self.trunk.append(
                nn.Sequential(_conv(width, outputs, kernel), nn.ReLU(), pooling, *blocks)
            )
            width = outputs
        self.head = nn.Linear(width, classes)

    def forward(self, x: Tensor) -> Tensor:
        features = self.trunk(x).float().mean(dim=2)
        with torch.autocast(x.device.type, enabled=False):
            logits: Tensor = self.head(features)
        return logits


class Block(nn.Module):
    def __init__(self, width: int, kernel: int, dropout: float) -> None:
        super().__init__()
        self.body = nn.Sequential(
            _conv(width, width, kernel), nn.ReLU(), nn.Dropout(dropout), _conv(width, width, kernel)
        )

    def forward(self, x: Tensor) -> Tensor:
        return functional.relu(x + self.body(x))


def _conv(inputs: int, outputs: int, kernel: int) -> nn.Sequential:
    return nn.Sequential(
        nn.Conv1d(inputs, outputs, kernel, padding=kernel // 2, bias=False), nn.BatchNorm1d(outputs)
    )
