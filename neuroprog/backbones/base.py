"""The interface that every system implements, `Backbone`, and its answer, `Estimate`."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, ClassVar, Generic, Self, TypeVar

from neuroprog.backbones.course import Course, EncodedHour, Encoding
from neuroprog.data.clinical import CPC_CLASSES
from neuroprog.data.hours import Hour
from neuroprog.runtime.arrays import Floats
from neuroprog.runtime.messages import each_message_once
from neuroprog.runtime.settings import Settings, Table, to_table
from neuroprog.training.run import Run

MAIN_REASONS = 8  # how many reasons an estimate keeps
SURELY_GOOD = -1e9  # log odds; finite, so that they can be calibrated

BackboneSettings = TypeVar("BackboneSettings", bound=Settings)


@dataclass(frozen=True)
class Reason:
    """The contribution of one feature to an estimate, with the feature's value."""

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
        Workers start sooner with it, if its module does not import torch.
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
    """

    settings_type: ClassVar[type[Settings]] = Settings
    encode_function: ClassVar[Callable[[Any, Hour], Encoding | None] | None] = None
    encoding_version: ClassVar[int] = 1
    feature_names: tuple[str, ...] = ()
    predictors: tuple[str, ...] = ()
    reads_whole_hours: ClassVar[bool] = False
    reads_voltage: ClassVar[bool] = True
    # Whether `fit`, unless it stops early, uses its validation patients only for learning curves.
    draws_curves: ClassVar[bool] = False

    def __init__(self, settings: BackboneSettings) -> None:
        self.settings = settings
        self.curve: list[dict[str, float]] = []  # losses by epoch, if there are any

    def encode(self, hour: Hour) -> Encoding | None:
        """Encode an hour as NumPy arrays by name, or return None if it is unusable."""
        return self._bound_encode_function()(hour)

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

    def encoder(self) -> Callable[[Hour], Encoding | None]:
        """Return `encode` in the form that is sent to workers."""
        is_overridden = type(self).encode is not Backbone.encode
        return self.encode if is_overridden else self._bound_encode_function()

    def _bound_encode_function(self) -> Callable[[Hour], Encoding | None]:
        """Return `encode_function` with the encoding settings as its first argument."""
        if (function := type(self).encode_function) is None:
            raise NotImplementedError(f"{type(self).__name__} needs an `encode` method")
        return partial(function, getattr(self.settings, "encoding", self.settings))

    def adopt_feature_names(self, saved: tuple[str, ...]) -> None:
        """Check, after `load`, the `feature_names` that the model was trained on.

        By default they must equal the present ones. A backbone that selects its inputs by name
        takes them over instead, so that its saved models still work when features are added.
        """
        if saved != tuple(self.feature_names):
            raise ValueError("its feature names are not those that this neuroprog computes")

    def speakers(self, committee: Sequence[Self]) -> Sequence[Self]:
        """Return the backbones whose mean estimate is that of a committee: by default, all."""
        return committee

    def follow(self, course: Course, horizons: Sequence[int]) -> list[Estimate | None]:
        """Return the estimate at each horizon, or None where the course has no hour before it."""
        cuts = [course.cut(horizon) for horizon in horizons]
        distinct = {len(cut.hours): cut for cut in cuts}
        estimates = self.predict_cuts([cut for cut in distinct.values() if cut.hours])
        by_length = dict(zip(filter(None, distinct), estimates, strict=True))
        return [by_length.get(len(cut.hours)) for cut in cuts]

    def predict_cuts(self, cuts: Sequence[Course]) -> list[Estimate | None]:
        """Return `predict` of several cuts of one course. Override it to share their work."""
        return [self.predict(cut) for cut in cuts]

    def predict_subsets(self, subsets: Sequence[Course]) -> list[Estimate | None]:
        """Return `predict` for each of several subsets of one course's hours."""
        return [self.predict(subset) for subset in subsets]

    def pooled_features(self, course: Course) -> Floats | None:
        """Return what a network makes of the course before its last layers; None without one."""
        return None

    def hours_used(self, course: Course) -> Sequence[EncodedHour]:
        """Return the hours on which the estimate rests. A verdict needs these to be EEG."""
        return course.hours

    def encoding_settings(self) -> Table:
        """Return the settings that `encode` depends on: the `[encoding]` table, or else all."""
        return to_table(getattr(self.settings, "encoding", self.settings))

    def pretrained_networks(self) -> tuple[str, ...]:
        """Return the names of the timm weights that must be fetched before training."""
        return ()

    def announce_device(self, *, training: bool) -> None:
        """Tell the user on which device the backbone's networks run, if it has any."""
        return

    def holds_patients(self) -> bool:
        """Whether what it saves has single patients' values, so that it must not be exported."""
        return False

    def start_from(self, trained: Self) -> bool:
        """Let `fit` go on from what a trained backbone has learned, and return whether it can."""
        return False

    def stops_early(self) -> bool:
        """Whether `fit` needs validation patients, who are then taken from its training ones."""
        return False

    def cost(self) -> float:
        """Return the rough PFLOP of training on I-CARE, by which an ensemble divides its time."""
        return 1


AnyBackbone = Backbone[Any]


def announce_device(backbones: Iterable[AnyBackbone], *, training: bool) -> None:
    """Say which device is used, once for the whole ensemble."""
    with each_message_once():
        for backbone in backbones:
            backbone.announce_device(training=training)
