"""A test problem: a noisy simulator for the methods, and the truth for scoring them."""

from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from scipy import optimize

from riskbo.problem.definition import Point, Problem
from riskbo.problem.environment import Scenarios
from riskbo.support.checks import whole
from riskbo.support.threads import one_thread


@dataclass(frozen=True, eq=False)
class Benchmark:
    """
    Attributes:
        function: the noise-free F. It takes the problem's variables by name, and broadcasts over arrays.
        noise: the standard deviation of added noise; or a noisy F, which takes `rng` and the variables.
        scoring_points: the Sobol points that stand for a continuous environment in `true_risk`.
        source: the stored data behind `function`, for a run to record.
        function_error: the standard error of `function`, if it is itself an estimate.
        searched: the stored outcome of the search for `best_decision`, where that search is slow.
    """

    title: str
    problem: Problem
    function: Callable[..., Any]
    _: KW_ONLY
    noise: float | Callable[..., float]
    scoring_points: int = 2**14
    source: Mapping[str, Any] = field(default_factory=dict)
    function_error: float = 0.0
    searched: Point | None = None

    def simulator(self, seed: int) -> Callable[..., float]:
        """A noisy callable for `rb.optimize`."""
        return _Simulator(self.problem, self.function, self.noise, whole("seed", seed, 0))

    def true_risk(self, decision: Any) -> float:
        """The risk of the noise-free F, in the problem's sign. For scoring: never show it to a method."""
        return self._risk(self.problem.check_point(decision, decision_only=True), *self._scoring)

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
        sampling = np.std([self._risk(self.best_decision, *environment) for environment in again], ddof=1)
        return float(np.hypot(sampling, self.function_error))

    @cached_property
    @one_thread()
    def best_decision(self) -> Point:
        """Nelder-Mead from the best of many points on a coarse environment, then on the scoring one."""
        if self.searched:
            return self.searched
        problem, space = self.problem, self.problem.space

        def loss(x: np.ndarray, environment: tuple) -> float:
            inside = space.project(x[None])[0]
            return (
                problem.sign * self._risk(problem.decision_from_unit(inside), *environment)
                + np.abs(x - inside).sum()
            )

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
    def _scoring(self) -> tuple[dict[str, np.ndarray], np.ndarray | None]:
        return self._environment(self.scoring_points)

    def _environment(self, count: int, seed: int = 0) -> tuple[dict[str, np.ndarray], np.ndarray | None]:
        environment = self.problem.environment
        if isinstance(environment, Scenarios):
            return dict(zip(environment.names, environment.values.T)), environment.weights
        values = environment.from_unit(environment.sample(count, np.random.default_rng(seed)))
        return dict(zip(environment.names, values.T.copy())), None

    def _risk(self, decision: Point, environment: dict[str, np.ndarray], weights: np.ndarray | None) -> float:
        sign = self.problem.sign
        return float(sign * self.problem.risk(sign * self.function(**decision, **environment), weights))


class _Simulator:
    """Its noise depends on the seed, the point and how often that was asked for, and not on the order of calls."""

    def __init__(self, problem: Problem, function: Callable[..., Any], noise: Any, seed: int) -> None:
        self.problem, self.function, self.noise, self.seed = problem, function, noise, seed
        self.calls: Counter[tuple[int, ...]] = Counter()

    def __call__(self, **point: float) -> float:
        point = self.problem.check_point(point)
        key = tuple(np.array(list(point.values()), np.float32).view(np.uint32).tolist())
        self.calls[key] += 1
        rng = np.random.default_rng([self.seed, self.calls[key], *key])
        if callable(self.noise):
            return self.noise(rng, **point)
        return float(self.function(**point) + self.noise * rng.standard_normal())


def independent(**variables: tuple[Any, Any]) -> Scenarios:
    """Every combination of independent variables, each given as (values, probabilities)."""
    values, weights = (np.meshgrid(*parts, indexing="ij") for parts in zip(*variables.values()))
    return Scenarios(
        {name: v.ravel() for name, v in zip(variables, values)}, np.prod(weights, axis=0).ravel()
    )
