"""Predictions beside the patients' true outcomes, and a record of where they came from."""

import hashlib
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, fields, replace
from itertools import compress
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from neuroprog.data.cohort import Patient, hospital_names, observations_file, read_cohort
from neuroprog.data.eeg import find_eeg
from neuroprog.data.hours import LAST_HORIZON
from neuroprog.data.outputs import Output, read_output
from neuroprog.prognosis.provenance import Adaptation
from neuroprog.prognosis.verdict import Bounds
from neuroprog.runtime.arrays import Floats, Integers, Mask
from neuroprog.runtime.errors import FileError
from neuroprog.runtime.files import PathLike, exists, fingerprint, is_folder, read_bytes, read_with
from neuroprog.runtime.messages import counted, listed, warn
from neuroprog.runtime.settings import Table

if TYPE_CHECKING:  # scoring need not wait for XGBoost
    from neuroprog.prognosis.judging import Prognosis

Parts = dict[str, float]  # each input's contribution to a patient's log odds, by its meaning


@dataclass(frozen=True, eq=False)
class Study:
    """The origin of a set of predictions, as a report or a paper must state it."""

    patients: Sequence[Patient]  # those who were scored
    left_out: Mapping[str, int]  # how many others there were, by the reason
    method: str  # how the predictions were made, in words
    recipe: Table = field(default_factory=dict)  # empty for outputs of unknown origin
    parts: Sequence[Parts] = ()  # for each patient, at the last horizon; empty without reasons
    baseline: str | None = None  # the recipe that the others are compared with
    brief: bool = False  # an experiment: reports compare all recipes, and detail only the baseline
    winners: Mapping[int, str] = field(default_factory=dict)  # by fold, for the row `chosen`
    simulated_model: bool = False  # only simulated patients have set the model's limits
    hours: int = LAST_HORIZON  # up to which outputs were predicted, if no folder's name says so
    is_validation: bool = False  # of one finished model, for a clinical paper
    model: str = ""  # its name in words, if that is known
    training: Table = field(default_factory=dict)  # its training cohort, in totals
    adaptations: Sequence[Adaptation] = ()
    comparators: Mapping[str, str] = field(default_factory=dict)  # the direction of each, by name
    by: Sequence[str] = ()  # the names of further subgroups

    def without(self, patient_ids: Collection[str], reason: str) -> "Study":
        """Return the study without these patients, whom its flow then counts."""
        stays = [patient.id not in patient_ids for patient in self.patients]
        return replace(
            self,
            patients=list(compress(self.patients, stays)),
            parts=list(compress(self.parts, stays)),
            left_out={**self.left_out, reason: stays.count(False)},
        )


class Survey(NamedTuple):
    first_hours: list[int]  # the first recorded hour of each patient who has EEG
    fingerprint: str


@dataclass(frozen=True, eq=False)
class Predictions:
    """One recipe's predictions at one horizon, beside the true outcomes.

    Each array has one value for each patient.
    """

    recipe: str
    horizon: int | None  # None where the horizon is not known
    patients: NDArray[np.str_]
    hospitals: NDArray[np.str_]
    poor: Mask  # the true outcome
    cpc: Floats  # the true CPC; NaN where only the outcome is known
    label: Mask  # the predicted outcome, True for Poor
    probability: Floats
    predicted_cpc: Floats
    verdict: NDArray[np.str_] | None = None  # the Challenge's files have none
    study: Study | None = None
    bounds: Sequence[Bounds] = ()  # as stated by each model that gave the verdicts
    seed: int | None = None  # of the training, in a cross-validation

    @classmethod
    def of(
        cls,
        patients: list[Patient],
        outputs: list[Output],
        recipe: str = "",
        horizon: int | None = None,
    ) -> "Predictions":
        if len(patients) != len(outputs) or any(patient.poor is None for patient in patients):
            raise ValueError("every patient needs a known outcome and one output")
        return cls(
            recipe=recipe,
            horizon=horizon,
            patients=np.array([patient.id for patient in patients], str),
            hospitals=np.array(hospital_names(patients), str),
            poor=np.array([patient.poor for patient in patients], bool),
            cpc=np.array([patient.cpc for patient in patients], float),
            label=np.array([output.outcome for output in outputs], bool),
            probability=np.array([output.probability for output in outputs], float),
            predicted_cpc=np.array([output.cpc for output in outputs], float),
        )

    def with_verdicts(self, verdicts: Sequence[str], bounds: Sequence[Bounds] = ()) -> Self:
        return replace(self, verdict=np.array(verdicts, str), bounds=tuple(bounds))

    @property
    def known_by(self) -> int:
        """The hours from ROSC that its predictions have seen, or 72 if nothing says so."""
        if self.horizon is not None:
            return self.horizon
        return self.study.hours if self.study else LAST_HORIZON

    def __len__(self) -> int:
        return len(self.patients)

    def select(self, which: Mask | Integers) -> Self:
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        arrays = {name: value for name, value in values.items() if isinstance(value, np.ndarray)}
        return replace(self, **{name: array[which] for name, array in arrays.items()})  # type: ignore[arg-type]


class Comparator(NamedTuple):
    """A comparator's answers for those of a study's patients who have one.

    Unless it `is_model`, the `probability` of its predictions only ranks them, the worst highest.
    """

    name: str
    direction: str  # what it is and which way is worse, in sentences
    at: Callable[[int], Predictions | None]  # by the horizon
    is_model: bool = False


def patients_with_outcome(labels: PathLike) -> list[Patient]:
    """Read the patients whose outcome is known, without EEG. A warning names the others."""
    patients = read_cohort(labels, eeg=False)
    for problem in (each for patient in patients for each in patient.file_problems):
        if problem.by_machine:  # an outcome that the machine withheld would change the scores
            raise FileError(problem.path, "cannot be read just now; run the same command again")
    known = [patient for patient in patients if patient.poor is not None]
    if not known:
        raise FileError(
            Path(labels), "no patient file has a valid Outcome or CPC line; use labelled data"
        )
    if skipped := [patient.id for patient in patients if patient.poor is None]:
        warn(
            f"{labels}: leaving out {counted(len(skipped), 'patient')} of {len(patients):,} "
            f"whose outcome is missing or invalid: {listed(skipped)}"
        )
    if no_cpc := [patient.id for patient in known if patient.cpc is None]:
        warn(
            f"{labels}: the CPC scores leave out {counted(len(no_cpc), 'patient')} "
            f"with no valid CPC: {listed(no_cpc)}"
        )
    return known


def read_predictions(
    patients: list[Patient], folder: Path, horizon: int | None = None
) -> Predictions:
    """Read the patients' output files from `folder`. A missing or malformed one is an error.

    The values are not rounded: another Challenge entry may write more decimals than ours.
    """
    if not is_folder(folder):
        raise FileError(folder, "is not a folder" if exists(folder) else "no such folder")
    read, errors = [], []
    for patient in patients:
        try:
            read.append(read_output(folder, patient.id))
        except FileError as error:
            errors.append(error)
    if errors:
        count = f" ({len(errors):,} of {len(patients):,} outputs are missing or malformed)"
        raise FileError(errors[0].path, errors[0].cause + (count if errors[1:] else ""))
    return Predictions.of(patients, read, horizon=horizon)


def parts_of(prognosis: "Prognosis", *, reads_eeg: bool) -> Parts:
    """Return the contribution of each of a prognosis's main inputs to its log odds.

    The result is empty if the model reads EEG but the fallback answered, since the fallback's
    reasons say nothing about that system.
    """
    counts = prognosis.basis == "eeg" or not reads_eeg
    return {reason.meaning: reason.contribution for reason in prognosis.reasons if counts}


def importance(parts: Iterable[Mapping[str, float]]) -> dict[str, float]:
    """Return each input's mean absolute contribution, the largest first.

    The mean is over the patients who have any contributions.
    """
    patients, totals = list(filter(None, parts)), defaultdict[str, float](float)
    for patient in patients:
        for meaning, part in patient.items():
            totals[meaning] += abs(part) / len(patients)
    return dict(sorted(totals.items(), key=lambda pair: -pair[1]))


def survey(study: Study) -> Survey:
    """Return when each patient's EEG begins, and a fingerprint of the study's data.

    The fingerprint covers the patients' values, the EEG headers and the records' lengths, but no
    paths, so a copy of the data has the same one.
    """
    first_hours, contents = [], []
    for patient in study.patients:
        hours = (patient.eeg if patient.eeg.records else find_eeg(patient.path.parent)).hours
        first_hours += [hour.index for hour in hours[:1]]
        windows = [window for hour in hours for window in hour.windows]
        observed = filter(exists, [observations_file(patient.path.parent)])
        paths = dict.fromkeys(
            [patient.path, *observed, *(each.record.header_path for each in windows)]
        )
        digests = (_digest(path) for path in paths)
        contents.append([patient.id, *digests, *(each.samples for each in windows)])
    return Survey(first_hours, fingerprint(sorted(contents, key=str)))


def _digest(path: Path) -> str:
    """Return a file's SHA-256, or "unreadable"."""
    with suppress(FileError):
        return hashlib.sha256(read_with(path, lambda: read_bytes(path))).hexdigest()
    return "unreadable"
