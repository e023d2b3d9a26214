"""The risks of many samples, with their gradient. Shapes are as in `risk_posterior`."""

from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor

from rhokg.numerics.device import CompiledFunction, in_chunks, indices, is_compiled
from rhokg.numerics.risk_kernel import Tail, backward, forward
from rhokg.risk import TOLERANCE, CVaR, RiskMeasure, VaR

# A measure as the compiled kernel needs it, or as a function from values (... x L) to risks.
AnyTail = Tail | Callable[[Tensor], Tensor]


def tail_of(risk: RiskMeasure, weights: np.ndarray, like: Tensor) -> AnyTail:
    """For values on the device of `like`."""
    if not isinstance(risk, VaR | CVaR):
        return lambda values: risk(values, weights)
    if is_compiled(like):
        return Tail.of(risk, weights)
    mass = like.new_tensor(weights)
    # The most values that a tail can hold.
    depth = int((np.sort(weights)[::-1].cumsum() >= risk.alpha - TOLERANCE).sum())

    def from_largest(values: Tensor) -> Tensor:
        largest, order = values.topk(depth)
        rising = mass[order].flip(-1)
        rising[..., 0] += 1 - rising.sum(-1)  # the least of them stands for all smaller values too
        return (risk._shares(rising) * largest.flip(-1)).sum(-1)

    return from_largest


def shifted_risks(
    samples: Tensor, rows: Tensor, shifts: Tensor, coefficients: Tensor, tail: AnyTail
) -> Tensor:
    """The risks (P x K x M) of samples[rows] (P x L x M) plus shifts (P x q x L) times coefficients (P x q x K x M)."""
    if isinstance(tail, Tail):
        lanes = coefficients.flatten(2).flatten(0, 1)
        flat = CompiledFunction.apply((forward, backward, tail), samples, rows, shifts.flatten(0, 1), lanes)
        return flat.unflatten(1, coefficients.shape[2:])

    def risks(part: Tensor) -> Tensor:
        changes = torch.einsum("pqkm,pql->pkml", coefficients[part], shifts[part])
        return tail(samples[rows[part]].mT[:, None] + changes)

    return in_chunks(risks, indices(rows), coefficients.shape[2] * samples[0].numel())


def sample_risks(samples: Tensor, tail: AnyTail) -> Tensor:
    """The risks (X x M) of the samples (X x L x M) as they are."""
    count, points, width = samples.shape
    shifts = samples.new_zeros(count, 1, points)
    coefficients = samples.new_zeros(count, 1, 1, width)
    return shifted_risks(samples, indices(samples), shifts, coefficients, tail)[:, 0]


@torch.enable_grad()
def tail_shares(samples: Tensor, tail: AnyTail) -> Tensor:
    """The slope of each sample's risk in each of its values (X x L x M)."""
    samples = samples.detach().requires_grad_()
    return torch.autograd.grad(sample_risks(samples, tail).sum(), samples)[0]
