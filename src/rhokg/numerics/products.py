"""Three matrix products whose structure halves their cost, or better, with their gradients."""

from typing import Any

import numpy as np
import torch
from scipy.linalg.blas import dtrmm
from torch import Tensor

from rhokg.numerics.compiling import compiled

_compiled = compiled(fastmath={"reassoc", "contract"})


class Triangular(torch.autograd.Function):
    """rows @ upper, for a constant upper triangular matrix."""

    @staticmethod
    def forward(ctx: Any, rows: Tensor, upper: Tensor) -> Tensor:
        ctx.lower = upper.numpy().T
        return torch.from_numpy(dtrmm(1.0, ctx.lower, rows.detach().numpy().T, lower=True).T)

    @staticmethod
    def backward(ctx: Any, *upstream: Tensor) -> tuple[Tensor, None]:
        return torch.from_numpy(
            dtrmm(1.0, ctx.lower, upstream[0].numpy().T, lower=True, trans_a=True).T
        ), None


class Moments(torch.autograd.Function):
    """V r (X x L) and V V' (X x L x L), from V (X x L x n) and a constant r (n)."""

    @staticmethod
    def forward(ctx: Any, blocks: Tensor, vector: Tensor) -> tuple[Tensor, Tensor]:
        ctx.save_for_backward(blocks, vector)
        array = blocks.detach().numpy()
        return blocks @ vector, torch.from_numpy(array @ array.transpose(0, 2, 1))  # NumPy sees the symmetry

    @staticmethod
    def backward(ctx: Any, *upstream: Tensor) -> tuple[Tensor, None]:
        (blocks, vector), (to_first, to_second) = ctx.saved_tensors, upstream
        return ((to_second + to_second.mT) @ blocks).addcmul_(to_first[..., None], vector), None


@_compiled
def _gathered(blocks: np.ndarray, rows: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    products = np.empty((len(rows), blocks.shape[1]))
    for p in range(len(rows)):
        block, vector = blocks[rows[p]], vectors[p]
        for point in range(len(block)):
            total = 0.0
            for j in range(len(vector)):
                total += block[point, j] * vector[j]
            products[p, point] = total
    return products


class Gathered(torch.autograd.Function):
    """blocks[rows[p]] @ vectors[p] (P x L), without copying a block (L x n) for each of its pairs."""

    @staticmethod
    def forward(ctx: Any, blocks: Tensor, rows: Tensor, vectors: Tensor) -> Tensor:
        ctx.arrays = [t.detach().contiguous().numpy() for t in (blocks, rows, vectors)]
        return torch.from_numpy(_gathered(*ctx.arrays))

    @staticmethod
    def backward(ctx: Any, *upstream: Tensor) -> tuple[Tensor | None, None, Tensor]:
        needed = ctx.needs_input_grad[0]
        to_blocks, to_vectors = _scattered(*ctx.arrays, upstream[0].contiguous().numpy(), needed)
        return torch.from_numpy(to_blocks) if needed else None, None, torch.from_numpy(to_vectors)


@_compiled
def _scattered(
    blocks: np.ndarray, rows: np.ndarray, vectors: np.ndarray, upstream: np.ndarray, both: bool
) -> tuple[np.ndarray, np.ndarray]:
    to_blocks, to_vectors = np.zeros_like(blocks if both else blocks[:0]), np.zeros_like(vectors)
    for p in range(len(rows)):
        vector, to_vector = vectors[p], to_vectors[p]
        for point in range(blocks.shape[1]):
            pull, row = upstream[p, point], blocks[rows[p], point]
            for j in range(len(vector)):
                to_vector[j] += pull * row[j]
            if both:
                to_row = to_blocks[rows[p], point]
                for j in range(len(vector)):
                    to_row[j] += pull * vector[j]
    return to_blocks, to_vectors
