"""Splits of patients into those to fit on and those held out.

Random splits are stratified by outcome and hospital, and work with groups as small as one patient.
"""

from collections.abc import Sequence

import numpy as np

from neuroprog.data.cohort import Patient, hospital_names
from neuroprog.recipes.settings import ValidationSettings

Split = tuple[list[Patient], list[Patient]]  # to fit on, and held out


def stratified_folds(patients: Sequence[Patient], folds: int, seed: int) -> list[Split]:
    """Return a split for each fold, stratified by outcome and hospital.

    With fewer patients than `folds`, each patient is a fold.
    """
    ordered = _ordered(patients, seed)
    return [_split(patients, ordered[fold::folds]) for fold in range(min(folds, len(ordered)))]


def committee_splits(
    patients: Sequence[Patient], settings: ValidationSettings, seed: int
) -> list[Split]:
    """Return a split for each backbone of a committee.

    Every fold holds out both outcomes, so a small cohort gets fewer folds. Without folds, there is
    one split, which holds out the settings' share.
    """
    poor = sum(bool(patient.poor) for patient in patients)
    folds = min(settings.folds, poor, len(patients) - poor)
    if folds < 2:
        return [hold_out(patients, settings.share, seed)]
    return stratified_folds(patients, folds, seed)


def hospital_folds(patients: list[Patient]) -> list[Split]:
    named = list(zip(hospital_names(patients), patients, strict=True))
    return [
        _split(patients, [patient for its_hospital, patient in named if its_hospital == hospital])
        for hospital in sorted({name for name, _ in named})
    ]


def hold_out(patients: Sequence[Patient], share: float, seed: int) -> Split:
    """Return a split that holds out `share` of each outcome's patients, spread over hospitals.

    Unless `share` is 0, at least one patient of each outcome is held out. An outcome's last patient
    never is.
    """
    held: list[Patient] = []
    for poor in (False, True):
        group = _ordered([patient for patient in patients if patient.poor == poor], seed)
        count = min(max(round(share * len(group)), 1), len(group) - 1) if share else 0
        held += [group[int((place + 0.5) * len(group) / count)] for place in range(count)]
    return _split(patients, held)


def _ordered(patients: Sequence[Patient], seed: int) -> list[Patient]:
    """Sort the patients by outcome and hospital, and at random within each such group.

    Every k-th patient of the result is then a stratified sample.
    """
    shuffled = [patients[index] for index in np.random.default_rng(seed).permutation(len(patients))]
    return sorted(shuffled, key=lambda patient: (bool(patient.poor), patient.hospital.casefold()))


def _split(patients: Sequence[Patient], held: Sequence[Patient]) -> Split:
    ids = {patient.id for patient in held}
    return [p for p in patients if p.id not in ids], [p for p in patients if p.id in ids]
