"""The input of `convnext`: short segments of the bipolar leads, z-scored."""

from dataclasses import dataclass

from neuroprog.backbones.neural.segment_inputs import Montage, SegmentEncoding
from neuroprog.runtime.settings import PositiveOrZero


@dataclass(frozen=True)
class ConvnextEncoding(SegmentEncoding):
    montage: Montage = "bipolar"
    min_record_seconds: PositiveOrZero = 300
