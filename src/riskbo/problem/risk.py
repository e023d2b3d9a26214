"""Risk measures beyond the paper's VaR and CVaR, and the quickest way to apply each to many samples."""

from dataclasses import dataclass, field
from typing import Annotated, Any, Self

import numpy as np
from pydantic import SkipValidation
from scipy.special import logsumexp, softmax

from rhokg.numerics.risk_kernel import Tail, forward
from rhokg.risk import CVaR, RiskMeasure, VaR, is_tensor
from riskbo.problem.schema import Plain, Stored
from riskbo.utils.checks import finite


@dataclass(frozen=True)
class Mean(CVaR):
    """The expectation: CVaR(0) under its usual name.

    Example:
        >>> rb.Mean()([1, 2, 6]).item()
        3.0
    """

    alpha: float = field(default=0.0, init=False, repr=False)


class Probability(Mean):
    """The chance that a true-or-false output or formula is true: the mean of its ones and zeros.

    Example:
        >>> rb.Probability()([True, False, False, False]).item()
        0.25
    """

    def in_words(self) -> str:
        return "the chance that it is true"


@dataclass(frozen=True)
class MeanCVaR(RiskMeasure):
    """(1 - `weight`) times the mean, plus `weight` times CVaR(`alpha`).

    Args:
        alpha: the level of the CVaR, in [0, 1).
        weight: the share of the CVaR in the sum, in [0, 1].

    Example:
        >>> rb.MeanCVaR(0.5, weight=0.5)([1, 3]).item()
        2.5
    """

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
    """The largest loss that has any weight.

    Example:
        >>> rb.WorstCase()([1, 5, 9], weights=[1, 1, 0]).item()
        5.0
    """

    alpha: float = field(default=0.99, init=False, repr=False)  # where a search should look

    weighs_all = False

    def in_words(self) -> str:
        return "the worst outcome that can occur"

    def _shares(self, mass: np.ndarray) -> np.ndarray:
        counts = (mass > 0).cumsum(-1)
        return ((mass > 0) & (counts == counts[..., -1:])).astype(float)


@dataclass(frozen=True)
class Entropic(RiskMeasure):
    """log E[exp(`aversion` loss)] / `aversion`. The aversion is per unit of the loss.

    Example:
        >>> rb.Entropic(1)([0, 1]).round(2).item()
        0.62
    """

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
        exponents = self.aversion * losses[..., mass > 0]
        log_mass = np.log(mass[mass > 0])
        if is_tensor(losses):
            return (exponents + losses.new_tensor(log_mass)).logsumexp(-1) / self.aversion
        return logsumexp(exponents + log_mass, axis=-1) / self.aversion

    def _shares(self, mass: np.ndarray) -> np.ndarray:
        raise TypeError("The entropic risk's shares depend on the losses, not only on their order.")


MEASURES = {kind.__name__: kind for kind in (VaR, CVaR, Mean, Probability, MeanCVaR, WorstCase, Entropic)}


def _write_measure(risk: RiskMeasure) -> Plain:
    return {"measure": type(risk).__name__} | risk.arguments()


def _read_measure(measure: str, **arguments: float) -> RiskMeasure:
    return MEASURES[measure](**arguments)


# Whoever holds a measure checks it, with `check_risk`.
Risk = Annotated[RiskMeasure, SkipValidation, Stored(_write_measure, lambda plain: _read_measure(**plain))]


def risks_of(losses: np.ndarray, risk: RiskMeasure, weights: np.ndarray) -> np.ndarray:
    """Any measure's risks (X x M) of losses (X x L x M), with weights (L, or L x M) that sum to one."""
    if losses.shape[1] == 1:  # the same in every environment
        return losses[:, 0]
    if weights.ndim > 1:
        return _reweighted(risk, *np.broadcast_arrays(losses.mT, weights.T))
    if type(risk) in (CVaR, Mean, Probability) and risk.alpha == 0:
        return weights @ losses
    if type(risk) is MeanCVaR:
        tail = risks_of(losses, CVaR(risk.alpha), weights)
        return (1 - risk.weight) * weights @ losses + risk.weight * tail
    if type(risk) is WorstCase:
        return losses[:, weights > 0].max(1)
    if type(risk) not in (VaR, CVaR):
        return risk(losses.mT, weights)
    if losses.shape[2] == 1 and len(losses) > 1:  # the kernel is fast along the last axis
        return risks_of(losses.T, risk, weights).T
    count, points, width = losses.shape
    no_update = np.zeros((count, points)), np.zeros((count, width))
    return forward(np.ascontiguousarray(losses), np.arange(count), *no_update, Tail.of(risk, weights))[0]


def _reweighted(risk: RiskMeasure, losses: np.ndarray, mass: np.ndarray) -> np.ndarray:
    """Along the last axis, where each row of losses has its own probabilities."""
    if isinstance(risk, Entropic):
        return logsumexp(risk.aversion * losses, axis=-1, b=mass) / risk.aversion
    order = losses.argsort(-1)
    return (risk._shares(np.take_along_axis(mass, order, -1)) * np.take_along_axis(losses, order, -1)).sum(-1)
