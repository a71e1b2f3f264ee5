"""A trained model, with all that a user can ask of it."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from numbers import Integral
from typing import TYPE_CHECKING, Any

import numpy as np

from neuroprog.backbones.neural.kinds import is_neural
from neuroprog.data.cohort import SIMULATED, Patient, read_patient, require_patient
from neuroprog.data.hours import LAST_HORIZON
from neuroprog.interop.raws import patient_from_raws
from neuroprog.prognosis.explanation import Explanation, explain
from neuroprog.prognosis.fallback import unused_values
from neuroprog.prognosis.judging import ModelParts, Prognosis, evidence_for, judge, report_problems
from neuroprog.runtime.arguments import public
from neuroprog.runtime.arrays import Floats
from neuroprog.runtime.errors import NeuroprogError, OnFault
from neuroprog.runtime.files import PathLike
from neuroprog.runtime.messages import listed, warn

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class Model(ModelParts):
    """A trained model, as `train` and `load_model` return it.

    Examples
    --------
    >>> load_model("model").predict("data", "0284", hours=24).probability
    """

    @public
    def predict(
        self,
        data: PathLike,
        patient_id: str,
        hours: int = LAST_HORIZON,
        *,
        on_fault: OnFault = "stop",
        earlier_looks: bool = True,
        verdict: bool = True,
    ) -> Prognosis:
        """Predict one patient from their files. Whatever is damaged is skipped with a warning.

        Parameters
        ----------
        data : path
            The folder of patients.
        patient_id : str
            The name of the patient's folder within `data`.
        hours : int
            Only the EEG before this many hours from ROSC is used. That after 72 can only rule out
            a verdict.
        on_fault : {"stop", "skip_unreadable", "go_on"}
            What to do if a fault of the machine outlasts the retries; see docs/running.md.
        earlier_looks : bool
            Whether to predict at 12, 24 and 48 h too, since a verdict from then may still stand.
            False is faster, and changes nothing but the verdict, which is more often uncertain.
        verdict : bool
            False skips all work for the verdict, which is then uncertain. Nothing else changes.

        Returns
        -------
        Prognosis
        """
        patient = self._read(data, patient_id, hours, eeg=verdict)
        return judge(
            self, patient, [hours], earlier_looks=earlier_looks, verdict=verdict
        ).prognoses[0]

    @public
    def predict_raw(
        self,
        recordings: Mapping[float, Any] | Iterable[tuple[float, Any]],
        clinical: Mapping[str, object] | None = None,
        hours: int = LAST_HORIZON,
    ) -> Prognosis:
        """Predict one patient from MNE `Raw` objects, which are neither preloaded nor changed.

        Parameters
        ----------
        recordings : mapping, or pairs
            Each `Raw` by the hours from ROSC to its first sample. It may be empty.
        clinical : mapping, optional
            Values named as in `import_edf` or in the patient file, and further predictors.
        hours : int
            Only the EEG before this many hours from ROSC is used, as in `predict`.

        Returns
        -------
        Prognosis

        Examples
        --------
        >>> model.predict_raw({12.5: raw, 36: later}, {"age": 53, "shockable": True}).verdict
        """
        check_horizon(hours)
        patient = patient_from_raws(recordings, clinical)
        if unused := unused_values([*self.recipe.predictors, SIMULATED], patient.clinical):
            warn(f"clinical: this model has no input called {listed(unused)}; ignoring that")
        report_problems(self, patient)
        return judge(self, patient, [hours]).prognoses[0]

    @public
    def predict_hourly(self, data: PathLike, patient_id: str) -> "pd.DataFrame":
        """Return the probability of Poor at every hour from 0 to 72, as the patient page draws it.

        Parameters
        ----------
        data : path
            The folder of patients.
        patient_id : str
            The name of the patient's folder within `data`.

        Returns
        -------
        pandas.DataFrame
            The columns are `hours` and `probability`. Each row uses only the EEG before its hour.

        Examples
        --------
        >>> model.predict_hourly("data", "0284").set_index("hours").probability[24]
        """
        import pandas as pd  # slow to import, and only needed here

        hours, patient = range(LAST_HORIZON + 1), self._read(data, patient_id, LAST_HORIZON)
        by_hour = judge(self, patient, hours, verdict=False).prognoses
        return pd.DataFrame({"hours": hours, "probability": [each.probability for each in by_hour]})

    @public
    def explain(self, data: PathLike, patient_id: str, hours: int = LAST_HORIZON) -> Explanation:
        """Return how much the log odds of Poor fall without each hour.

        Parameters
        ----------
        data : path
            The folder of patients.
        patient_id : str
            The name of the patient's folder within `data`.
        hours : int
            The prognosis at this many hours from ROSC is explained.

        Returns
        -------
        Explanation

        Examples
        --------
        >>> model.explain("data", "0284").hours.nlargest(3)
        """
        return explain(self, self._read(data, patient_id, hours), hours, None)

    @public
    def embed(self, data: PathLike, patient_id: str, hours: int = LAST_HORIZON) -> Floats:
        """Return a network's pooled features for one patient, averaged over its inputs.

        Parameters
        ----------
        data : path
            The folder of patients.
        patient_id : str
            The name of the patient's folder within `data`.
        hours : int
            Only the EEG before this many hours from ROSC is used.

        Returns
        -------
        numpy.ndarray
            One vector, in which an ensemble's members follow each other. Each gives those of its
            last network, as two networks' features do not correspond. It is NaN without EEG.
        """
        if not any(is_neural(member.backbone) for member in self.members):
            raise NeuroprogError(f"{self.recipe.name} has no network to take features from")
        evidence = evidence_for(self, self._read(data, patient_id, hours), hours)
        parts = [
            backbone.pooled_features(own.course)
            for member, own in zip(self.members, evidence, strict=True)
            if is_neural(backbone := member.committee[-1])
        ]
        features = np.concatenate(parts)
        if np.isnan(features).any():
            warn(f"patient {patient_id}: a network got no usable EEG, so its features are NaN")
        return features

    @property
    def networks(self) -> tuple[Any, ...]:
        """The trained torch modules of all members and folds, in order and in evaluation mode."""
        backbones = (backbone for member in self.members for backbone in member.committee)
        return tuple(network for each in backbones for network in getattr(each, "networks", ()))

    def _read(self, data: PathLike, patient_id: str, horizon: int, *, eeg: bool = False) -> Patient:
        """Check the arguments of a prediction, and return its patient.

        With `eeg`, their EEG is there even if the model reads none, to hold a verdict against.
        """
        check_horizon(horizon)
        require_patient(data, patient_id)
        patient = read_patient(data, patient_id, eeg=eeg or bool(self.members))
        report_problems(self, patient)
        return patient


def check_horizon(horizon: int) -> None:
    if not isinstance(horizon, Integral) or horizon < 0:
        raise NeuroprogError(f"hours must be a whole number, 0 or more, not {horizon!r}")
