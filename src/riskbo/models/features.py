"""How a problem's unit points become the kernel's inputs."""

from typing import NamedTuple

import numpy as np

from riskbo.problem.definition import Problem
from riskbo.problem.environment import Scenarios

_SAME = 1e-11  # two scenarios' keys differ by far more


class Conditions(NamedTuple):
    """L environment points, as the kernel sees them."""

    numbers: np.ndarray  # L x dw, centred
    labels: np.ndarray  # L x labels
    key: np.ndarray  # L: equal for one scenario of a table; NaN if the environment is no table

    def same_scenario(self, other: "Conditions") -> np.ndarray:
        return np.abs(self.key[:, None] - other.key) < _SAME


class Features:
    """Inputs are centred. An unordered choice becomes the corners of a simplex, and a wide table its components."""

    def __init__(self, problem: Problem) -> None:
        space, self.environment = problem.space, problem.conditions
        self.dx, self.dw = len(space.low), self.environment.feature_map[0].shape[1]
        self.lengthscales = self.dx + self.environment.rank  # their number
        self.nominal, self.steps = space.nominal, space.span
        widths = np.where(space.nominal, space.span + 1, 1).astype(int)
        self.owner = np.repeat(np.arange(self.dx), widths)  # the decision behind each column of `decisions`
        self.place = np.concatenate([np.arange(width) for width in widths])  # and which of its values
        self.key_weights = np.random.default_rng(0).random(self.environment.dimension)

    def decisions(self, x: np.ndarray) -> np.ndarray:
        if not self.nominal.any():
            return x - 0.5
        columns = x[..., self.owner]
        corners = ((columns * self.steps[self.owner]).round() == self.place) / np.sqrt(2)
        return np.where(self.nominal[self.owner], corners, columns - 0.5)

    def conditions(self, w: np.ndarray) -> Conditions:
        (matrix, shift), labelled = self.environment.feature_map, self.environment.nominal
        key = (w * self.key_weights).sum(1) + (0 if isinstance(self.environment, Scenarios) else np.nan)
        return Conditions(w[:, ~labelled] @ matrix + shift - 0.5, w[:, labelled], key)

    def split(self, points: np.ndarray) -> tuple[np.ndarray, Conditions]:
        return self.decisions(points[:, : self.dx]), self.conditions(points[:, self.dx :])

    def affine(self, x: np.ndarray) -> np.ndarray:
        """Features whose dot product is 1 + x.x', with x.x' scaled to lie within 1."""
        return np.concatenate([np.ones((len(x), 1)), x * (2 / self.dx**0.5)], 1)

    def linear(self, w: Conditions) -> np.ndarray:
        """Features whose dot product is w.w', scaled in the same way."""
        return w.numbers * (2 / np.sqrt(max(self.dw, 1)))
