"""Some variables of the environment can be measured and not set. A call is worth its mean over their values."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from riskbo.problem.definition import Point
from riskbo.problem.evaluation.design import Design, Quadrature, Worth
from riskbo.problem.evaluation.record import Told, is_finite
from riskbo.utils.sampling import evenly_spaced

SETTINGS = 6  # of the other variables, taken from the nodes
DRAWS = 8  # of the observed ones


class Observed(Design):
    @property
    def features(self) -> list[str]:
        return [*super().features, "observed="]

    def how_to_visit(self) -> str:
        return f"Such values of {', '.join(self.problem.observed)} have never been observed."

    def told(self, point: Any, value: Any, reason: str = "") -> Told:
        """The observed variables move from the outputs to the point."""
        problem = self.problem
        if hasattr(point, "keys") and isinstance(value, Mapping):
            point = dict(point) | {
                name: value[name] for name in problem.observed if _is_given(value.get(name))
            }
            value = {name: output for name, output in value.items() if name not in problem.observed}
            if problem.objective is None and len(value) == 1:
                (value,) = value.values()
        told = super().told(point, value, reason)
        point = {name: cell for name, cell in told.point.items() if name in problem.asked or _is_given(cell)}
        return told._replace(point=point)

    def extra_nodes(self, nodes: np.ndarray, given: Point, rng: np.random.Generator) -> np.ndarray:
        """Each setting of the other variables beside each draw of the observed. What is `given` is not drawn."""
        problem, uncertainty = self.problem, self.problem.uncertainty
        observed = np.array([name in problem.observed for name in uncertainty.names])
        settings = uncertainty.values_at(nodes[evenly_spaced(len(nodes), 1 if observed.all() else SETTINGS)])
        draws = uncertainty.values_at(uncertainty.sample(DRAWS, rng))
        for name, value in given.items():
            place = uncertainty.names.index(name)
            draws[:, place] = problem.levels[name].find(value) if name in problem.levels else value
        return uncertainty.to_unit(np.where(observed, draws, settings[:, None]).reshape(-1, len(observed)))

    def candidates(
        self, decisions: np.ndarray, nodes: np.ndarray, extra: int, worth: Worth
    ) -> tuple[np.ndarray, np.ndarray]:
        points, values = super().candidates(decisions, nodes, extra, worth)
        rows = np.arange(len(points)).reshape(len(decisions), -1)[:, -extra:].reshape(-1, DRAWS)
        return points[rows[:, 0]], values[rows].mean(1)

    def confirming(
        self, budget: int, rng: np.random.Generator, stratified: Callable[[], Quadrature]
    ) -> Quadrature:
        """They come as they come, so each call is a plain draw."""
        draws = self.problem.uncertainty.sample(budget, rng, even=False)
        return Quadrature(draws, np.full(budget, 1 / budget), np.zeros(budget))

    def _point(self, told: Told) -> Point:
        """A run that gave nothing need not have measured them, and gets typical values."""
        problem, point = self.problem, super()._point(told)
        if told.failure or not any(is_finite(told.outputs.get(name)) for name in problem.outputs):
            return problem.completed(problem.check_point(point, asked=True))
        if missing := [name for name in problem.observed if name not in point]:
            raise ValueError(
                f"{missing[0]!r} is observed, so its measured value must be in the point, or among the outputs."
            )
        return point


def _is_given(value: Any) -> bool:
    return value is not None and not (isinstance(value, float) and np.isnan(value))
