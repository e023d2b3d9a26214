"""An environment of several independent parts, or of none."""

import math
from collections.abc import Sequence
from functools import reduce
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import linalg

from riskbo.problem.environment import Distributions, Sampled, Scenarios
from riskbo.problem.marginals import Marginal
from riskbo.problem.scenario_rows import Rows
from riskbo.utils.checks import probabilities
from riskbo.utils.sampling import grid

MOST_COMBINATIONS = 10_000  # of the rows of several tables that become one


class Parts(Sampled):
    """Independent environments side by side."""

    def __init__(self, parts: Sequence[Any]) -> None:
        self.parts = list(parts)
        self.names = [name for part in parts for name in part.names]
        self.integers = [name for part in parts for name in part.integers]
        self.levels = {name: levels for part in parts for name, levels in part.levels.items()}
        self.nominal = np.concatenate([part.nominal for part in parts])
        matrices, shifts = zip(*(part.feature_map for part in parts))
        self.feature_map = linalg.block_diag(*matrices), np.concatenate(shifts)
        self.dimension = len(self.nominal)
        self._draws = [part.draws for part in parts]
        self._dimensions = [part.dimension for part in parts]
        self.draws = sum(self._draws)

    def __repr__(self) -> str:
        return repr(self.parts)

    @property
    def axes(self) -> list[str]:
        return [name for part in self.parts for name in part.axes]

    def to_unit(self, values: np.ndarray) -> np.ndarray:
        return self._each("to_unit", values, [len(part.names) for part in self.parts])

    def from_unit(self, points: np.ndarray) -> np.ndarray:
        return self._each("from_unit", points, self._dimensions)

    def values_at(self, points: np.ndarray) -> np.ndarray:
        return self._each("values_at", points, self._dimensions)

    def at_levels(self, levels: np.ndarray) -> np.ndarray:
        return self._each("at_levels", levels, self._draws)

    def at_scores(self, scores: np.ndarray) -> np.ndarray:
        return self._each("at_scores", scores, self._draws)

    def extremes(self, rarity: float) -> np.ndarray:
        """Those of each part, beside typical values of the others."""
        points = np.tile(self.at_scores(np.zeros((1, self.draws))), (2, self.dimension, 1))
        for part, columns in columns_of(self):
            points[:, columns, columns] = part.extremes(rarity)
        return points

    def _each(self, method: str, array: np.ndarray, widths: list[int]) -> np.ndarray:
        """A method of each part, applied to its own columns."""
        pieces = np.split(array, np.cumsum(widths), axis=-1)
        return np.concatenate([getattr(part, method)(piece) for part, piece in zip(self.parts, pieces)], -1)


AnyEnvironment = Scenarios | Distributions | Parts


def combined(environment: Any) -> AnyEnvironment:
    """One environment from what a user gives. Short tables become the table of all their combinations.

    None becomes one scenario of no variables.
    """
    if environment is None:
        return Scenarios(Rows([], np.empty((1, 0)), np.ones(1), {}, []))
    parts = environment if isinstance(environment, list | tuple) else [environment]
    if not parts or not all(isinstance(part, AnyEnvironment) for part in parts):
        raise TypeError(
            "Input should be rb.Scenarios(table), rb.Distributions({name: distribution}) or a list of them."
        )
    if len(parts) == 1:
        return parts[0]
    whole = Parts([piece for part in parts for piece in parts_of(part)])
    are_full_tables = all(isinstance(part, Scenarios) and not part.sample_size for part in parts)
    if not are_full_tables or math.prod(map(len, parts)) > MOST_COMBINATIONS:
        return whole
    values = reduce(grid, [part.values for part in parts])
    weights = probabilities(reduce(np.kron, [part.weights for part in parts]), len(values))
    return Scenarios(Rows(whole.names, values, weights, whole.levels, whole.integers, sample_size=0))


def parts_of(environment: AnyEnvironment) -> list[Scenarios | Distributions]:
    if isinstance(environment, Parts):
        return environment.parts
    return [environment] if environment.names else []


def columns_of(environment: AnyEnvironment) -> list[tuple[Scenarios | Distributions, slice]]:
    """Each part, and its columns of a point."""
    parts = parts_of(environment)
    ends = np.cumsum([0, *(len(part.nominal) for part in parts)])
    return [(part, slice(*span)) for part, span in zip(parts, pairwise(ends))]


def resampled(
    environment: AnyEnvironment, points: np.ndarray, weights: np.ndarray, count: int, rng: np.random.Generator
) -> np.ndarray:
    """The `weights` of these points; or, if some table is only a sample, a Bayesian bootstrap of them (L x count)."""
    tables = [(part.sample_size, columns) for part, columns in columns_of(environment) if part.sample_size]
    drawn = weights[:, None]
    for size, columns in tables:
        rows = np.unique(points[:, columns], axis=0, return_inverse=True)[1].ravel()
        counts = size * np.bincount(rows, weights)[:, None] + 1e-12
        drawn = drawn * (rng.gamma(counts, size=(len(counts), count)) / counts)[rows]
    return drawn / drawn.sum(0) if tables else weights


def marginals_of(environment: AnyEnvironment) -> dict[str, Marginal]:
    """The variables that have a law, and are no column of a table."""
    laws = [part for part in parts_of(environment) if isinstance(part, Distributions)]
    return {name: marginal for part in laws for name, marginal in zip(part.names, part.marginals)}
