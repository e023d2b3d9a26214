"""The answer: a decision, its risk, how far it can be trusted; and the same for any other decision or risk."""

import os
from dataclasses import dataclass, field, replace
from functools import cached_property
from html import escape
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from riskbo.models.outputs import OutputModels
from riskbo.problem.definition import Point, Problem
from riskbo.problem.risk import Probability, RiskMeasure
from riskbo.search.goals import SURE
from riskbo.study.cautions import ASSUMED, cautions
from riskbo.study.evidence import Outcomes
from riskbo.study.frontier import frontier
from riskbo.study.history import models_of, read_evaluations
from riskbo.study.inference import Inference
from riskbo.study.plan import Options
from riskbo.study.sensitivity import sensitivity
from riskbo.study.summaries import WIDENING, joint_chance, limit_rows, limit_table, summary
from riskbo.study.wording import number, percent, shown
from riskbo.support.threads import one_thread

if TYPE_CHECKING:
    from riskbo.paper.fit import Surrogate
    from riskbo.study.paper_inference import PaperInference

UNKNOWN = "cannot be given: the evaluations do not support one"
__all__ = ["WIDENING", "Comparison", "Estimate", "Result", "best_decision", "estimate"]


@dataclass(frozen=True, eq=False)
class Estimate:
    """The posterior of `measure` at `decision`, in the user's units and sign: its mean and 95% interval."""

    decision: Point
    measure: RiskMeasure
    risk: float
    interval: tuple[float, float]

    _interval_name = "95% credible interval"

    def _label(self) -> str:
        return str(self.measure)

    def _meaning(self) -> str:
        return self.measure.in_words()

    def _rows(self) -> list[tuple[str, str]]:
        (low, high), written = self.interval, percent if isinstance(self.measure, Probability) else number
        interval = f"{written(low, high - low)} to {written(high, high - low)}"
        return [
            *((name, shown(value)) for name, value in self.decision.items()),
            (self._label(), f"{written(self.risk, high - low)} ({self._meaning()})"),
            (self._interval_name, interval if np.isfinite(self.interval).all() else UNKNOWN),
        ]

    def __str__(self) -> str:
        width = max(len(name) for name, _ in self._rows())
        return "\n".join(f"{name:<{width}}  {text}" for name, text in self._rows())

    def _repr_html_(self) -> str:
        cells = '<tr><th>{}</th><td style="text-align: left">{}</td></tr>'
        rows = (cells.format(escape(name), escape(text)) for name, text in self._rows())
        return f'<table class="tex2jax_ignore mathjax_ignore">{"".join(rows)}</table>'


@dataclass(frozen=True, eq=False)
class Assessment(Estimate):
    """An estimate, with the `limits` at its decision, as in a result."""

    limits: pd.DataFrame = field(repr=False)

    @property
    def feasible(self) -> bool:
        """Whether all limits hold together with probability 0.9 or more."""
        return joint_chance(self.limits) >= SURE

    def _rows(self) -> list[tuple[str, str]]:
        verdict = (
            [] if self.feasible else [("caution", "This decision is not feasible: it may break a limit.")]
        )
        return [*super()._rows(), *limit_rows(self.limits), *verdict]


@dataclass(frozen=True, eq=False)
class Comparison(Assessment):
    """The recommendation's risk minus that of `decision`."""

    def _meaning(self) -> str:
        return "the recommendation's risk minus this decision's"


@dataclass(frozen=True, eq=False)
class Result(Estimate):
    """The estimate at the recommended decision, with the evaluations and the model behind it."""

    history: pd.DataFrame = field(repr=False)
    problem: Problem = field(repr=False)
    options: Options = field(repr=False)
    surrogate: "Surrogate | OutputModels" = field(repr=False)

    @classmethod
    def of(
        cls, problem: Problem, options: Options, surrogate: "Surrogate | OutputModels", history: pd.DataFrame
    ) -> "Result":
        decision = best_decision(problem, options, surrogate, history)
        found = estimate(problem, options, surrogate, decision, problem.risk)
        return cls(decision, problem.risk, found.risk, found.interval, history, problem, options, surrogate)

    def risk_at(self, decision: Any = None, risk: RiskMeasure | None = None) -> Assessment:
        """The estimate at another decision, or of another risk measure, from the same evaluations."""
        decision = self.problem.check_point(
            self.decision if decision is None else decision, decision_only=True
        )
        measure = self.measure if risk is None else self.problem.check_risk(risk)
        found = estimate(self.problem, self.options, self.surrogate, decision, measure)
        return Assessment(decision, measure, found.risk, found.interval, self._limits_at(decision))

    def under(self, risk: RiskMeasure) -> "Result":
        """What the same evaluations recommend under another risk measure or level."""
        return Result.of(
            replace(self.problem, risk=risk, objectives=()), self.options, self.surrogate, self.history
        )

    @one_thread()
    def compare(self, decision: Any) -> Comparison:
        """The recommendation's risk minus that of another decision. What the two have in common cancels."""
        other = self.problem.check_point(decision, decision_only=True)
        both = np.array([self._x, self.problem.decision_to_unit(other)])
        ours, theirs = self.appraisal.risks(both, self.problem.criteria[:1])[:, 0]
        return Comparison(
            other, self.measure, *summary(self.problem.sign * (ours - theirs)), self._limits_at(other)
        )

    @cached_property
    @one_thread()
    def regret(self) -> float:
        """A 95% bound on how much better any decision's risk could be, within the limits.

        Half of the 5% is left for the better decisions that the search of each posterior sample misses.
        It is infinite where the evaluations cannot support a bound.
        """
        if self._outcomes[0].unsupported():
            return np.inf
        return float(np.quantile(self._optima[1], 0.975))

    @cached_property
    @one_thread()
    def cautions(self) -> list[str]:
        """Reasons to doubt the answer, as plain sentences. A good run has none."""
        found = list(cautions(self.appraisal, self._outcomes, self._optima[0], self.regret))
        if not self.feasible:
            found.insert(
                0, "No decision is known to keep the limits. This is the nearest, and it is not feasible."
            )
        return found

    @property
    def feasible(self) -> bool:
        """Whether all limits hold together with probability 0.9 or more."""
        return joint_chance(self.limits) >= SURE

    @cached_property
    @one_thread()
    def limits(self) -> pd.DataFrame:
        """For each limited output: its risk, a 95% interval, and the probability that the limit holds."""
        return self._limits_at(self.decision)

    @cached_property
    @one_thread()
    def failure_share(self) -> float:
        """The share of the environment in which the simulator is expected to fail at the recommendation."""
        return self._outcomes[0].failing()[0]

    @cached_property
    @one_thread()
    def specifications(self) -> pd.DataFrame:
        """For each probability of a formula: its comparisons, and each one's `share` of the bad outcomes."""
        rows = [
            (outcomes.criterion.output, label, share)
            for outcomes in self._outcomes
            for label, share in outcomes.specifications().items()
        ]
        return pd.DataFrame(rows, columns=["formula", "specification", "share"])

    @cached_property
    @one_thread()
    def frontier(self) -> pd.DataFrame:
        """The efficient decisions that probably keep the limits, with each objective's risk and 95% interval."""
        if not self.problem.objectives:
            raise ValueError(
                "A frontier needs several objectives: Problem(..., objectives=[rb.Objective(...), ...])."
            )
        return frontier(self.appraisal)

    @one_thread()
    def sensitivity(self) -> pd.DataFrame:
        """By variable: an uncertain one's `share` of the objective's variance here, and a decision's `effect`."""
        return sensitivity(self.appraisal, self._x)

    def report(self, path: str | os.PathLike) -> Path:
        """Write one self-contained HTML page, for someone who was not there."""
        return import_module("riskbo.report").write_report(self, path)

    @cached_property
    def appraisal(self) -> Inference:
        """The default models' view, also where the decision came from the paper's GP."""
        found = inference_for(self.problem, self.options, self.surrogate)
        if isinstance(found, Inference):
            return found
        return Inference(
            self.problem, self.options, models_of(self.problem, read_evaluations(self.problem, self.history))
        )

    def _label(self) -> str:
        return ", ".join([*(first.title for first in self.problem.objectives[:1]), str(self.measure)])

    @property
    def _x(self) -> np.ndarray:
        return self.problem.decision_to_unit(self.decision)

    @cached_property
    @one_thread()
    def _optima(self) -> tuple[np.ndarray, np.ndarray]:
        return self.appraisal.optima(self._x)

    @cached_property
    @one_thread()
    def _outcomes(self) -> list[Outcomes]:
        return [Outcomes(self.appraisal.models, criterion, self._x) for criterion in self.problem.criteria]

    @one_thread()
    def _limits_at(self, decision: Point) -> pd.DataFrame:
        x, limits = self.problem.decision_to_unit(decision), self.problem.criteria[1:]
        return limit_table(self.problem, list(self.appraisal.risks(x[None], limits)[0]) if limits else [])

    def _rows(self) -> list[tuple[str, str]]:
        failed, written = (
            self.history["value"].isna().sum(),
            percent if isinstance(self.measure, Probability) else number,
        )
        gain = f"at most {written(self.regret, self.regret)}, with 95% probability"
        rows = [*super()._rows(), *limit_rows(self.limits)]
        for formula, table in self.specifications.groupby("formula", sort=False):
            if table["share"].max() > 0 and len(table) > 1:
                worst = table.iloc[0]
                rows.append(
                    (
                        f"{formula}, fails most",
                        f"{worst.specification}, in {worst.share:.0%} of the bad outcomes",
                    )
                )
        if self.problem.objectives:
            rows.append(
                (
                    "frontier",
                    f"this decision is the best in {self.problem.objectives[0].title}; result.frontier has the others",
                )
            )
        rows.append(("still to gain", gain if np.isfinite(self.regret) else UNKNOWN))
        rows.append(
            (
                "evaluations",
                f"{len(self.history)}, of which {failed} failed" if failed else str(len(self.history)),
            )
        )
        if failed:
            rows.append(("failures", f"in about {self.failure_share:.0%} of the environment here; {ASSUMED}"))
        return [*rows, *(("caution", sentence) for sentence in self.cautions)]


def surrogate_for(models: OutputModels, options: Options) -> "OutputModels | Surrogate":
    """The model that the settings ask for."""
    return models if options.settings.adaptive_model else models.paper_gp


def inference_for(problem: Problem, options: Options, surrogate: Any) -> "Inference | PaperInference":
    """The one place that asks which kind of model a study holds."""
    if isinstance(surrogate, OutputModels):
        return Inference(problem, options, surrogate)
    return _paper_inference(problem, options, surrogate)


def _paper_inference(*arguments: Any) -> "PaperInference":
    return import_module("riskbo.study.paper_inference").PaperInference(*arguments)


@one_thread()
def best_decision(
    problem: Problem, options: Options, surrogate: "Surrogate | OutputModels", history: pd.DataFrame
) -> Point:
    """The recommendation. Without `refine` it is the paper's, where that can serve the problem."""
    as_paper = not (options.settings.refine or problem.criteria[1:] or problem.formulas)
    inference = (_paper_inference if as_paper else inference_for)(problem, options, surrogate)
    return problem.decision_from_unit(inference.best(history))


@one_thread()
def estimate(
    problem: Problem,
    options: Options,
    surrogate: "Surrogate | OutputModels",
    decision: Point,
    measure: RiskMeasure,
    replicates: int = 8,
) -> Estimate:
    inference = inference_for(problem, options, surrogate)
    return Estimate(
        decision, measure, *inference.estimate(problem.decision_to_unit(decision), measure, replicates)
    )
