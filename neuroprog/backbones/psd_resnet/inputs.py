"""The input of `psd_resnet`: Welch spectra of the bipolar leads."""

from dataclasses import dataclass
from typing import Annotated

import numpy as np
from pydantic import Field

from neuroprog.backbones.course import Encoding
from neuroprog.backbones.neural.inputs import BandSettings, Seconds, encode_recordings
from neuroprog.data.electrodes import ELECTRODES
from neuroprog.data.hours import MIN_SIGNAL_S, Hour, Window
from neuroprog.dsp.bipolar import bipolar
from neuroprog.dsp.levels import is_live
from neuroprog.dsp.spectrograms import band_bins, welch
from neuroprog.runtime.arrays import Floats
from neuroprog.runtime.settings import Count, Flag, Positive, PositiveOrZero


@dataclass(frozen=True)
class WelchSettings(BandSettings):
    segment_seconds: Seconds
    fft_size: Count
    bands: Annotated[tuple[tuple[PositiveOrZero, Positive], ...], Field(min_length=1)]
    recordings: Count  # how many of the patient's first are used, whenever they begin
    min_record_seconds: PositiveOrZero
    log: Flag

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.fft_size > min(MIN_SIGNAL_S, self.segment_seconds) * self.rate:
            raise ValueError(f"fft_size must fit into a segment, and into {MIN_SIGNAL_S} s")
        if not band_bins(self.bands, self.rate, self.fft_size).size:
            raise ValueError("bands hold no frequency bin")


def encode(settings: WelchSettings, hour: Hour) -> Encoding | None:
    """Return for each record its spectra, (segments, 18, bins) in µV²/Hz, and its extremes.

    The extremes, in µV, let the backbone scale a patient's recordings together without later hours
    leaking into an earlier horizon.
    """
    return encode_recordings((w.seconds, _spectra(settings, w)) for w in hour.usable_windows())


def _spectra(settings: WelchSettings, window: Window) -> dict[str, Floats]:
    """Return the Welch spectra and the least and greatest value of each live segment."""
    bins = band_bins(settings.bands, settings.rate, settings.fft_size)
    spectra, extremes = [], []
    for tile in window.tiles(settings.segment_seconds):
        signals = settings.read(tile, ELECTRODES, settings.band, window)
        leads = bipolar(signals, ELECTRODES)
        live = is_live(leads)
        leads[~live] = 0
        if live.any():
            spectra.append(welch(leads, settings.rate, settings.fft_size)[:, bins])
            extremes += [leads.min(), leads.max()]
    return {"segments": np.array(spectra, np.float32), "extremes": np.array(extremes)}
