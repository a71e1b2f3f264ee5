"""Bipolar derivations."""

from collections.abc import Sequence
from itertools import pairwise

from neuroprog.runtime.arrays import Floats

Pair = tuple[str, str]

_CHAINS = (
    ("Fp1", "F7", "T3", "T5", "O1"),
    ("Fp2", "F8", "T4", "T6", "O2"),
    ("Fp1", "F3", "C3", "P3", "O1"),
    ("Fp2", "F4", "C4", "P4", "O2"),
    ("Fz", "Cz", "Pz"),
)
LONGITUDINAL: tuple[Pair, ...] = tuple(pair for chain in _CHAINS for pair in pairwise(chain))


def bipolar(
    signals: Floats, channels: Sequence[str], pairs: Sequence[Pair] = LONGITUDINAL
) -> Floats:
    """(channels, samples) -> (pairs, samples). A pair with a NaN electrode is NaN."""
    first, second = ([channels.index(pair[side]) for pair in pairs] for side in (0, 1))
    derived = signals[first]
    derived -= signals[second]
    return derived
