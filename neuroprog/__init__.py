"""Neurological prognosis after cardiac arrest from EEG. For research only.

The names here are the whole public API; docs/api.md describes them. Each is imported when it is
first used, so that scoring and `--help` need not wait for torch.
"""

import importlib
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

if TYPE_CHECKING:
    from neuroprog.backbones.base import Backbone as Backbone
    from neuroprog.backbones.base import Estimate as Estimate
    from neuroprog.backbones.registry import register_backbone as register_backbone
    from neuroprog.data.check import check_data as check_data
    from neuroprog.data.edf_import import import_edf as import_edf
    from neuroprog.evaluation.crossvalidation import cross_validate as cross_validate
    from neuroprog.evaluation.evaluate import evaluate as evaluate
    from neuroprog.evaluation.features import extract_features as extract_features
    from neuroprog.prognosis.model import Model as Model
    from neuroprog.prognosis.model import Prognosis as Prognosis
    from neuroprog.prognosis.predict import predict as predict
    from neuroprog.prognosis.storage import load_model as load_model
    from neuroprog.prognosis.train import train as train
    from neuroprog.prognosis.weights import fetch_weights as fetch_weights
    from neuroprog.report.cohort import write_cohort_report as write_cohort_report
    from neuroprog.report.patient import write_patient_report as write_patient_report
    from neuroprog.runtime.errors import NeuroprogError as NeuroprogError
    from neuroprog.runtime.settings import Settings as Settings
    from neuroprog.simulate.cohort import simulate_cohort as simulate_cohort

_HOMES = {
    "Backbone": "backbones.base",
    "Estimate": "backbones.base",
    "register_backbone": "backbones.registry",
    "check_data": "data.check",
    "import_edf": "data.edf_import",
    "cross_validate": "evaluation.crossvalidation",
    "evaluate": "evaluation.evaluate",
    "extract_features": "evaluation.features",
    "Model": "prognosis.model",
    "Prognosis": "prognosis.model",
    "predict": "prognosis.predict",
    "load_model": "prognosis.storage",
    "train": "prognosis.train",
    "fetch_weights": "prognosis.weights",
    "write_cohort_report": "report.cohort",
    "write_patient_report": "report.patient",
    "NeuroprogError": "runtime.errors",
    "Settings": "runtime.settings",
    "simulate_cohort": "simulate.cohort",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'neuroprog' has no attribute '{name}'")
    return getattr(importlib.import_module(f"neuroprog.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*_HOMES, "__version__"]
