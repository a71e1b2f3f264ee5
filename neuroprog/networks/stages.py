"""Settings that the 1-D ResNets share."""

from dataclasses import dataclass

from neuroprog.runtime.settings import Count, Settings, Share


@dataclass(frozen=True)
class StageSettings(Settings):
    widths: tuple[Count, ...]
    kernels: tuple[Count, ...]
    blocks: Count  # in each stage
    dropout: Share

    def __post_init__(self) -> None:
        if not self.widths or len(self.widths) != len(self.kernels):
            raise ValueError("widths and kernels need one entry for each stage")
        if not all(kernel % 2 for kernel in self.kernels):
            raise ValueError("kernels must be odd")
