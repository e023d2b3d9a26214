"""The calibration problems, crossed with riskbo's features. Half of them have 6 to 24 decisions.

The further decisions only add to the loss, and add nothing at one point. So brute force over two still finds the best.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import stats

import riskbo as rb
from riskbench.benchmarks import calibration
from riskbench.benchmarks.calibration import COARSE, MEASURES, TRAITS, Case, Outputs

FEATURES = (
    "none",
    "observed",
    "perturbation",
    "whole table",
    "frontier",
    "amendment",
    "small chance",
    "fidelity",
)
PERIOD = len(TRAITS) * len(MEASURES)  # a calibration problem so many further has the same trait and measure
SIZES = (6, 8, 12, 16, 24)
PARTS = 3  # outputs that move together, of which a large problem's f is the sum or the greatest
CHANCE = 1e-3
ATTEMPTS = 60
MESHES = {"coarse": 0.3, "fine": 1.0}


@dataclass(frozen=True, eq=False)
class Crossed(Case):
    feature: str

    @property
    def budget(self) -> int:
        """A cost. With a coarse level it buys about as many runs as without."""
        size = len(self.stated.decisions)
        return round((super().budget if size <= 2 else 36 + size) * (0.7 if self.problem.fidelity else 1))

    def unset(self, rng: np.random.Generator) -> Outputs:
        return self.drawn(rng)

    def reference_risks(self) -> Outputs:
        ends = super().reference_risks()
        size = len(self.stated.decisions)
        if size > 2:
            risks = self._risks(np.random.default_rng(0).random((256, size)), COARSE)[0][:, 0]
            ends["random"] = max(ends["random"], np.median(risks))
        return ends | {"feature": self.feature, "decisions": size}


def generate(seed: int) -> Crossed:
    """Consecutive seeds run through the traits, the measures and the features, and every other eight are large."""
    feature = FEATURES[seed % len(FEATURES)]
    is_large = seed // len(FEATURES) % 2 == 1
    if feature == "whole table" and TRAITS[seed % len(TRAITS)] == "crashes in the tail":
        feature = "none"  # a call with a row that crashes returns nothing
    rng = np.random.default_rng([seed, 2])
    for attempt in range(ATTEMPTS):  # some traits and measures allow only a table
        case = calibration.generate(seed + PERIOD * (10**4 * (seed + 1) + attempt))
        if _suits(case, feature, is_large, settle=attempt > ATTEMPTS / 2):
            break
    stated = replace(case.stated, stochastic=False if "noise" in case.trait else None)
    smooth = case.smooth
    if is_large:
        stated, smooth = _enlarged(stated, smooth, rng)
    if feature == "small chance":
        stated, smooth = _with_small_chance(stated, smooth, rng)
    stated = replace(stated, **_arguments(feature, stated))
    has_formulas = feature == "small chance" or rng.random() < (0.75 if is_large else 0.5)
    problem = stated if has_formulas else replace(stated, formulas={})
    return Crossed(case.trait, problem, stated, smooth, seed, feature)


def _suits(case: Case, feature: str, is_large: bool, *, settle: bool) -> bool:
    is_table = isinstance(case.stated.environment, rb.Scenarios)
    wanted = {"whole table": True, "small chance": False, "observed": False}.get(feature, is_table)
    return (is_table == wanted or settle) and (len(case.stated.decisions) == 2 or not is_large)


def _arguments(feature: str, problem: rb.Problem) -> dict[str, Any]:
    objectives = [rb.Objective("loss", problem.risk), rb.Objective("h", rb.Mean())]
    by_feature: dict[str, dict[str, Any]] = {
        "observed": {"observed": ["u", "v"] if isinstance(problem.environment, rb.Scenarios) else ["u"]},
        "perturbation": {"perturbations": {"x": stats.uniform(-0.04, 0.08)}},
        "whole table": {"whole_table": True},
        "frontier": {"objectives": objectives},
        "fidelity": {"fidelity": rb.Fidelity("mesh", MESHES)},
    }
    return by_feature.get(feature, {})


def _enlarged(
    problem: rb.Problem, smooth: Callable[..., Outputs], rng: np.random.Generator
) -> tuple[rb.Problem, Any]:
    names = [f"z{place}" for place in range(rng.choice(SIZES) - 2)]
    centre = rng.uniform(0.15, 0.85, len(names))
    is_sum = rng.random() < 0.5
    mixing = np.eye(len(names)) + rng.normal(0, 0.5 / np.sqrt(len(names)), (len(names),) * 2)
    weights = rng.exponential(size=len(names)) * rng.uniform(0.6, 1.4, (PARTS, len(names))) / len(names)

    def larger(**point: Any) -> Outputs:
        offsets = np.stack(np.broadcast_arrays(*(point.pop(n, c) - c for n, c in zip(names, centre))), -1)
        outputs = smooth(**point)
        extras = (np.hypot(offsets @ mixing, 0.2) - 0.2) @ weights.T
        f = outputs.pop("f")
        growth = 1 + 0.3 * np.tanh(point["v"])
        parts = [f + extras[..., k] * growth + 0.03 * np.sin(point["u"] + 2 * k) for k in range(PARTS)]
        return outputs | {f"f{k}": part / (PARTS if is_sum else 1) for k, part in enumerate(parts)}

    parts = [f"f{k}" for k in range(PARTS)]
    formulas = {"f": " + ".join(parts) if is_sum else f"max({', '.join(parts)})", **problem.formulas}
    return replace(
        problem, decisions={**problem.decisions, **dict.fromkeys(names, (0, 1))}, formulas=formulas
    ), larger


def _with_small_chance(
    problem: rb.Problem, smooth: Callable[..., Outputs], rng: np.random.Generator
) -> tuple[rb.Problem, Any]:
    """In half of them there is a second way to fail, which shows only in the rarest 0.5% of v."""
    environment = problem.environment
    side = rng.choice([-1, 1])
    slope = 3 * (rng.random() < 0.5)
    draws, weights = environment.population(COARSE, 1 - CHANCE, rng)
    u, v = environment.values_at(draws).T
    onset = rb.VaR(0.995)(side * v, weights)
    spread = rb.VaR(0.999)(side * v, weights) - rb.VaR(0.5)(side * v, weights)

    def with_load(**point: Any) -> Outputs:
        outputs = smooth(**point)
        return outputs | {
            "load": outputs["h"] + slope * np.maximum(side * point["v"] - onset, 0) / spread * 3
        }

    decisions = {name: rng.random((64, 1)) for name in problem.decisions if name in ("x", "y")}
    loads = rb.VaR(1 - CHANCE)(with_load(**decisions, u=u, v=v)["load"], weights)
    formulas = {**problem.formulas, "fails": f"load > {np.quantile(loads, rng.uniform(0.4, 0.7)):.4f}"}
    limits = [item for item in problem.constraints if getattr(item, "output", "") != "h"]
    limit = rb.Limit("fails", rb.Probability(), upper=CHANCE)
    return replace(problem, formulas=formulas, constraints=[*limits, limit]), with_load
