"""A problem whose F is a known function, with noise added for the methods."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

from rhokg.numerics.checks import whole
from riskbench.benchmarks.task import Task
from riskbench.benchmarks.truth import Draws, KnownFunction, Noise, Point, Row
from riskbo import Relative, Scenarios
from riskbo.problem.formulas import Values


@dataclass(frozen=True, eq=False)
class Benchmark(Task, KnownFunction):
    """A problem whose F is cheap and known, so that the true risk of any decision can be computed.

    Args:
        title: its name in tables and figures.
        problem: an `rb.Problem`.
        function: the noise-free F, as `rb.optimize` would call it. Scoring is far quicker if it takes arrays.
        noise: the standard deviation of noise that is added to the objective; or a noisy F, which also takes `rng`.
        source: digests of the data behind `function`. Stored runs are made again when it changes.
        scoring_points: the Sobol points that stand for a continuous environment in `true_risk`.
        function_error: the standard error of `function`, if it is itself an estimate.
        searched: the stored outcome of the search for `best_decision`, where that search is slow.

    Example:
        >>> problem = rb.Problem({"x": (0, 1)}, rb.Scenarios({"w": [0, 0.5, 1]}), rb.CVaR(0.7))
        >>> bench = riskbench.Benchmark("Bowl", problem, lambda x, w: (x - w) ** 2, noise=0.01)
        >>> round(bench.true_risk({"x": 0.2}), 2), round(bench.best_risk, 2)
        (0.64, 0.25)
    """

    function: Callable[..., Any]
    _: KW_ONLY
    noise: float | Callable[..., float] = 0.0
    scoring_points: int = 2**14
    function_error: float = 0.0

    @property
    def is_exact(self) -> bool:
        return not self.noise

    def simulator(self, seed: int) -> Callable[..., Any]:
        """A noisy callable for `rb.optimize`."""
        return partial(self._simulate, Noise(whole("seed", seed, 0)))

    true_risks = KnownFunction.true_risks

    def values(self, decision: Point, draws: Values) -> Values:
        """All outputs and formulas at draws of the environment and of the decisions' errors."""
        problem = self.problem
        point = self.as_built(decision, draws)
        outputs = self._at_once(point) if self._takes_arrays else self._one_by_one(point)
        variables = {name: draws[name] for name in problem.environment.names}
        chosen = {name: np.array([value]) for name, value in decision.items()}
        return problem.compiled.apply(outputs | variables | chosen, 1) if problem.formulas else outputs

    def reference_risks(self) -> Row:
        return KnownFunction.reference_risks(self) if self._is_smooth else Task.reference_risks(self)

    def search(self) -> Point:
        return KnownFunction.search(self) if self._is_smooth else Task.reference_risks(self)["decision"]

    @property
    def _is_smooth(self) -> bool:
        """Whether a local search can find the best decision."""
        return not (self.problem.criteria[1:] or self.space.integer.any())

    def draws(self, count: int, seed: int = 0) -> Draws:
        uncertainty = self.problem.uncertainty
        if isinstance(uncertainty, Scenarios):
            values = uncertainty.values
            weights = uncertainty.weights
        else:
            values = uncertainty.values_at(uncertainty.sample(count, np.random.default_rng(seed)))
            weights = np.ones(count)
        return {name: column.to_numpy().copy() for name, column in uncertainty.frame(values).items()}, weights

    def losses(self, decision: Point, draws: Draws) -> np.ndarray:
        columns, weights = draws
        values = self.values(decision, columns)
        losses = [c.sign * np.broadcast_to(values[c.output], len(weights)) for c in self.problem.judged]
        return np.array([c.risk(each, weights) for c, each in zip(self.problem.judged, losses)])

    def as_built(self, decision: Point, draws: Values) -> Point:
        point = dict(decision) | {name: draws[name] for name in self.problem.environment.names}
        for name, error in self.problem.perturbations.items():
            point[name] = decision[name] + draws[name] * (
                decision[name] if isinstance(error, Relative) else 1
            )
        return point

    @cached_property
    def _takes_arrays(self) -> bool:
        """Whether one call gives what a call for each environment does. A sum over its arguments would not."""
        decision = self.problem.decision_from_unit(self.problem.space.sample(1, np.random.default_rng(0))[0])
        point = self.as_built(decision, {name: draws[:7] for name, draws in self.draws(8)[0].items()})
        if self.problem.whole_table:
            return True
        try:
            together = self._at_once(point)
            apart = self._one_by_one(point)
            return all(np.allclose(together[name], apart[name], atol=0, equal_nan=True) for name in apart)
        except (TypeError, ValueError):
            return False

    def _at_once(self, point: Point) -> Values:
        found = self.function(**point)
        return {
            name: np.atleast_1d(v)
            for name, v in (found if self.problem.objective else {"value": found}).items()
        }

    def _one_by_one(self, point: Point) -> Values:
        arrays = {name: value for name, value in point.items() if np.ndim(value)}
        rows = [self._at_once(point | dict(zip(arrays, row))) for row in zip(*arrays.values())]
        return (
            {name: np.concatenate([row[name] for row in rows]) for name in rows[0]}
            if rows
            else self._at_once(point)
        )

    def _simulate(self, noise: Noise, /, **point: Any) -> Any:
        problem = self.problem
        point = problem.check_point(point, asked=True)
        rng = noise.at(
            [problem.levels[name].find(v) if name in problem.levels else v for name, v in point.items()]
        )
        if callable(self.noise):
            return self.noise(rng, **point)
        unset = self.unset(rng)
        outputs = self.function(**point, **unset)
        outputs = dict(outputs) if problem.objective else {"value": outputs}
        if self.noise:
            name = problem.outputs[0]
            outputs[name] = outputs[name] + self.noise * rng.standard_normal(np.shape(outputs[name]))
        measured = {name: unset[name] for name in problem.names if name in unset}
        return outputs | measured if problem.objective or measured else outputs["value"]
