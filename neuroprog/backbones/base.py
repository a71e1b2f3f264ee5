"""What every system has to do, and what it says about a patient."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar, Generic, TypeVar

from neuroprog.backbones.course import Course, Encoding
from neuroprog.data.clinical import CPC_CLASSES
from neuroprog.data.hours import Hour
from neuroprog.runtime.settings import Settings, Table, to_table
from neuroprog.training.run import Run

MAIN_REASONS = 8

BackboneSettings = TypeVar("BackboneSettings", bound=Settings)


@dataclass(frozen=True)
class Reason:
    """One input's part in an estimate."""

    feature: str
    meaning: str
    value: float  # NaN if it is missing
    unit: str
    contribution: float  # to the log odds before calibration; positive is towards Poor


def main_reasons(reasons: Iterable[Reason]) -> tuple[Reason, ...]:
    ranked = sorted(reasons, key=lambda reason: -abs(reason.contribution))
    return tuple(reason for reason in ranked[:MAIN_REASONS] if reason.contribution)


@dataclass(frozen=True)
class Estimate:
    """A backbone's opinion, before calibration."""

    log_odds: float  # of Poor; unlike a probability it keeps its order at the extremes
    cpc: tuple[float, ...] = (1 / CPC_CLASSES,) * CPC_CLASSES  # probabilities of CPC 1 to 5
    votes: tuple[bool, ...] = ()  # for Poor; without any, the sign of the log odds is the one vote
    reasons: tuple[Reason, ...] = ()
    warnings: tuple[str, ...] = ()


class Backbone(ABC, Generic[BackboneSettings]):
    """A system. It encodes each hour alone, so no hour can leak into an earlier horizon."""

    settings_type: ClassVar[type[Settings]] = Settings  # its tables in a recipe
    encoding_version: ClassVar[int] = 1  # raise it when `encode` changes, to outdate caches
    feature_names: tuple[str, ...] = ()  # for the manifest, which is checked on loading

    def __init__(self, settings: BackboneSettings) -> None:
        self.settings = settings
        self.curve: list[dict[str, float]] = []  # losses by epoch, if there are any

    @abstractmethod
    def encode(self, hour: Hour) -> Encoding | None:
        """What the model needs from one patient-hour; None if it has no usable signal."""

    @abstractmethod
    def fit(self, train: Sequence[Course], validation: Sequence[Course], run: Run) -> None:
        """Learn from labelled courses of both outcomes. `validation` may be empty."""

    @abstractmethod
    def predict(self, course: Course) -> Estimate | None:
        """From a course of at least one hour; None leaves the patient to the fallback."""

    @abstractmethod
    def save(self, folder: Path) -> None:
        """Write what `fit` has learned into an empty folder, without pickle."""

    @abstractmethod
    def load(self, folder: Path) -> None: ...

    def follow(self, course: Course, horizons: Sequence[int]) -> list[Estimate | None]:
        """The estimate at each horizon."""
        cuts = [course.cut(horizon) for horizon in horizons]
        distinct = {len(cut.hours): cut for cut in cuts}
        estimates = self.predict_cuts([cut for cut in distinct.values() if cut.hours])
        by_length = dict(zip(filter(None, distinct), estimates, strict=True))
        return [by_length.get(len(cut.hours)) for cut in cuts]

    def predict_cuts(self, cuts: Sequence[Course]) -> list[Estimate | None]:
        """For several cuts of one course. A backbone may share work between them."""
        return [self.predict(cut) for cut in cuts]

    def encoding_settings(self) -> Table:
        """The settings that `encode` depends on: the `[encoding]` table, or else all."""
        return to_table(getattr(self.settings, "encoding", self.settings))

    def pretrained_networks(self) -> tuple[str, ...]:
        """The timm weights that must have been fetched before training."""
        return ()

    def stops_early(self) -> bool:
        """Whether `fit` needs validation patients even when calibration does not."""
        return False

    def cost(self) -> float:
        """Roughly, the PFLOP to train on I-CARE. An ensemble divides its time limit by this."""
        return 1


AnyBackbone = Backbone[Any]
