"""What a method that is a function is given, and how the points that it returns are taken."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace
from functools import cached_property
from importlib import import_module
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd

import rhokg
from riskbo.models.estimator import RiskEstimator
from riskbo.problem.calls import can_ask, sample_sizes
from riskbo.problem.criteria import Criterion
from riskbo.problem.definition import Point, Problem
from riskbo.problem.history import to_frame
from riskbo.problem.parts import parts_of
from riskbo.search import goals
from riskbo.search.default import POPULATION
from riskbo.search.pool import CandidatePool
from riskbo.search.state import SearchState
from riskbo.utils.checks import whole
from riskbo.utils.functions import UserFunction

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
        self._state = state
        self.problem = state.problem
        self.rng = state.rng
        self.pending = [dict(point) for point in state.asked]
        self.given = dict(state.given)

    @cached_property
    def history(self) -> pd.DataFrame:
        return to_frame(self.problem, self._state.trials)

    @cached_property
    def incumbent(self) -> Point:
        """The decision with the least expected risk, among those that probably keep the limits."""
        pool = self._pool(32, replace(self._state, rng=self.rng.spawn(1)[0]))
        row = goals.least_expected_risk(pool)
        return self.problem.decision_from_unit(pool.points[row])

    def risk_samples(self, decisions: Iterable[Point], count: int, output: str | None = None) -> np.ndarray:
        """Joint posterior samples of a risk: a row for each of the `decisions`, and `count` columns.

        Each call draws anew. The risk is the objective's, or else that of the first limit or objective on `output`.

        >>> search.risk_samples([{"x": 0.2}, {"x": 0.5}], 100).mean(1).round(2).tolist()
        [0.64, 0.25]
        """
        criterion = self._criterion(output)
        size = self._state.settings.num_environment
        x = np.array([self.problem.decision_to_unit(decision) for decision in _rows(decisions)])
        estimator = RiskEstimator(
            self._state.models, [criterion], self.rng, nodes=size, population=POPULATION
        )
        estimator.focus(x[estimator.plug_in(x)[:, 0].argsort(kind="stable")[[0, len(x) // 8]]])
        return criterion.sign * estimator.paths(_in_pairs(count))(x)[:, 0, :count]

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
        samples = self._state.models.at_points(inputs, _in_pairs(count), self.rng)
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

        pool.minimise(goal, rounds=2)
        return map(self.problem.decision_from_unit, pool.points[pool.ranking(goal)])

    @cached_property
    def belief(self) -> Any:
        """One GP of the objective's loss on the unit cube, as the `rhokg.RiskPosterior` that the paper works with."""
        if features := beyond_one_gp(self.problem, of_calls=True):
            raise ValueError(
                f"search.belief does not serve {features[0]}. Use risk_samples and output_samples."
            )
        return import_module("riskbo.search.one_gp").belief_of(self._state)

    def descend(self, function: Callable[[Any], Any]) -> np.ndarray:
        """Local minima (X x dx) of a differentiable function of tensors of unit decisions, best first.

        >>> search.descend(search.belief.expected_risk)[0].round(1).tolist()
        [0.5]
        """
        return import_module("riskbo.search.one_gp").descend(self._state, function)

    def _pool(self, samples: int, state: SearchState) -> CandidatePool:
        nodes = state.settings.num_environment
        return CandidatePool(
            state, self.problem.criteria, nodes=nodes, samples=samples, population=POPULATION
        )

    def _criterion(self, output: str | None) -> Criterion:
        known = [criterion.output for criterion in self.problem.judged]
        if output not in (None, *known):
            raise ValueError(f"output must be one of {known}, not {output!r}.")
        return self.problem.judged[known.index(output, 1) if output in known[1:] else 0]


def own_offers(function: UserFunction, state: SearchState) -> Iterator[Point]:
    """What a user's method returns, one point at a time."""
    found = function(Search(state))
    found = found.to_dict("records") if isinstance(found, pd.DataFrame) else found
    is_several = isinstance(found, Iterable) and not hasattr(found, "keys") and not isinstance(found, str)
    offers = function.each(found if is_several else [found])
    for offer in chain([next(offers, None)], offers):  # an empty list is refused as None is
        try:
            yield _checked_point(state.problem, offer)
        except (TypeError, ValueError) as error:
            raise ValueError(
                f"{function} returned {offer!r:.200}, which is outside the problem. {error}"
            ) from None


def beyond_one_gp(problem: Problem, *, of_calls: bool = False) -> list[str]:
    """The arguments of a problem that one GP of its objective cannot serve; or only those that change its calls."""
    names = ["fidelity", "whole_table", "observed", "stochastic", "perturbations"]
    found = [f"{name}=" for name in names if getattr(problem, name)]
    others = {
        "an rb.Limit": problem.criteria[1:],
        "objectives=": problem.objectives,
        "sampled=": sample_sizes(problem),
    }
    return found + [name for name, is_given in others.items() if is_given and not of_calls]


def environment_sample(state: SearchState) -> tuple[np.ndarray, np.ndarray]:
    """Fresh points and weights that stand for the environment, as many as `rhokg` takes for the level of the risk."""
    size = rhokg.Settings(num_environment=state.settings.num_environment).environment_size(
        state.problem.risk.alpha
    )
    return state.problem.environment.represent(size, state.rng)


def _checked_point(problem: Problem, offered: Any) -> Point:
    """A clean copy of a point that a method offers, which must be one that the problem allows."""
    point = problem.check_point(offered, asked=True)
    x = problem.decision_to_unit({name: point[name] for name in problem.decisions})
    if not can_ask(problem, x[None])[0]:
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
