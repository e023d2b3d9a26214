"""Some variables of the environment can be measured and not set. A call is worth its mean over their values."""

from collections.abc import Callable

import numpy as np

from riskbo.problem.definition import Point
from riskbo.problem.evaluation.design import Design, Quadrature, Worth
from riskbo.utils.sampling import evenly_spaced

SETTINGS = 6  # of the other variables, taken from the nodes
DRAWS = 8  # of the observed ones


class Observed(Design):
    @property
    def features(self) -> list[str]:
        return [*super().features, "observed="]

    def how_to_visit(self) -> str:
        return f"Such values of {', '.join(self.problem.observed)} have never been observed."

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
