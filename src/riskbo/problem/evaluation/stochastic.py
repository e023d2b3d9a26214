"""The simulator has randomness of its own, which is a part of the outcome, and which no call can set."""

from collections.abc import Callable
from typing import Any

import numpy as np

from riskbo.problem.evaluation.design import Design, Quadrature
from riskbo.problem.evaluation.record import Cell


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

    def _cell(self, name: str, output: Any, *, needed: bool, raw: bool = False) -> Cell:
        if (
            isinstance(cell := super()._cell(name, output, needed=needed, raw=raw), list)
            and name in self.problem.outputs
        ):
            raise ValueError(
                f"stochastic=True serves numbers and flags, but {name!r} is a curve. Reduce it in simulate."
            )
        return cell
