"""The `blocks` of format 2, which keeps training rows for its kernel machine and its fillers."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from neuroprog.backbones.blocks.backbone import Blocks
from neuroprog.runtime.arrays import Floats
from neuroprog.training.regressions import Margins, load_arrays, save_arrays
from neuroprog.training.trees import Trees


@dataclass(frozen=True, eq=False)
class ExactMargins(Margins):
    supports: Floats  # (vectors, columns) in float16

    def basis(self, scores: Floats, gamma: float) -> Floats:
        others = self.supports.astype(np.float32)
        squares = np.vecdot(scores, scores)[:, None] + np.vecdot(others, others)
        return np.asarray(np.exp(-gamma * (squares - 2 * scores @ others.T)))


class BlocksWithRows(Blocks):
    def save(self, folder: Path) -> None:
        super().save(folder)
        save_arrays(folder / "fillers.safetensors", self.rows)

    def load(self, folder: Path) -> None:
        self.margins, self.trees = ExactMargins.load(folder), Trees.load(folder)
        self.rows = load_arrays(folder / "fillers.safetensors")

    def holds_patients(self) -> bool:
        return True

    def _fillers(self) -> Floats:
        return self.rows["fillers"]
