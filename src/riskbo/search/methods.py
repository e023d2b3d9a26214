"""The methods that choose the next evaluation: what each needs, and which of its candidates is taken."""

import warnings
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist

from riskbo.models.fitting import FunctionFitter
from riskbo.problem.definition import Point
from riskbo.search.default import candidates_and_gain, propose_default
from riskbo.search.initial_design import random_points
from riskbo.search.interface import Search, checked_point
from riskbo.search.state import SearchState
from riskbo.utils.functions import UserFunction

_OF_BELIEF = ("num_environment", "num_samples", "inner_restarts")
_OF_CLIMBS = ("raw_points", "raw_fantasies", "restarts", "steps", "period")
_OF_RHOKG_APX = (
    "num_environment",
    "num_samples",
    "num_fantasies",
    "recentre",
    "screen",
    "explore",
    *_OF_CLIMBS,
)


@dataclass(frozen=True)
class Method:
    """
    Attributes:
        function: gives candidates as rows on the unit cube, best first.
        reads: the settings that it heeds, beyond those that every study does.
        on_one_gp: whether it works on one BoTorch GP of the objective, and so on a plain problem alone.
    """

    function: Callable[[SearchState], Any]
    reads: tuple[str, ...] = ()
    on_one_gp: bool = False

    def __call__(self, state: SearchState) -> np.ndarray:
        return self.function(state)

    def next_evaluation(self, state: SearchState) -> Point:
        return state.problem.from_unit(next_point(with_chosen_w(self(state), state), state))


class NamingMethod(Method):
    """Its function gives points by name, and they are looked at one by one."""

    def __call__(self, state: SearchState) -> np.ndarray:
        return state.problem.to_unit(list(self.function(state)))

    def next_evaluation(self, state: SearchState) -> Point:
        problem, refused = state.problem, []
        for point in self.function(state):
            row = with_chosen_w(problem.to_unit([point]), state)
            if state.allowed(row)[0]:
                return point if state.settings.choose_w else problem.from_unit(row[0])
            refused.append(row[0])
        message = "The method offered only points that are pending, known already, likely to fail or beyond a limit."
        warnings.warn(f"{message} Another is evaluated, if there is one.", RuntimeWarning, stacklevel=2)
        return problem.from_unit(next_point(np.array(refused), state))


def propose_random(situation: SearchState) -> np.ndarray:
    return random_points(situation.problem, 32, situation.rng)


# These four import torch, which a default study never does.
def _rhokg(state: SearchState) -> np.ndarray:
    from riskbo.search.lookahead import propose_rhokg

    return propose_rhokg(state, candidates_and_gain)


def _rhokg_apx(state: SearchState) -> np.ndarray:
    from riskbo.search.lookahead import propose_rhokg_apx

    return propose_rhokg_apx(state, candidates_and_gain)


def _ucb_risk(state: SearchState) -> Iterator[Point]:
    from riskbo.search.ucb import ucb_risk

    return ucb_risk(Search(state))


def _thompson(state: SearchState) -> Iterator[Point]:
    from riskbo.search.ucb import thompson, thompson_by_botorch

    has_paths = state.models and (
        state.settings.adaptive_model or isinstance(state.models.fitter, FunctionFitter)
    )
    return (thompson if has_paths else thompson_by_botorch)(Search(state))


def _auto(state: SearchState) -> np.ndarray:
    return propose_default(state) if state.settings.adaptive_model else _rhokg_apx(state)


METHODS: dict[str, Method] = {
    "auto": Method(_auto, ("num_environment", "num_samples", "explore")),
    "rhokg": Method(_rhokg, (*_OF_RHOKG_APX, "inner_restarts"), on_one_gp=True),
    "rhokg-apx": Method(_rhokg_apx, _OF_RHOKG_APX, on_one_gp=True),
    "rho-random": Method(propose_random),
    "ucb-risk": NamingMethod(_ucb_risk, _OF_BELIEF, on_one_gp=True),
    "thompson": NamingMethod(_thompson, _OF_BELIEF, on_one_gp=True),
}


def method_of(given: str | UserFunction) -> Method:
    if isinstance(given, UserFunction):
        return NamingMethod(lambda state: _offers(given, state), _OF_BELIEF)
    method = METHODS[given]
    return method if isinstance(method, Method) else Method(method, (*_OF_RHOKG_APX, *_OF_BELIEF))


def _offers(function: UserFunction, state: SearchState) -> Iterator[Point]:
    found = function(Search(state))
    found = found.to_dict("records") if isinstance(found, pd.DataFrame) else found
    is_several = isinstance(found, Iterable) and not hasattr(found, "keys") and not isinstance(found, str)
    offers = function.each(found if is_several else [found])
    for offer in chain([next(offers, None)], offers):  # an empty list is refused as None is
        try:
            yield checked_point(state, offer)
        except (TypeError, ValueError) as error:
            raise ValueError(
                f"{function} returned {offer!r:.200}, which is outside the problem. {error}"
            ) from None


def with_chosen_w(candidates: np.ndarray, state: SearchState) -> np.ndarray:
    """With random environments in place of their own, if the settings say so."""
    if not state.settings.choose_w:
        w = state.problem.set_environment.sample(len(candidates), state.rng, even=False)
        candidates[:, state.dx : state.dx + w.shape[1]] = w
    return candidates


def next_point(candidates: np.ndarray, situation: SearchState) -> np.ndarray:
    """The best candidate that is allowed; failing that a random point that is; failing that one that is new."""
    problem = situation.problem
    allowed = candidates[situation.allowed(problem.snap(candidates))]
    if len(allowed):
        return allowed[0]
    spares = random_points(problem, 256, situation.rng)
    if len(allowed := spares[situation.allowed(spares)]):
        return allowed[0]
    points = np.concatenate([problem.snap(candidates), spares, problem.every_point()])
    breaks = ~situation.design.keeps_known_limits(points[:, : situation.dx])
    spent, pending = (
        cdist(points, taken).min(1, initial=1) < 1e-9 for taken in (situation.spent, situation.pending)
    )
    return points[(4 * breaks + 2 * spent + pending).argmin()]
