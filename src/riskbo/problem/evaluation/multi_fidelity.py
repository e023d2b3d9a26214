"""A call also sets a level of fidelity, the last column of its point. Only the finest level is the truth."""

import numpy as np
import pandas as pd

from riskbo.problem.definition import Point
from riskbo.problem.evaluation.design import Design, Worth
from riskbo.problem.fidelity import Fidelity
from riskbo.utils.wording import shown

PAIRED = 3  # points of the initial design that are run at both ends, for a first idea of their difference
MOST_COARSE = 11  # runs in a row. One at the finest level then checks what they have found.


class MultiFidelity(Design):
    extra_initial = PAIRED

    @property
    def features(self) -> list[str]:
        return [*super().features, "fidelity="]

    def initial_calls(self, points: np.ndarray) -> np.ndarray:
        """The finest come first, so that a study that ends early has some."""
        return np.vstack([points[:PAIRED], _at_level(points, 0)])[: len(points)]

    def is_truth(self, points: np.ndarray) -> np.ndarray:
        return np.asarray(points[:, -1] == len(self._costs) - 1)

    def how_to_visit(self) -> str:
        return f"{super().how_to_visit()} Only runs at the finest level count."

    def cost(self, point: Point) -> float:
        """NaN at a level that an amendment has removed."""
        return self._fidelity.costs.get(point.get(self._fidelity.name), np.nan)

    @property
    def greatest_cost(self) -> float:
        return float(self._costs[-1])

    def spending(self, history: pd.DataFrame, spent: float) -> list[tuple[str, str]]:
        name = self._fidelity.name
        counts = [f"{(history[name] == level).sum()} at {shown(level)}" for level in self._fidelity.costs]
        return [(f"by {name}", f"{', '.join(counts)}; they cost {spent:.4g}")]

    def costs(self, points: np.ndarray) -> np.ndarray:
        return self._costs[points[:, -1].astype(int)]

    def may_be_next(self, points: np.ndarray, earlier: np.ndarray) -> np.ndarray:
        return np.asarray(self.is_truth(points) | self.is_truth(earlier[-MOST_COARSE:]).any())

    def candidates(
        self, decisions: np.ndarray, nodes: np.ndarray, extra: int, worth: Worth
    ) -> tuple[np.ndarray, np.ndarray]:
        calls, values = [], []
        for level in range(len(self._costs)):

            def at_this_level(points: np.ndarray, level: int = level) -> np.ndarray:
                return worth(_at_level(points, level))

            points, value = super().candidates(decisions, nodes, extra, at_this_level)
            calls.append(_at_level(points, level))
            values.append(value)
        return np.vstack(calls), np.concatenate(values)

    @property
    def _fidelity(self) -> Fidelity:
        assert self.problem.fidelity
        return self.problem.fidelity

    @property
    def _costs(self) -> np.ndarray:
        return np.array(list(self._fidelity.costs.values()))


def _at_level(points: np.ndarray, level: int) -> np.ndarray:
    return np.column_stack([points[:, :-1], np.full(len(points), level)])
