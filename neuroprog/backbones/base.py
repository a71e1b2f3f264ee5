"""The interface that every system implements, `Backbone`, and its answer, `Estimate`."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar, Generic, TypeVar

from neuroprog.backbones.course import Course, EncodedHour, Encoding
from neuroprog.data.clinical import CPC_CLASSES
from neuroprog.data.hours import Hour
from neuroprog.runtime.settings import Settings
from neuroprog.training.run import Run

MAIN_REASONS = 8  # how many reasons an estimate keeps
SURELY_GOOD = -1e9  # log odds; finite, so that they can be calibrated

BackboneSettings = TypeVar("BackboneSettings", bound=Settings)


@dataclass(frozen=True)
class Reason:
    feature: str
    meaning: str
    value: float  # NaN if it is missing
    unit: str
    contribution: float  # to the log odds before calibration; positive is towards Poor


def main_reasons(reasons: Iterable[Reason]) -> tuple[Reason, ...]:
    """Return the largest contributions in either direction, largest first, without zeros."""
    ranked = sorted(reasons, key=lambda reason: -abs(reason.contribution))
    return tuple(reason for reason in ranked[:MAIN_REASONS] if reason.contribution)


@dataclass(frozen=True)
class Estimate:
    """A backbone's prediction for one course, before calibration.

    Parameters
    ----------
    log_odds : float
        The log odds of Poor. Unlike probabilities, they do not round to ties at the extremes.
    cpc : tuple of float
        The probabilities of CPC 1 to 5. Only their split within each outcome is used.
    votes : tuple of bool
        True is a vote for Poor. Without any, the log odds are the one vote. Under the rule
        "vote", a vote for Poor counts only if its log odds pass the model's threshold.
    reasons : tuple
        The features that contribute most to the log odds.
    warnings : tuple of str
        Messages that are passed on to the `Prognosis`.
    vote_log_odds : tuple of float
        The log odds whose signs are the `votes`. With them, the threshold alone decides each vote.
        Without them, a vote for Poor has the estimate's log odds, and one for Good stays so.

    Examples
    --------
    >>> Estimate(log_odds=1.2, votes=(True, True, False))
    """

    log_odds: float
    cpc: tuple[float, ...] = (1 / CPC_CLASSES,) * CPC_CLASSES
    votes: tuple[bool, ...] = ()
    reasons: tuple[Reason, ...] = ()
    warnings: tuple[str, ...] = ()
    vote_log_odds: tuple[float, ...] = ()

    def ballots(self) -> tuple[float, ...]:
        """Return the log odds behind each vote."""
        if [each > 0 for each in self.vote_log_odds] == list(self.votes):
            return self.vote_log_odds or (self.log_odds,)
        return tuple(self.log_odds if vote else SURELY_GOOD for vote in self.votes)


class Backbone(ABC, Generic[BackboneSettings]):
    """A system that predicts from EEG. Derive from it, and name it with `register_backbone`.

    Write `encode`, `fit`, `predict`, `save` and `load`; docs/architecture.md has an example.
    Each hour is encoded alone, so that none can leak into an earlier horizon. Training fits one
    instance for each fold, and a new patient gets the mean log odds of that committee.

    Parameters
    ----------
    settings : Settings
        The recipe's tables, as an instance of `settings_type`. Kept as `self.settings`.

    Attributes
    ----------
    settings_type : type
        A frozen dataclass derived from `Settings`.
    encode_function : function, optional
        Takes the recipe's `[encoding]` settings and an hour, and stands in for an `encode` method.
        Its hours stay in the cache when other settings or methods change.
    encoding_version : int
        Increase it when `encode` gives other values, so that an older model opens with a warning.
        The cache notices an edit to the code by itself.
    feature_names : tuple of str
        Its named inputs, if it has any. They are saved with the model.
    predictors : tuple of str
        The further predictors that the recipe names, for `course.clinical.predictor(name)`.
    reads_whole_hours : bool
        Set it if `encode` reads all of an hour and wants all 19 electrodes. Otherwise its reads
        are watched, to tell whether the signal that it got is EEG.
    reads_voltage : bool
        Whether its answer depends on the EEG's size. If so, which is the default, it gives no
        verdict of poor on an EEG whose gain is in doubt.
    cost : float
        The rough PFLOP of training on I-CARE, by which an ensemble divides its time.
    extra : str
        The optional extra of neuroprog that it needs, for the model card.
    """

    settings_type: ClassVar[type[Settings]] = Settings
    encode_function: ClassVar[Callable[[Any, Hour], Encoding | None] | None] = None
    encoding_version: ClassVar[int] = 1
    feature_names: tuple[str, ...] = ()
    predictors: tuple[str, ...] = ()
    reads_whole_hours: ClassVar[bool] = False
    reads_voltage: bool = True
    cost: ClassVar[float] = 1
    extra: ClassVar[str] = ""

    def __init__(self, settings: BackboneSettings) -> None:
        self.settings = settings
        self.curve: list[dict[str, float]] = []  # losses by epoch, if there are any

    def encode(self, hour: Hour) -> Encoding | None:
        """Encode an hour as NumPy arrays by name, or return None if it is unusable."""
        if (function := type(self).encode_function) is None:
            raise NotImplementedError(f"{type(self).__name__} needs an `encode` method")
        return function(getattr(self.settings, "encoding", self.settings), hour)

    @abstractmethod
    def fit(self, train: Sequence[Course], validation: Sequence[Course], run: Run) -> None:
        """Learn from courses of both outcomes. `validation` may be empty."""

    @abstractmethod
    def predict(self, course: Course) -> Estimate | None:
        """Return the estimate for a course, which has at least one hour.

        None leaves the patient to the clinical fallback.
        """

    @abstractmethod
    def save(self, folder: Path) -> None:
        """Write what `fit` has learned into an empty folder, without pickle."""

    @abstractmethod
    def load(self, folder: Path) -> None:
        """Read what `save` has written."""

    def adopt_feature_names(self, saved: tuple[str, ...]) -> None:
        """Check, after `load`, the `feature_names` that the model was trained on.

        By default they must equal the present ones. A backbone that selects its inputs by name
        takes them over instead, so that its saved models still work when features are added.
        """
        if saved != tuple(self.feature_names):
            raise ValueError("its feature names are not those that this neuroprog computes")

    def predict_cuts(self, cuts: Sequence[Course]) -> list[Estimate | None]:
        """Return `predict` of one course at several horizons. Override it to share their work."""
        return [self.predict(cut) for cut in cuts]

    def hours_used(self, course: Course) -> Sequence[EncodedHour]:
        """Return the hours on which the estimate rests. A verdict needs these to be EEG."""
        return course.hours

    def holds_patients(self) -> bool:
        """Whether what it saves has single patients' values, so that it must not be exported."""
        return False

    def stops_early(self) -> bool:
        """Whether `fit` needs validation patients, who are then taken from its training ones."""
        return False


AnyBackbone = Backbone[Any]
