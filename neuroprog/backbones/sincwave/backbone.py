"""The `sincwave` backbone and its network, after Cong et al. 2023."""

import math
from dataclasses import dataclass

import torch
from torch import Tensor, nn
from torch.nn import functional

from neuroprog.backbones.course import Course
from neuroprog.backbones.neural.backbone import NeuralSettings
from neuroprog.backbones.neural.layers import Heads, Logits
from neuroprog.backbones.neural.segments import EncodedRecord, SegmentBackbone, recordings_of
from neuroprog.backbones.sincwave import inputs
from neuroprog.runtime.settings import Count, CountOrZero, Positive, Settings, Share

# Daubechies' wavelet of order 4, in the order in which PyWavelets lists its low-pass filter.
DB4 = [-0.010597401785069032, 0.0328830116668852, 0.030841381835560764, -0.18703481171909309]
DB4 += [-0.027983769416859854, 0.6308807679298589, 0.7148465705529157, 0.2303778133088965]
WAVELET_LEVELS = 4  # at 100 Hz: 25-50, 12.5-25, 6.2-12.5, 3.1-6.2 and 0-3.1 Hz
SINC_STRIDE = 2  # the input's band ends at a fifth of its rate, so nothing aliases
SPEECH_NYQUIST_HZ = 8000  # SincNet's mel scale, which is shrunk onto the EEG band
ENVELOPE_S = 0.32  # the time over which a band's amplitude is pooled


@dataclass(frozen=True)
class SincWaveSettings(Settings):
    filters: Count
    taps: Count
    min_cutoff_hz: Positive
    min_bandwidth_hz: Positive
    width: Count  # of each branch's output
    dropout: Share

    def __post_init__(self) -> None:
        if self.taps % 2 == 0:
            raise ValueError("taps must be odd")


@dataclass(frozen=True)
class SincwaveSettings(NeuralSettings):
    encoding: inputs.LeadSettings
    network: SincWaveSettings
    span_hours: tuple[CountOrZero, Count]

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.span_hours[0] >= self.span_hours[1]:
            raise ValueError("span_hours must begin before it ends")
        if self.network.min_cutoff_hz + self.network.min_bandwidth_hz >= self.encoding.band[1]:
            raise ValueError("network.min_cutoff_hz and min_bandwidth_hz must fit into the band")


class Sincwave(SegmentBackbone[SincwaveSettings]):
    """The system of Cong et al. 2023: sinc filters and wavelets on one lead."""

    settings_type = SincwaveSettings
    encode_function = inputs.encode

    def recordings(self, course: Course) -> list[EncodedRecord]:
        """Return the recordings within `span_hours`, or else the latest, up to that many hours."""
        first, last = self.settings.span_hours
        recordings = recordings_of(course)
        within = [each for each in recordings if first <= each.hour.source.index < last]
        return within or recordings[first - last :]

    def build(self) -> nn.Module:
        encoding = self.settings.encoding
        return SincWave(encoding.rate, encoding.band[1], self.settings.network)


class SincWave(nn.Module):
    """The network, from (batch, 1, samples) in µV to the log odds of Poor and the CPC logits.

    The vectors of the sinc branch and the wavelet branch are concatenated and classified.
    """

    def __init__(self, rate: float, top_hz: float, settings: SincWaveSettings) -> None:
        super().__init__()
        self.sinc = SincFilters(rate, top_hz, settings)
        self.wavelets = Wavelets()
        self.time = Branch(settings.filters, settings)
        self.spectrum = Branch(WAVELET_LEVELS + 1, settings)
        self.heads = Heads(2 * settings.width, settings.dropout, hidden=settings.width)
        self.pooling = max(round(ENVELOPE_S * rate / SINC_STRIDE), 1)

    def forward(self, x: Tensor) -> Logits:
        envelopes = functional.max_pool1d(self.sinc(x).abs(), self.pooling)
        steps = envelopes.shape[2]
        bands = [functional.adaptive_avg_pool1d(band.abs(), steps) for band in self.wavelets(x)]
        fused = torch.cat([self.time(envelopes), self.spectrum(torch.cat(bands, dim=1))], dim=1)
        logits: Logits = self.heads(fused)
        return logits


class SincFilters(nn.Module):
    """A bank of band-pass filters that learn only their two edges, as in SincNet.

    They start side by side on a mel scale that ends near `top_hz`.
    """

    def __init__(self, rate: float, top_hz: float, settings: SincWaveSettings) -> None:
        super().__init__()
        self.rate, self.settings = rate, settings
        mels = torch.linspace(0, math.log1p(SPEECH_NYQUIST_HZ / 700), settings.filters + 1)
        span = top_hz - settings.min_cutoff_hz - settings.min_bandwidth_hz
        edges = 700 * mels.expm1() / SPEECH_NYQUIST_HZ * span
        # A little above zero, where the absolute value has no gradient.
        self.low = nn.Parameter(edges[:-1] + 1e-3)
        self.bandwidth = nn.Parameter(edges.diff())

    def edges(self) -> tuple[Tensor, Tensor]:
        low = self.settings.min_cutoff_hz + self.low.abs()
        high = low + self.settings.min_bandwidth_hz + self.bandwidth.abs()
        return low, high.clamp(max=self.rate / 2)

    def kernels(self) -> Tensor:
        """Return (filters, taps): differences of two ideal low-passes under a Hamming window."""
        taps, device = self.settings.taps, self.low.device
        times = torch.arange(taps, device=device) - taps // 2
        low, high = (2 * edge[:, None] / self.rate for edge in self.edges())
        ideal = high * torch.sinc(high * times) - low * torch.sinc(low * times)
        return ideal * torch.hamming_window(taps, periodic=False, device=device)

    def forward(self, x: Tensor) -> Tensor:
        kernels = self.kernels()[:, None]
        return functional.conv1d(x, kernels, stride=SINC_STRIDE, padding=self.settings.taps // 2)


class Wavelets(nn.Module):
    """A db4 wavelet decomposition by fixed convolutions with periodic padding.

    It returns each level's detail coefficients, finest first, and then the approximation.
    """

    kernels: Tensor

    def __init__(self) -> None:
        super().__init__()
        low = torch.tensor(DB4)
        high = low.flip(0) * torch.tensor([-1.0, 1.0]).repeat(len(DB4) // 2)
        self.register_buffer("kernels", torch.stack([low, high]).flip(1)[:, None], persistent=False)

    def forward(self, x: Tensor) -> list[Tensor]:
        bands = []
        for _ in range(WAVELET_LEVELS):
            even = functional.pad(x, (0, x.shape[-1] % 2), mode="replicate")
            wrapped = functional.pad(even, (3, 3), mode="circular")
            x, detail = functional.conv1d(wrapped, self.kernels, stride=2).split(1, dim=1)
            bands.append(detail)
        return [*bands, x]


class Branch(nn.Module):
    """The layers that turn (batch, bands, time) envelopes of any length into (batch, width).

    A dense layer sees each band's mean and standard deviation over time.
    """

    def __init__(self, bands: int, settings: SincWaveSettings) -> None:
        super().__init__()
        self.activation = nn.Sequential(
            nn.BatchNorm1d(bands), nn.LeakyReLU(0.2), nn.Dropout(settings.dropout)
        )
        self.dense = nn.Sequential(
            nn.BatchNorm1d(2 * bands), nn.Linear(2 * bands, settings.width), nn.LeakyReLU(0.2)
        )

    def forward(self, envelopes: Tensor) -> Tensor:
        # The logarithm lets one scale serve both bursts and suppressions.
        x = self.activation(envelopes.float().log1p())
        spread = (x.var(dim=2) + 1e-6).sqrt()
        result: Tensor = self.dense(torch.cat([x.mean(dim=2), spread], dim=1))
        return result
