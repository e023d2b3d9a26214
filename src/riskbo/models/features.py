"""How a problem's unit points become the kernel's inputs."""

import copy
from collections.abc import Collection
from functools import cached_property
from typing import NamedTuple

import numpy as np

from riskbo.problem.definition import Problem
from riskbo.problem.environment import Scenarios

SAME_KEY = 1e-11  # two scenarios' keys differ by far more
LOG_RATIO = 1.5  # of the largest value to the least. Under it, their logarithm is as good as linear.
LEAST_SHARE = 0.01  # of its lower bound: a value told under that has no logarithm worth taking


class Conditions(NamedTuple):
    """All but the decisions of L points, as the kernel sees it."""

    numbers: np.ndarray  # L x dw, centred
    labels: np.ndarray  # L x labels
    key: np.ndarray  # L: equal for one scenario of a table; NaN if the environment is no table
    level: np.ndarray = np.zeros(1, int)  # L: the place of the level of fidelity

    def same_scenario(self, other: "Conditions") -> np.ndarray | bool:
        return not np.isnan(self.key[0]) and np.abs(self.key[:, None] - other.key) < SAME_KEY


class Features:
    """Inputs are centred. An unordered choice becomes the corners of a simplex, and a wide table its components.

    Attributes:
        left_out: the terms of the kernel that get no variance.
        levels: the number of levels of fidelity, which is 1 without any.
        growth: for each decision that is taken by its logarithm, high / low - 1; else 0.
    """

    def __init__(self, problem: Problem, left_out: Collection[str] = ()) -> None:
        self.left_out = left_out
        space = problem.space
        self.environment = problem.set_environment
        self.dx = len(space.low)
        self.dw = self.environment.feature_map[0].shape[1]
        self.lengthscales = self.dx + self.environment.rank  # their number
        self.levels = len(problem.fidelity) if problem.fidelity else 1
        self.nominal = space.nominal
        self.steps = space.span
        widths = np.where(space.nominal, space.span + 1, 1).astype(int)
        self.owner = np.repeat(np.arange(self.dx), widths)  # the decision behind each column of `decisions`
        self.place = np.concatenate([np.arange(width) for width in widths])  # and which of its values
        self.key_weights = np.random.default_rng(0).random(self.environment.dimension)
        self.growth = np.zeros(self.dx)
        self._space = space

    @property
    def spread_slopes(self) -> int:
        """Their number, in the kernel."""
        return len(self.owner) * bool(self.environment.nominal.any())

    @cached_property
    def logarithmic(self) -> "Features | None":
        """The same with every positive decision by its logarithm, on which a power law is linear. None if none is."""
        space = self._space
        other = copy.copy(self)
        wide = ~space.log & (space.least > 0) & (space.most > LOG_RATIO * space.least)
        other.growth = np.divide(space.span, space.least, out=np.zeros(self.dx), where=wide)
        return other if wide.any() else None

    def decisions(self, x: np.ndarray) -> np.ndarray:
        if self.growth.any():
            logs = np.log((1 + self.growth * x).clip(LEAST_SHARE))
            x = np.divide(logs, np.log1p(self.growth), out=x.astype(float), where=self.growth > 0)
        if not self.nominal.any():
            return x - 0.5
        columns = x[..., self.owner]
        corners = ((columns * self.steps[self.owner]).round() == self.place) / np.sqrt(2)
        return np.where(self.nominal[self.owner], corners, columns - 0.5)

    def conditions(self, w: np.ndarray) -> Conditions:
        environment = self.environment
        matrix, shift = environment.feature_map
        labelled = environment.nominal
        level = w[:, -1].round().astype(int) if self.levels > 1 else np.zeros(len(w), int)
        w = w[:, : environment.dimension]
        key = (w * self.key_weights).sum(1) + (0 if isinstance(environment, Scenarios) else np.nan)
        return Conditions(w[:, ~labelled] @ matrix + shift - 0.5, w[:, labelled], key, level)

    def split(self, points: np.ndarray) -> tuple[np.ndarray, Conditions]:
        return self.decisions(points[:, : self.dx]), self.conditions(points[:, self.dx :])

    def noise_inputs(self, w: Conditions) -> np.ndarray:
        """Those of the conditions along which the noise may grow: the numbers, and how coarse the level is."""
        return np.column_stack([w.numbers, self.levels - 1 - w.level]) if self.levels > 1 else w.numbers
