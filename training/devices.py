"""Getting the most from the processor or GPU at hand."""

from collections.abc import Callable

import torch
from torch import Tensor

_CALLS_BEFORE_RECORDING = 3


def fastest_dtype(device: torch.device) -> torch.dtype:
    """bfloat16 where it is not emulated. It holds every whole number of 8 bits."""
    if device.type == "cuda":
        is_native = torch.cuda.is_bf16_supported(including_emulation=False)
    else:
        is_native = device.type == "cpu" and torch.cpu._is_avx512_bf16_supported()
    return torch.bfloat16 if is_native else torch.float32


def replayed(work: Callable[..., None], device: torch.device) -> Callable[..., None]:
    """On a GPU, `work` is recorded for each shape of its tensors, since its kernels are many and short."""
    if device.type != "cuda":
        return work
    calls: dict[tuple[torch.Size, ...], int] = {}
    records: dict[tuple[torch.Size, ...], tuple[torch.cuda.CUDAGraph, list[Tensor]]] = {}
    stream = torch.cuda.Stream(device)

    def replay(*tensors: Tensor) -> None:
        key = tuple(tensor.shape for tensor in tensors)
        calls[key] = calls.get(key, 0) + 1
        if calls[key] <= _CALLS_BEFORE_RECORDING:
            torch.cuda.synchronize(device)
            with torch.cuda.stream(stream):
                work(*tensors)
            torch.cuda.synchronize(device)
            return
        if key not in records:
            records[key] = graph, kept = torch.cuda.CUDAGraph(), [tensor.clone() for tensor in tensors]
            # The loader's thread goes on pinning memory meanwhile.
            with torch.cuda.graph(graph, stream=stream, capture_error_mode="thread_local"):
                work(*kept)
        graph, kept = records[key]
        for place, tensor in zip(kept, tensors, strict=True):
            place.copy_(tensor)
        graph.replay()

    return replay
