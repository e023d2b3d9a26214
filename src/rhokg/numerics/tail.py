"""The compiled risk kernel for tensors, with its gradient. Shapes are as in `risk_posterior`."""

from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from rhokg.numerics import risk_kernel
from rhokg.numerics.risk_kernel import Tail
from rhokg.posterior import in_chunks
from rhokg.risk import CVaR, RiskMeasure, VaR


class AnyTail(NamedTuple):
    """A measure that the kernel does not know, and that is called as it is."""

    risk: RiskMeasure
    weights: np.ndarray
    warped: bool


def tail_of(risk: RiskMeasure, weights: np.ndarray, warped: bool) -> Tail | AnyTail:
    return Tail.of(risk, weights, warped) if isinstance(risk, VaR | CVaR) else AnyTail(risk, weights, warped)


class _Risks(torch.autograd.Function):
    @staticmethod
    def forward(
        ctx: Any, samples: Tensor, rows: Tensor, shifts: Tensor, coefficients: Tensor, tail: Tail
    ) -> Tensor:
        arrays = [t.detach().contiguous().numpy() for t in (samples, rows, shifts, coefficients)]
        risks, thresholds = risk_kernel.forward(*arrays, tail)
        ctx.arguments = (*arrays, tail, thresholds)
        return torch.from_numpy(risks)

    @staticmethod
    def backward(ctx: Any, *upstream: Tensor) -> tuple[Tensor | None, ...]:
        moving = ctx.needs_input_grad[0]
        gradients = risk_kernel.backward(*ctx.arguments, upstream[0].contiguous().numpy(), moving)
        to_samples, to_shifts, to_coefficients = map(torch.from_numpy, gradients)
        return to_samples if moving else None, None, to_shifts, to_coefficients, None


def shifted_risks(
    samples: Tensor, rows: Tensor, shifts: Tensor, coefficients: Tensor, tail: Tail | AnyTail
) -> Tensor:
    """Risks (P x K x M) from samples (X x L x M), rows (P), shifts (P x L) and coefficients (P x K x M)."""
    if isinstance(tail, AnyTail):

        def risks(part: Tensor) -> Tensor:
            values = (
                samples[rows[part]].mT[:, None] + coefficients[part, ..., None] * shifts[part, None, None]
            )
            return tail.risk(values.clamp(-40, 40).sinh() if tail.warped else values, tail.weights)

        return in_chunks(risks, torch.arange(len(rows)), coefficients.shape[1] * samples[0].numel())
    return _Risks.apply(samples, rows, shifts, coefficients.flatten(1), tail).view(coefficients.shape)


def sample_risks(samples: Tensor, tail: Tail | AnyTail) -> Tensor:
    """The risks (X x M) of the samples (X x L x M) as they are."""
    count, points, width = samples.shape
    still = samples.new_zeros(count, points), samples.new_zeros(count, 1, width)
    return shifted_risks(samples, torch.arange(count), *still, tail)[:, 0]


def tail_shares(samples: Tensor, tail: Tail | AnyTail) -> Tensor:
    """The slope of each sample's risk in each of its values (X x L x M)."""
    with torch.enable_grad():
        samples = samples.detach().requires_grad_()
        return torch.autograd.grad(sample_risks(samples, tail).sum(), samples)[0]
