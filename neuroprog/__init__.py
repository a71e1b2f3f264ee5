"""Neurological prognosis after cardiac arrest from EEG. For research only."""

__version__ = "0.1.0"
