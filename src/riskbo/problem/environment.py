"""The environment W: a weighted table of scenarios, or independent distributions."""

import os
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from riskbo.problem.marginals import Marginal
from riskbo.support.checks import MAX_SCENARIOS, probabilities
from riskbo.support.sampling import sobol
from riskbo.tables.table import Table


class Scenarios:
    """A table with a column for each environment variable and a row for each scenario.

    `weights` is a list, or the name of a column; counts and percentages will do. Scenarios of zero weight
    are dropped and repeated ones merged. Columns that hold no number at all are labels, and are ignored.
    """

    def __init__(self, table: Any, weights: Any = None, *, columns: Sequence[str] | None = None) -> None:
        source = Table.of(table)
        if not 0 < len(source.frame) <= MAX_SCENARIOS:
            raise ValueError(
                f"Scenarios need 1 to {MAX_SCENARIOS:,} rows, but {source.origin} has {len(source.frame):,}."
            )
        weight_column = None
        if isinstance(weights, str):
            weight_column, weights = source.find(weights), source.numbers(weights)
        if columns is None:
            columns = [name for name in source.number_columns() if name != weight_column]
        self.names = [columns] if isinstance(columns, str) else list(columns)
        if not self.names:
            raise ValueError(f"Scenarios need a column of numbers, but {source.origin} has none.")
        mass = probabilities(weights, len(source.frame))
        values = np.column_stack([source.numbers(name) for name in self.names])[mass > 0]
        self.values, merged = np.unique(values + 0.0, axis=0, return_inverse=True)
        # Rounding makes counts, percentages and fractions the very same weights.
        mantissa, exponent = np.frexp(np.bincount(merged, mass[mass > 0]))
        self.weights = np.ldexp(mantissa.round(12), exponent)
        self._low, self._span = self.values.min(0), np.ptp(self.values, axis=0)
        self._varies = self._span > 0
        self.dimension = int(self._varies.sum())
        self.points = self.to_unit(self.values)

    @classmethod
    def from_csv(
        cls, path: str | os.PathLike, weights: Any = None, *, columns: Sequence[str] | None = None
    ) -> "Scenarios":
        """Read a CSV file. `columns` names the variables, where the file holds other numbers too."""
        return cls(path, weights, columns=columns)

    def __len__(self) -> int:
        return len(self.values)

    def __repr__(self) -> str:
        return f"Scenarios({len(self):,} of {self.names})"

    def to_frame(self) -> pd.DataFrame:
        """The distinct scenarios, in the order of `weights`."""
        return pd.DataFrame(self.values, columns=self.names)

    def to_unit(self, values: np.ndarray) -> np.ndarray:
        """The model's inputs for these values. A constant column is no input."""
        for i in np.flatnonzero(~self._varies):
            if not np.allclose(values[..., i], self._low[i], rtol=1e-5, atol=0):
                raise ValueError(
                    f"{self.names[i]!r} is {self._low[i]:g} in every scenario, so it must be here."
                )
        return (values - self._low)[..., self._varies] / self._span[self._varies]

    def from_unit(self, points: np.ndarray) -> np.ndarray:
        """The nearest scenarios."""
        return self.values[[np.square(self.points - point).sum(1).argmin() for point in points]]

    def sample(self, count: int, rng: np.random.Generator, *, even: bool = True) -> np.ndarray:
        """Scenarios drawn by weight, as unit points."""
        levels = rng.permutation(np.arange(count) + rng.random()) / count if even else rng.random(count)
        return self.points[np.searchsorted(self.weights.cumsum(), levels).clip(max=len(self) - 1)]

    def represent(self, count: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Unit points and weights that stand for W: the whole table, unless it is far longer than `count`."""
        if len(self) <= 1.6 * count:
            return self.points, self.weights / self.weights.sum()
        points, repeats = np.unique(self.sample(count, rng), axis=0, return_counts=True)
        return points, repeats / count


class Distributions:
    """Independent environment variables, each a frozen SciPy distribution."""

    def __init__(self, distributions: Mapping[str, Any]) -> None:
        if not isinstance(distributions, Mapping) or not distributions:
            raise TypeError("distributions must be a dict such as {'load': scipy.stats.norm(0, 1)}.")
        self.names, self.dimension = list(distributions), len(distributions)
        self.marginals = [Marginal(name, law) for name, law in distributions.items()]

    def __repr__(self) -> str:
        return f"Distributions({self.names})"

    def to_unit(self, values: np.ndarray) -> np.ndarray:
        return np.stack([m.to_unit(values[..., i]) for i, m in enumerate(self.marginals)], -1)

    def from_unit(self, points: np.ndarray) -> np.ndarray:
        """The nearest values in the support."""
        return np.stack([m.from_unit(points[..., i]) for i, m in enumerate(self.marginals)], -1)

    def sample(self, count: int, rng: np.random.Generator, *, even: bool = True) -> np.ndarray:
        """Draws of W, as unit points."""
        levels = sobol(count, self.dimension, rng) if even else rng.random((count, self.dimension))
        return self.to_unit(np.stack([m.quantile(levels[:, i]) for i, m in enumerate(self.marginals)], -1))

    def represent(self, count: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Unit points and weights that stand for W: `count` fresh Sobol draws, with repeats merged."""
        points, repeats = np.unique(self.sample(count, rng), axis=0, return_counts=True)
        return points, repeats / count
