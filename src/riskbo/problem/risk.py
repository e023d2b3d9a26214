"""Risk measures of weighted losses. The bad tail is the high one.

They are written in NumPy. A tensor keeps its gradient, but torch is imported only by whoever made the tensor.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field, fields
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy.special import logsumexp, softmax

from riskbo.support.aligning import aligned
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
        if np.ma.is_masked(values):
            raise ValueError(
                "values has masked entries. Leave them out, with their weights: values.compressed()."
            )
        if isinstance(values, pd.Series | pd.DataFrame):
            weights = aligned("weights", weights, values.columns if values.ndim > 1 else values.index)
        losses: Any = values if _is_tensor(values) else np.array(values, dtype=float)
        if _is_tensor(losses) and not losses.is_floating_point():
            losses = losses.double()
        if losses.ndim == 0 or losses.shape[-1] == 0:
            raise ValueError("values must have a last axis with at least one number on it.")
        return self._reduce(losses, probabilities(weights, losses.shape[-1]))

    def tail_weights(self, losses: Any, weights: Any = None) -> Any:
        """Each loss's share (... x L) in the risk."""
        array = losses.detach().cpu().double().numpy() if _is_tensor(losses) else np.asarray(losses)
        shares = self._tail_weights(array, probabilities(weights, array.shape[-1]))
        return losses.double().new_tensor(shares) if _is_tensor(losses) else shares

    @property
    def weighs_all(self) -> bool:
        """Whether outcomes outside the tail count too."""
        return self.alpha == 0 or not isinstance(self, VaR | CVaR | WorstCase)

    def rescaled(self, unit: float) -> Self:
        """The same measure, for losses that are counted in multiples of `unit`."""
        return self

    def in_words(self) -> str:
        """What the number means, for someone who has not met the measure."""
        return str(self)

    def arguments(self) -> dict[str, float]:
        return {item.name: getattr(self, item.name) for item in fields(self) if item.init}

    def _reduce(self, losses: Any, mass: np.ndarray) -> Any:
        shares = self.tail_weights(losses, mass)
        counts = (shares > 0) | (losses != losses)  # an infinite loss with no share does not, but NaN does
        if _is_tensor(losses):
            return (shares.to(losses) * losses.where(counts, 0)).sum(-1)
        return (shares * np.where(counts, losses, 0)).sum(-1)

    def _tail_weights(self, losses: np.ndarray, mass: np.ndarray) -> np.ndarray:
        order = losses.argsort(axis=-1, kind="stable")
        shares = np.empty(losses.shape)
        np.put_along_axis(shares, order, self._shares(mass[order]), -1)
        return shares

    @abstractmethod
    def _shares(self, mass: np.ndarray) -> np.ndarray:
        """The shares of losses in rising order, given their probabilities."""

    def __str__(self) -> str:
        return f"{type(self).__name__}({', '.join(f'{value:g}' for value in self.arguments().values())})"


class VaR(RiskMeasure):
    """The smallest loss at which the running probability P reaches `alpha`."""

    def in_words(self) -> str:
        return f"the outcome is no worse than this in {_percent(self.alpha)} of cases"

    def _shares(self, mass: np.ndarray) -> np.ndarray:
        reached = (mass.cumsum(-1) >= self.alpha - TOLERANCE) & (mass > 0)
        return (reached & (reached.cumsum(-1) == 1)).astype(float)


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

    def _shares(self, mass: np.ndarray) -> np.ndarray:
        shares = np.minimum((mass.cumsum(-1) - self.alpha).clip(0), mass)
        return shares / shares.sum(-1, keepdims=True)


@dataclass(frozen=True)
class Mean(CVaR):
    """The expectation: CVaR(0) under its usual name."""

    alpha: float = field(default=0.0, init=False, repr=False)


class Probability(Mean):
    """The chance that a true-or-false output or formula is true: the mean of its ones and zeros."""

    def in_words(self) -> str:
        return "the chance that it is true"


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

    def _shares(self, mass: np.ndarray) -> np.ndarray:
        return (1 - self.weight) * mass + self.weight * CVaR(self.alpha)._shares(mass)


@dataclass(frozen=True)
class WorstCase(RiskMeasure):
    """The largest loss that has any weight."""

    alpha: float = field(default=0.99, init=False, repr=False)  # where a search should look

    def in_words(self) -> str:
        return "the worst outcome that can occur"

    def _shares(self, mass: np.ndarray) -> np.ndarray:
        counts = (mass > 0).cumsum(-1)
        return ((mass > 0) & (counts == counts[..., -1:])).astype(float)


@dataclass(frozen=True)
class Entropic(RiskMeasure):
    """log E[exp(`aversion` loss)] / `aversion`. The aversion is per unit of the loss."""

    alpha: float = field(default=0.9, init=False, repr=False)  # where a search should look
    aversion: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "aversion", finite("aversion", self.aversion))
        if self.aversion <= 0:
            raise ValueError(f"aversion must be positive, not {self.aversion:g}. For the mean, use Mean().")

    def in_words(self) -> str:
        return f"the sure outcome that is as good as the gamble, at an aversion of {self.aversion:g} a unit"

    def rescaled(self, unit: float) -> Self:
        return type(self)(self.aversion * unit)

    def _tail_weights(self, losses: np.ndarray, mass: np.ndarray) -> np.ndarray:
        with np.errstate(divide="ignore", invalid="ignore"):
            return softmax(np.where(mass > 0, self.aversion * losses + np.log(mass), -np.inf), axis=-1)

    def _reduce(self, losses: Any, mass: np.ndarray) -> Any:
        exponents, log_mass = self.aversion * losses[..., mass > 0], np.log(mass[mass > 0])
        if _is_tensor(losses):
            return (exponents + losses.new_tensor(log_mass)).logsumexp(-1) / self.aversion
        return logsumexp(exponents + log_mass, axis=-1) / self.aversion

    def _shares(self, mass: np.ndarray) -> np.ndarray:
        raise TypeError("The entropic risk's shares depend on the losses, not only on their order.")


MEASURES = {kind.__name__: kind for kind in (VaR, CVaR, Mean, Probability, MeanCVaR, WorstCase, Entropic)}


def check_risk(risk: Any) -> RiskMeasure:
    if not isinstance(risk, RiskMeasure):
        raise TypeError(
            f"risk must be rb.VaR(alpha), rb.CVaR(alpha) or another of {list(MEASURES)}, not {risk!r}."
        )
    return risk


def _is_tensor(values: Any) -> bool:
    return hasattr(values, "detach")


def _percent(share: float) -> str:
    return f"{100 * share:.6g}%"
