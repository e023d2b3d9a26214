"""The environment W: a weighted table of scenarios, or distributions."""

import os
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from rhokg.numerics.checks import as_array
from riskbo.problem.components import principal_map
from riskbo.problem.importance import ImportanceSample, merged, thinned
from riskbo.problem.levels import Levels, as_numbers
from riskbo.problem.marginals import Marginal
from riskbo.problem.scenario_rows import Rows, read_rows
from riskbo.utils.checks import listed
from riskbo.utils.sampling import sobol

SAME_VALUE = 1e-9  # a relative difference that is only rounding


class Environment:
    """What every kind offers. *Values* are rows in the user's units, with a label as its place in `levels`.

    *Points* are the same on the unit cube. A label keeps its place there, so that no two are close.
    """

    names: list[str]
    dimension: int
    integers: list[str]
    levels: dict[str, Levels]
    nominal: np.ndarray  # which of a point's columns are labels
    feature_map: tuple[np.ndarray, np.ndarray]  # from the other columns to the model's inputs
    draws = 1  # how many random numbers make one point
    sample_size: float | None = None  # of a table that is only a sample; 0 if it is not, None if unstated

    def at_levels(self, levels: np.ndarray) -> np.ndarray:
        """The points that these uniform numbers (count x `draws`) stand for."""
        raise NotImplementedError

    def at_scores(self, scores: np.ndarray) -> np.ndarray:
        """The same from standard normal numbers."""
        return self.at_levels(ndtr(scores))

    def sample(self, count: int, rng: np.random.Generator, *, even: bool = True) -> np.ndarray:
        """Draws of W, as unit points. Unless they are `even`, they are independent."""
        return self.at_levels(sobol(count, self.draws, rng) if even else rng.random((count, self.draws)))

    def represent(self, count: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Unit points and weights that stand for W: `count` fresh draws, with repeats merged."""
        points, repeats = np.unique(self.sample(count, rng), axis=0, return_counts=True)
        return points, repeats / count

    @property
    def axes(self) -> list[str]:
        """The variable behind each column of a point."""
        return self.names

    @property
    def rank(self) -> int:
        """The number of inputs that the default model sees."""
        return self.feature_map[0].shape[1] + int(self.nominal.sum())

    def columns(self, values: np.ndarray) -> dict[str, list]:
        """Rows of values by the variable's name, each value as `simulate` gets it."""
        columns = dict(zip(self.names, values.T.tolist()))
        for name in self.integers:
            columns[name] = list(map(round, columns[name]))
        for name, levels in self.levels.items():
            columns[name] = [levels.values[round(place)] for place in columns[name]]
        return columns

    def named(self, values: np.ndarray) -> dict[str, Any]:
        """The same of one row."""
        return {name: column[0] for name, column in self.columns(values[None]).items()}

    def frame(self, values: np.ndarray) -> pd.DataFrame:
        return pd.DataFrame(self.columns(values), range(len(values)))


class Scenarios(Environment):
    """A table with a column for each environment variable and a row for each scenario.

    Scenarios of zero weight are dropped and repeated ones merged. A Series of weights is matched to the rows by its
    index. Columns of text and dates are left out unless `labels` names them, and printing the table lists those.

    Args:
        table: a dict of columns, a Series, a DataFrame, or the path of a CSV file.
        weights: a list, or the name of a column; counts and percentages will do.
        columns: the variables. None takes every column of numbers, and leaves the rest out.
        labels: columns that only name a scenario: text, dates, seeds. The model reads no order into them.
        integers: columns that reach the simulator as `int`.
        sampled: True if the rows are only a sample of what may happen, such as the days that were recorded.
            An answer then allows for having so few. Weights that are whole numbers count as so many rows.
            None is False, but where it matters, the result of a table without weights prints both readings.

    Example:
        >>> rb.Scenarios({"rain": [310, 940]}, weights=[3, 1]).weights.tolist()
        [0.75, 0.25]
    """

    def __init__(
        self,
        table: Any,
        weights: Any = None,
        *,
        columns: Sequence[str] | None = None,
        labels: Sequence[str] | None = None,
        integers: Sequence[str] | None = None,
        sampled: bool | None = None,
    ) -> None:
        if not isinstance(table, Rows):
            chosen = None if columns is None else listed(columns)
            table = read_rows(table, weights, chosen, listed(labels), listed(integers), sampled)
        self.names = table.names
        self.integers = table.integers
        self.levels = table.levels
        self.index = table.index  # by which a Series that a user gives is matched to the rows
        self.left_out = list(table.left_out)
        self.sample_size = table.sample_size
        self.row_weights = table.weights

        kept = table.weights > 0
        self.rows = np.full(len(kept), -1)  # the scenario that each row became; -1 if it has no weight
        # Sorting whole rows is quick only if they are nearly in order, and `return_index` makes the sort stable.
        order = np.flatnonzero(kept)[table.values[kept, :1].sum(1).argsort()]
        self.values, _, self.rows[order] = np.unique(
            table.values[order] + 0.0, axis=0, return_index=True, return_inverse=True
        )
        # Rounding makes counts, percentages and fractions the very same weights.
        mantissa, exponent = np.frexp(np.bincount(self.rows[kept], table.weights[kept]))
        self.weights = np.ldexp(mantissa.round(12), exponent)

        is_label = np.isin(self.names, list(self.levels))
        spans = np.ptp(self.values, axis=0)
        self._low = self.values.min(0)
        self._varies = spans > 0  # a constant column is no input of the model
        self._span = np.where(is_label, 1.0, spans)[self._varies]
        self._extremes: dict[float, np.ndarray] = {}
        self.nominal = is_label[self._varies]
        self.dimension = len(self.nominal)
        self.points = self.to_unit(self.values)
        self.feature_map = principal_map(self.points[:, ~self.nominal])

    @classmethod
    def from_csv(cls, path: str | os.PathLike, weights: Any = None, **options: Any) -> "Scenarios":
        """Read the CSV or xlsx file at `path`. The `weights` and the `options` are the arguments of `Scenarios`.

        Every column of numbers is a variable, except the weights and the unnamed index that pandas writes. True and
        false count as 1 and 0. A column of labels gives integers if all its cells are whole numbers, and otherwise
        text. The rules below also hold for `Optimizer.tell_table` and `Optimizer.sync`.

        **The header.** The separator is taken from the header. Of a header with several rows, the lowest is used. If
        that repeats a name, the rows are joined, as in `upper_lower`.

        **Numbers.** A column's decimal mark is the one that its numbers show. `1,234` and `1.234` show none, so such a
        column takes the mark of the rest of the file. Failing that, the mark is a comma if the separator is a
        semicolon, and otherwise a point. A number with the other mark is refused, unless a cell such as `1,234.5`
        shows that this mark groups thousands. Text in a column of numbers is refused by its row and column, and so is
        a spreadsheet's formula that has no stored value. Currencies, percent signs and thousands separators make a
        column many times slower to read.

        **Totals.** No row is ever left out. Among the last 1,000 rows of a file, a row is refused if one of its first
        two cells is such a label, in English or in one of a few other languages:

        - `Total`, `Subtotal` or `Sum` with a capital letter, as in `Grand Total` or `Total of all sites`;
        - `Average`, `Mean`, or one of the words above in small letters, if no other row has that label and at least
          three rows stand above it.

        If such a row is data, change its label, or pass the table as a DataFrame. In a log, a value of a `Choice` or
        of `labels` never counts as a total. Numbers alone never get a row refused: a last scenario that is the sum of
        those above it is read, with a warning.
        """
        return cls(path, weights, **options)

    def __len__(self) -> int:
        return len(self.values)

    def __repr__(self) -> str:
        names = self.names if len(self.names) <= 12 else f"{len(self.names)} columns"
        labels = f"; labels: {list(self.levels)}" if self.levels else ""
        left_out = f"; left out: {self.left_out}" if self.left_out else ""
        return f"Scenarios({len(self):,} of {names}{labels}{left_out})"

    @property
    def axes(self) -> list[str]:
        return [name for name, varies in zip(self.names, self._varies) if varies]

    def by_row(self) -> "Scenarios":
        """With equal rows kept apart, by one more column of a point. A whole table may give each another value."""
        kept = self.rows >= 0
        rows = self.rows[kept]
        if len(rows) == len(self):
            return self
        table = Scenarios(
            Rows(
                self.names,
                self.values,
                self.weights,
                self.levels,
                self.integers,
                self.sample_size,
                self.index,
            )
        )
        table.values = self.values[rows]
        table.weights = self.row_weights[kept]
        table.points = np.column_stack([self.points[rows], range(len(rows))])
        table.nominal = np.append(self.nominal, True)
        table.rows = np.where(kept, kept.cumsum() - 1, -1)
        return table

    def to_frame(self) -> pd.DataFrame:
        """The distinct scenarios, in the order of `weights`."""
        return self.frame(self.values)

    def to_unit(self, values: np.ndarray) -> np.ndarray:
        """The model's inputs for these values."""
        for i in np.flatnonzero(~self._varies):
            if not np.allclose(values[..., i], self._low[i], atol=0):
                name = self.names[i]
                raise ValueError(
                    f"{name!r} is {self.named(self._low)[name]!r} in every scenario of positive weight, so it must "
                    "be here."
                )
        return (values - self._low)[..., self._varies] / self._span

    def from_unit(self, points: np.ndarray) -> np.ndarray:
        """The nearest scenarios."""
        return self.values[[np.square(self.points - point).sum(1).argmin() for point in points]]

    def values_at(self, points: np.ndarray) -> np.ndarray:
        """`from_unit` for points whose every coordinate is some scenario's, without its search."""
        values = np.tile(self._low, (len(points), 1))
        for place, column, units, own in zip(np.flatnonzero(self._varies), points.T, *self._sorted_columns):
            values[:, place] = np.interp(column, units, own)
        return values

    def can_give(self, values: Mapping[str, Any]) -> bool:
        """Whether some scenario has these values of some variables."""
        numbers = as_numbers(values, values, self.levels)
        columns = self.values[:, list(map(self.names.index, values))]
        return bool(np.isclose(columns, numbers, rtol=SAME_VALUE, atol=0).all(1).any())

    def places(self, points: np.ndarray) -> np.ndarray:
        """Which scenario each point is."""
        return np.array([self._places[point.tobytes()] for point in points], int)

    def sample(self, count: int, rng: np.random.Generator, *, even: bool = True) -> np.ndarray:
        """Scenarios drawn by weight, as unit points."""
        levels = rng.permutation(np.arange(count) + rng.random()) / count if even else rng.random(count)
        return self.at_levels(levels[:, None])

    def at_levels(self, levels: np.ndarray) -> np.ndarray:
        """The scenarios at these running probabilities (count x 1)."""
        return self.points[np.searchsorted(self.weights.cumsum()[:-1], levels[:, 0])]

    def extremes(self, rarity: float) -> np.ndarray:
        """For each column of a point, the rows beyond which lies the probability `rarity`: 2 (low, high) x d x d."""
        if rarity not in self._extremes:  # a long table is slow to sort
            order = self.points.argsort(0, kind="stable")
            under = self.weights[order[:-1]].cumsum(0) / self.weights.sum()
            places = np.sum([under <= rarity + 1e-12, under < 1 - rarity - 1e-12], axis=1)
            self._extremes[rarity] = self.points[np.take_along_axis(order, places, 0)]
        return self._extremes[rarity]

    def population(self, count: int, alpha: float, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Up to `count` weighted points, rich in the outlying ones that a tail beyond `alpha` is made of."""
        if len(self) <= count:
            return self.represent(count, rng)
        rows, mass = thinned(self._outlying_first, self.weights, min(alpha, 0.99), count, rng)
        return self.points[rows], mass

    def represent(self, count: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Unit points and weights that stand for W: the whole table, unless it is far longer than `count`."""
        if len(self) <= 1.6 * count:
            return self.points, self.weights / self.weights.sum()
        return super().represent(count, rng)

    @cached_property
    def _places(self) -> dict[bytes, int]:
        return {point.tobytes(): place for place, point in enumerate(self.points)}

    @cached_property
    def _sorted_columns(self) -> list[np.ndarray]:
        """Those of the points, and those of the values. Each is contiguous, or `np.interp` would copy it."""
        return [np.sort(rows.T.copy()) for rows in (self.points, self.values[:, self._varies])]

    @cached_property
    def _outlying_first(self) -> np.ndarray:
        features = self.points[:, ~self.nominal] @ self.feature_map[0]
        return (-np.square((features - features.mean(0)) / features.std(0)).sum(1)).argsort(kind="stable")


class Sampled(Environment):
    """An environment that is known by its draws."""

    def population(self, count: int, alpha: float, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Weighted points that reach beyond `alpha`: importance sampling from normal scores of three spreads."""
        sample = ImportanceSample.reaching(alpha, count, self.draws, rng)
        return merged(self.at_scores(sample.scores), sample.mass)


class Distributions(Sampled):
    """Environment variables, each a frozen SciPy distribution.

    A distribution may be continuous or discrete, and bounded or not. Methods other than "auto" search an unbounded
    one only between its 0.05% and 99.95% quantiles. A study file keeps a distribution by its SciPy name and its
    parameters. One that has no such name is replaced, from the start, by a table of about 4,000 quantiles.

    Args:
        distributions: by the variable's name.
        correlation: a matrix, of the variables' normal scores (a Gaussian copula). None: independent.
        integers: variables that reach the simulator as `int`. A continuous one is rounded.

    Example:
        >>> from scipy import stats
        >>> rb.Distributions({"load": stats.gumbel_r(50, 8)}).names
        ['load']
    """

    def __init__(
        self,
        distributions: Mapping[str, Any],
        *,
        correlation: Any = None,
        integers: Sequence[str] | None = None,
    ) -> None:
        if not isinstance(distributions, Mapping) or not distributions:
            raise TypeError("distributions must be a dict such as {'load': scipy.stats.norm(0, 1)}.")
        self.names = list(distributions)
        size = len(distributions)
        self.dimension = self.draws = size
        self.size = size  # which `rhokg` reads, when it is given this as its environment
        self.marginals = list(map(Marginal, distributions, distributions.values()))
        for name in listed(integers):
            if name not in self.names:
                raise ValueError(f"integers names {name!r}, but the variables are {self.names}.")
        self.integers = [name for name in self.names if name in listed(integers)]
        self.levels = {}
        self.nominal = np.zeros(size, bool)
        self.feature_map = np.eye(size), np.zeros(size)
        self.correlation = None if correlation is None else _correlation(correlation, self.names)
        # For each variable, the unit vector of independent normal scores along which its own score grows.
        self.directions = np.eye(size)
        if self.correlation is not None:
            sizes, vectors = np.linalg.eigh(self.correlation)
            self.directions = vectors * np.sqrt(sizes.clip(0)) @ vectors.T

    def __repr__(self) -> str:
        return f"Distributions({self.names})"

    def to_unit(self, values: np.ndarray) -> np.ndarray:
        return np.stack([marginal.to_unit(values[..., i]) for i, marginal in enumerate(self.marginals)], -1)

    def from_unit(self, points: np.ndarray) -> np.ndarray:
        """The nearest values in the support."""
        return self._values(Marginal.from_unit, points)

    values_at = from_unit

    def can_give(self, values: Mapping[str, Any]) -> bool:
        """Whether these values of some variables lie in the support."""
        row = np.array([values.get(name, 0.0) for name in self.names])
        slack = SAME_VALUE * (np.abs(row) + [marginal.spread for marginal in self.marginals])
        is_same = np.abs(self.from_unit(self.to_unit(row)) - row) <= slack
        return bool(is_same[np.isin(self.names, list(values))].all())

    def at_levels(self, levels: np.ndarray) -> np.ndarray:
        if self.correlation is not None:
            levels = ndtr(ndtri(levels) @ self.directions).clip(1e-9, 1 - 1e-9)
        return self.to_unit(self._values(Marginal.quantile, levels))

    def at_scores(self, scores: np.ndarray) -> np.ndarray:
        """Scores reach further into the tails than levels, which round to one."""
        scores = scores if self.correlation is None else scores @ self.directions
        return self.to_unit(self._values(Marginal.at_scores, scores))

    def extremes(self, rarity: float) -> np.ndarray:
        """Each variable at its quantiles `rarity` and 1 - `rarity`, with the others as is typical then: 2 x d x d."""
        return np.array([self.at_scores(side * ndtri(rarity) * self.directions) for side in (1, -1)])

    def _values(self, convert: Callable, array: np.ndarray) -> np.ndarray:
        """What a method of the marginals makes of each column, rounded where the variable is an integer."""
        columns = [convert(marginal, array[..., i]) for i, marginal in enumerate(self.marginals)]
        return np.stack(
            [c.round() if name in self.integers else c for name, c in zip(self.names, columns)], -1
        )


def _correlation(given: Any, names: list[str]) -> np.ndarray:
    size = len(names)
    if isinstance(given, pd.DataFrame) and given.shape == (size, size):
        named = [axis for axis in given.axes if not axis.equals(pd.RangeIndex(size))]
        if any(set(axis) != set(names) for axis in named):
            raise ValueError(f"The labels of correlation must be the variables, {names}.")
        if named:  # an axis that is only numbered is in the order of the other
            given = given.set_axis(named[0]).set_axis(named[-1], axis=1).loc[names, names]
    matrix = as_array("correlation", given)
    if matrix.shape != (size, size):
        raise ValueError(f"correlation must be a {size} x {size} matrix, for {names}.")
    if not np.allclose(matrix, matrix.T) or not np.allclose(matrix.diagonal(), 1):
        raise ValueError("correlation must be symmetric, with ones on its diagonal. Is it a covariance?")
    if np.linalg.eigvalsh(matrix).min() < -1e-9:
        raise ValueError(
            "correlation must be positive semi-definite: no variables can have these correlations."
        )
    return matrix
