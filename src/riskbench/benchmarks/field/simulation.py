"""A simulator on a table of scenarios, whose truth is found by running it on all of them."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from riskbench.benchmarks.task import Task
from riskbo import Scenarios
from riskbo.problem.definition import Point


@dataclass(frozen=True, eq=False)
class Simulation(Task):
    """
    Attributes:
        function: F at one point; a dict of outputs if the problem names its objective.
        replicates: if not 0, F is noisy: `function` also takes a `replicate` under this number, which each
            evaluation draws unseen. The truth is the mean over them all.
    """

    function: Callable[..., Any]
    _: KW_ONLY
    replicates: int = 0

    @property
    def is_exact(self) -> bool:
        return not self.replicates

    def simulator(self, seed: int) -> Callable[..., Any]:
        rng = np.random.default_rng([seed, 7])
        if not self.replicates:
            return self.function
        return lambda **point: self.function(**point, replicate=int(rng.integers(self.replicates)))

    def as_one_number(self) -> "Simulation":
        """The same problem for a method that sees only the objective."""
        problem = replace(self.problem, objective=None, formulas={})
        return replace(
            self, problem=problem, function=lambda **point: self.objective_of(point, self.function(**point))
        )

    def at_finest(self) -> "Simulation":
        """The same problem without its coarse levels."""
        if not (fidelity := self.problem.fidelity):
            return self
        function = partial(self.function, **{fidelity.name: fidelity.finest})
        return replace(self, problem=replace(self.problem, fidelity=None), function=function)

    def true_risks(self, decision: Point) -> np.ndarray:
        if self.problem.fidelity:
            return self.at_finest().true_risks(decision)
        draws = [{"replicate": i} for i in range(self.replicates)] or [{}]
        scenarios, weights = self._scenarios
        points = [decision | w for w in scenarios]
        outcomes = [[self.with_formulas(z, self.function(**z, **draw)) for draw in draws] for z in points]

        def losses(output: str, sign: float) -> np.ndarray:
            return sign * np.mean(
                [[o[output] if self.problem.objective else o for o in row] for row in outcomes], 1
            )

        return np.array([c.risk(losses(c.output, c.sign), weights) for c in self.problem.criteria])

    @cached_property
    def _scenarios(self) -> tuple[list[Point], np.ndarray]:
        table = self.problem.environment
        assert isinstance(table, Scenarios)
        return [table.named(row) for row in table.values], table.weights
