"""Where networks run, and in which precision and memory layout."""

import os
import warnings
from collections.abc import Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass

import torch
from torch import Tensor, nn

from neuroprog.runtime.arrays import Floats
from neuroprog.runtime.errors import describe
from neuroprog.runtime.machine import gpu_present
from neuroprog.runtime.parallel import in_worker
from neuroprog.runtime.threads import cores
from neuroprog.training.settings import DeviceName, Precision

_CHANNELS_LAST = {4: torch.channels_last, 5: torch.channels_last_3d}


class HalfPrecisionError(ArithmeticError):
    """A network's values do not fit into fp16, so it must go on in fp32."""


@dataclass(frozen=True)
class Device:
    """The device, "cpu" or "cuda", on which networks run, and the precision that they use."""

    kind: str
    dtype: torch.dtype
    gpu_trouble: str = ""  # why the GPU that is there, or was asked for, is not used

    def __str__(self) -> str:
        bits = {torch.float16: "fp16", torch.bfloat16: "bf16"}.get(self.dtype, "fp32")
        return f"the {'GPU' if self.kind == 'cuda' else 'CPU'}, in {bits}"

    @property
    def can_overflow(self) -> bool:
        """Whether it computes in fp16, which ends at 65,504. bf16 has the range of fp32."""
        return self.dtype == torch.float16

    def forked_random_state(self) -> AbstractContextManager[object]:
        """Return a context that restores torch's random state, on the CPU and on this device.

        The device is named, or torch would start CUDA to ask every GPU for its state.
        """
        gpus = [torch.cuda.current_device()] if self.kind == "cuda" else []
        forked: AbstractContextManager[object] = torch.random.fork_rng(gpus)
        return forked

    def autocast(self) -> AbstractContextManager[object]:
        return torch.autocast(self.kind, self.dtype, enabled=self.dtype != torch.float32)

    def place(self, network: nn.Module) -> nn.Module:
        network.to(self.kind)
        if getattr(network, "keeps_layout", False):
            return network
        for parameter in network.parameters():
            if layout := _CHANNELS_LAST.get(parameter.dim()):
                parameter.data = parameter.data.contiguous(memory_format=layout)
        return network

    def empty_batch(self, size: int, shape: Sequence[int]) -> Tensor:
        """Return an unfilled batch in main memory, in the layout that the first layer wants."""
        layout = _CHANNELS_LAST.get(len(shape) + 1, torch.contiguous_format)
        # Only spectrograms are large enough for half precision to pay before the first layer.
        dtype = self.dtype if len(shape) > 2 else torch.float32
        pinned = self.kind == "cuda"
        return torch.empty((size, *shape), dtype=dtype, memory_format=layout, pin_memory=pinned)

    def stack(self, inputs: Sequence[Floats]) -> Tensor:
        batch = self.empty_batch(len(inputs), inputs[0].shape)
        for row, values in zip(batch, inputs, strict=True):
            fill_row(row, values)
        return batch


def fill_row(row: Tensor, values: Floats) -> None:
    """Copy one input into its row of a batch.

    The channels are moved last: a spectrogram and its row are then both contiguous, and torch
    converts several times as fast.
    """
    row.movedim(0, -1).copy_(torch.from_numpy(values).movedim(0, -1))


def choose_device(precision: Precision = "auto", wanted: DeviceName = "auto") -> Device:
    """Return the GPU if it is wanted and works, or else the CPU, and set torch's thread count.

    The "auto" precision is fp16 on CUDA, bf16 on a CPU that has it natively, and fp32 elsewhere.
    """
    # Huge pages spare a tenth of a step in page faults. Torch reads this at its first tensor.
    os.environ.setdefault("THP_MEM_ALLOC_ENABLE", "1")
    # Torch counts the host's cores, not the container's. On a Dask worker it obeys the
    # MKL_NUM_THREADS=1 that Dask sets, and not the user's OMP_NUM_THREADS.
    if torch.get_num_threads() > cores() or in_worker():
        torch.set_num_threads(cores())
    trouble = ""
    if wanted != "cpu" and gpu_present():
        trouble = _gpu_trouble()
        if not trouble:
            torch.backends.cudnn.deterministic = True
            return Device("cuda", torch.float16 if precision == "auto" else torch.float32)
    elif wanted == "cuda":
        trouble = "none is to be seen"
    dtype = torch.bfloat16 if precision == "auto" and native_bf16() else torch.float32
    return Device("cpu", dtype, trouble)


def _gpu_trouble() -> str:
    """Return why the GPU cannot be used, or "" if it can.

    Only a trial tells, as a GPU may be full or too old for this build of torch.
    """
    try:
        with warnings.catch_warnings(action="ignore"):
            torch.cuda.init()
            torch.ones(2, device="cuda").sum().item()
    except (RuntimeError, AssertionError) as error:  # the latter from a build without CUDA
        return describe(error).partition(". Please")[0].rstrip(".")
    return ""


def native_bf16() -> bool:
    """Whether the CPU has bf16 instructions. Emulated bf16 is slower than fp32."""
    features = torch.cpu.get_capabilities()
    return bool(features.get("avx512_bf16") or features.get("amx_bf16"))
