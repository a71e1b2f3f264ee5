"""Simulating what a hospital adds to the EEG: its schedule, its equipment and its artefacts."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from enum import StrEnum

import numpy as np
from numpy.random import Generator

from neuroprog.data.electrodes import ELECTRODES
from neuroprog.data.hours import HOUR_S
from neuroprog.runtime.arrays import Floats
from neuroprog.simulate.waveforms import SCALP, add_event, sum_of_lobes

LAST_HOUR = 80  # past the last horizon, as real recordings are
SENSOR_NOISE_UV = 0.4

# Shares of patients.
WITHOUT_EEG = 0.06
WITH_RATE_CHANGE = 0.15
# Shares of recorded hours.
INTERRUPTED = 0.1
WITH_DEAD_CHANNEL = 0.12
WITH_DROPOUT = 0.04

ECG_LEAD_UV = 900
_BEAT_S = 1.1  # the length of one beat's waveform
# Each lobe's height, and its time and width in seconds.
_PQRS = ((0.1, 0.1, 0.03), (-0.15, 0.225, 0.01), (1, 0.25, 0.014), (-0.25, 0.28, 0.012))
_T_WAVE = (0.2, 0.5, 0.06)
_PULSE_WAVE = ((1, 0.5, 0.09), (0.4, 0.68, 0.14))
_OVER_ARTERIES = ("T3", "T4", "F7", "F8", "O1", "O2")


class Artefact(StrEnum):
    """A source of signal that imitates the brain: heart, artery, ventilator or loose electrode."""

    ECG = "ecg"
    PULSE = "pulse"
    VENTILATOR = "ventilator"
    POPS = "pops"


@dataclass(frozen=True)
class Hospital:
    """A simulated hospital's equipment, artefacts and routine of monitoring."""

    name: str
    share: float  # of the patients
    rates: tuple[int, int]  # Hz: the usual one, and the one of the spare machine
    mains: int
    gain: float
    hum_uv: float
    offset_uv: float
    artefacts: tuple[float, ...] = (0,) * len(Artefact)  # the share of the patients with each
    records_ecg: bool = False
    first_hour: float = 9  # the median hour at which monitoring begins
    monitored_hours: tuple[float, float] = (30, 80)
    lost: float = 0.08  # the share of the hours that have no record

    @property
    def channels(self) -> list[str]:
        order = np.random.default_rng(list(self.name.encode())).permutation(len(ELECTRODES))
        return [ELECTRODES[index] for index in order]


HOSPITALS: tuple[Hospital, ...] = (
    Hospital("A", 0.3, (256, 500), mains=50, gain=1.0, hum_uv=1.0, offset_uv=1000),
    Hospital("B", 0.25, (200, 256), mains=60, gain=0.8, hum_uv=3.0, offset_uv=0),
    Hospital("C", 0.2, (250, 200), mains=50, gain=1.25, hum_uv=0.5, offset_uv=50),
    Hospital("D", 0.15, (200, 512), mains=60, gain=1.1, hum_uv=6.0, offset_uv=200),
    Hospital("E", 0.1, (500, 250), mains=60, gain=0.9, hum_uv=2.0, offset_uv=5000),
)
_A, _B, _C, _D, _E = HOSPITALS
UNLIKE_HOSPITALS: tuple[Hospital, ...] = (
    replace(_A, artefacts=(0.5, 0.1, 0, 0.1), records_ecg=True, first_hour=5),
    replace(_B, gain=0.6, artefacts=(0.1, 0, 0.5, 0), monitored_hours=(20, 40)),
    replace(_C, gain=1.8, artefacts=(0, 0.4, 0, 0.2), records_ecg=True, first_hour=16),
    replace(_D, gain=1.3, artefacts=(0.3, 0, 0.2, 0.6), lost=0.4),
    replace(_E, gain=0.75, first_hour=4, monitored_hours=(70, 80)),
)


@dataclass(frozen=True)
class Slot:
    start: int  # seconds from ROSC
    seconds: float
    rate: int


def draw_hospital(hospitals: Sequence[Hospital], rng: Generator) -> Hospital:
    return hospitals[rng.choice(len(hospitals), p=[hospital.share for hospital in hospitals])]


def draw_artefacts(hospital: Hospital, rng: Generator) -> list[Artefact]:
    shares = zip(Artefact, hospital.artefacts, strict=True)
    return [kind for kind, share in shares if share and rng.random() < share]


def draw_schedule(hospital: Hospital, seconds: float, every: int, rng: Generator) -> Iterator[Slot]:
    """Yield the slots of one patient's records, which last `seconds` and lie `every` hours apart.

    Some patients have no EEG, and some change to another sampling rate. Some hours are lost, and
    some have two records.
    """
    if rng.random() < WITHOUT_EEG:
        return
    first = min(int(rng.lognormal(math.log(hospital.first_hour), 0.7)), 48)
    last = min(first + int(rng.uniform(*hospital.monitored_hours)), LAST_HOUR)
    change = rng.uniform(first, last) if rng.random() < WITH_RATE_CHANGE else math.inf
    for hour in range(first, last, every):
        if hour > first and rng.random() < hospital.lost:
            continue
        parts = 2 if rng.random() < INTERRUPTED else 1
        room = HOUR_S // parts
        length = seconds if parts == 1 else min(seconds, room - 60)
        for part in range(parts):
            start = hour * HOUR_S + part * room + int(rng.uniform(0, room - length))
            yield Slot(start, length, hospital.rates[hour > change])


def as_recorded(brain: Floats, hospital: Hospital, rate: int, rng: Generator) -> Floats:
    """Return (19, samples) µV as the hospital stores them, in the order of its `channels`.

    `brain` is in the order of `ELECTRODES`. It gets the hospital's gain, sensor noise, mains hum
    and offsets, and sometimes dead channels or a short dropout of NaN.
    """
    signals = brain[[ELECTRODES.index(name) for name in hospital.channels]]
    signals *= hospital.gain
    samples = signals.shape[1]
    hum = np.sin(2 * np.pi * hospital.mains / rate * np.arange(samples)).astype(np.float32)
    for signal in signals:
        signal += (rng.random(samples, np.float32) - 0.5) * (SENSOR_NOISE_UV * math.sqrt(12))
        signal += hospital.hum_uv * rng.lognormal(0, 0.5) * hum
        signal += hospital.offset_uv * rng.normal()
    if rng.random() < WITH_DEAD_CHANNEL:
        signals[rng.choice(len(signals), rng.integers(1, 3), replace=False)] = 0
    if rng.random() < WITH_DROPOUT:
        first = rng.integers(samples)
        signals[:, first : first + min(rate // 2, samples // 10)] = np.nan
    return signals


def draw_heartbeats(seconds: float, rng: Generator, per_minute: float = 75) -> Floats:
    """Return the onsets in seconds of enough beats to fill `seconds`. Intervals vary by 3 %."""
    count = int(seconds * per_minute / 50) + 2
    return np.cumsum(60 / per_minute * rng.normal(1, 0.03, count))


def ecg_lead(beats: Floats, samples: int, rate: float) -> Floats:
    """Return an ECG as (1, samples) in µV, with a beat at each onset in `beats`, in seconds."""
    beat = sum_of_lobes((*_PQRS, _T_WAVE), _BEAT_S, rate)
    return ECG_LEAD_UV * _train(beat, beats, samples, rate)[None]


def simulate_artefact(
    kind: Artefact, beats: Floats, samples: int, rate: float, rng: Generator
) -> Floats:
    """Return an artefact as (19, samples) in µV, large enough to hide a suppression.

    `beats` are the onsets of the heartbeats in seconds.
    """
    field, size = np.zeros(len(ELECTRODES), np.float32), rng.uniform(0.8, 1.4)
    match kind:
        case Artefact.ECG:  # opposite left and right, and largest behind the ears
            field += 30 * SCALP[:, 0] * (1 - SCALP[:, 1] / 2) + rng.normal(0, 1, len(field))
            wave = ecg_lead(beats, samples, rate)[0] / ECG_LEAD_UV
        case Artefact.PULSE:
            field[ELECTRODES.index(rng.choice(_OVER_ARTERIES))] = 35
            wave = _train(sum_of_lobes(_PULSE_WAVE, _BEAT_S, rate), beats, samples, rate)
        case Artefact.POPS:
            field[rng.integers(len(field))] = rng.choice([-100, 100])
            jumps = np.cumsum(rng.uniform(0.5, 6, len(beats)))
            wave = _train(np.exp(-np.arange(2 * rate) / (0.3 * rate)), jumps, samples, rate)
        case Artefact.VENTILATOR:
            return np.asarray(size * _shaking(samples, rate, rng), np.float32)
    return np.outer(size * field, wave).astype(np.float32)


def _shaking(samples: int, rate: float, rng: Generator) -> Floats:
    """Return the ventilator's artefact, (19, samples) in µV: a short oscillation at each breath.

    Each wire swings with its own size and phase, so the artefact has no field over the scalp.
    """
    time = np.arange(round(1.2 * rate)) / rate
    turns = rng.uniform(3, 6) * time + rng.random((len(ELECTRODES), 1))
    swings = np.sin(2 * np.pi * turns) * np.sin(np.pi * time / time[-1]) ** 2
    breaths = np.arange(rng.random(), samples / rate, 60 / rng.uniform(12, 20))
    return _train(rng.uniform(10, 22, (len(ELECTRODES), 1)) * swings, breaths, samples, rate)


def _train(event: Floats, onsets: Floats, samples: int, rate: float) -> Floats:
    """Return a signal of `samples` samples with a copy of `event` at each onset, in seconds."""
    train = np.zeros((*event.shape[:-1], samples), np.float32)
    for first in np.rint(onsets * rate).astype(int):
        add_event(train, event, first)
    return train
