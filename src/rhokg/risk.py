"""VaR and CVaR of weighted losses (the paper's section 3). The bad tail is the high one.

They are written in NumPy. A tensor keeps its gradient, but torch is imported only by whoever made the tensor.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, fields
from typing import Any, Self

import numpy as np
import pandas as pd

from rhokg.numerics.aligning import aligned
from rhokg.numerics.checks import finite, probabilities

# Running sums of weights carry rounding errors: 55 weights of 0.01 must count as reaching 0.55.
TOLERANCE = 1e-10


@dataclass(frozen=True)
class RiskMeasure(ABC):
    """A weighted sum of the sorted losses, whose tail begins at level `alpha`.

    A subclass gives `_shares` and `in_words`. It must rise with every loss, and move as they all do.

    Called as `risk(values, weights=None)`, it returns the risk along the last axis of an array or a tensor.

    Args:
        alpha: The level, from 0 up to but excluding 1. The tail holds the worst 1 - `alpha` of the outcomes.

    Example:
        >>> rhokg.CVaR(0.5)([[1, 2, 3, 4], [0, 0, 0, 8]]).tolist()
        [3.5, 4.0]
    """

    alpha: float

    def __post_init__(self) -> None:
        alpha = finite("alpha", self.alpha)
        if not 0 <= alpha < 1:
            raise ValueError(f"alpha must be in [0, 1), not {self.alpha}. Write 95% as 0.95.")
        object.__setattr__(self, "alpha", alpha)

    def __call__(self, values: Any, weights: Any = None) -> Any:
        """The risk along the last axis.

        Args:
            values: The losses, as an array, a tensor or a pandas object, with the scenarios on the last axis.
            weights: The scenarios' weights, which need not sum to one. None makes them equal. A Series is
                matched by label to the scenarios of a pandas object.
        """
        if np.ma.is_masked(values):
            raise ValueError(
                "values has masked entries. Leave them out, with their weights: values.compressed()."
            )
        if isinstance(values, pd.Series | pd.DataFrame):
            weights = aligned("weights", weights, values.columns if values.ndim > 1 else values.index)
        losses: Any = values if is_tensor(values) else np.array(values, dtype=float)
        if is_tensor(losses) and not losses.is_floating_point():
            losses = losses.double()
        if losses.ndim == 0 or losses.shape[-1] == 0:
            raise ValueError("values must have a last axis with at least one number on it.")
        return self._reduce(losses, probabilities(weights, losses.shape[-1]))

    def tail_weights(self, losses: Any, weights: Any = None) -> Any:
        """Each loss's share (... x L) in the risk."""
        array = losses.double().numpy(force=True) if is_tensor(losses) else np.asarray(losses)
        shares = self._tail_weights(array, probabilities(weights, array.shape[-1]))
        return losses.double().new_tensor(shares) if is_tensor(losses) else shares

    @property
    def weighs_all(self) -> bool:
        """Whether outcomes outside the tail count too."""
        return self.alpha == 0 or not isinstance(self, VaR | CVaR)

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
        if is_tensor(losses):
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
    """The smallest loss at which the running probability P reaches `alpha`.

    Args:
        alpha: The probability that the loss is no larger than its VaR, from 0 up to but excluding 1.

    Example:
        >>> rhokg.VaR(0.7)([1, 2, 3], weights=[0.5, 0.3, 0.2]).item()
        2.0
    """

    def in_words(self) -> str:
        return f"the outcome is no worse than this in {_percent(self.alpha)} of cases"

    def _shares(self, mass: Any) -> Any:
        reached = (mass.cumsum(-1) >= self.alpha - TOLERANCE) & (mass > 0)
        return 1.0 * (reached & (reached.cumsum(-1) == 1))


class CVaR(RiskMeasure):
    """The mean of the worst 1 - `alpha` of the losses, with the atom at VaR split. CVaR(0) is the mean.

    The l-th smallest loss has the share (max(P_l, alpha) - max(P_{l-1}, alpha)) / (1 - alpha), where P_l is the
    probability of the l smallest.

    Args:
        alpha: The probability of the outcomes that are left out of the mean, from 0 up to but excluding 1.

    Example:
        >>> rhokg.CVaR(0.5)([1, 2, 3], weights=[2, 1, 1]).item()
        2.5
    """

    def in_words(self) -> str:
        return (
            f"the mean of the worst {_percent(1 - self.alpha)} of outcomes"
            if self.alpha
            else "the mean outcome"
        )

    def _shares(self, mass: Any) -> Any:
        shares = (mass.cumsum(-1) - self.alpha).clip(0).clip(max=mass)
        return shares / shares.sum(-1, keepdims=True)


def check_risk(risk: Any) -> RiskMeasure:
    if not isinstance(risk, RiskMeasure):
        raise TypeError(f"risk must be VaR(alpha), CVaR(alpha) or another RiskMeasure, not {risk!r}.")
    return risk


def is_tensor(values: Any) -> bool:
    return hasattr(values, "detach")


def _percent(share: float) -> str:
    return f"{100 * share:.6g}%"
