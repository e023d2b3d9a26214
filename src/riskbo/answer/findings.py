"""All that a study says: a decision, its risk and how far it can be trusted; and the same for any other."""

from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from riskbo.answer.cautions import ASSUMED, cautions
from riskbo.answer.estimates import UNKNOWN, Assessment, Comparison, Estimate, counted
from riskbo.answer.frontier import frontier
from riskbo.answer.sensitivity import sensitivity
from riskbo.evaluation.history import runs_frame
from riskbo.evaluation.reading import read_evaluations
from riskbo.inference.default import Inference
from riskbo.inference.evidence import Outcomes
from riskbo.inference.summaries import joint_chance, limit_rows, limit_table, summary
from riskbo.options import Options
from riskbo.problem.criteria import writer
from riskbo.problem.definition import Point, Problem
from riskbo.problem.risk import RiskMeasure
from riskbo.search.goals import SURE
from riskbo.strategy import Strategy
from riskbo.support.threads import one_thread
from riskbo.support.wording import shown


@dataclass(frozen=True, eq=False)
class Findings(Estimate):
    """The estimate at the recommended decision, with the evaluations and the model behind it.

    The pictures and the report are made from this. `Result` adds the call that writes the report.
    """

    history: pd.DataFrame = field(repr=False)
    problem: Problem = field(repr=False)
    options: Options = field(repr=False)
    surrogate: Any = field(repr=False)
    runs: pd.DataFrame = field(default_factory=pd.DataFrame, repr=False)

    @classmethod
    def of(
        cls, problem: Problem, options: Options, surrogate: Any, history: pd.DataFrame, runs: Any = None
    ) -> Self:
        runs = runs_frame(problem, read_evaluations(problem, history)) if runs is None else runs
        strategy = Strategy.of(options)
        decision = strategy.recommend(problem, surrogate, history)
        found = strategy.estimate(problem, surrogate, decision, problem.risk)
        return cls(decision, problem.risk, *found, history, problem, options, surrogate, runs)

    def __getstate__(self) -> dict[str, Any]:
        """Without what was computed on demand, some of which cannot be pickled."""
        return {item.name: getattr(self, item.name) for item in fields(self)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A result that an earlier release pickled has no `runs`."""
        self.__dict__.update({"runs": pd.DataFrame({"cost": np.ones(len(state["history"]))})} | state)

    def risk_at(self, decision: Any = None, risk: RiskMeasure | None = None) -> Assessment:
        """Returns the estimate at another `decision`, or of another measure `risk`, from the same evaluations.

        >>> round(result.risk_at(risk=rb.Mean()).risk, 1)
        0.2
        """
        decision = self.problem.check_point(
            self.decision if decision is None else decision, decision_only=True
        )
        measure = self.measure if risk is None else self.problem.check_risk(risk)
        found = self._strategy.estimate(self.problem, self.surrogate, decision, measure)
        return Assessment(decision, measure, *found, self._limits_at(decision))

    def under(self, risk: RiskMeasure) -> Self:
        """Returns the result that the same evaluations give under another measure or level, `risk`.

        >>> round(result.under(rb.Mean()).decision["x"], 1)
        0.5
        """
        return self.of(
            replace(self.problem, risk=risk, objectives=()),
            self.options,
            self.surrogate,
            self.history,
            self.runs,
        )

    @one_thread()
    def compare(self, decision: Any) -> Comparison:
        """Returns the recommendation's risk minus that of another `decision`. What the two have in common cancels.

        >>> round(result.compare({"x": 0.2}).risk, 1)
        -0.4
        """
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
    def spent(self) -> float:
        """The cost of all runs so far. Without a fidelity, each costs 1."""
        return float(self.runs["cost"].sum())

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
        """Returns, by variable, an uncertain one's `share` of the objective's variance here, and a decision's `effect`.

        >>> result.sensitivity().index.tolist()
        ['w', 'x']
        """
        return sensitivity(self.appraisal, self._x)

    @cached_property
    def appraisal(self) -> Inference:
        """The view of the outputs' models, also where the decision came from the paper's GP."""
        if isinstance(found := self._strategy.inference(self.problem, self.surrogate), Inference):
            return found
        models = self._strategy.models(self.problem, read_evaluations(self.problem, self.history))
        return Inference(self.problem, self.options, models)

    @property
    def _strategy(self) -> Strategy:
        return Strategy.of(self.options)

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
        written = writer(self.measure)
        gain = f"at most {written(self.regret, self.regret)}, with 95% probability"
        rows = [*super()._rows(), *limit_rows(self.limits)]
        for formula, table in self.specifications.groupby("formula", sort=False):
            if table["share"].max() > 0 and len(table) > 1:
                worst = table.iloc[0]
                share = f"{worst.specification}, in {worst.share:.0%} of the bad outcomes"
                rows.append((f"{formula}, fails most", share))
        for first in self.problem.objectives[:1]:
            rows.append(
                ("frontier", f"this decision is the best in {first.title}; result.frontier has the others")
            )
        rows.append(("still to gain", gain if np.isfinite(self.regret) else UNKNOWN))
        rows.append(("evaluations", counted(self.history)))
        if fidelity := self.problem.fidelity:
            counts = [
                f"{(self.history[fidelity.name] == level).sum()} at {shown(level)}"
                for level in fidelity.costs
            ]
            rows.append((f"by {fidelity.name}", f"{', '.join(counts)}; they cost {self.spent:.4g}"))
        if self.history["value"].isna().any():
            rows.append(("failures", f"in about {self.failure_share:.0%} of the environment here; {ASSUMED}"))
        return [*rows, *(("caution", sentence) for sentence in self.cautions)]
