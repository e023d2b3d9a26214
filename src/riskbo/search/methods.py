"""The table of methods, the choice of the next point, and the recommendation."""

from collections.abc import Callable
from importlib import import_module

import numpy as np
from scipy.spatial.distance import cdist

from riskbo.search.default import candidates_and_gain, propose_default
from riskbo.search.state import SearchState
from riskbo.support.threads import one_thread

Method = Callable[[SearchState], np.ndarray]  # it returns candidates (rows on the unit cube), best first


def on_torch(module: str, name: str, *arguments: Callable) -> Method:
    """A method whose module is loaded only when it is used, so that a default study never imports torch."""

    def method(state: SearchState) -> np.ndarray:
        function = getattr(import_module(f"riskbo.{module}"), name)
        with one_thread():  # now that torch is loaded
            return function(state, *arguments)

    return method


def propose_random(situation: SearchState) -> np.ndarray:
    return situation.problem.sample(32, situation.rng, even=False)


def propose_auto(situation: SearchState) -> np.ndarray:
    """Our search for our model, and the paper's quicker one for the paper's."""
    return (
        propose_default(situation) if situation.settings.adaptive_model else METHODS["rhokg-apx"](situation)
    )


METHODS: dict[str, Method] = {
    "auto": propose_auto,
    "rhokg": on_torch("paper.proposals", "propose_rhokg", candidates_and_gain),
    "rhokg-apx": on_torch("paper.proposals", "propose_rhokg_apx", candidates_and_gain),
    "rho-random": propose_random,
    "ucb-risk": on_torch("search.lacing", "propose_ucb"),
    "thompson": on_torch("search.lacing", "propose_thompson"),
}


def propose(method: str, situation: SearchState) -> np.ndarray:
    candidates = METHODS[method](situation)
    if not situation.settings.choose_w:
        w = situation.problem.conditions.sample(len(candidates), situation.rng, even=False)
        candidates[:, situation.dx :] = w
    return candidates


def next_point(candidates: np.ndarray, situation: SearchState) -> np.ndarray:
    """The best candidate that is allowed; failing that a random point that is; failing that one that is new."""
    problem = situation.problem
    allowed = candidates[situation.allowed(problem.snap(candidates))]
    if len(allowed):
        return allowed[0]
    spares = problem.sample(256, situation.rng, even=False)
    if len(allowed := spares[situation.allowed(spares)]):
        return allowed[0]
    points = np.concatenate([problem.snap(candidates), spares, problem.every_point()])
    spent, pending = (
        cdist(points, taken).min(1, initial=1) < 1e-9 for taken in (situation.spent, situation.pending)
    )
    return points[(2 * spent + pending).argmin()]


def recommend(situation: SearchState, *, evaluated_only: bool) -> np.ndarray:
    """The paper's recommendation, under its released name."""
    return import_module("riskbo.paper.recommendation").recommend(situation, evaluated_only=evaluated_only)
