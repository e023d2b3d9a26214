"""The answer: a decision, its risk, how far it can be trusted; and the same for any other decision or risk."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from html import escape
from typing import Any

import numpy as np
import pandas as pd
import torch
from scipy.spatial.distance import cdist

from riskbo.acquisition.contest import SURE
from riskbo.acquisition.failures import shunned
from riskbo.acquisition.methods import recommend
from riskbo.acquisition.situation import Situation
from riskbo.problem.definition import Point, Problem
from riskbo.problem.risk import RiskMeasure
from riskbo.study.appraisal import Appraisal
from riskbo.study.cautions import cautions
from riskbo.study.history import outputs_of, read_evaluations
from riskbo.study.plan import ESTIMATE, RECOMMENDATION, Options
from riskbo.study.wording import number, shown
from riskbo.support.threads import one_thread
from riskbo.surrogate.estimate import risk_posterior
from riskbo.surrogate.fit import Surrogate
from riskbo.surrogate.knowledge import Knowledge

WIDENING = 1.5  # for the paper's GP alone, which has no doubt of its kernel or its hyperparameters
LIMIT_COLUMNS = ["measure", "lower", "upper", "risk", "low", "high", "probability"]


@dataclass(frozen=True, eq=False)
class Estimate:
    """The posterior of `measure` at `decision`, in the user's units and sign: its mean and 95% interval."""

    decision: Point
    measure: RiskMeasure
    risk: float
    interval: tuple[float, float]

    _interval_name = "95% credible interval"

    def _meaning(self) -> str:
        return self.measure.in_words()

    def _rows(self) -> list[tuple[str, str]]:
        low, high = self.interval
        return [
            *((name, shown(value)) for name, value in self.decision.items()),
            (str(self.measure), f"{number(self.risk, high - low)} ({self._meaning()})"),
            (self._interval_name, f"{number(low, high - low)} to {number(high, high - low)}"),
        ]

    def __str__(self) -> str:
        width = max(len(name) for name, _ in self._rows())
        return "\n".join(f"{name:<{width}}  {text}" for name, text in self._rows())

    def _repr_html_(self) -> str:
        cells = '<tr><th>{}</th><td style="text-align: left">{}</td></tr>'
        rows = (cells.format(escape(name), escape(text)) for name, text in self._rows())
        return f'<table class="tex2jax_ignore mathjax_ignore">{"".join(rows)}</table>'


@dataclass(frozen=True, eq=False)
class Comparison(Estimate):
    """The recommendation's risk minus that of `decision`."""

    def _meaning(self) -> str:
        return "the recommendation's risk minus this decision's"


@dataclass(frozen=True, eq=False)
class Result(Estimate):
    """The estimate at the recommended decision, with the evaluations and the model behind it."""

    history: pd.DataFrame = field(repr=False)
    problem: Problem = field(repr=False)
    options: Options = field(repr=False)
    surrogate: Surrogate | Knowledge = field(repr=False)

    @classmethod
    def of(
        cls, problem: Problem, options: Options, surrogate: Surrogate | Knowledge, history: pd.DataFrame
    ) -> "Result":
        decision = best_decision(problem, options, surrogate, history)
        found = estimate(problem, options, surrogate, decision, problem.risk)
        return cls(decision, problem.risk, found.risk, found.interval, history, problem, options, surrogate)

    def risk_at(self, decision: Any = None, risk: RiskMeasure | None = None) -> Estimate:
        """The estimate at another decision, or of another risk measure, from the same evaluations."""
        decision = self.problem.check_point(
            self.decision if decision is None else decision, decision_only=True
        )
        measure = self.measure if risk is None else self.problem.check_risk(risk)
        return estimate(self.problem, self.options, self.surrogate, decision, measure)

    def under(self, risk: RiskMeasure) -> "Result":
        """What the same evaluations recommend under another risk measure or level."""
        return Result.of(replace(self.problem, risk=risk), self.options, self.surrogate, self.history)

    @one_thread()
    def compare(self, decision: Any) -> Comparison:
        """The recommendation's risk minus that of another decision. What the two have in common cancels."""
        other = self.problem.check_point(decision, decision_only=True)
        ours, theirs = self.appraisal.risks(np.array([self._x, self.problem.decision_to_unit(other)]))
        return Comparison(other, self.measure, *summary(self.problem.sign * (ours - theirs)))

    @property
    def regret(self) -> float:
        """A 95% bound on how much better any decision's risk could be, within the limits.

        Half of the 5% is left for the better decisions that the search of each posterior sample misses.
        """
        return float(np.quantile(self._rivals[1], 0.975))

    @cached_property
    @one_thread()
    def cautions(self) -> list[str]:
        """Reasons to doubt the answer, as plain sentences. A good run has none."""
        found = list(cautions(self.appraisal, self._x, self._rivals[0], self.regret))
        if not self.feasible:
            found.insert(
                0, "No decision is known to keep the limits. This is the nearest, and it is not feasible."
            )
        return found

    @property
    def feasible(self) -> bool:
        """Whether all limits hold together with probability 0.9 or more."""
        return bool(self.limits["probability"].prod() >= SURE)

    @cached_property
    @one_thread()
    def limits(self) -> pd.DataFrame:
        """For each limited output: its risk, a 95% interval, and the probability that the limit holds."""
        count = len(self.problem.criteria)
        return limit_table(self.problem, [self.appraisal.risks(self._x[None], i)[0] for i in range(1, count)])

    @cached_property
    def appraisal(self) -> Appraisal:
        """The default model's view, also where the decision came from the paper's GP."""
        known = self.surrogate
        return Appraisal(
            self.problem,
            self.options,
            known if isinstance(known, Knowledge) else knowledge_of(self.problem, self.history),
        )

    @property
    def _x(self) -> np.ndarray:
        return self.problem.decision_to_unit(self.decision)

    @cached_property
    @one_thread()
    def _rivals(self) -> tuple[np.ndarray, np.ndarray]:
        return self.appraisal.rivals(self._x)

    def _rows(self) -> list[tuple[str, str]]:
        failed = self.history["value"].isna().sum()
        note = f", of which {failed} failed and are ignored" if failed else ""
        return [
            *super()._rows(),
            *limit_rows(self.limits),
            ("still to gain", f"at most {number(self.regret, self.regret)}, with 95% probability"),
            ("evaluations", f"{len(self.history)}{note}"),
            *(("caution", sentence) for sentence in self.cautions),
        ]


def summary(samples: np.ndarray) -> tuple[float, tuple[float, float]]:
    """The mean and the central 95%. The mean ignores how far the outer 1% lie: one may be over a cliff of 1e9."""
    lowest, low, high, highest = np.quantile(samples, [0.005, 0.025, 0.975, 0.995]).tolist()
    reach = high - low
    mean = samples.clip(max(lowest, low - reach), min(highest, high + reach)).mean()
    return float(np.clip(mean, low, high)), (low, high)


def limit_table(problem: Problem, samples: list[np.ndarray]) -> pd.DataFrame:
    """From samples of each limit's risk, as a loss."""
    rows, limits = [], problem.criteria[1:]
    for limit, losses in zip(limits, samples):
        risk, interval = summary(limit.sign * losses)
        ends = (np.nan, limit.bound) if limit.sign > 0 else (-limit.bound, np.nan)
        rows.append((str(limit.risk), *ends, risk, *interval, np.mean(losses <= limit.bound)))
    return pd.DataFrame(rows, pd.Index([limit.output for limit in limits], name="output"), LIMIT_COLUMNS)


def limit_rows(limits: pd.DataFrame) -> list[tuple[str, str]]:
    rows = []
    for row in limits.itertuples():
        risk, low, high = (number(value, row.high - row.low) for value in (row.risk, row.low, row.high))
        demand = f"at least {number(row.lower)}" if np.isnan(row.upper) else f"at most {number(row.upper)}"
        rows.append(
            (
                f"{row.Index}, {row.measure}",
                f"{risk} ({low} to {high}); {demand} with probability {row.probability:.0%}",
            )
        )
    return rows


def knowledge_of(problem: Problem, history: pd.DataFrame) -> Knowledge:
    evaluations = read_evaluations(problem, history)
    return Knowledge(
        problem, problem.to_unit([item.point for item in evaluations]), outputs_of(problem, evaluations)
    )


@one_thread()
def best_decision(
    problem: Problem, options: Options, surrogate: Surrogate | Knowledge, history: pd.DataFrame
) -> Point:
    """The recommendation, which never lies among failures."""
    if isinstance(surrogate, Knowledge) and (options.settings.refine or len(problem.criteria) > 1):
        return problem.decision_from_unit(Appraisal(problem, options, surrogate).best())
    posterior, dx = surrogate.posterior, len(problem.decisions)
    succeeded, rng = posterior.inputs.numpy(), options.rng(RECOMMENDATION, len(posterior.inputs))
    none, settings = succeeded[:0], options.settings
    if settings.refine:
        settings = replace(settings, num_samples=4 * settings.num_samples)
    situation = Situation(problem, settings, lambda: posterior, rng, succeeded, none, none, none)
    best = recommend(
        situation, evaluated_only=options.method in ("rhokg-apx", "auto") and not settings.refine
    )
    if (failed := history["value"].isna().to_numpy()).any():
        dangers = shunned(problem.to_unit(history.to_dict("records")), failed)
        if cdist([best], dangers[:, :dx]).min(initial=np.inf) < cdist([best], succeeded[:, :dx]).min():
            best = recommend(situation, evaluated_only=True)
    return problem.decision_from_unit(problem.space.snap(best[None])[0])


@one_thread()
def estimate(
    problem: Problem,
    options: Options,
    surrogate: Surrogate | Knowledge,
    decision: Point,
    measure: RiskMeasure,
    replicates: int = 8,
) -> Estimate:
    x, rng = problem.decision_to_unit(decision), options.rng(ESTIMATE)
    if isinstance(surrogate, Knowledge):
        losses = Appraisal(problem, options, surrogate).risks(x[None], 0, measure, replicates)[0]
        return Estimate(decision, measure, *summary(problem.sign * losses))
    samples = risk_posterior(
        surrogate.posterior, torch.from_numpy(x), problem.environment, measure, rng, replicates=replicates
    )
    values = problem.sign * surrogate.to_loss(samples)
    quantiles = np.quantile(values, [0.025, 0.5, 0.975])
    low, _, high = (quantiles[1] + WIDENING * (quantiles - quantiles[1])).tolist()
    return Estimate(decision, measure, float(values.mean()), (low, high))
