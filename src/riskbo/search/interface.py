"""What a method that is a function is given, and how the points that it returns are taken."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from riskbo.models.estimator import RiskEstimator
from riskbo.problem.criteria import Criterion
from riskbo.problem.definition import Point
from riskbo.problem.history import to_frame
from riskbo.problem.parts import parts_of
from riskbo.search import goals
from riskbo.search.default import POPULATION, descent_batches
from riskbo.search.optima import least_expected_risk
from riskbo.search.pool import CandidatePool
from riskbo.search.state import SearchState
from riskbo.utils.checks import whole

MOST_JOINT = 5000  # points whose outputs are sampled jointly, at a cost that is cubic in their number


class Search:
    """What a study knows when it needs its next point. riskbo makes one for each call of `method=`.

    The method returns a point, or several with the best first, of which the first that is not pending, known
    already or likely to fail is evaluated. All but `belief` and `descend` is in the problem's names, units and sign.

    Attributes:
        problem: what is solved.
        history: the evaluations so far, as in a result.
        pending: the points whose evaluation is under way. The samples take them to give their predicted value.
        given: the observed variables whose values `ask` was given. `output_samples` takes them, where a point has none.
        rng: a NumPy generator. Draw from it alone, and the same seed gives the same study, also after a reload.

    Example:
        >>> def thompson(search):
        ...     decisions = [{"x": x} for x in search.rng.random(64)]
        ...     best = decisions[search.risk_samples(decisions, 2)[:, 0].argmin()]
        ...     return best | {"w": search.rng.choice([0.0, 0.5, 1.0])}
        >>> round(rb.optimize(simulate, problem, 14, method=thompson, progress=False).decision["x"], 1)
        0.5
    """

    def __init__(self, state: SearchState) -> None:
        self._state, self.problem, self.rng = state, state.problem, state.rng
        self.pending, self.given = [dict(point) for point in state.asked], dict(state.given)

    @cached_property
    def history(self) -> pd.DataFrame:
        return to_frame(self.problem, self._state.told)

    @cached_property
    def incumbent(self) -> Point:
        """The decision with the least expected risk, among those that probably keep the limits."""
        pool = self._pool(32, replace(self._state, rng=self.rng.spawn(1)[0]))
        row = least_expected_risk(pool)
        return self.problem.decision_from_unit(pool.points[row])

    def risk_samples(self, decisions: Iterable[Point], count: int, output: str | None = None) -> np.ndarray:
        """Joint posterior samples of a risk: a row for each of the `decisions`, and `count` columns.

        Each call draws anew. The risk is the objective's, or else that of the first limit or objective on `output`.

        >>> search.risk_samples([{"x": 0.2}, {"x": 0.5}], 100).mean(1).round(2).tolist()
        [0.64, 0.25]
        """
        criterion, size = self._criterion(output), self._state.settings.num_environment
        x = np.array([self.problem.decision_to_unit(decision) for decision in _rows(decisions)])
        estimator = RiskEstimator(
            self._state.believer, [criterion], self.rng, nodes=size, population=POPULATION
        )
        estimator.focus(x[estimator.plug_in(x)[:, 0].argsort(kind="stable")[[0, len(x) // 8]]])
        return criterion.sign * estimator.paths(_in_pairs(count), thorough=True)(x)[:, 0, :count]

    def output_samples(self, points: Iterable[Point], count: int) -> dict[str, np.ndarray]:
        """Joint posterior samples of each output and formula: a row for each of the `points`, and `count` columns.

        They have no noise. A curve, or the rows of a whole table, lie along a third axis.

        >>> search.output_samples([{"x": 0.2, "w": 1.0}], 100)["value"].shape
        (1, 100)
        """
        inputs = self.problem.to_unit(
            [self.problem.check_point(self.given | point, asked=True) for point in _rows(points)]
        )
        if len(inputs) > MOST_JOINT:
            raise ValueError(f"At most {MOST_JOINT:,} points can be sampled jointly, not {len(inputs):,}.")
        samples = self._state.believer.at_points(inputs, _in_pairs(count), self.rng)
        return {name: values[:, :count].copy() for name, values in samples.items()}

    def minimise(self, score: Callable[[np.ndarray], np.ndarray], count: int) -> Iterator[Point]:
        """Decisions within the limits by rising `score`, after a search for the least.

        `score` maps the same `count` samples of the objective's risk (X x count) to a number for each decision.

        >>> round(next(search.minimise(lambda risks: risks.mean(1) - risks.std(1), 32))["x"], 1)
        0.5
        """
        pool = self._pool(_in_pairs(count), self._state)

        def goal(risks: np.ndarray) -> np.ndarray:
            scores = score(self.problem.sign * risks[:, 0, :count])
            if np.shape(scores) != (len(risks),):
                raise ValueError(
                    f"score must give one number for each row of its samples, not shape {np.shape(scores)}."
                )
            return np.column_stack([scores, goals.probable_excess(pool, risks)])

        pool.minimise(goal, rounds=2, batches=descent_batches(pool))
        return map(self.problem.decision_from_unit, pool.points[pool.ranking(goal)])

    @property
    def belief(self) -> Any:
        """One GP of the objective's loss on the unit cube, as the `rhokg.RiskPosterior` that the paper works with."""
        if features := self._state.design.features:
            raise ValueError(
                f"search.belief does not serve {features[0]}. Use risk_samples and output_samples."
            )
        return self._state.belief

    def descend(self, function: Callable[[Any], Any]) -> np.ndarray:
        """Local minima (X x dx) of a differentiable function of tensors of unit decisions, best first.

        >>> search.descend(search.belief.expected_risk)[0].round(1).tolist()
        [0.5]
        """
        return self._state.best_decisions(function, self._state.raw_decisions())

    def _pool(self, samples: int, state: SearchState) -> CandidatePool:
        nodes, criteria = state.settings.num_environment, self.problem.criteria
        return CandidatePool(state, nodes=nodes, samples=samples, population=POPULATION, criteria=criteria)

    def _criterion(self, output: str | None) -> Criterion:
        known = [criterion.output for criterion in self.problem.judged]
        if output not in (None, *known):
            raise ValueError(f"output must be one of {known}, not {output!r}.")
        return self.problem.judged[known.index(output, 1) if output in known[1:] else 0]


def checked_point(state: SearchState, offered: Any) -> Point:
    """A clean copy of a point that a method offers, which must be one that the problem allows."""
    problem = state.problem
    point = problem.check_point(offered, asked=True)
    if not state.design.can_ask(
        problem.decision_to_unit({name: point[name] for name in problem.decisions})[None]
    )[0]:
        raise ValueError(
            "Its decisions lie beyond a bound, between two steps, or outside a linear constraint."
        )
    for part in parts_of(problem.conditions):
        values = {name: point[name] for name in part.names if name in problem.asked}
        if not part.can_give(values):
            raise ValueError(f"The environment never gives {values}.")
    return point


def _rows(points: Any) -> list[Point]:
    rows = points.to_dict("records") if isinstance(points, pd.DataFrame) else points
    if isinstance(rows, Mapping) or not (rows := list(rows)):
        raise TypeError(
            f"Samples need a list of dicts, or a DataFrame, with at least one row, not {points!r:.80}."
        )
    return rows


def _in_pairs(count: int) -> int:
    return whole("count", count, 1) + count % 2
