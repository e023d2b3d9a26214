"""The box of the decisions, and its map to the unit cube."""

from collections.abc import Collection
from typing import Any

import numpy as np

from rhokg.numerics.region import Box
from riskbo.problem.decisions import Choice, Range, tidy


class ScaledBox(Box):
    """*Values* are rows of decisions in the user's units, and *points* are the same on the unit cube.

    A decision is `integer` here if it moves in steps. So is a choice, whose value is its place among its levels.
    """

    def __init__(self, decisions: Collection[Range | Choice]) -> None:
        super().__init__(np.zeros(len(decisions)), np.ones(len(decisions)))
        ranges = [d if isinstance(d, Range) else Range(0, len(d.values) - 1, step=1) for d in decisions]
        self.least = np.array([each.low for each in ranges])
        self.most = np.array([each.last for each in ranges])
        self.log = np.array([each.log for each in ranges])
        self.integer = np.array([each.integer or each.step for each in ranges], bool)
        self.step = np.array([each.step or 1.0 for each in ranges])
        self.nominal = np.array([isinstance(each, Choice) and not each.ordered for each in decisions])
        self.span = self.most - self.least
        self.steps = (self.span / self.step).round().clip(1)  # from end to end, where `integer`
        self.origin = _logged(self.least, self.log)
        self.length = _logged(self.most, self.log) - self.origin
        self._are_steps_whole = (self.step == 1).all() and not (self.least[self.integer] % 1).any()

    def to_unit(self, values: np.ndarray, columns: Any = slice(None)) -> np.ndarray:
        return (_logged(values, self.log[columns]) - self.origin[columns]) / self.length[columns]

    def unbounded(self, points: np.ndarray) -> np.ndarray:
        """Values, also between the steps and beyond the bounds."""
        scaled = self.origin + points * self.length
        return np.where(self.log, np.exp(np.where(self.log, scaled, 0.0)), scaled)

    def relaxed(self, points: np.ndarray) -> np.ndarray:
        """Values within the bounds, also between the steps."""
        values = self.unbounded(points.clip(0, 1)).clip(self.least, self.most)
        return np.where(points <= 0, self.least, np.where(points >= 1, self.most, values))

    def from_unit(self, points: np.ndarray) -> np.ndarray:
        """Values within the bounds, and on the steps."""
        return self.on_steps(self.relaxed(points))

    def on_steps(self, values: np.ndarray) -> np.ndarray:
        if self._are_steps_whole:  # the usual case, which is quicker
            return np.where(self.integer, values.round(), values)
        stepped = self.least + self.step * ((values - self.least) / self.step).round()
        return np.where(self.integer, tidy(stepped, self.step), values)

    def is_on_grid(self, points: np.ndarray) -> np.ndarray:
        """Which coordinates are within their bounds, and on a step if they have steps."""
        is_on_step = np.abs(self.relaxed(points) - self.from_unit(points)) < 1e-6 * self.step
        return (np.abs(points - 0.5) <= 0.5 + 1e-7) & is_on_step


def _logged(values: np.ndarray, log: np.ndarray) -> np.ndarray:
    return np.where(log, np.log(np.where(log, values, 1.0)), values)
