"""Small, cheap problems that show whether an answer can be trusted. A seed gives one, and brute force its truth.

Each has one of TRAITS, crossed with a risk measure, with or without a limit, and stated by formulas or as one number.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from itertools import product
from typing import Any

import numpy as np
from scipy import stats

import riskbo as rb
from riskbench.benchmarks.task import Task
from riskbo import Scenarios
from riskbo.problem.definition import Point
from riskbo.problem.formula_inputs import decision_values, environment_values
from riskbo.problem.risk import risks_of

# Each trait's loss, as a formula of smooth outputs. `edge` is positive in a tail of the environment.
LOSSES = {
    "even noise": "f",
    "uneven noise": "f",
    "kink": "max(f, g)",
    "cliff": "f + 2 * (edge > 0)",
    "rare huge loss": "f + 1000 * (edge > 0)",
    "flat region": "min(f, {level})",
    "pass or fail": "f > {level}",
    "rests on its limit": "f",
    "crashes in the tail": "f",
    "heavy tails": "f",
    "several basins": "f",
}
TRAITS = tuple(LOSSES)
MEASURES = (
    rb.Mean(),
    rb.VaR(0.9),
    rb.CVaR(0.9),
    rb.MeanCVaR(0.8),
    rb.WorstCase(),
    rb.Entropic(2),
    rb.CVaR(0.75),
)
LIMIT_MEASURES = (rb.VaR(0.9), rb.CVaR(0.8), rb.Mean())
BUDGETS = {1: 30, 2: 40}  # by the number of decisions
NOISE = 0.05
COARSE = 2**10  # environment points, for the search
FINE = 2**16  # and for the truth
ZOOMS = 4
GRID = 21
Outputs = dict[str, Any]


@dataclass(frozen=True, eq=False)
class Case(Task):
    """`smooth` gives the outputs behind the formulas of `stated`. `problem` is what a user hands to riskbo."""

    stated: rb.Problem
    smooth: Callable[..., Outputs]
    seed: int

    @property
    def budget(self) -> int:
        return BUDGETS[len(self.stated.decisions)]

    @property
    def trait(self) -> str:
        return self.title

    def noise(self, x: float) -> float:
        return {"even noise": NOISE, "uneven noise": NOISE * np.exp(3 * x - 1.5)}.get(self.trait, 0)

    def simulator(self, seed: int) -> Callable[..., Outputs]:
        return partial(self._simulate, np.random.default_rng([self.seed, 1]))

    def _simulate(self, rng: np.random.Generator, /, mesh: str = "fine", **point: Any) -> Outputs:
        unset = self.unset(rng)
        outputs = self.smooth(**point, **unset)
        measured = {name: unset[name] for name in self.problem.observed}
        if self.trait == "crashes in the tail" and outputs["edge"] > 0:
            return dict.fromkeys(self.problem.outputs, np.nan) | measured
        error = 0.05 + 0.05 * np.sin(5 * point["x"]) if mesh == "coarse" else 0
        for name in (name for name in outputs if name.startswith("f")):
            noise = self.noise(point["x"]) * rng.standard_normal(np.shape(outputs[name]))
            outputs[name] = outputs[name] + error + noise
        if not self.problem.formulas:
            columns = np.broadcast_arrays(*outputs.values())
            values = self.stated.compiled.apply(dict(zip(outputs, columns)), columns[0].ndim)
            outputs = {criterion.output: values[criterion.output][()] for criterion in self.stated.judged}
        return outputs | measured

    def true_risks(self, decision: Point) -> np.ndarray:
        """Of each criterion. Where the simulator crashes, the truth is what it would have given."""
        return self._risks(np.array([list(decision.values())]), FINE)[0][0]

    def reference_risks(self) -> Outputs:
        """The best risk within the limits, whether it lies inside the box, and a random decision's distance from it.

        Only decisions that crash about as seldom as any can be the best.
        """
        size = min(len(self.stated.decisions), 2)
        bounds = np.array([c.bound for c in self.stated.criteria])
        offsets = np.array(list(product(np.linspace(-1, 1, GRID if size > 1 else GRID**2), repeat=size)))
        best = np.full(size, 0.5)
        reach = 0.5
        first = None
        for zoom in range(ZOOMS):
            points = (best + reach * offsets).clip(0, 1)
            risks, crashes = self._risks(points, COARSE * (4 if zoom else 1))
            first = (risks, crashes.min()) if first is None else first
            excess = (risks - bounds).clip(0).sum(1) + (crashes - first[1] - 0.005).clip(0)
            best = points[np.lexsort((risks[:, 0], excess))[0]]
            reach = reach / 5
        least = self._risks(best[None], FINE)[0][0, 0]
        assert first is not None
        distances = np.abs(first[0][:, 0] - least)
        span = np.median(distances) if np.median(distances) > 0.05 * distances.mean() else distances.mean()
        interior = bool((np.abs(best - 0.5) < 0.49).all())
        return {"best": least, "random": least + span, "interior": interior, "trait": self.trait}

    def _risks(self, decisions: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
        """Each criterion's risk (X x C), and the share of the environment that crashes (X)."""
        table, weights = self._environment(count)
        variables = {name: column[:, None] for name, column in zip(self.stated.decisions, decisions.T)}
        variables |= {name: variables[name] + table.pop(name) for name in self.stated.perturbations}
        shape = (len(decisions), len(weights))
        outputs = {name: np.broadcast_to(v, shape) for name, v in self.smooth(**variables, **table).items()}
        values = self.stated.compiled.apply(outputs, 2)
        risks = [
            risks_of(c.sign * values[c.output].T[None], c.risk, weights)[0] for c in self.stated.criteria
        ]
        return np.column_stack(risks), (outputs["edge"] > 0) @ weights * (self.trait == "crashes in the tail")

    def _environment(self, count: int) -> tuple[dict[str, np.ndarray], np.ndarray]:
        environment = self.stated.uncertainty
        rng = np.random.default_rng(0)
        if isinstance(environment, Scenarios):
            return dict(zip(environment.names, environment.values.T)), environment.weights
        rarest = min(criterion.allowed_chance for criterion in self.stated.criteria)
        points, weights = (
            environment.population(count, 1 - rarest, rng)
            if rarest < 0.01
            else (environment.sample(count, rng), np.full(count, 1 / count))
        )
        if isinstance(self.stated.risk, rb.WorstCase):  # the box's edges and corners, with next to no weight
            rim = (3 * points[: count // 4] - 1).clip(0, 1)
            points = np.vstack([points, rim])
            weights = np.append(weights, np.full(len(rim), 1e-18))
        return dict(zip(environment.names, environment.values_at(points).T)), weights


def generate(seed: int) -> Case:
    """Consecutive seeds run through the traits, and through the measures."""
    rng = np.random.default_rng([seed, 0])
    trait = TRAITS[seed % len(TRAITS)]
    risk = rb.Probability() if trait == "pass or fail" else MEASURES[seed % len(MEASURES)]
    decisions = dict.fromkeys("xy"[: rng.integers(1, 3)], (0, 1))
    environment = _environment(trait, risk, rng)
    smooth = smooth_outputs(trait, rng)
    draws = rb.Problem(decisions, environment, rb.Mean())
    typical = smooth(
        **decision_values(draws, draws.space.sample(64, rng), "xy"),
        **environment_values(draws, environment.sample(64, rng), "uv"),
    )
    # Most decisions lie on the flat.
    heights = risk(typical["f"][..., 0]) if trait == "flat region" else typical["f"]
    formulas = {"loss": LOSSES[trait].format(level=f"{np.quantile(heights, rng.uniform(0.25, 0.45)):.4f}")}
    limits = []
    if trait == "rests on its limit":
        formulas["shortage"] = "max(edge, 0)"
        whole_table = isinstance(environment, Scenarios) and rng.random() < 0.5
        limits.append(rb.Limit("shortage", rb.CVaR(0.8) if whole_table else rb.VaR(0.9), upper=0))
    elif rng.random() < 0.4:
        measure = LIMIT_MEASURES[rng.integers(len(LIMIT_MEASURES))]
        risks = measure(np.broadcast_to(typical["h"], (64, 64, 1))[..., 0])
        limits.append(rb.Limit("h", measure, upper=np.quantile(risks, rng.uniform(0.4, 0.7))))
    stated = rb.Problem(decisions, environment, risk, objective="loss", constraints=limits, formulas=formulas)
    return Case(trait, stated if rng.random() < 0.5 else replace(stated, formulas={}), stated, smooth, seed)


def _environment(trait: str, risk: Any, rng: np.random.Generator) -> Any:
    """Two variables of about unit spread: their laws, or a table of draws from them."""
    needs_bounds = isinstance(risk, rb.WorstCase | rb.Entropic)
    uniform = stats.uniform(-np.sqrt(3), np.sqrt(12))
    laws = dict.fromkeys("uv", uniform if needs_bounds or rng.random() < 0.3 else stats.norm())
    if trait == "heavy tails":
        laws["v"] = [stats.t(3), stats.lognorm(1)][rng.integers(2)]
    if rng.random() < 0.4 or (needs_bounds and trait == "heavy tails"):
        rows = int(rng.integers(15, 60))
        return rb.Scenarios({name: law.rvs(rows, random_state=rng) for name, law in laws.items()})
    return rb.Distributions(laws)


def smooth_outputs(trait: str, rng: np.random.Generator) -> Callable[..., Outputs]:
    centre, other = rng.uniform(0.2, 0.8, (2, 2))
    curvature = rng.uniform(1, 4, 2)
    shift = rng.uniform(-0.12, 0.12, 2)
    spread = rng.uniform(0.03, 0.2)
    wave = rng.uniform(2, 6, 2)
    phase = rng.uniform(0, 6)
    direction = rng.normal(size=2)
    # At the bowl's centre the edge cuts off a tail of u, which shrinks to nothing towards the far side of the box.
    side = np.sign(0.5 - centre[0])
    reach = {"cliff": 0.6, "rests on its limit": 0.5}.get(trait, 1.5)
    lean = 0 if trait == "crashes in the tail" and rng.random() < 0.5 else 5

    def smooth(x: Any, u: Any, v: Any, y: Any = centre[1]) -> Outputs:
        f = (
            curvature[0] * (x - centre[0] - shift[0] * u) ** 2
            + curvature[1] * (y - centre[1] - shift[1] * u) ** 2
        )
        f = f + spread * ((0.5 + x) * v + u / 2) + 0.1 * np.sin(wave[0] * x + wave[1] * y + phase + u / 2)
        if trait == "several basins":
            f = 0.3 * f + 0.25 * np.sin(14 * x + phase) * np.cos(7 * (y - centre[1]))
        g = 0.1 + 1.5 * (x - other[0]) * direction[0] + (y - other[1]) ** 2 - spread * v
        h = direction[0] * x + direction[1] * y + 0.5 * x * y + 0.3 * np.sin(3 * x) + 0.15 * u * (1 + y)
        return {"f": f, "g": g, "h": h, "edge": u - reach - lean * side * (x - centre[0])}

    return smooth
