"""What the runner needs of a problem: a simulator for the methods, and the truth for scoring them."""

from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass, field, replace
from importlib.util import find_spec
from typing import Any, Self

import numpy as np
from scipy import optimize

from rhokg.domain import Domain
from rhokg.environment import Table
from riskbench.benchmarks.truth import Point, Row
from riskbo import Problem, Scenarios

EFFORT = 100  # of a search for the best decision: its raw points, and its steps for each decision


@dataclass(frozen=True, eq=False)
class Task:
    """`source` names the stored data behind the simulator. `searched` is the best decision, if that is known."""

    title: str
    problem: Problem
    _: KW_ONLY
    source: Mapping[str, Any] = field(default_factory=dict)
    searched: Point | None = None

    @property
    def is_exact(self) -> bool:
        """Whether a repeated call gives the same value. Some peers ask to be told."""
        return False

    @property
    def sign(self) -> Any:
        return self.problem.sign

    @property
    def risk(self) -> Any:
        return self.problem.risk

    @property
    def space(self) -> Any:
        return self.problem.space

    @property
    def domain(self) -> Domain:
        """The problem as the paper's methods take it."""
        given: Any = self.problem.environment
        return Domain(
            self.space, Table(given.values, given.weights) if isinstance(given, Scenarios) else given
        )

    def at_level(self, alpha: float) -> Self:
        return replace(
            self, problem=replace(self.problem, risk=replace(self.risk, alpha=alpha)), searched=None
        )

    def decision_at(self, x: np.ndarray) -> Point:
        return self.problem.decision_from_unit(x)

    def named(self, values: np.ndarray) -> Point:
        return self.decision_at(self.space.to_unit(values))

    def loss(self, simulate: Callable[..., Any], x: np.ndarray, w: np.ndarray) -> float:
        """One call of a simulator, as `rhokg.minimize` makes it."""
        point = self.named(x) | self.problem.environment.named(w)
        return self.sign * self.objective_of(point, simulate(**point))

    def with_formulas(self, point: Point, outputs: Any) -> Any:
        if not self.problem.formulas:
            return outputs
        return self.problem.compiled.apply({name: np.asarray(v) for name, v in (point | outputs).items()}, 0)

    def objective_of(self, point: Point, outputs: Any) -> float:
        values = self.with_formulas(point, outputs)
        return float(values[self.problem.objective] if self.problem.objective else values)

    def unset(self, rng: np.random.Generator) -> Point:
        """The variables that a call of the simulator does not set."""
        return self.drawn(rng) if self.problem.whole_table or self.problem.observed else {}

    def drawn(self, rng: np.random.Generator) -> Point:
        """Every row of a whole table, or a draw of the observed variables."""
        problem: Any = self.problem
        environment = problem.environment
        if problem.whole_table:
            return dict(zip(environment.names, problem.table.values[problem.table.rows].T))
        drawn = environment.named(environment.values_at(environment.sample(1, rng, even=False))[0])
        return {name: drawn[name] for name in problem.observed}

    def simulator(self, seed: int) -> Callable[..., Any]:
        raise NotImplementedError

    def true_risks(self, decision: Point) -> np.ndarray:
        """Each criterion's risk, as a loss: the objective's, then the limits'."""
        raise NotImplementedError

    def true_risk(self, decision: Any) -> float:
        """The objective's, in the problem's sign. For scoring: never show it to a method."""
        return float(
            self.problem.sign * self.true_risks(self.problem.check_point(decision, decision_only=True))[0]
        )

    def judged(self, decision: Point) -> Row:
        """The truth about a recommendation, as a run stores it."""
        risk, *risks = self.true_risks(decision)
        limits = self.problem.criteria[1:]
        row: Row = {"true_risk": float(self.problem.sign * risk)}
        if limits:
            row["true_limits"] = [float(limit.sign * value) for limit, value in zip(limits, risks)]
            row["truly_feasible"] = all(value <= limit.ceiling for limit, value in zip(limits, risks))
        return row

    def reference_risks(self) -> Row:
        """The best risk that a long search finds within the limits, and the median risk of a random decision.

        Differential evolution from the best of EFFORT Sobol points, then Nelder-Mead; EFFORT steps a decision.
        Those stall on the kinks of a formula of many outputs, where CMA-ES gets twice the steps instead.
        With limits the median is of the distance from the best, since a decision that breaks them may cost less.
        """
        problem = self.problem
        space = self.space
        bounds = np.array([c.bound for c in problem.criteria[1:]])
        raw = space.sample(EFFORT, np.random.default_rng(0))
        risks = np.array([self.true_risks(self.decision_at(x)) for x in raw])
        scales = np.ptp(np.quantile(risks, [0.25, 0.75], axis=0), axis=0) + 1e-12

        def merit(found: np.ndarray) -> float:
            excess = ((found[1:] - bounds) / scales[1:]).clip(0).sum()
            return found[0] + scales[0] * (10 * excess + 0.05 * (excess > 0))

        def loss(x: np.ndarray) -> float:
            return merit(self.true_risks(self.decision_at(space.snap(x[None])[0])))

        size = raw.shape[1]
        cube = [(0, 1)] * raw.shape[1]
        starts = raw[np.argsort([merit(found) for found in risks])[: 5 * size]]
        if self.searched:
            x = problem.decision_to_unit(self.searched)
        elif problem.formulas and find_spec("cma"):
            import cma  # of the `field` extra

            options = {"bounds": [0, 1], "maxfevals": 2 * EFFORT * size, "seed": 1, "verbose": -9}
            x = cma.fmin2(loss, starts[0], 0.2, options)[0]
        else:
            steps = {"maxiter": EFFORT // 6, "tol": 0, "polish": False}
            x = optimize.differential_evolution(loss, cube, init=starts, rng=0, **steps).x
            x = optimize.minimize(
                loss, x, method="Nelder-Mead", bounds=cube, options={"maxfev": EFFORT * size // 4}
            ).x
        decision = self.decision_at(space.snap(x[None])[0])
        best = self.true_risks(decision)[0]
        typical = best + np.median(np.abs(risks[:, 0] - best))
        return {"best": self.sign * best, "random": self.sign * typical, "decision": decision}
