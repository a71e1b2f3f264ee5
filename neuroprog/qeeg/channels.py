"""Which bipolar channels to derive from the electrodes at hand, and where they lie."""

import math
from collections.abc import Sequence

from neuroprog.dsp.montage import LONGITUDINAL, Pair

# The head from above, in steps of one electrode: x to the right, y to the front.
POSITIONS = {
    "Fp1": (-0.6, 1.9), "Fp2": (0.6, 1.9),
    "F7": (-1.6, 1.2), "F3": (-0.8, 1.0), "Fz": (0.0, 1.0), "F4": (0.8, 1.0), "F8": (1.6, 1.2),
    "T3": (-2.0, 0.0), "C3": (-1.0, 0.0), "Cz": (0.0, 0.0), "C4": (1.0, 0.0), "T4": (2.0, 0.0),
    "T5": (-1.6, -1.2), "P3": (-0.8, -1.0), "Pz": (0.0, -1.0), "P4": (0.8, -1.0), "T6": (1.6, -1.2),
    "O1": (-0.6, -1.9), "O2": (0.6, -1.9),
}  # fmt: skip
_AT = {position: name for name, position in POSITIONS.items()}


def choose_pairs(recorded: Sequence[str], working: Sequence[str]) -> list[Pair]:
    """The longitudinal channels that were recorded; if none works, nearest neighbours too."""
    pairs = [pair for pair in LONGITUDINAL if set(pair) <= set(recorded)]
    if any(set(pair) <= set(working) for pair in pairs):
        return pairs
    if len(working) >= 2:
        return pairs + _nearest_pairs(working)
    return pairs or _nearest_pairs(recorded)  # all will be rejected, but for a stated cause


def frontness(pair: Pair) -> float:
    """Positive in front of the central line, negative behind it."""
    return POSITIONS[pair[0]][1] + POSITIONS[pair[1]][1]


def mirror_images(pairs: Sequence[Pair]) -> list[tuple[int, int]]:
    """Indices of each left channel and of its counterpart on the right."""
    found = []
    for left, pair in enumerate(pairs):
        first, second = (_AT[-POSITIONS[name][0], POSITIONS[name][1]] for name in pair)
        if POSITIONS[pair[0]][0] + POSITIONS[pair[1]][0] < 0 and (first, second) in pairs:
            found.append((left, pairs.index((first, second))))
    return found


def _nearest_pairs(electrodes: Sequence[str]) -> list[Pair]:
    order = list(POSITIONS).index
    pairs = set()
    for name in electrodes:
        others = [(math.dist(POSITIONS[name], POSITIONS[other]), other) for other in electrodes]
        for _, nearest in sorted(others)[1:2]:
            first, second = sorted((name, nearest), key=order)
            pairs.add((first, second))
    return sorted(pairs)
