"""The answer: a decision, its risk and a credible interval; and the same for any other decision or risk."""

from dataclasses import dataclass, field, replace
from html import escape
from typing import Any

import numpy as np
import pandas as pd
import torch
from scipy.spatial.distance import cdist

from riskbo.acquisition.failures import shunned
from riskbo.acquisition.methods import recommend
from riskbo.acquisition.situation import Situation
from riskbo.problem.definition import Point, Problem
from riskbo.problem.risk import RiskMeasure, check_risk
from riskbo.study.plan import ESTIMATE, RECOMMENDATION, Options
from riskbo.support.threads import one_thread
from riskbo.surrogate.estimate import risk_posterior
from riskbo.surrogate.fit import Surrogate

# One fitted GP is too sure: it has no doubt of its kernel, warp or hyperparameters. See docs/method.md.
WIDENING = 1.5


@dataclass(frozen=True, eq=False)
class Estimate:
    """The posterior of `measure` at `decision`, in the user's units and sign: its mean and 95% interval."""

    decision: Point
    measure: RiskMeasure
    risk: float
    interval: tuple[float, float]

    def _rows(self) -> list[tuple[str, str]]:
        low, high = self.interval
        digits = int(np.clip(np.log10(abs(self.risk) / (high - low) + 1) + 3, 3, 15)) if high > low else 6
        return [
            *((name, f"{value:.6g}") for name, value in self.decision.items()),
            (str(self.measure), f"{self.risk:.{digits}g}"),
            ("95% credible interval", f"{low:.{digits}g} to {high:.{digits}g}"),
        ]

    def __str__(self) -> str:
        width = max(len(name) for name, _ in self._rows())
        return "\n".join(f"{name:<{width}}  {text}" for name, text in self._rows())

    def _repr_html_(self) -> str:
        rows = (f"<tr><th>{escape(name)}</th><td>{escape(text)}</td></tr>" for name, text in self._rows())
        return f'<table class="tex2jax_ignore mathjax_ignore">{"".join(rows)}</table>'


@dataclass(frozen=True, eq=False)
class Result(Estimate):
    """The estimate at the recommended decision, with the evaluations and the model behind it."""

    history: pd.DataFrame = field(repr=False)
    problem: Problem = field(repr=False)
    options: Options = field(repr=False)
    surrogate: Surrogate = field(repr=False)

    @classmethod
    def of(cls, problem: Problem, options: Options, surrogate: Surrogate, history: pd.DataFrame) -> "Result":
        decision = best_decision(problem, options, surrogate, history)
        found = estimate(problem, options, surrogate, decision, problem.risk)
        return cls(decision, problem.risk, found.risk, found.interval, history, problem, options, surrogate)

    def risk_at(self, decision: Any = None, risk: RiskMeasure | None = None) -> Estimate:
        """The estimate at another decision, or of another risk measure, from the same evaluations."""
        decision = self.problem.check_point(
            self.decision if decision is None else decision, decision_only=True
        )
        measure = self.measure if risk is None else check_risk(risk)
        return estimate(self.problem, self.options, self.surrogate, decision, measure)

    def under(self, risk: RiskMeasure) -> "Result":
        """What the same evaluations recommend under another risk measure or level."""
        return Result.of(replace(self.problem, risk=risk), self.options, self.surrogate, self.history)

    def _rows(self) -> list[tuple[str, str]]:
        failed = self.history["value"].isna().sum()
        note = f", of which {failed} failed and are ignored" if failed else ""
        return [*super()._rows(), ("evaluations", f"{len(self.history)}{note}")]


@one_thread()
def best_decision(problem: Problem, options: Options, surrogate: Surrogate, history: pd.DataFrame) -> Point:
    """The recommendation. If that lies among failures, it is the best decision that has worked."""
    posterior, dx = surrogate.posterior, len(problem.decisions)
    succeeded, rng = posterior.inputs.numpy(), options.rng(RECOMMENDATION, len(posterior.inputs))
    none, settings = succeeded[:0], options.settings
    if settings.refine:
        settings = replace(settings, num_samples=4 * settings.num_samples)
    situation = Situation(problem, settings, lambda: posterior, rng, succeeded, none, none, none)
    best = recommend(situation, evaluated_only=options.method == "rhokg-apx" and not settings.refine)
    if (failed := history["value"].isna().to_numpy()).any():
        dangers = shunned(problem.to_unit(history.to_dict("records")), failed)
        if cdist([best], dangers[:, :dx]).min(initial=np.inf) < cdist([best], succeeded[:, :dx]).min():
            best = recommend(situation, evaluated_only=True)
    return problem.decision_from_unit(problem.space.snap(best[None])[0])


@one_thread()
def estimate(
    problem: Problem,
    options: Options,
    surrogate: Surrogate,
    decision: Point,
    measure: RiskMeasure,
    replicates: int = 8,
) -> Estimate:
    x, rng = torch.from_numpy(problem.decision_to_unit(decision)), options.rng(ESTIMATE)
    samples = risk_posterior(surrogate.posterior, x, problem.environment, measure, rng, replicates=replicates)
    values = problem.sign * surrogate.to_loss(samples)
    quantiles = np.quantile(values, [0.025, 0.5, 0.975])
    low, _, high = (quantiles[1] + WIDENING * (quantiles - quantiles[1])).tolist()
    return Estimate(decision, measure, float(values.mean()), (low, high))
