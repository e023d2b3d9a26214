"""The methods that work on one BoTorch GP of the objective: rhoKG, rhoKG-apx and UCB. This module imports torch."""

from collections.abc import Callable, Iterator
from dataclasses import asdict
from functools import partial

import numpy as np
import torch
from torch import Tensor

import rhokg
from rhokg.numerics.descent import minimise
from rhokg.numerics.device import in_chunks
from rhokg.policy import ranked_candidates
from rhokg.risk_posterior import at_environment
from riskbo.problem.definition import Point
from riskbo.problem.environment import Distributions
from riskbo.search.own_method import environment_sample
from riskbo.search.settings import fields_of
from riskbo.search.state import SearchState
from riskbo.search.thompson import DEVIATIONS, laced

DESCENT_STEPS = 20


def belief_of(state: SearchState) -> rhokg.RiskPosterior:
    """By the user's model, or else the paper's GP. Nothing is to be learnt at pending and at failed points."""
    objective = state.problem.criteria[0].output
    fitted = state.models.fitter.botorch_model(objective, state.models.observations(objective))
    with state.models.fitter.botorch_function.blamed():
        posterior = rhokg.Posterior(fitted.model, inputs=torch.tensor(fitted.data.inputs), unit=fitted.unit)
    posterior = posterior.believing(torch.tensor(np.vstack([state.pending, state.failed])))
    w, weights = environment_sample(state)
    return rhokg.RiskPosterior(
        posterior, state.problem.risk, w, weights, state.settings.num_samples, state.rng
    )


def descend(state: SearchState, function: Callable[[Tensor], Tensor]) -> np.ndarray:
    """The ends of descents on a function of decisions, best first."""
    restarts = state.settings.inner_restarts * state.dx
    return minimise(
        function, state.raw_decisions(np.inf), state.problem.space, restarts=restarts, steps=DESCENT_STEPS
    )[0]


def ucb_offers(state: SearchState) -> Iterator[Point]:
    belief = belief_of(state)

    def optimistic_risk(decisions: Tensor) -> Tensor:
        mean, sd = belief.posterior.mean_and_sd(at_environment(decisions, belief.w))
        return belief.risk(mean - DEVIATIONS * sd, belief.weights)

    decisions = descend(state, lambda x: in_chunks(optimistic_risk, x, 4 * belief.cost))
    for points in at_environment(torch.from_numpy(decisions), belief.w):
        mean, sd = belief.posterior.mean_and_sd(points)
        yield from laced(state.problem, points.numpy(), belief.weights, mean.numpy(), sd.numpy())


def _knowledge_gradient_offers(method: str, state: SearchState) -> Iterator[Point]:
    problem = state.problem
    environment = problem.environment
    settings = rhokg.Settings(
        exact=not state.settings.screen, **fields_of(rhokg.Settings, asdict(state.settings))
    )
    candidates = ranked_candidates(
        belief_of(state),
        problem.risk,
        method,
        settings,
        state.rng,
        decisions=problem.space,
        continuous=environment if isinstance(environment, Distributions) else None,
        inputs=problem.rank,
        allowed=state.allowed,
        evaluated=state.tried if len(state.tried) else state.raw_decisions(),
    )
    return map(problem.from_unit, candidates)


rhokg_offers = partial(_knowledge_gradient_offers, "rhokg")
rhokg_apx_offers = partial(_knowledge_gradient_offers, "rhokg-apx")
