"""The input of `qeeg`: an hour's clinical features, also used by the feature table and reports."""

import numpy as np

from neuroprog.backbones.course import Encoding
from neuroprog.data.hours import Hour
from neuroprog.qeeg.catalogue import FEATURE_NAMES
from neuroprog.qeeg.hour import HourAnalysis, WindowAnalysis, analyse_hour
from neuroprog.qeeg.patterns import FeatureSettings


def encode(settings: FeatureSettings, hour: Hour) -> Encoding | None:
    """Return the hour's analysis as arrays, or None if it is unusable.

    Only the reports need `windows`, which has a row for each analysed window.
    """
    analysis = analyse_hour(hour, settings)
    if not analysis.usable:
        return None
    rows = [[each.start, each.seconds, *each.features, *each.spectrum] for each in analysis.windows]
    return {
        "features": analysis.features,
        "log_covariance": analysis.log_covariance,
        "windows": np.array(rows),
    }


def decode(encoding: Encoding) -> HourAnalysis:
    windows = tuple(
        WindowAnalysis(row[0], row[1], *np.split(row[2:], [len(FEATURE_NAMES)]))
        for row in encoding["windows"]
    )
    return HourAnalysis(encoding["features"], True, windows, encoding["log_covariance"])
