"""The clinical values as named numbers. The hospital is never one of them."""

from typing import NamedTuple

import numpy as np

from neuroprog.backbones.base import Reason
from neuroprog.data.clinical import Clinical
from neuroprog.runtime.arrays import Floats

HYPOTHERMIA_BELOW_C = 35  # parts the two usual targets, 33 and 36 °C


class Column(NamedTuple):
    name: str
    meaning: str
    unit: str
    direction: int  # 1 where a higher value is known to mean Poor, -1 where it means Good

    def reason(self, value: float, contribution: float) -> Reason:
        return Reason(self.name, self.meaning, float(value), self.unit, float(contribution))


YES_NO = "yes/no"
CLINICAL_COLUMNS = (
    Column("age", "age", "years", 1),
    Column("male", "male sex", YES_NO, 0),
    Column("rosc", "time from arrest to ROSC", "min", 1),
    Column("ohca", "arrest out of hospital", YES_NO, 0),
    Column("shockable", "shockable rhythm", YES_NO, -1),
    Column("ttm_33", "cooled to 33 °C", YES_NO, 0),
    Column("ttm_36", "held at 36 °C", YES_NO, 0),
)


def clinical_row(clinical: Clinical) -> Floats:
    """In the order of CLINICAL_COLUMNS, with NaN for what is missing."""
    cooled = clinical.ttm is not None and clinical.ttm < HYPOTHERMIA_BELOW_C
    held = clinical.ttm is not None and not cooled
    values = (clinical.age, clinical.male, clinical.rosc, clinical.ohca, clinical.shockable)
    return np.array([*values, cooled, held], float)
