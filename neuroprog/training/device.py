"""Where networks run, and in which precision and memory layout."""

import os
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass

import torch
from torch import Tensor, nn

from neuroprog.runtime.arrays import Floats
from neuroprog.runtime.parallel import cores
from neuroprog.training.settings import Precision

_CHANNELS_LAST = {4: torch.channels_last, 5: torch.channels_last_3d}


@dataclass(frozen=True)
class Device:
    kind: str
    dtype: torch.dtype

    def autocast(self) -> AbstractContextManager[object]:
        return torch.autocast(self.kind, self.dtype, enabled=self.dtype != torch.float32)

    def place(self, network: nn.Module) -> nn.Module:
        for parameter in network.to(self.kind).parameters():
            if layout := _CHANNELS_LAST.get(parameter.dim()):
                parameter.data = parameter.data.contiguous(memory_format=layout)
        return network

    def empty_batch(self, size: int, shape: Sequence[int]) -> Tensor:
        """A batch in main memory, already in the layout that the first layer wants."""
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
    """With the channels last both are contiguous, and torch converts several times as fast."""
    row.movedim(0, -1).copy_(torch.from_numpy(values).movedim(0, -1))


def choose_device(precision: Precision = "auto") -> Device:
    """fp16 on CUDA, bf16 on a CPU that does it natively, and fp32 elsewhere."""
    # Huge pages spare a tenth of a step in page faults. Torch reads this at its first tensor.
    os.environ.setdefault("THP_MEM_ALLOC_ENABLE", "1")
    # Torch counts the host's cores, not the container's.
    if torch.get_num_threads() > cores():
        torch.set_num_threads(cores())
    if torch.cuda.is_available():
        torch.backends.cudnn.deterministic = True
        return Device("cuda", torch.float16 if precision == "auto" else torch.float32)
    return Device("cpu", torch.bfloat16 if precision == "auto" and native_bf16() else torch.float32)


@contextmanager
def memory_errors() -> Iterator[None]:
    """Torch reports a lack of memory as a RuntimeError; make it Python's own MemoryError."""
    try:
        yield
    except RuntimeError as error:
        if isinstance(error, torch.OutOfMemoryError) or "can't allocate memory" in str(error):
            raise MemoryError from None
        raise


def native_bf16() -> bool:
    """Emulated bf16 is slower than fp32."""
    features = torch.cpu.get_capabilities()
    return bool(features.get("avx512_bf16") or features.get("amx_bf16"))
