"""A problem whose F is a known function, with noise added for the methods."""

from collections import Counter
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import optimize

from riskbench.benchmarks.task import EFFORT, Row, Task
from riskbo import Relative, Scenarios
from riskbo.problem.definition import Point
from riskbo.problem.formulas import Values
from riskbo.support.checks import whole
from riskbo.support.threads import one_thread


@dataclass(frozen=True, eq=False)
class Benchmark(Task):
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
        return _Simulator(self, whole("seed", seed, 0))

    def true_risks(self, decision: Point) -> np.ndarray:
        return self._risks(decision, *self._scoring)

    def values(self, decision: Point, draws: Values) -> Values:
        """All outputs and formulas at draws of the environment and of the decisions' errors."""
        problem, point = self.problem, self.as_built(decision, draws)
        outputs = self._at_once(point) if self._takes_arrays else self._one_by_one(point)
        variables = {name: draws[name] for name in problem.environment.names}
        chosen = {name: np.array([value]) for name, value in decision.items()}
        return problem.compiled.apply(outputs | variables | chosen, 1) if problem.formulas else outputs

    def yardstick(self) -> Row:
        if self.problem.criteria[1:] or self.problem.space.integer.any():
            return super().yardstick()
        decisions = map(
            self.problem.decision_from_unit, self.problem.space.sample(EFFORT, np.random.default_rng(0))
        )
        return {"best": self.best_risk, "random": np.median([self.true_risk(x) for x in decisions])}

    def gap(self, true_risk: Any) -> Any:
        """How much worse than the best a true risk is."""
        return self.problem.sign * (true_risk - self.best_risk)

    @cached_property
    def best_risk(self) -> float:
        return self.true_risk(self.best_decision)

    @cached_property
    def scoring_error(self) -> float:
        """The standard error of `true_risk` at the best decision: from `function`, and from sampling W."""
        again = [self._environment(self.scoring_points, seed) for seed in range(1, 17)]
        sampling = np.std([self._risks(self.best_decision, *environment)[0] for environment in again], ddof=1)
        return float(np.hypot(sampling, self.function_error))

    @cached_property
    @one_thread()
    def best_decision(self) -> Point:
        """Nelder-Mead from the best of many points on a coarse environment, then on the scoring one."""
        if self.searched:
            return self.searched
        if self.problem.criteria[1:] or self.problem.space.integer.any():
            return super().yardstick()["decision"]
        problem, space = self.problem, self.problem.space

        def loss(x: np.ndarray, environment: tuple) -> float:
            inside = space.project(x[None])[0]
            return self._risks(problem.decision_from_unit(inside), *environment)[0] + np.abs(x - inside).sum()

        def polish(x: np.ndarray, environment: tuple, size: float) -> Any:
            simplex = x + size * np.vstack([0 * x, np.diag(np.where(x < 0.5, 1, -1))])
            options = {
                "initial_simplex": simplex,
                "xatol": size * 1e-4,
                "fatol": np.inf,
                "adaptive": len(x) > 3,
            }
            return optimize.minimize(loss, x, (environment,), "Nelder-Mead", options=options)

        coarse, raw = (
            self._environment(self.scoring_points // 16),
            space.sample(512, np.random.default_rng(0)),
        )
        starts = raw[np.argsort([loss(x, coarse) for x in raw])[:8]]
        best = min((polish(x, coarse, 0.1) for x in starts), key=lambda found: found.fun).x
        best = polish(best, self._scoring, 0.02).x
        if (
            (best < 1e-4) | (best > 1 - 1e-4)
        ).any():  # a simplex that has flattened against a bound stops early
            best = polish(best, self._scoring, 0.1).x
        return problem.decision_from_unit(space.project(best[None])[0])

    @cached_property
    def _scoring(self) -> tuple[Values, np.ndarray]:
        return self._environment(self.scoring_points)

    def _environment(self, count: int, seed: int = 0) -> tuple[Values, np.ndarray]:
        uncertainty = self.problem.uncertainty
        if isinstance(uncertainty, Scenarios):
            values, weights = uncertainty.values, uncertainty.weights
        else:
            values = uncertainty.values_at(uncertainty.sample(count, np.random.default_rng(seed)))
            weights = np.ones(count)
        return {name: column.to_numpy().copy() for name, column in uncertainty.frame(values).items()}, weights

    def _risks(self, decision: Point, draws: Values, weights: np.ndarray) -> np.ndarray:
        values = self.values(decision, draws)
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
        point = self.as_built(decision, {name: draws[:7] for name, draws in self._environment(8)[0].items()})
        if self.problem.whole_table:
            return True
        try:
            together, apart = self._at_once(point), self._one_by_one(point)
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


class _Simulator:
    """Its noise depends on the seed, the point and how often that was asked for, and not on the order of calls."""

    def __init__(self, bench: Benchmark, seed: int) -> None:
        self.problem, self.function, self.noise, self.seed = bench.problem, bench.function, bench.noise, seed
        self.calls: Counter[tuple[int, ...]] = Counter()

    def __call__(self, **point: Any) -> Any:
        problem, point = self.problem, self.problem.check_point(point, asked=True)
        numbers = [problem.levels[name].find(v) if name in problem.levels else v for name, v in point.items()]
        key = tuple(np.array(numbers, np.float32).view(np.uint32).tolist())
        self.calls[key] += 1
        rng = np.random.default_rng([self.seed, self.calls[key], *key])
        if callable(self.noise):
            return self.noise(rng, **point)
        unset = self._unset(rng)
        outputs = self.function(**point, **unset)
        outputs = dict(outputs) if problem.objective else {"value": outputs}
        if self.noise:
            name = problem.outputs[0]
            outputs[name] = outputs[name] + self.noise * rng.standard_normal(np.shape(outputs[name]))
        measured = {name: unset[name] for name in problem.names if name in unset}
        return outputs | measured if problem.objective or measured else outputs["value"]

    def _unset(self, rng: np.random.Generator) -> Point:
        """The variables that a call does not set: every row of a whole table, or a draw of the observed ones."""
        problem, environment = self.problem, self.problem.environment
        if problem.whole_table:
            return dict(zip(environment.names, problem.table.values[problem.table.rows].T))
        if not problem.observed:
            return {}
        drawn = environment.named(environment.values_at(environment.sample(1, rng, even=False))[0])
        return {name: drawn[name] for name in problem.observed}


def independent(**variables: tuple[Any, Any]) -> Scenarios:
    """Every combination of independent variables, each given as (values, probabilities)."""
    values, weights = (np.meshgrid(*parts, indexing="ij") for parts in zip(*variables.values()))
    return Scenarios(
        {name: v.ravel() for name, v in zip(variables, values)}, np.prod(weights, axis=0).ravel()
    )
