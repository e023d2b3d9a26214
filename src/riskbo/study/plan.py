"""A study's plan: its method, seed, design and settings, and the random numbers that follow from them."""

from dataclasses import dataclass

import numpy as np

from riskbo.problem.definition import Problem
from riskbo.search.methods import METHODS
from riskbo.settings import Settings
from riskbo.support.checks import MAX_INPUTS, MAX_OBSERVATIONS, whole

DESIGN, PROPOSAL, RECOMMENDATION, ESTIMATE, CONFIRMATION = range(5)


@dataclass(frozen=True)
class Options:
    method: str
    seed: int
    initial: int
    settings: Settings

    def __post_init__(self) -> None:
        if not isinstance(self.method, str) or self.method not in METHODS:
            raise ValueError(f"method must be one of {', '.join(map(repr, METHODS))}, not {self.method!r}.")
        object.__setattr__(self, "seed", whole("seed", self.seed, 0))
        object.__setattr__(self, "initial", whole("initial", self.initial, 0))
        if self.initial > MAX_OBSERVATIONS:
            raise ValueError(f"initial must be at most {MAX_OBSERVATIONS:,}, the limit on observations.")

    def check(self, problem: Problem) -> None:
        """Refuse, by name, what this plan does not serve."""
        if len(problem.criteria) > 1 and self.method not in ("auto", "rho-random"):
            raise ValueError(f"method={self.method!r} does not serve an rb.Limit. Use method='auto'.")
        ours = {
            f"{name}=": getattr(problem, name)
            for name in ("perturbations", "objectives", "observed", "whole_table")
        }
        if self.method not in ("auto", "rho-random") and (
            used := [name for name, value in ours.items() if value]
        ):
            raise ValueError(f"method={self.method!r} does not serve {used[0]}. Use method='auto'.")
        needs = {
            "an rb.Limit": len(problem.criteria) > 1,
            **ours,
            "an unordered rb.Choice": problem.space.nominal.any(),
            "labels=": problem.environment.nominal.any(),
            f"over {MAX_INPUTS} columns and decisions": problem.dimension > MAX_INPUTS,
        }
        if not self.settings.adaptive_model and (need := next((k for k, v in needs.items() if v), None)):
            raise ValueError(f"The GP of Settings.paper() does not serve {need}. Use Settings().")

    def rng(self, purpose: int, step: int = 0) -> np.random.Generator:
        """Random numbers that depend on the seed and the step alone, so that a reload changes nothing."""
        return np.random.default_rng([self.seed, purpose, step])
