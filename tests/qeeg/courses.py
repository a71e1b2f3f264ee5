"""Courses made straight from feature values, without any signal."""

from dataclasses import dataclass

import numpy as np

from neuroprog.backbones.course import Course
from neuroprog.backbones.qeeg.backbone import Qeeg, QeegSettings
from neuroprog.data.clinical import Clinical
from neuroprog.data.hours import Hour
from neuroprog.qeeg.catalogue import FEATURE_NAMES
from neuroprog.qeeg.continuity import background_class
from neuroprog.qeeg.space import LOG_COVARIANCE_NAMES
from neuroprog.runtime.settings import from_table
from neuroprog.training.run import Run

SMALL = {"cuts": 8, "trees": {"rounds": 40, "learning_rate": 0.2, "min_child_weight": 1}}


@dataclass
class Encoded:
    source: Hour
    arrays: dict

    def __getitem__(self, name):
        return self.arrays[name]


def course_of(hours, poor=None, clinical=Clinical(), log_covariance=np.nan, **features):
    """A feature is one value, or one an hour. Those that are not given are missing."""
    features = {"rms_uv": 20, "continuity": 1} | features
    table = np.full((len(hours), len(FEATURE_NAMES)), np.nan, np.float32)
    for name, values in features.items():
        table[:, FEATURE_NAMES.index(name)] = values
    classes = [background_class(value) for value in table[:, FEATURE_NAMES.index("continuity")]]
    table[:, FEATURE_NAMES.index("background_class")] = classes
    covariance = np.full(len(LOG_COVARIANCE_NAMES), log_covariance, np.float32)
    encoded = (
        Encoded(Hour(int(hour), ()), {"features": row, "log_covariance": covariance})
        for hour, row in zip(hours, table, strict=True)
    )
    return Course("0001", clinical, tuple(encoded), poor)


def fitted(courses, seed=0, **settings):
    model = Qeeg(from_table(QeegSettings, SMALL | settings))
    model.fit(courses, [], Run(seed))
    return model


def log_odds(model, courses):
    return np.array([model.predict(course).log_odds for course in courses])
