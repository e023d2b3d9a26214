"""The environment W: a weighted table of scenarios, or distributions."""

import copy
import os
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from rhokg.numerics.aligning import aligned, labels_of
from riskbo.problem.components import principal_map
from riskbo.problem.importance import ImportanceSample, effective_size, merged
from riskbo.problem.levels import Levels
from riskbo.problem.marginals import Marginal
from riskbo.problem.tables.table import Table
from riskbo.utils.checks import MAX_COLUMNS, MAX_SCENARIOS, flag, listed, probabilities
from riskbo.utils.sampling import sobol, tail_strata

SAME_VALUE = 1e-9  # a relative difference that is only rounding


class Environment:
    """What every kind offers. *Values* are rows in the user's units, with a label as its place in `levels`.

    *Points* are the same on the unit cube. A label keeps its place there, so that no two are close.
    """

    names: list[str]
    dimension: int
    integers: list[str]
    levels: dict[str, Levels]
    labels: pd.Index | None = None  # of a table's rows. A Series that a user gives is aligned by these.
    nominal: np.ndarray  # which of a point's columns are labels
    feature_map: tuple[np.ndarray, np.ndarray]  # from the other columns to the model's inputs
    sample_size: float | None = None  # of a table that is only a sample of what may happen

    @property
    def axes(self) -> list[str]:
        """The variable behind each column of a point."""
        return self.names

    @property
    def rank(self) -> int:
        """The number of inputs that the default model sees."""
        return self.feature_map[0].shape[1] + int(self.nominal.sum())

    def named(self, values: np.ndarray) -> dict[str, Any]:
        """One row of values, as `simulate` gets it."""
        row = dict(zip(self.names, values.tolist()))
        row |= {name: round(row[name]) for name in self.integers}
        return row | {name: levels.values[round(row[name])] for name, levels in self.levels.items()}

    def frame(self, values: np.ndarray) -> pd.DataFrame:
        frame = pd.DataFrame(values, columns=self.names).astype(dict.fromkeys(self.integers, int))
        for name, levels in self.levels.items():
            frame[name] = [levels.values[round(place)] for place in frame[name]]
        return frame


class Scenarios(Environment):
    """A table with a column for each environment variable and a row for each scenario.

    Scenarios of zero weight are dropped and repeated ones merged.

    Args:
        table: a dict of columns, a Series, a DataFrame, or the path of a CSV file.
        weights: a list, or the name of a column; counts and percentages will do.
        columns: the variables. None takes every column of numbers, and leaves the rest out.
        labels: columns that only name a scenario: text, dates, seeds. The model reads no order into them.
        integers: columns that reach the simulator as `int`.
        sampled: True if the rows are only a sample of what may happen, such as the days that were recorded.
            An answer then allows for having so few. Weights that are whole numbers count as so many rows.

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
        sampled: bool = False,
    ) -> None:
        source = Table.of(table, [*listed(columns), *listed(labels)], listed(labels))
        if not 0 < len(source.frame) <= MAX_SCENARIOS:
            raise ValueError(
                f"Scenarios need 1 to {MAX_SCENARIOS:,} rows, but {source.origin} has {len(source.frame):,}."
            )
        source.refuse_totals()
        weight_column = None
        if isinstance(weights, str):
            weight_column, weights = source.find(weights), source.numbers(weights)
        self.labels = labels_of(table)
        weights = aligned("weights", weights, self.labels)
        self.row_weights = mass = probabilities(weights, len(source.frame))
        self.sample_size = _sample_size(weights, mass) if flag("sampled", sampled) else None
        self._choose_columns(source, columns, listed(labels), listed(integers), weight_column)
        values = np.column_stack([self._column(source, name) for name in self.names])[mass > 0]
        self.values, rows = _distinct_rows(values + 0.0)
        self.rows = np.full(len(mass), -1)  # where each row of the table went; -1 if it has no weight
        self.rows[mass > 0] = rows.ravel()
        # Rounding makes counts, percentages and fractions the very same weights.
        mantissa, exponent = np.frexp(np.bincount(rows.ravel(), mass[mass > 0]))
        self.weights = np.ldexp(mantissa.round(12), exponent)
        self._low, self._span = self.values.min(0), np.ptp(self.values, axis=0)
        self._varies, labelled = self._span > 0, np.array([name in self.levels for name in self.names])
        self._span[labelled], self.nominal = 1.0, labelled[self._varies]
        self.dimension = int(self._varies.sum())
        self.points = self.to_unit(self.values)
        self.feature_map = principal_map(self.points[:, ~self.nominal])

    def _choose_columns(
        self, source: Table, columns: Any, labels: list[str], integers: list[str], weight_column: Any
    ) -> None:
        spelt = {source.header(name): name for name in (*integers, *labels)}
        if columns is None:
            wanted = {*source.variable_columns(ignoring=[weight_column, *spelt]), *spelt}
            self.names = [spelt.get(header, header) for header in source.frame if header in wanted]
        else:
            self.names = [spelt.pop(source.header(name), name) for name in listed(columns)] + [
                *spelt.values()
            ]
        if not self.names:
            raise ValueError(f"Scenarios need a column of numbers, or labels=, but {source.origin} has none.")
        if len(self.names) > MAX_COLUMNS:
            raise ValueError(
                f"Scenarios have {len(self.names):,} columns, over the limit of {MAX_COLUMNS:,}."
            )
        used = {weight_column, "", *map(source.header, self.names)}
        self.left_out = [header for header in source.frame if header not in used]
        self.integers = [name for name in self.names if name in integers and name not in labels]
        self.levels = {
            name: Levels(repr(name), sorted(set(source.labels(name)), key=lambda v: (type(v).__name__, v)))
            for name in labels
        }

    def _column(self, source: Table, name: str) -> np.ndarray:
        if name in self.levels:
            return np.array([self.levels[name].find(label) for label in source.labels(name)], float)
        return source.numbers(name, whole=name in self.integers)

    @classmethod
    def from_csv(
        cls,
        path: str | os.PathLike,
        weights: Any = None,
        *,
        columns: Sequence[str] | None = None,
        labels: Sequence[str] | None = None,
        integers: Sequence[str] | None = None,
        sampled: bool = False,
    ) -> "Scenarios":
        """Read a CSV file. `columns` names the variables, where the file holds other numbers too."""
        return cls(path, weights, columns=columns, labels=labels, integers=integers, sampled=sampled)

    def __len__(self) -> int:
        return len(self.values)

    def __repr__(self) -> str:
        names = self.names if len(self.names) <= 12 else f"{len(self.names)} columns"
        notes = {"labels": list(self.levels), "left out": self.left_out}
        return f"Scenarios({len(self):,} of {names}{''.join(f'; {k}: {v}' for k, v in notes.items() if v)})"

    @property
    def axes(self) -> list[str]:
        return [name for name, varies in zip(self.names, self._varies) if varies]

    def by_row(self) -> "Scenarios":
        """With equal rows kept apart, by one more column of a point. A whole table may give each another value."""
        kept, other = self.rows >= 0, copy.copy(self)
        if kept.sum() == len(self):
            return self
        other.values, other.weights = self.values[self.rows[kept]], self.row_weights[kept]
        other.points = np.column_stack([self.points[self.rows[kept]], np.arange(kept.sum())])
        other.nominal, other.rows = np.append(self.nominal, True), np.where(kept, kept.cumsum() - 1, -1)
        for name in ("_places", "_outlying_first", "_extremes"):
            vars(other).pop(name, None)
        return other

    def to_frame(self) -> pd.DataFrame:
        """The distinct scenarios, in the order of `weights`."""
        return self.frame(self.values)

    def to_unit(self, values: np.ndarray) -> np.ndarray:
        """The model's inputs for these values. A constant column is no input."""
        for i in np.flatnonzero(~self._varies):
            if not np.allclose(values[..., i], self._low[i], rtol=1e-5, atol=0):
                value = self.named(self._low)[self.names[i]]
                raise ValueError(
                    f"{self.names[i]!r} is {value!r} in every scenario of positive weight, so it must be here."
                )
        return (values - self._low)[..., self._varies] / self._span[self._varies]

    def from_unit(self, points: np.ndarray) -> np.ndarray:
        """The nearest scenarios."""
        return self.values[[np.square(self.points - point).sum(1).argmin() for point in points]]

    def values_at(self, points: np.ndarray) -> np.ndarray:
        """`from_unit` for points that are scenarios already, without its search."""
        values = np.tile(self._low, (len(points), 1))
        for place, column, (units, own) in zip(np.flatnonzero(self._varies), points.T, self._scales):
            values[:, place] = np.interp(column, units, own)
        return values

    def can_give(self, values: Mapping[str, Any]) -> bool:
        """Whether some scenario has these values of some variables."""
        numbers = [
            self.levels[name].find(value) if name in self.levels else value for name, value in values.items()
        ]
        columns = self.values[:, [self.names.index(name) for name in values]]
        return bool(np.isclose(columns, numbers, rtol=SAME_VALUE, atol=0).all(1).any())

    def places(self, points: np.ndarray) -> np.ndarray:
        """Which scenario each point is."""
        return np.array([self._places[point.tobytes()] for point in points], int)

    @cached_property
    def _places(self) -> dict[bytes, int]:
        return {point.tobytes(): place for place, point in enumerate(self.points)}

    @cached_property
    def _scales(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """Each column's distinct values, on the unit cube and as they were given."""
        pairs = zip(self.points.T, self.values[:, self._varies].T)
        return [(units, own[first]) for column, own in pairs for units, first in [np.unique(column, True)]]

    def sample(self, count: int, rng: np.random.Generator, *, even: bool = True) -> np.ndarray:
        """Scenarios drawn by weight, as unit points."""
        levels = rng.permutation(np.arange(count) + rng.random()) / count if even else rng.random(count)
        return self.at_levels(levels[:, None])

    def at_levels(self, levels: np.ndarray) -> np.ndarray:
        """The scenarios at these running probabilities (count x 1)."""
        return self.points[np.searchsorted(self.weights.cumsum(), levels[:, 0]).clip(max=len(self) - 1)]

    def at_scores(self, scores: np.ndarray) -> np.ndarray:
        return self.at_levels(ndtr(scores))

    def extremes(self, rarity: float) -> np.ndarray:
        """For each column of a point, the rows beyond which lies the probability `rarity`: 2 (low, high) x d x d."""
        if rarity not in (known := vars(self).setdefault("_extremes", {})):  # a long table is slow to sort
            order = self.points.argsort(0, kind="stable")
            under = self.weights[order].cumsum(0) / self.weights.sum()
            places = np.array([(under <= rarity + 1e-12).sum(0), (under < 1 - rarity - 1e-12).sum(0)])
            known[rarity] = self.points[np.take_along_axis(order, places.clip(max=len(self) - 1), 0)]
        return known[rarity]

    def represent(self, count: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Unit points and weights that stand for W: the whole table, unless it is far longer than `count`."""
        if len(self) <= 1.6 * count:
            return self.points, self.weights / self.weights.sum()
        points, repeats = np.unique(self.sample(count, rng), axis=0, return_counts=True)
        return points, repeats / count

    def population(self, count: int, alpha: float, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Up to `count` weighted points, rich in the outlying ones that a tail beyond `alpha` is made of."""
        if len(self) <= count:
            return self.points, self.weights / self.weights.sum()
        rows, mass = tail_strata(self._outlying_first, self.weights, min(alpha, 0.99), count, rng, even=0.5)
        return self.points[rows], mass

    @cached_property
    def _outlying_first(self) -> np.ndarray:
        features = self.points[:, ~self.nominal] @ self.feature_map[0]
        return (-np.square((features - features.mean(0)) / features.std(0)).sum(1)).argsort(kind="stable")


class Certain(Scenarios):
    """The environment of a problem that has none: one scenario, of no variables."""

    def __init__(self) -> None:
        self.names, self.integers, self.levels, self.left_out, self.dimension = [], [], {}, [], 0
        self.values = self.points = np.empty((1, 0))
        self.weights, self._low, self._span = np.ones(1), np.empty(0), np.empty(0)
        self.nominal = self._varies = np.empty(0, bool)
        self.feature_map = np.eye(0), np.empty(0)

    def __repr__(self) -> str:
        return "None"


class Sampled(Environment):
    """An environment that is known by its draws. `at_levels` turns `draws` uniform numbers into a point."""

    draws: int

    def at_levels(self, levels: np.ndarray) -> np.ndarray:
        raise NotImplementedError

    def at_scores(self, scores: np.ndarray) -> np.ndarray:
        """The same from standard normal numbers, which reach further into the tails."""
        raise NotImplementedError

    def sample(self, count: int, rng: np.random.Generator, *, even: bool = True) -> np.ndarray:
        """Draws of W, as unit points."""
        return self.at_levels(sobol(count, self.draws, rng) if even else rng.random((count, self.draws)))

    def represent(self, count: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Unit points and weights that stand for W: `count` fresh Sobol draws, with repeats merged."""
        points, repeats = np.unique(self.sample(count, rng), axis=0, return_counts=True)
        return points, repeats / count

    def population(self, count: int, alpha: float, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Weighted points that reach beyond `alpha`: importance sampling from normal scores of three spreads."""
        sample = ImportanceSample.reaching(alpha, count, self.draws, rng)
        return merged(self.at_scores(sample.scores), sample.mass)


class Distributions(Sampled):
    """Environment variables, each a frozen SciPy distribution.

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
        self.size = self.dimension = self.draws = size = len(distributions)
        self.marginals = [Marginal(name, law) for name, law in distributions.items()]
        if unknown := [name for name in listed(integers) if name not in self.names]:
            raise ValueError(f"integers names {unknown[0]!r}, but the variables are {self.names}.")
        self.integers, self.levels = [name for name in self.names if name in listed(integers)], {}
        self.correlation = None if correlation is None else _correlation(correlation, self.names)
        self.nominal, self.feature_map = np.zeros(size, bool), (np.eye(size), np.zeros(size))

    def __repr__(self) -> str:
        return f"Distributions({self.names})"

    def to_unit(self, values: np.ndarray) -> np.ndarray:
        return np.stack([m.to_unit(values[..., i]) for i, m in enumerate(self.marginals)], -1)

    def from_unit(self, points: np.ndarray) -> np.ndarray:
        """The nearest values in the support."""
        return self._rounded([m.from_unit(points[..., i]) for i, m in enumerate(self.marginals)])

    values_at = from_unit

    def can_give(self, values: Mapping[str, Any]) -> bool:
        """Whether these values of some variables lie in the support."""
        row = np.array(
            [values.get(name, marginal.median) for name, marginal in zip(self.names, self.marginals)]
        )
        spreads = [marginal.spread for marginal in self.marginals]
        same = np.abs(self.from_unit(self.to_unit(row)) - row) <= SAME_VALUE * (np.abs(row) + spreads)
        return bool(same[[name in values for name in self.names]].all())

    def at_levels(self, levels: np.ndarray) -> np.ndarray:
        if self.correlation is not None:
            levels = ndtr(self._correlated(ndtri(levels))).clip(1e-9, 1 - 1e-9)
        return self.to_unit(self._rounded([m.quantile(levels[:, i]) for i, m in enumerate(self.marginals)]))

    def at_scores(self, scores: np.ndarray) -> np.ndarray:
        scores = scores if self.correlation is None else self._correlated(scores)
        return self.to_unit(self._rounded([m.at_scores(scores[:, i]) for i, m in enumerate(self.marginals)]))

    def extremes(self, rarity: float) -> np.ndarray:
        """Each variable at its quantiles `rarity` and 1 - `rarity`, with the others as is typical then: 2 x d x d."""
        return np.array([self.at_scores(side * ndtri(rarity) * self.directions) for side in (1, -1)])

    @property
    def directions(self) -> np.ndarray:
        """For each variable, the unit vector of independent normal scores along which its own score grows."""
        if self.correlation is None:
            return np.eye(self.dimension)
        sizes, vectors = np.linalg.eigh(self.correlation)
        return vectors * np.sqrt(sizes.clip(0)) @ vectors.T

    def _correlated(self, scores: np.ndarray) -> np.ndarray:
        return scores @ self.directions

    def _rounded(self, columns: list[np.ndarray]) -> np.ndarray:
        return np.stack(
            [c.round() if name in self.integers else c for name, c in zip(self.names, columns)], -1
        )


def _sample_size(weights: Any, mass: np.ndarray) -> float:
    """The rows that whole weights count; or else as many equally weighted ones as are worth the same."""
    counts = np.ones(len(mass)) if weights is None else np.array(weights, float)
    return effective_size(mass) if (counts % 1).any() else float(counts.sum())


def _distinct_rows(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """As `np.unique` along the rows, which is slow. Only rows that tie in the first column are compared further."""
    order = values[:, 0].argsort(kind="stable")
    ties = np.flatnonzero(np.diff(values[order, 0]) == 0)
    tied = np.union1d(ties, ties + 1)
    order[tied] = order[tied][np.lexsort(values[order[tied]].T[::-1])]
    is_new = np.ones(len(values), bool)
    is_new[ties + 1] = (values[order[ties]] != values[order[ties + 1]]).any(1)
    rows = np.empty(len(values), int)
    rows[order] = is_new.cumsum() - 1
    return values[order[is_new]], rows


def _correlation(given: Any, names: list[str]) -> np.ndarray:
    if isinstance(given, pd.DataFrame) and given.shape == (len(names),) * 2:
        named = [axis for axis in given.axes if not axis.equals(pd.RangeIndex(len(names)))]
        if any(set(axis) != set(names) for axis in named):
            raise ValueError(f"correlation has the labels {list(named[-1])}, but the variables are {names}.")
        if named:  # an axis that is only numbered is in the order of the other
            given = given.set_axis(named[0]).set_axis(named[-1], axis=1).loc[names, names]
    try:
        matrix = np.array(given, dtype=float)
    except (TypeError, ValueError):
        matrix = np.empty(0)
    if matrix.shape != (len(names),) * 2 or not np.isfinite(matrix).all():
        raise ValueError(f"correlation must be a {len(names)} x {len(names)} matrix of numbers, for {names}.")
    demands = {
        "be symmetric": np.allclose(matrix, matrix.T),
        "have ones on its diagonal (is it a covariance?)": np.allclose(matrix.diagonal(), 1),
        "lie between -1 and 1": np.abs(matrix).max() <= 1 + 1e-9,
        "be positive semi-definite: no variables can have these correlations": (
            np.linalg.eigvalsh(matrix).min() > -1e-9
        ),
    }
    if broken := [demand for demand, met in demands.items() if not met]:
        raise ValueError(f"correlation must {broken[0]}.")
    return matrix
