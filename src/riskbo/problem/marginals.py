"""One environment variable's distribution: its quantiles, and its scale for the model."""

from typing import Any

import numpy as np
from scipy import stats
from scipy.special import ndtr, ndtri

from riskbo.problem.laws import FAMILIES, FAR_SCORES, SCORES, describe_law

REACH = 5e-4  # an unbounded variable is searched between this quantile and its mirror image
_LEAST_LEVEL = 1e-24


class Marginal:
    """Wraps a frozen SciPy distribution, or the `description` of one. `law` is None if that is a table."""

    def __init__(self, name: str, law: Any) -> None:
        self.description = description = law if isinstance(law, dict) else describe_law(name, law)
        self.law: Any = None
        if "family" in description:
            family = getattr(stats, description["family"], None)
            if not isinstance(family, FAMILIES):
                raise ValueError(f"{name!r} has the unknown distribution {description['family']!r}.")
            self.law = family(**description["parameters"])
            if family is stats.levy_stable:
                self.law.parameterization = description.get("parameterization", "S1")
            self.discrete = isinstance(family, stats.rv_discrete)
            self.support = np.array(self.law.support(), float)
        else:
            low, high = description.get("tails", ((), ()))
            self._scores = np.concatenate([-FAR_SCORES[: len(low)][::-1], SCORES, FAR_SCORES[: len(high)]])
            self._table = np.concatenate([low[::-1], description["quantiles"], high])
            self.discrete = description["discrete"]
            self.support = self._table[[0, -1]]
        self.bounded = description.get("bounded", np.isfinite(self.support).all())
        low, lower, self.median, upper, high = self.quantile(np.array([REACH, 0.1, 0.5, 0.9, 1 - REACH]))
        if not np.isfinite([low, high]).all():
            raise ValueError(
                f"The distribution of {name!r} has invalid parameters: its quantiles are not finite."
            )
        self.spread = (upper - lower) or (high - low) or 1.0
        self._is_linear = np.ptp(self.support) <= 1.2 * (high - low)
        self._origin, end = self._squashed(self.support if self._is_linear else np.array([low, high]))
        self._length = (end - self._origin) or 1.0

    def quantile(self, levels: np.ndarray) -> np.ndarray:
        if self.law:
            return self.law.ppf(levels)
        if self.discrete:
            return self._table[_nearest(SCORES, ndtri(levels))]
        return self._out_of_gaps(np.interp(ndtri(levels), self._scores, self._table))

    def at_scores(self, scores: np.ndarray) -> np.ndarray:
        """The quantiles at these normal scores. Far in the upper tail, a level would round to one."""
        values = self.quantile(ndtr(scores).clip(_LEAST_LEVEL, 1 - 1e-9))
        far = scores > SCORES[-1]
        if not self.discrete and far.any():
            beyond = (
                self.law.isf(ndtr(-scores[far]))
                if self.law
                else np.interp(scores[far], self._scores, self._table)
            )
            values[far] = np.where(np.isfinite(beyond), beyond, values[far])
        return np.where(np.isfinite(values), values, self.median)

    def to_unit(self, values: np.ndarray) -> np.ndarray:
        return (self._squashed(values) - self._origin) / self._length

    def from_unit(self, points: np.ndarray) -> np.ndarray:
        squashed = self._origin + points * self._length
        values = squashed if self._is_linear else self.median + self.spread * np.sinh(squashed)
        if not self.discrete:
            return self._out_of_gaps(values.clip(*self.support))
        if self.law:
            return (self.median + (values - self.median).round()).clip(*self.support)
        atoms = np.unique(self._table)
        return atoms[_nearest(atoms, values)]

    def _out_of_gaps(self, values: np.ndarray) -> np.ndarray:
        for low, high in self.description.get("gaps", ()):
            nearest = np.where(values - low < high - values, low, high)
            values = np.where((low < values) & (values < high), nearest, values)
        return values

    def _squashed(self, values: np.ndarray) -> np.ndarray:
        """Long tails are compressed, so that they do not crowd the bulk into a corner of the cube."""
        return values if self._is_linear else np.arcsinh((values - self.median) / self.spread)


def _nearest(rising: np.ndarray, values: np.ndarray) -> np.ndarray:
    """For each value, the place of the nearest of these rising numbers."""
    return np.searchsorted((rising[1:] + rising[:-1]) / 2, values)
