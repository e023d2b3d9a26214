"""What depends on a tensor's device. The CPU runs compiled kernels on NumPy's view of it; others run plain torch."""

from collections.abc import Callable
from functools import partial
from typing import Any

import torch
from torch import Tensor

COMPILED_ON = {"cpu"}
CPU_CHUNK = 1_000_000  # numbers in one intermediate array: larger ones fall out of the processor's cache
GPU_CHUNK = 32_000_000  # 256 MB, since a GPU needs few and large calls


def is_compiled(tensor: Tensor) -> bool:
    return tensor.device.type in COMPILED_ON


def to_native(tensor: Tensor) -> Any:
    """What kernels and searches work on: a NumPy view on the CPU, and elsewhere the tensor itself."""
    tensor = tensor.detach()
    return tensor.numpy() if is_compiled(tensor) else tensor


def to_tensor(array: Any) -> Tensor:
    """The inverse of `to_native`."""
    return torch.as_tensor(array, device=array.device)


class CompiledFunction(torch.autograd.Function):
    """Applies compiled kernels `(forward, backward, *constants)` to blocks, the block of each pair, and more tensors.

    `forward` returns its result, and whatever else `backward` needs. The blocks' gradient is costly, and optional.
    """

    @staticmethod
    def forward(ctx: Any, kernels: tuple, *tensors: Tensor) -> Tensor:
        forward, backward, *constants = kernels
        arrays = [to_native(tensor.contiguous()) for tensor in tensors] + constants
        result, *kept = forward(*arrays)
        ctx.gradients = partial(backward, *arrays, *kept)
        return to_tensor(result)

    @staticmethod
    def backward(ctx: Any, *upstream: Tensor) -> Any:
        moving = ctx.needs_input_grad[1]
        to_blocks, *to_others = map(to_tensor, ctx.gradients(upstream[0].contiguous().numpy(), moving))
        return None, to_blocks if moving else None, None, *to_others


def indices(rows: Tensor) -> Tensor:
    return torch.arange(len(rows), device=rows.device)


def chunks(rows: Tensor, cost: int) -> tuple[Tensor, ...]:
    """A few rows at a time, where one row needs `cost` numbers of working memory."""
    size = max((CPU_CHUNK if rows.is_cpu else GPU_CHUNK) // max(cost, 1), 1)
    return (rows,) if len(rows) <= size else rows.split(size)


def in_chunks(function: Callable[[Tensor], Tensor], rows: Tensor, cost: int) -> Tensor:
    """`function(rows)`, computed on their `chunks`."""
    return torch.cat([function(part) for part in chunks(rows, cost)])
