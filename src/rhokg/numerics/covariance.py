"""The compiled Matern 5/2 and RBF correlations, for tensors."""

from typing import Any

import torch
from torch import Tensor

from rhokg.numerics.correlation import correlation_and_slope


class Correlation(torch.autograd.Function):
    """`correlation_and_slope` for tensors."""

    @staticmethod
    def forward(ctx: Any, a: Tensor, b: Tensor, matern: bool) -> Tensor:
        needed = any(ctx.needs_input_grad)
        values, slopes = correlation_and_slope(a.detach().numpy(), b.detach().numpy(), matern, slope=needed)
        ctx.save_for_backward(a, b, torch.from_numpy(slopes))
        return torch.from_numpy(values)

    @staticmethod
    def backward(ctx: Any, *upstream: Tensor) -> tuple[Tensor | None, Tensor | None, None]:
        a, b, slopes = ctx.saved_tensors
        pull = upstream[0] * slopes
        to_a = 2 * (pull.sum(2)[..., None] * a - pull @ b) if ctx.needs_input_grad[0] else None
        to_b = 2 * (pull.sum(1)[..., None] * b - pull.mT @ a) if ctx.needs_input_grad[1] else None
        return to_a, to_b, None
