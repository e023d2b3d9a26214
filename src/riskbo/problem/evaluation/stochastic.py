"""The simulator has randomness of its own, which is a part of the outcome, and which no call can set."""

from collections.abc import Callable

import numpy as np

from riskbo.problem.evaluation.design import Design, Quadrature


class Stochastic(Design):
    noise_is_outcome = True

    @property
    def features(self) -> list[str]:
        return [*super().features, "stochastic="]

    def environments_run(self, inputs: np.ndarray) -> None:
        return None

    def confirming(
        self, budget: int, rng: np.random.Generator, stratified: Callable[[], Quadrature]
    ) -> Quadrature:
        """No call can be aimed at the tail, so each is one outcome of equal weight."""
        return Quadrature(
            self.problem.uncertainty.sample(budget, rng), np.full(budget, 1 / budget), np.zeros(budget)
        )
