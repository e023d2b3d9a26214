"""How a problem's unit points become the kernel's inputs."""

from collections.abc import Collection
from dataclasses import dataclass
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
    level: np.ndarray  # L: the place of the level of fidelity

    def same_scenario(self, other: "Conditions") -> np.ndarray | bool:
        return not np.isnan(self.key[0]) and np.abs(self.key[:, None] - other.key) < SAME_KEY


@dataclass(eq=False)
class Features:
    """Inputs are centred. An unordered choice becomes the corners of a simplex, and a wide table its components.

    Attributes:
        left_out: The terms of the kernel that get no variance.
        logarithmic: Whether each decision that `has_logarithm` is taken by it, so that a power law is linear.
        matern: Whether the correlations are Matern 5/2, or else RBF.
        has_bowl: Whether the kernel has its bowl.
        lengthscales: Their number.
        levels: The number of levels of fidelity, which is 1 without any.
        owner: The decision behind each column of `decisions`.
        spread_slopes: Their number, in the kernel.
    """

    problem: Problem
    left_out: Collection[str] = ()
    logarithmic: bool = False
    matern: bool = True
    has_bowl: bool = True

    def __post_init__(self) -> None:
        space = self.problem.space
        self.environment = self.problem.set_environment
        self.dx = len(space.low)
        self.dw = self.environment.feature_map[0].shape[1]
        self.lengthscales = self.dx + self.environment.rank
        self.levels = len(self.problem.fidelity) if self.problem.fidelity else 1
        self.has_logarithm = ~space.log & (space.least > 0) & (space.most > LOG_RATIO * space.least)
        widths = np.where(space.nominal, space.span + 1, 1).astype(int)
        self.owner = np.repeat(np.arange(self.dx), widths)
        self.spread_slopes = len(self.owner) if self.environment.nominal.any() else 0
        self._place = np.concatenate(
            [np.arange(width) for width in widths]
        )  # of each column's value in its choice
        self._key_weights = np.random.default_rng(0).random(self.environment.dimension)

    def decisions(self, x: np.ndarray) -> np.ndarray:
        space = self.problem.space
        if self.logarithmic:
            growth = space.span / np.where(self.has_logarithm, space.least, 1)
            x = np.where(self.has_logarithm, np.log((1 + growth * x).clip(LEAST_SHARE)) / np.log1p(growth), x)
        if not space.nominal.any():
            return x - 0.5
        columns = x[..., self.owner]
        corners = ((columns * space.span[self.owner]).round() == self._place) / np.sqrt(2)
        return np.where(space.nominal[self.owner], corners, columns - 0.5)

    def conditions(self, w: np.ndarray) -> Conditions:
        environment = self.environment
        matrix, shift = environment.feature_map
        level = w[:, -1].round().astype(int) if self.levels > 1 else np.zeros(len(w), int)
        w = w[:, : environment.dimension]
        key = (w * self._key_weights).sum(1) + (0 if isinstance(environment, Scenarios) else np.nan)
        return Conditions(
            w[:, ~environment.nominal] @ matrix + shift - 0.5, w[:, environment.nominal], key, level
        )

    def split(self, points: np.ndarray) -> tuple[np.ndarray, Conditions]:
        return self.decisions(points[:, : self.dx]), self.conditions(points[:, self.dx :])
