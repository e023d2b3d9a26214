"""Risk measures of weighted losses. The bad tail is the high one."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field, fields
from typing import Any, Self

import numpy as np
import torch
from torch import Tensor

from riskbo.support.checks import finite, probabilities

# Running sums of weights carry rounding errors: 55 weights of 0.01 must count as reaching 0.55.
TOLERANCE = 1e-10


@dataclass(frozen=True)
class RiskMeasure(ABC):
    """A weighted sum of the sorted losses, whose tail begins at level `alpha`.

    A subclass gives `_shares` and `in_words`. It must rise with every loss, and move as they all do.
    """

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
        if losses.ndim == 0 or losses.shape[-1] == 0:
            raise ValueError("values must have a last axis with at least one number on it.")
        risk = self._reduce(losses, weights)
        return risk if isinstance(values, Tensor) else risk.numpy()[()]

    def tail_weights(self, losses: Tensor, weights: Any = None) -> Tensor:
        """Each loss's share (... x L) in the risk."""
        order = losses.detach().argsort(dim=-1, stable=True)
        mass = torch.as_tensor(probabilities(weights, losses.shape[-1]), device=losses.device)[order]
        return torch.zeros_like(mass).scatter(-1, order, self._shares(mass))

    def rescaled(self, unit: float) -> Self:
        """The same measure, for losses that are counted in multiples of `unit`."""
        return self

    def in_words(self) -> str:
        """What the number means, for someone who has not met the measure."""
        return str(self)

    def arguments(self) -> dict[str, float]:
        return {item.name: getattr(self, item.name) for item in fields(self) if item.init}

    def _reduce(self, losses: Tensor, weights: Any) -> Tensor:
        shares = self.tail_weights(losses, weights).to(losses)
        return torch.where((shares > 0) | losses.isnan(), shares * losses, 0).sum(-1)

    @abstractmethod
    def _shares(self, mass: Tensor) -> Tensor:
        """The shares of losses in rising order, given their probabilities."""

    def __str__(self) -> str:
        return f"{type(self).__name__}({', '.join(f'{value:g}' for value in self.arguments().values())})"


class VaR(RiskMeasure):
    """The smallest loss at which the running probability P reaches `alpha`."""

    def in_words(self) -> str:
        return f"the outcome is no worse than this in {_percent(self.alpha)} of cases"

    def _shares(self, mass: Tensor) -> Tensor:
        reached = (mass.cumsum(-1) >= self.alpha - TOLERANCE) & (mass > 0)
        return (reached & (reached.cumsum(-1) == 1)).to(mass)


class CVaR(RiskMeasure):
    """The mean of the worst 1 - `alpha` of the losses, with the atom at VaR split. CVaR(0) is the mean.

    The l-th smallest loss has the share (max(P_l, alpha) - max(P_{l-1}, alpha)) / (1 - alpha).
    """

    def in_words(self) -> str:
        return (
            f"the mean of the worst {_percent(1 - self.alpha)} of outcomes"
            if self.alpha
            else "the mean outcome"
        )

    def _shares(self, mass: Tensor) -> Tensor:
        shares = torch.minimum((mass.cumsum(-1) - self.alpha).clamp_min(0), mass)
        return shares / shares.sum(-1, keepdim=True)


@dataclass(frozen=True)
class MeanCVaR(RiskMeasure):
    """(1 - `weight`) times the mean, plus `weight` times CVaR(`alpha`)."""

    weight: float = 0.5

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "weight", finite("weight", self.weight))
        if not 0 <= self.weight <= 1:
            raise ValueError(f"weight must be in [0, 1], not {self.weight:g}.")

    def in_words(self) -> str:
        return f"{1 - self.weight:g} of the mean, plus {self.weight:g} of {CVaR(self.alpha).in_words()}"

    def _shares(self, mass: Tensor) -> Tensor:
        return (1 - self.weight) * mass + self.weight * CVaR(self.alpha)._shares(mass)


@dataclass(frozen=True)
class WorstCase(RiskMeasure):
    """The largest loss that has any weight."""

    alpha: float = field(default=0.99, init=False, repr=False)  # where a search should look

    def in_words(self) -> str:
        return "the worst outcome that can occur"

    def _shares(self, mass: Tensor) -> Tensor:
        counts = (mass > 0).cumsum(-1)
        return ((mass > 0) & (counts == counts[..., -1:])).to(mass)


@dataclass(frozen=True)
class Entropic(RiskMeasure):
    """log E[exp(`aversion` loss)] / `aversion`. The aversion is per unit of the loss."""

    alpha: float = field(default=0.9, init=False, repr=False)  # where a search should look
    aversion: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "aversion", finite("aversion", self.aversion))
        if self.aversion <= 0:
            raise ValueError(f"aversion must be positive, not {self.aversion:g}. For the mean, use CVaR(0).")

    def in_words(self) -> str:
        return f"the sure outcome that is as good as the gamble, at an aversion of {self.aversion:g} a unit"

    def rescaled(self, unit: float) -> Self:
        return type(self)(self.aversion * unit)

    def tail_weights(self, losses: Tensor, weights: Any = None) -> Tensor:
        return self._exponents(losses.detach(), weights).softmax(-1)

    def _reduce(self, losses: Tensor, weights: Any) -> Tensor:
        return self._exponents(losses, weights).logsumexp(-1) / self.aversion

    def _exponents(self, losses: Tensor, weights: Any) -> Tensor:
        mass = torch.as_tensor(probabilities(weights, losses.shape[-1])).to(losses)
        return torch.where(mass > 0, self.aversion * losses + mass.log(), -torch.inf)

    def _shares(self, mass: Tensor) -> Tensor:
        raise TypeError("The entropic risk's shares depend on the losses, not only on their order.")


MEASURES = {kind.__name__: kind for kind in (VaR, CVaR, MeanCVaR, WorstCase, Entropic)}


def check_risk(risk: Any) -> RiskMeasure:
    if not isinstance(risk, RiskMeasure):
        raise TypeError(
            f"risk must be rb.VaR(alpha), rb.CVaR(alpha) or another of {list(MEASURES)}, not {risk!r}."
        )
    return risk


def _percent(share: float) -> str:
    return f"{100 * share:.6g}%"
