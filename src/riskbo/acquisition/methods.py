"""The table of methods, the choice of the next point, and the recommendation."""

from collections.abc import Callable
from functools import partial

import numpy as np
import torch
from scipy.spatial.distance import cdist

from riskbo.acquisition.descent import minimise
from riskbo.acquisition.duel import propose_duel
from riskbo.acquisition.lacing import propose_thompson, propose_ucb
from riskbo.acquisition.lookahead import propose_rhokg, propose_rhokg_apx
from riskbo.acquisition.situation import Situation


def propose_random(situation: Situation) -> np.ndarray:
    return situation.problem.sample(32, situation.rng, even=False)


def propose_auto(situation: Situation) -> np.ndarray:
    """Our search for our model, and the paper's quicker one for the paper's."""
    return propose_duel(situation) if situation.settings.adaptive_model else propose_rhokg_apx(situation)


# A method returns candidates (rows on the unit cube), best first.
METHODS: dict[str, Callable[[Situation], np.ndarray]] = {
    "auto": propose_auto,
    "rhokg": propose_rhokg,
    "rhokg-apx": propose_rhokg_apx,
    "rho-random": propose_random,
    "ucb-risk": propose_ucb,
    "thompson": propose_thompson,
}


def propose(method: str, situation: Situation) -> np.ndarray:
    candidates = METHODS[method](situation)
    if not situation.settings.choose_w:
        w = situation.problem.environment.sample(len(candidates), situation.rng, even=False)
        candidates[:, situation.dx :] = w
    return candidates


def next_point(candidates: np.ndarray, situation: Situation) -> np.ndarray:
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


@torch.no_grad()
def recommend(situation: Situation, *, evaluated_only: bool) -> np.ndarray:
    """The decision that minimises r_n: the paper's equation 4."""
    belief, problem = situation.belief, situation.problem
    if evaluated_only:
        return situation.evaluated[belief.expected_risk(torch.from_numpy(situation.evaluated)).argmin()]
    best = situation.best_decisions(belief.expected_risk, situation.raw_decisions(), steps=30)
    if not situation.settings.refine:
        return best[0]
    fine, weights = problem.environment.represent(1 << int(np.log2(32 * len(belief.w))), situation.rng)
    if len(fine) <= len(belief.w):
        return best[0]

    return minimise(partial(belief.corrected_risk, fine, weights), best, problem.space, restarts=1, steps=15)[
        0
    ][0]
