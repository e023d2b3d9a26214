"""A simulator on a table of scenarios, whose truth is found by running it on all of them."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import optimize

from riskbo.problem.definition import Point, Problem
from riskbo.problem.environment import Scenarios


@dataclass(frozen=True, eq=False)
class Simulation:
    """
    Attributes:
        function: F at one point; a dict of outputs if the problem names its objective.
        replicates: if not 0, F is noisy: `function` also takes a `replicate` under this number, which each
            evaluation draws unseen. The truth is the mean over them all.
    """

    title: str
    problem: Problem
    function: Callable[..., Any]
    _: KW_ONLY
    replicates: int = 0

    def simulator(self, seed: int) -> Callable[..., Any]:
        rng = np.random.default_rng([seed, 7])
        if not self.replicates:
            return self.function
        return lambda **point: self.function(**point, replicate=int(rng.integers(self.replicates)))

    def outcome(self, point: Point, **draw: int) -> Any:
        """What `function` gives, with the problem's formulas."""
        outputs = self.function(**point, **draw)
        if not self.problem.formulas:
            return outputs
        return self.problem.compiled.apply({k: np.asarray(v) for k, v in (point | outputs).items()}, 0)

    def as_one_number(self) -> "Simulation":
        """The same problem for a method that sees only the objective."""
        problem = replace(self.problem, objective=None, formulas={})
        return Simulation(
            self.title, problem, lambda **point: float(self.outcome(point)[self.problem.objective])
        )

    def stated_by(self, function: Callable[..., Any], **formulas: str) -> "Simulation":
        """The same problem, whose loss is the last of these formulas of the outputs of `function`."""
        problem = replace(self.problem, objective=list(formulas)[-1], formulas=formulas)
        return replace(self, problem=problem, function=function)

    def true_risks(self, decision: Point) -> np.ndarray:
        """Each criterion's risk, as a loss: the objective's, then the limits'."""
        draws = [{"replicate": i} for i in range(self.replicates)] or [{}]
        scenarios, weights = self._scenarios
        outcomes = [[self.outcome(decision | w, **draw) for draw in draws] for w in scenarios]

        def losses(output: str, sign: float) -> np.ndarray:
            return sign * np.mean(
                [[o[output] if self.problem.objective else o for o in row] for row in outcomes], 1
            )

        return np.array([c.risk(losses(c.output, c.sign), weights) for c in self.problem.criteria])

    def true_risk(self, decision: Point) -> float:
        return float(self.problem.sign * self.true_risks(decision)[0])

    @cached_property
    def _scenarios(self) -> tuple[list[Point], np.ndarray]:
        table = self.problem.environment
        assert isinstance(table, Scenarios)
        return [table.named(row) for row in table.values], table.weights


def yardstick(
    problem: Problem, true_risks: Callable[[Point], np.ndarray], effort: int = 100
) -> dict[str, Any]:
    """The best risk that a long search finds within the limits, and the median risk of a random decision.

    Differential evolution from the best of `effort` Sobol points, then Nelder-Mead; `effort` steps a decision.
    Those stall on the kinks of a formula of many outputs, where CMA-ES gets twice the steps instead.
    With limits the median is of the distance from the best, since a decision that breaks them may cost less.
    """
    space, bounds = problem.space, np.array([c.bound for c in problem.criteria[1:]])
    raw = space.sample(effort, np.random.default_rng(0))
    risks = np.array([true_risks(problem.decision_from_unit(x)) for x in raw])
    scales = np.ptp(np.quantile(risks, [0.25, 0.75], axis=0), axis=0) + 1e-12

    def merit(found: np.ndarray) -> float:
        excess = ((found[1:] - bounds) / scales[1:]).clip(0).sum()
        return found[0] + scales[0] * (10 * excess + 0.05 * (excess > 0))

    def loss(x: np.ndarray) -> float:
        return merit(true_risks(problem.decision_from_unit(space.snap(x[None])[0])))

    size, cube = raw.shape[1], [(0, 1)] * raw.shape[1]
    starts = raw[np.argsort([merit(found) for found in risks])[: 5 * size]]
    if problem.formulas:
        import cma  # of the `field` extra

        options = {"bounds": [0, 1], "maxfevals": 2 * effort * size, "seed": 1, "verbose": -9}
        x = cma.fmin2(loss, starts[0], 0.2, options)[0]
    else:
        steps = {"maxiter": effort // 6, "tol": 0, "polish": False}
        x = optimize.differential_evolution(loss, cube, init=starts, rng=0, **steps).x
        x = optimize.minimize(
            loss, x, method="Nelder-Mead", bounds=cube, options={"maxfev": effort * size // 4}
        ).x
    decision = problem.decision_from_unit(space.snap(x[None])[0])
    best = true_risks(decision)[0]
    typical = best + np.median(np.abs(risks[:, 0] - best))
    return {"best": problem.sign * best, "random": problem.sign * typical, "decision": decision}
