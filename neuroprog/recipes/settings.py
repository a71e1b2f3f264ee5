"""The settings that every recipe has, whatever its backbone."""

from dataclasses import dataclass, field
from typing import Annotated, Literal

from pydantic import AfterValidator, BeforeValidator, Field, Strict

from neuroprog.backbones.columns import CLINICAL_FEATURES
from neuroprog.data.clinical import STANDARD_NAMES
from neuroprog.data.fields import name_key
from neuroprog.runtime.messages import quoted
from neuroprog.runtime.settings import AnyCase, Flag, PositiveOrZero, Settings, Share
from neuroprog.training.trees import TreeSettings

Rate = Annotated[float, Field(gt=0, lt=1)]


def _as_list(names: object) -> object:
    """Split a string at its commas, as `--set predictors=NSE,Lactate` gives one string."""
    return names.split(",") if isinstance(names, str) else names


def _further_names(names: tuple[str, ...]) -> tuple[str, ...]:
    keys = [name_key(name) for name in names]
    usual = {"", *map(name_key, [*STANDARD_NAMES, *(each.name for each in CLINICAL_FEATURES)])}
    for name, key in zip(names, keys, strict=True):
        if key in usual or keys.count(key) > 1:
            raise ValueError(f"should name each further predictor once, so without {quoted(name)}")
    return tuple(name.strip() for name in names)


Predictors = Annotated[
    tuple[str, ...], Strict(False), BeforeValidator(_as_list), AfterValidator(_further_names)
]


@dataclass(frozen=True)
class ValidationSettings(Settings):
    """How patients are held out of training, for early stopping and calibration."""

    # Of a fold's training patients, to stop early by. Without folds, they also calibrate.
    share: Annotated[float, Field(ge=0, le=0.5)] = 0.2
    folds: Annotated[int, Field(ge=0, le=100)] = 5  # the committee's size; 0 is one backbone

    def __post_init__(self) -> None:
        if self.folds == 1:
            raise ValueError("folds should be 0, or at least 2")


@dataclass(frozen=True)
class DecisionSettings(Settings):
    """How the Challenge's label (Good or Poor) and the CPC are derived from a model's output.

    The `rule` calls a patient Poor by:
    - "vote": most votes, each cast at a threshold that is set for `false_positive_rate`.
    - "plain_vote": most votes, each cast at one half as in the papers. Nothing limits its errors.
    - "threshold": a probability above `threshold`.
    - "conformal": a threshold set on held-out Good patients, for `false_positive_rate`.
    """

    rule: Annotated[Literal["vote", "plain_vote", "threshold", "conformal"], AnyCase] = "conformal"
    threshold: Share = 0.5
    false_positive_rate: Rate = 0.05
    cpc: Annotated[Literal["median", "mean"], AnyCase] = "median"


@dataclass(frozen=True)
class VerdictSettings(Settings):
    """The error rates that the verdict allows.

    Each is the share of patients who get the wrong verdict at any of the four horizons.
    """

    false_poor_rate: Rate = 0.05  # of the patients with a Good outcome
    false_good_rate: Rate = 0.1  # of the patients with a Poor outcome
    pool_hospitals: Flag = False  # decides more patients, but promises nothing at a new hospital
    # With which this one model keeps the rates. At 0 they hold only on average over models.
    confidence: Annotated[float, Field(ge=0, lt=1)] = 0.9


@dataclass(frozen=True)
class FallbackSettings(Settings):
    """The model that predicts from clinical values alone, as for a patient without EEG."""

    # "imputed" is Weimann and Conrad's: XGBoost's own defaults in place of `trees`.
    kind: Annotated[Literal["monotone", "imputed"], AnyCase] = "monotone"
    trees: TreeSettings = field(default_factory=TreeSettings)


@dataclass(frozen=True)
class EnsembleSettings(Settings):
    shrinkage: Share = 0.5  # 0 trusts the fitted weights; 1 makes them equal


@dataclass(frozen=True)
class CommonSettings(Settings):
    seed: Annotated[int, Field(ge=0, lt=2**31)] = 0
    limit_hours: PositiveOrZero = 0  # of wall clock for training; 0 fits the organisers' limit
    predictors: Predictors = ()  # extra clinical variables, by their names in the patient file
    validation: ValidationSettings = field(default_factory=ValidationSettings)
    decision: DecisionSettings = field(default_factory=DecisionSettings)
    verdict: VerdictSettings = field(default_factory=VerdictSettings)
    fallback: FallbackSettings = field(default_factory=FallbackSettings)
    ensemble: EnsembleSettings = field(default_factory=EnsembleSettings)
