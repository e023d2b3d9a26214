"""Value-at-risk and conditional value-at-risk of weighted losses. The bad tail is the high one."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import Tensor

from riskbo.support.checks import finite, probabilities

# Running sums of weights carry rounding errors: 55 weights of 0.01 must count as reaching 0.55.
TOLERANCE = 1e-10


@dataclass(frozen=True)
class RiskMeasure(ABC):
    """A weighted sum of the sorted losses, at level `alpha`."""

    alpha: float

    def __post_init__(self) -> None:
        alpha = finite("alpha", self.alpha)
        if not 0 <= alpha < 1:
            raise ValueError(f"alpha must be in [0, 1), not {self.alpha}. Write 95% as 0.95.")
        object.__setattr__(self, "alpha", alpha)

    def __call__(self, values: Any, weights: Any = None) -> Any:
        """Reduce the last axis of an array or a tensor. Weights need not sum to one."""
        losses = values if isinstance(values, Tensor) else torch.from_numpy(np.array(values, dtype=float))
        losses = losses if losses.is_floating_point() else losses.double()
        shares = self.tail_weights(losses, weights).to(losses)
        risk = torch.where((shares > 0) | losses.isnan(), shares * losses, 0).sum(-1)
        return risk if isinstance(values, Tensor) else risk.numpy()[()]

    def tail_weights(self, losses: Tensor, weights: Any = None) -> Tensor:
        """Each loss's share (... x L) in the risk."""
        if losses.ndim == 0 or losses.shape[-1] == 0:
            raise ValueError("values must have a last axis with at least one number on it.")
        order = losses.detach().argsort(dim=-1, stable=True)
        mass = torch.as_tensor(probabilities(weights, losses.shape[-1]), device=losses.device)[order]
        return torch.zeros_like(mass).scatter(-1, order, self._shares(mass))

    @abstractmethod
    def _shares(self, mass: Tensor) -> Tensor:
        """The shares of losses in rising order, given their probabilities."""

    def __str__(self) -> str:
        return f"{type(self).__name__}({self.alpha:g})"


class VaR(RiskMeasure):
    """The smallest loss at which the running probability P reaches `alpha`."""

    def _shares(self, mass: Tensor) -> Tensor:
        reached = (mass.cumsum(-1) >= self.alpha - TOLERANCE) & (mass > 0)
        return (reached & (reached.cumsum(-1) == 1)).to(mass)


class CVaR(RiskMeasure):
    """The mean of the worst 1 - `alpha` of the losses, with the atom at VaR split. CVaR(0) is the mean.

    The l-th smallest loss has the share (max(P_l, alpha) - max(P_{l-1}, alpha)) / (1 - alpha).
    """

    def _shares(self, mass: Tensor) -> Tensor:
        shares = torch.minimum((mass.cumsum(-1) - self.alpha).clamp_min(0), mass)
        return shares / shares.sum(-1, keepdim=True)


def check_risk(risk: Any) -> RiskMeasure:
    if not isinstance(risk, VaR | CVaR):
        raise TypeError(f"risk must be rb.VaR(alpha) or rb.CVaR(alpha), not {risk!r}.")
    return risk
