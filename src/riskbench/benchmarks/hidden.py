"""Calibration problems whose trait no run shows unless it is in the right place. Each returns one number."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import stats

import riskbo as rb
from riskbench.benchmarks.calibration import Case, Outputs, smooth_outputs

TRAITS = ("far penalty", "rare event", "distant basin", "baseline near a cliff")
MEASURES = (rb.CVaR(0.9), rb.MeanCVaR(0.8), rb.CVaR(0.95), rb.Mean(), rb.CVaR(0.75))


@dataclass(frozen=True, eq=False)
class Hidden(Case):
    """The simulator's own randomness is the variable `luck`, which only `stated` has."""

    def unset(self, rng: np.random.Generator) -> Outputs:
        return {"luck": rng.normal()}


def generate(seed: int) -> Hidden:
    """Consecutive seeds run through the traits, and through the measures."""
    rng = np.random.default_rng([seed, 3])
    trait = TRAITS[seed % len(TRAITS)]
    decisions = dict.fromkeys("xy"[: rng.integers(1, 3)], (0, 1))
    plain = smooth_outputs(trait, rng)
    side = rng.choice([-1, 1])
    onset = rng.uniform(1.8, 2.4)  # in standard deviations
    corner = 0.5 + rng.choice([-1, 1], 2) * rng.uniform(0.3, 0.4, 2)

    def smooth(luck: Any, **point: Any) -> Outputs:
        outputs = plain(**point)
        distance = sum((point[name] - at) ** 2 for name, at in zip(decisions, corner))
        extra = {
            "far penalty": 10 * np.maximum(side * point["v"] - onset, 0),
            "rare event": 0.1 * luck + 20 * point["x"] * (luck > onset),
            "distant basin": -(outputs["f"] + 1) * np.exp(-distance / 0.02),
            "baseline near a cliff": 3 * np.maximum(0.15 * side * point["v"] - 0.1 - np.sqrt(distance), 0),
        }
        return outputs | {"f": outputs["f"] + extra[trait]}

    known = rb.Distributions(dict.fromkeys("uv", stats.norm()))
    environment: Any = [known, rb.Distributions({"luck": stats.norm()})]
    stated = rb.Problem(decisions, environment, MEASURES[seed % len(MEASURES)], objective="f")
    baseline = dict(zip(decisions, corner)) if trait == "baseline near a cliff" else None
    problem = replace(stated, environment=known, stochastic=trait == "rare event" or None, baseline=baseline)
    return Hidden(trait, problem, stated, smooth, seed)
