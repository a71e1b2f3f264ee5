"""Neurological prognosis after cardiac arrest from EEG. For research only.

Begin with `train`, `load_model` and `cross_validate`, or with `extract_features`, which needs no
model. The names here are the whole public API; the modules inside the package are internal.

Examples
--------
>>> import neuroprog
>>> neuroprog.simulate_cohort("data", patients=40, seconds=30, every=24)
>>> neuroprog.train("data", "model", "qeeg:quick").predict("data", "0001")
"""

import lazy_loader

from neuroprog.runtime.code import read_sources

__version__ = "0.3.0"

# `__init__.pyi` lists the names. Each is imported on first use, so `--help` needs no torch.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)

read_sources()  # before any of them can be edited
