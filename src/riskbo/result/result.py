"""All that a study says: a decision, its risk and how far it can be trusted; and the same for any other."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from rhokg.numerics.threads import one_thread
from riskbo.models.outputs import OutputModels
from riskbo.problem.calls import sample_sizes
from riskbo.problem.criteria import Criterion
from riskbo.problem.definition import Point
from riskbo.problem.history import to_frame
from riskbo.problem.risk import RiskMeasure
from riskbo.problem.trial import Trial
from riskbo.problem.whole_table import check_same_table
from riskbo.result import text
from riskbo.result.cautions import about_numbers, about_recommendation, failure_shares
from riskbo.result.estimate import Estimate, Kind
from riskbo.result.frontier import frontier
from riskbo.result.posterior import PosteriorRisk, risk_samples
from riskbo.result.readings import other_readings
from riskbo.result.recommendation import BESIDE, best_decision, state_for
from riskbo.result.regret import regret_of, searched_share
from riskbo.result.sensitivity import sensitivity, specifications
from riskbo.result.summary import difference_summary, joint_chance, limit_table, summarise
from riskbo.search.goals import SURE
from riskbo.search.options import ESTIMATE, Options
from riskbo.search.proposal import fitter_for, models_of

INFEASIBLE = "No decision is known to keep the limits. This is the nearest, and it is not feasible."


@dataclass(eq=False, repr=False)
class Result(text.Printed):
    """The recommendation, with the evaluations and the models behind it. Printing it gives the whole answer.

    Each number is computed when it is first read.

    Attributes:
        decision: The recommended value of each decision.
        surrogate: The fitted models of the outputs.
        options: The study's method, seed and settings.
        trials: The evaluations that the answer rests on.
        runs: Each run's `start`, `duration` in seconds and `cost`, by its number.
        problem: What was solved.
        measure: The objective's risk measure.
        history: A table with a row for each of the `trials`.
        spent: The cost of all runs so far. Without a fidelity, each costs 1.
        searched: The share of the decisions within a tenth of the ranges of an evaluation at the finest level.

    Example:
        >>> round(result.decision["x"], 1), round(result.risk, 2), result.regret < 0.1, result.feasible
        (0.5, 0.25, True, True)
    """

    decision: Point
    surrogate: OutputModels
    options: Options
    trials: Sequence[Trial]
    runs: pd.DataFrame

    def __post_init__(self) -> None:
        self.problem = self.surrogate.data.problem
        self.measure = self.problem.risk
        self.history = to_frame(self.problem, self.trials)
        self.spent = float(self.runs["cost"].sum())
        self.searched = searched_share(self.surrogate.data)
        self.posteriors = posteriors(self, self.decision, self.problem.judged)
        self.objective = self.posteriors[0]
        self.of_criteria = self.posteriors[: len(self.problem.criteria)]  # without any further objectives

    def __reduce__(self) -> tuple:
        """Without what was computed on demand, some of which cannot be pickled."""
        return Result, tuple(getattr(self, item.name) for item in fields(self))

    @property
    def risk(self) -> float:
        """The posterior mean of the risk at the recommendation."""
        return self.objective.summary.risk

    @property
    def interval(self) -> tuple[float, float]:
        """Its 95% credible interval. An end is infinite where the evaluations cannot support one."""
        return self.objective.summary[1:3]

    @cached_property
    def regret(self) -> float:
        """A 95% bound on how much better any decision's risk could be, within the limits; or infinite, likewise.

        It speaks only for the share of the decisions that was `searched`. A better basin may lie in the rest.
        """
        return regret_of(self.objective)

    @cached_property
    @one_thread()
    def readings(self) -> text.Rows:
        """What the risks would be under `stochastic=True` or `sampled=True`, where that is not stated and matters."""
        return list(other_readings(self.of_criteria))

    @cached_property
    def limits(self) -> pd.DataFrame:
        """For each limited output: its risk, a 95% interval, and the probability that the limit holds."""
        return limit_table(self.problem.criteria[1:], [risk.summary for risk in self.posteriors[1:]])

    @property
    def feasible(self) -> bool:
        """Whether all limits hold together with probability 0.9 or more."""
        return joint_chance(self.limits["probability"]) >= SURE

    @cached_property
    @one_thread()
    def cautions(self) -> list[str]:
        """Reasons to doubt the answer, as plain sentences. A good run has none."""
        found = about_numbers(self.posteriors)
        found += about_recommendation(self.of_criteria, self.regret)
        # A limit that only lacks support has a caution of its own.
        may_be_feasible = joint_chance(self.limits["probability"].dropna()) >= SURE
        return found if may_be_feasible else [INFEASIBLE, *found]

    @cached_property
    def baseline(self) -> Estimate | None:
        """`compare` with the problem's baseline, if it has one."""
        return None if self.problem.baseline is None else self.compare(self.problem.baseline)

    @cached_property
    @one_thread()
    def uncertainty(self) -> pd.Series:
        """The shares of the risk's posterior variance that more "runs" would remove, and that more "data" would."""
        objective = self.objective
        share = 1.0
        if sample_sizes(self.problem):
            fixed = risk_samples(
                self.surrogate, self.options, objective.criterion, objective.x[None], resample=False
            )
            of_runs, whole = (
                np.ptp(summarise(objective.criterion, each)[1:3]) for each in (fixed, objective.samples)
            )
            share = min(of_runs / whole, 1) ** 2 if whole else 1.0
        return pd.Series({"runs": share, "data": 1 - share}, name="share")

    @cached_property
    @one_thread()
    def failure_share(self) -> float:
        """The share of the environment in which the simulator is expected to fail at the recommendation."""
        return failure_shares(self.objective)[0]

    @cached_property
    def specifications(self) -> pd.DataFrame:
        """For each probability of a formula: its comparisons, and each one's `share` of the bad outcomes."""
        return specifications(self.of_criteria)

    @cached_property
    def frontier(self) -> pd.DataFrame:
        """The efficient decisions that probably keep the limits, with each objective's risk and 95% interval."""
        if not self.problem.objectives:
            raise ValueError(
                "A frontier needs several objectives: Problem(..., objectives=[rb.Objective(...), ...])."
            )
        return frontier(self.surrogate, self.options)

    def sensitivity(self) -> pd.DataFrame:
        """Returns, by variable, an uncertain one's `share` of the objective's variance here, and a decision's `effect`.

        >>> result.sensitivity().index.tolist()
        ['w', 'x']
        """
        return sensitivity(self.objective)

    @one_thread()
    def risk_at(self, decision: Any = None, risk: RiskMeasure | None = None) -> Estimate:
        """Returns the estimate at another `decision`, or of another measure `risk`, from the same evaluations.

        >>> round(result.risk_at(risk=rb.Mean()).risk, 1)
        0.2
        """
        problem = self.problem
        decision = problem.check_point(self.decision if decision is None else decision, decision_only=True)
        objective = problem.criteria[0].under(self.measure if risk is None else problem.check_risk(risk))
        risks = posteriors(self, decision, [objective, *problem.criteria[1:]])
        first, *others = [each.summary for each in risks]
        limits = limit_table(problem.criteria[1:], others)
        return Estimate(
            decision, objective.risk, first.risk, first[1:3], problem, limits, about_numbers(risks)
        )

    @one_thread()
    def compare(self, decision: Any) -> Estimate:
        """Returns the recommendation's risk minus that of another `decision`. What the two have in common cancels.

        >>> round(result.compare({"x": 0.2}).risk, 1)
        -0.4
        """
        other = self.risk_at(self.problem.check_point(decision, decision_only=True))
        criterion = self.objective.criterion
        both = [self.objective, *posteriors(self, decision, [criterion])]
        ours, theirs = risk_samples(
            self.surrogate, self.options, criterion, np.array([risk.x for risk in both])
        )
        differences = ours.clip(*both[0].plausible) - theirs.clip(*both[1].plausible)
        summary = difference_summary(criterion, differences, *(risk.unsupported for risk in both))
        reasons = [risk.unsupported.reason for risk in both if risk.unsupported]
        cautions = list(dict.fromkeys([*reasons, *other.cautions]))
        return replace(
            other,
            risk=summary.risk,
            interval=summary[1:3],
            cautions=cautions,
            kind=Kind.DIFFERENCE,
            alone=other,
        )

    def under(self, risk: RiskMeasure | None = None, environment: Any = None) -> "Result":
        """Returns the result that the same evaluations give under another `risk` measure, or another `environment`.

        The environment is another distribution of the same variables. Where it reaches beyond the evaluations, the
        interval opens, and a caution says so.

        >>> round(result.under(rb.Mean()).decision["x"], 1)
        0.5
        """
        problem = self.problem if risk is None else replace(self.problem, risk=risk, objectives=())
        fitter = self.surrogate.fitter
        if environment is not None:
            problem = replace(problem, environment=environment)
            if sorted(problem.variables) != sorted(self.problem.variables):
                raise ValueError(
                    f"environment must have the variables {self.problem.environment.names}, not "
                    f"{problem.environment.names}. To add or remove one, amend the study."
                )
            check_same_table(self.problem, problem)
            fitter = fitter_for(problem, self.options)
        models = models_of(problem, self.trials, fitter)
        return replace(self, decision=best_decision(models, self.options), surrogate=models)

    def report(
        self, path: str | os.PathLike, title: str | None = None, confirmation: Estimate | None = None
    ) -> Path:
        """Write one self-contained HTML page to `path`, for the person who decides, and return its path.

        It has this `title`, and shows the `confirmation` that `rb.confirm` returned. It replaces an HTML file at
        `path`, and refuses any other file.

        >>> result.report("report.html").name
        'report.html'
        """
        from riskbo.result.report import write_report  # which imports matplotlib

        return write_report(self, path, title, confirmation)

    def rows(self) -> text.Rows:
        rows = text.head(self) + text.limit_rows(self)
        if self.baseline:
            rows.append(("over the baseline", text.gain_over_baseline(self)))
        return rows + text.remarks(self) + [("caution", sentence) for sentence in self.cautions]


def posteriors(result: Result, decision: Point, criteria: Sequence[Criterion]) -> list[PosteriorRisk]:
    x = result.problem.decision_to_unit(decision)
    for criterion in criteria:
        if fault := criterion.fault(criterion.sign * result.surrogate.data.seen_losses(criterion)):
            raise ValueError(fault)
    return [PosteriorRisk(result.surrogate, result.options, criterion, x) for criterion in criteria]


def is_within(result: Result, tolerance: float) -> bool:
    """Whether the recommendation has been tried and is feasible, with a regret under `tolerance`."""
    distance = state_for(result.surrogate, result.options, ESTIMATE).distances(result.objective.x[None])[0]
    return bool(distance <= 2 * BESIDE and result.regret < tolerance and result.feasible)
