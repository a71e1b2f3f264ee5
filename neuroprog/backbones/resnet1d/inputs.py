"""The input of `resnet1d`: where the crops with signal start. They are read when needed."""

from dataclasses import dataclass

import numpy as np

from neuroprog.backbones.course import Encoding
from neuroprog.backbones.neural.inputs import Electrodes, Seconds, SignalSettings, encode_recordings
from neuroprog.data.hours import Hour, Window
from neuroprog.dsp.filters import fill_invalid
from neuroprog.dsp.levels import is_live
from neuroprog.runtime.settings import CountOrZero

PROBE_S, PROBE_EVERY_S = 1, 10  # one second in ten is read, to find signal in a crop


@dataclass(frozen=True)
class CropSettings(SignalSettings):
    channels: Electrodes
    crop_seconds: Seconds
    max_crops: CountOrZero  # evenly spaced ones of each record at prediction; 0 is all


def encode(settings: CropSettings, hour: Hour) -> Encoding | None:
    """Return for each record the start times of its live crops, in seconds from ROSC.

    The samples are not kept, as those of I-CARE would take 500 GB.
    """
    crop_s = settings.crop_seconds
    found = []
    for window in hour.usable_windows():
        starts = [crop.start for crop in window.tiles(crop_s) if _is_live(settings, crop)]
        found.append((window.seconds, {"segments": np.array(starts)}))
    return encode_recordings(found)


def _is_live(settings: CropSettings, crop: Window) -> bool:
    """Whether any channel has signal in any probe of the crop. The first mostly settles it."""
    probes = (part.nearest(part.start, PROBE_S) for part in crop.tiles(PROBE_EVERY_S))
    channels = settings.channels
    return any(is_live(fill_invalid(probe.read(channels))).any() for probe in probes)
