"""Three matrix products whose structure halves their cost on a CPU, or better, with their gradients."""

from typing import Any

import numpy as np
import torch
from scipy.linalg.blas import dtrmm
from torch import Tensor

from rhokg.numerics.compiling import compiled
from rhokg.numerics.device import CompiledFunction, in_chunks, indices, is_compiled, to_native, to_tensor

_compiled = compiled(fastmath={"reassoc", "contract"})


def times_triangular(rows: Tensor, upper: Tensor) -> Tensor:
    """rows @ upper, for a constant upper triangular matrix."""
    return _Triangular.apply(rows, upper) if is_compiled(rows) and len(upper) else rows @ upper


def gathered(blocks: Tensor, rows: Tensor, vectors: Tensor) -> Tensor:
    """vectors[p] @ blocks[rows[p]].T (P x q x L), from blocks (X x L x n) and vectors (P x q x n)."""
    if is_compiled(blocks):
        return CompiledFunction.apply((_gathered, _scattered), blocks, rows, vectors)
    return in_chunks(lambda part: vectors[part] @ blocks[rows[part]].mT, indices(rows), blocks[0].numel())


class _Triangular(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, rows: Tensor, upper: Tensor) -> Tensor:
        ctx.lower = upper.numpy().T
        return to_tensor(dtrmm(1.0, ctx.lower, to_native(rows).T, lower=True).T)

    @staticmethod
    def backward(ctx: Any, *upstream: Tensor) -> Any:
        return to_tensor(dtrmm(1.0, ctx.lower, upstream[0].numpy().T, lower=True, trans_a=True).T), None


class Moments(torch.autograd.Function):
    """V r (X x L) and V V' (X x L x L), from V (X x L x n) and a constant r (n)."""

    @staticmethod
    def forward(ctx: Any, blocks: Tensor, vector: Tensor) -> Any:
        ctx.save_for_backward(blocks, vector)
        array = to_native(blocks)  # NumPy sees the symmetry
        return blocks @ vector, to_tensor(array @ array.mT)

    @staticmethod
    def backward(ctx: Any, *upstream: Tensor) -> Any:
        blocks, vector = ctx.saved_tensors
        to_first, to_second = upstream
        return ((to_second + to_second.mT) @ blocks).addcmul_(to_first[..., None], vector), None


@_compiled
def _gathered(blocks: np.ndarray, rows: np.ndarray, vectors: np.ndarray) -> tuple[np.ndarray]:
    """It copies no block for each of its pairs."""
    products = np.empty((*vectors.shape[:2], blocks.shape[1]))
    for p, a, point in np.ndindex(products.shape):
        row = blocks[rows[p], point]
        vector = vectors[p, a]
        total = 0.0
        for j in range(len(vector)):
            total += row[j] * vector[j]
        products[p, a, point] = total
    return (products,)


@_compiled
def _scattered(
    blocks: np.ndarray, rows: np.ndarray, vectors: np.ndarray, upstream: np.ndarray, both: bool
) -> tuple[np.ndarray, np.ndarray]:
    to_blocks = np.zeros_like(blocks if both else blocks[:0])
    to_vectors = np.zeros_like(vectors)
    for (p, a, point), pull in np.ndenumerate(upstream):
        _add(to_vectors[p, a], pull, blocks[rows[p], point])
        if both:
            _add(to_blocks[rows[p], point], pull, vectors[p, a])
    return to_blocks, to_vectors


@_compiled
def _add(total: np.ndarray, factor: float, vector: np.ndarray) -> None:
    for j in range(len(total)):
        total[j] += factor * vector[j]
