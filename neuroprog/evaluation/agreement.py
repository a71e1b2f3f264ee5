"""How well our class of an EEG agrees with the readings of a ward's own readers."""

import math
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from neuroprog.data.bedside_words import CLASS_NAMES
from neuroprog.data.cohort import Patient
from neuroprog.data.hours import HOUR_S, Hour
from neuroprog.data.observations import READING, Observation
from neuroprog.encoding.features import measure_hours
from neuroprog.evaluation.intervals import bootstrap_weights, percentile_interval, share_interval
from neuroprog.evaluation.summary import Score, bare_score
from neuroprog.guideline.readings import Reading, reading_of_hour
from neuroprog.qeeg.hour import HourAnalysis
from neuroprog.qeeg.patterns import FeatureSettings
from neuroprog.qeeg.westhall import HIGHLY_MALIGNANT
from neuroprog.runtime.arrays import Floats
from neuroprog.runtime.machine import shared_cache

NEAR_H = 1  # a reading is held against EEG that lies this near its time
CLASSES = len(CLASS_NAMES)
NO_EEG, NO_CLASS = f"there is no EEG within {NEAR_H} h", "the EEG is unreadable or distorted"


class Pair(NamedTuple):
    patient: str
    theirs: Observation
    ours: Reading
    hour: Hour
    analysis: HourAnalysis


class Agreement(NamedTuple):
    """The result of `compare_readings`. It holds no patient's data."""

    table: list[list[int]]  # the readers' class by row and ours by column, from benign on
    kappa: Score  # with linear weights
    quadratic_kappa: Score
    sensitivity: Score  # of our highly malignant, with the readers' as the truth
    specificity: Score
    patients: int
    left_out: dict[str, int]  # how many other readings there are, by the reason


def paired_readings(patients: Sequence[Patient]) -> tuple[list[Pair], dict[str, int]]:
    """Return each reader's reading with ours of the nearest hour, and why the others have none."""
    read = [
        (it.id, each, _nearest(it, each.hours))
        for it in patients
        for each in it.clinical.series(READING)
    ]
    hours = list(dict.fromkeys(hour for *_, hour in read if hour))
    analyses = dict(
        zip(hours, measure_hours(hours, FeatureSettings(), shared_cache()), strict=True)
    )
    pairs, left_out = [], Counter[str]()
    for patient, theirs, hour in read:
        ours = reading_of_hour(hour, analyses[hour]) if hour else None
        if hour and ours and not math.isnan(ours.value):
            pairs.append(Pair(patient, theirs, ours, hour, analyses[hour]))
        else:
            left_out[NO_CLASS if hour else NO_EEG] += 1
    return pairs, dict(left_out)


def agreement_of(pairs: Sequence[Pair], left_out: dict[str, int]) -> Agreement:
    """Measure the agreement. One patient's readings are alike, so we resample the patients."""
    places = {patient: at for at, patient in enumerate(dict.fromkeys(it.patient for it in pairs))}
    counts = np.zeros((len(places), CLASSES, CLASSES))
    for pair in pairs:
        counts[places[pair.patient], int(pair.theirs.value), int(pair.ours.value)] += 1
    tables = np.tensordot(bootstrap_weights(len(places)), counts, 1)
    worst, rest = HIGHLY_MALIGNANT, slice(HIGHLY_MALIGNANT)
    with np.errstate(invalid="ignore", divide="ignore"):
        return Agreement(
            tables[0].astype(int).tolist(),
            kappa=_kappa(tables, power=1),
            quadratic_kappa=_kappa(tables, power=2),
            sensitivity=_share(tables[:, worst, worst], tables[:, worst].sum(axis=1)),
            specificity=_share(
                tables[:, rest, rest].sum(axis=(1, 2)), tables[:, rest].sum(axis=(1, 2))
            ),
            patients=len(places),
            left_out=left_out,
        )


def _nearest(patient: Patient, hours: float) -> Hour | None:
    """Return the hour whose EEG is nearest to a time. Of two, it is the later."""

    def gap(hour: Hour) -> float:
        gaps = (
            max(it.start - hours * HOUR_S, hours * HOUR_S - it.end, 0)
            for it in hour.usable_windows()
        )
        return round(min(gaps, default=math.inf), 0)

    nearest = min(reversed(patient.eeg.hours), key=gap, default=None)
    return nearest if nearest and gap(nearest) <= NEAR_H * HOUR_S else None


def _kappa(tables: Floats, power: int) -> Score:
    """Return Cohen's (1968) kappa of the first table. A miss by n classes weighs n to the power."""
    costs = abs(np.subtract.outer(range(CLASSES), range(CLASSES))) ** power
    by_chance = np.einsum("ri,ij,rj->r", tables.sum(axis=2), costs, tables.sum(axis=1))
    kappas = 1 - (costs * tables).sum(axis=(1, 2)) * tables.sum(axis=(1, 2)) / by_chance
    return bare_score(float(kappas[0]), *percentile_interval(kappas[1:]))


def _share(hits: Floats, totals: Floats) -> Score:
    """Return a share with the wider of two intervals. Resampling gives none if all agree."""
    shares = hits / totals
    ends = np.array(
        [percentile_interval(shares[1:]), share_interval(np.arange(totals[0]) < hits[0])]
    )
    return bare_score(float(shares[0]), float(np.fmin(*ends[:, 0])), float(np.fmax(*ends[:, 1])))
