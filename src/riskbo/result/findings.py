"""All that a study says: a decision, its risk and how far it can be trusted; and the same for any other."""

from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from rhokg.numerics.threads import one_thread
from riskbo.problem.criteria import Criterion, writer
from riskbo.problem.definition import Point, Problem
from riskbo.problem.evaluation.designs import design_of
from riskbo.problem.evaluation.reading import read_evaluations
from riskbo.problem.risk import Mean, RiskMeasure
from riskbo.problem.whole_table import check_same_table
from riskbo.result.cautions import ASSUMED, about_numbers, about_recommendation
from riskbo.result.default import Inference
from riskbo.result.estimates import UNKNOWN, Assessment, Comparison, Estimate, counted
from riskbo.result.evidence import Outcomes
from riskbo.result.frontier import frontier
from riskbo.result.sensitivity import sensitivity
from riskbo.result.strategy import REPLICATES, Strategy
from riskbo.result.summaries import Judgement, Summary, joint_chance, limit_rows, limit_table
from riskbo.search.goals import SURE
from riskbo.search.options import Options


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
        cls,
        problem: Problem,
        options: Options,
        surrogate: Any,
        history: pd.DataFrame,
        runs: pd.DataFrame,
        decision: Point | None = None,
    ) -> Self:
        decision = decision or Strategy.of(options).recommend(problem, surrogate, history)
        result = cls(
            decision, problem.risk, np.nan, (np.nan, np.nan), history, problem, options, surrogate, runs
        )
        vars(result).update(zip(("risk", "interval"), result._estimate(result._x, problem.risk)))
        return result

    def __getstate__(self) -> dict[str, Any]:
        """Without what was computed on demand, some of which cannot be pickled."""
        return {item.name: getattr(self, item.name) for item in fields(self)}

    def risk_at(self, decision: Any = None, risk: RiskMeasure | None = None) -> Assessment:
        """Returns the estimate at another `decision`, or of another measure `risk`, from the same evaluations.

        >>> round(result.risk_at(risk=rb.Mean()).risk, 1)
        0.2
        """
        decision = self.problem.check_point(
            self.decision if decision is None else decision, decision_only=True
        )
        measure = self.measure if risk is None else self.problem.check_risk(risk)
        x, criterion = self.problem.decision_to_unit(decision), self.problem.criteria[0].under(measure)
        mean, interval = self._estimate(x, measure)
        return Assessment(decision, measure, mean, interval, *self._checks(x, criterion))

    def under(self, risk: RiskMeasure | None = None, environment: Any = None) -> Self:
        """Returns the result that the same evaluations give under another `risk` measure, or another `environment`.

        The environment is another distribution of the same variables. Where it reaches beyond the evaluations, the
        interval opens, and a caution says so.

        >>> round(result.under(rb.Mean()).decision["x"], 1)
        0.5
        """
        changes: dict[str, Any] = {} if risk is None else {"risk": risk, "objectives": ()}
        if environment is None:
            return self.of(
                replace(self.problem, **changes), self.options, self.surrogate, self.history, self.runs
            )
        problem = replace(self.problem, **changes, environment=environment)
        if sorted(problem.variables) != sorted(self.problem.variables):
            raise ValueError(
                f"environment must have the variables {self.problem.environment.names}, not "
                f"{problem.environment.names}. To add or remove one, amend the study."
            )
        check_same_table(self.problem, problem)
        models = self._strategy.models(problem, read_evaluations(problem, self.history))
        return self.of(problem, self.options, self._strategy.surrogate(models), self.history, self.runs)

    @one_thread()
    def compare(self, decision: Any) -> Comparison:
        """Returns the recommendation's risk minus that of another `decision`. What the two have in common cancels.

        >>> round(result.compare({"x": 0.2}).risk, 1)
        -0.4
        """
        other = self.problem.check_point(decision, decision_only=True)
        both = np.array([self._x, self.problem.decision_to_unit(other)])
        objective = self.problem.criteria[0]
        ours, theirs = self.appraisal.risks(both, [objective])[:, 0]
        doubts = [doubt for x in both if (doubt := self.appraisal.outcomes(x, objective).doubt)]
        # A difference has no range of its own, as a chance has.
        difference = Judgement(
            objective.under(Mean()), ours - theirs, doubts[0]._replace(below=True) if doubts else None
        )
        limits, cautions, problem = self._checks(both[1], objective)
        cautions = list(dict.fromkeys([*(doubt.reason for doubt in doubts), *cautions]))
        return Comparison(other, self.measure, *difference.summary, limits, cautions, problem)

    @cached_property
    def baseline(self) -> Comparison | None:
        """`compare` with the problem's baseline, if it has one."""
        return None if self.problem.baseline is None else self.compare(self.problem.baseline)

    @cached_property
    @one_thread()
    def regret(self) -> float:
        """A 95% bound on how much better any decision's risk could be, within the limits.

        Four fifths of the 5% are left for the better decisions that the models rule out.
        It is infinite where the evaluations cannot support a bound.
        """
        if self._outcomes[0].doubt:
            return np.inf
        return max(float(np.quantile(self._optima[1], 0.99)), self.appraisal.overlooked_gain(self._x))

    @cached_property
    @one_thread()
    def cautions(self) -> list[str]:
        """Reasons to doubt the answer, as plain sentences. A good run has none."""
        judged = [self.appraisal.judge(self._x, criterion) for criterion in self.problem.judged]
        found = [
            *dict.fromkeys(about_numbers(self.appraisal, self._x, judged)),
            *about_recommendation(self.appraisal, self._x, self._optima[0], self.regret),
        ]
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
        return limit_table([self.appraisal.judge(self._x, limit) for limit in self.problem.criteria[1:]])

    @cached_property
    @one_thread()
    def uncertainty(self) -> pd.Series:
        """The shares of the risk's posterior variance that more "runs" would remove, and that more "data" would."""
        share = self.appraisal.share_of_runs(self._x)
        return pd.Series({"runs": share, "data": 1 - share}, name="share")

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
        if isinstance(self._inference, Inference):
            return self._inference
        models = self._strategy.models(self.problem, read_evaluations(self.problem, self.history))
        return Inference(self.problem, self.options, models)

    @cached_property
    def _inference(self) -> Any:
        return self._strategy.inference(self.problem, self.surrogate)

    @one_thread()
    def _estimate(self, x: np.ndarray, measure: RiskMeasure) -> Summary:
        return self._inference.estimate(x, measure, REPLICATES)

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

    @property
    def _outcomes(self) -> list[Outcomes]:
        return [self.appraisal.outcomes(self._x, criterion) for criterion in self.problem.criteria]

    @one_thread()
    def _checks(self, x: np.ndarray, objective: Criterion) -> tuple[pd.DataFrame, list[str], Problem]:
        """The limits and the cautions of an `Assessment` of any unit decision."""
        judged = [self.appraisal.judge(x, criterion) for criterion in (objective, *self.problem.criteria[1:])]
        return (
            limit_table(judged[1:]),
            list(dict.fromkeys(about_numbers(self.appraisal, x, judged))),
            self.problem,
        )

    def _gain_over_baseline(self) -> str:
        """In words, and as a share of the baseline's risk where that keeps its sign."""
        assert self.baseline
        written, sign = writer(self.measure, self._unit()), self.problem.sign
        gain, (low, high) = -sign * self.baseline.risk, sorted(-sign * end for end in self.baseline.interval)
        before = self.risk - self.baseline.risk
        share = f", or {abs(gain / before):.0%}" if before * self.risk > 0 else ""
        interval = (
            f"{written(low, high - low)} to {written(high, high - low)}"
            if np.isfinite(high - low)
            else UNKNOWN
        )
        words = f"{'better' if gain >= 0 else 'worse'} by {written(abs(gain), high - low)}{share}"
        if high - low > 1e-12 * abs(gain):
            words += f" (95% interval of the gain: {interval})"
        return words + "; the baseline may break a limit" * (not self.baseline.feasible)

    def _rows(self) -> list[tuple[str, str]]:
        written = writer(self.measure, self._unit())
        gain = f"at most {written(self.regret, self.regret)}, with 95% probability"
        rows = [*super()._rows(), *limit_rows(self.limits, self.problem.units)]
        if data := self.uncertainty["data"]:
            advice = (
                "more data would help more than more runs"
                if data > 0.5
                else "more runs would help more than more data"
            )
            rows.append(
                (
                    "its uncertainty",
                    f"{data:.0%} from having few rows, {1 - data:.0%} from few runs: {advice}",
                )
            )
        if self.baseline:
            rows.append(("over the baseline", self._gain_over_baseline()))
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
        rows += design_of(self.problem).spending(self.history, self.spent)
        if self.history["value"].isna().any():
            rows.append(("failures", f"in about {self.failure_share:.0%} of the environment here; {ASSUMED}"))
        return [*rows, *(("caution", sentence) for sentence in self.cautions)]
