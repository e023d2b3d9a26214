"""The risk that the paper's GP reports: its posterior over the whole environment, not over a proposal's few points."""

from functools import cache

import numpy as np
import torch
from torch import Tensor

from rhokg.posterior import Posterior
from rhokg.risk_posterior import RiskPosterior, at_environment
from riskbo.problem.environment import Scenarios
from riskbo.problem.parts import AnyEnvironment
from riskbo.problem.risk import RiskMeasure
from riskbo.utils.sampling import from_strata

POINTS = 256  # the most environment points on which the GP is sampled jointly


def mean_outcomes(
    posterior: Posterior,
    decision: Tensor,
    environment: AnyEnvironment,
    count: int,
    rng: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray, Tensor]:
    """Every scenario, or `count` draws of W: their points, weights, and the GP's mean at the decision."""
    w, weights = environment.represent(len(environment) if isinstance(environment, Scenarios) else count, rng)
    return w, weights, posterior.mean(at_environment(decision[None], torch.from_numpy(w)))[0]


@torch.no_grad()
def risk_posterior(
    posterior: Posterior,
    decision: Tensor,
    environment: AnyEnvironment,
    risk: RiskMeasure,
    rng: np.random.Generator,
    *,
    replicates: int = 8,
) -> Tensor:
    """Samples of the risk at one decision (dx).

    A large environment is stood for by POINTS of its members, stratified by the GP's mean, and the error
    that this makes in the risk of the mean is taken off. Each replicate draws the environment anew, so the
    spread of the samples covers the error of sampling it.
    """
    if isinstance(environment, Scenarios) and len(environment) <= POINTS:
        belief = RiskPosterior(
            posterior, risk, environment.points, environment.weights, 256 * replicates, rng
        )
        return belief.risk_samples(decision[None])[0]

    @cache
    def population(_: int) -> tuple[np.ndarray, np.ndarray, Tensor]:
        return mean_outcomes(posterior, decision, environment, 2**13 if risk.alpha <= 0.95 else 2**15, rng)

    samples = []
    for replicate in range(replicates):
        w, weights, means = population(0 if isinstance(environment, Scenarios) else replicate)
        rows, mass = _stratify(means.numpy(), weights, risk.alpha, rng)
        belief = RiskPosterior(posterior, risk, w[rows], mass, 256, rng)
        error = belief.risk(posterior.unwarp(means[rows]), mass) - belief.risk(
            posterior.unwarp(means), weights
        )
        samples.append(belief.risk_samples(decision[None])[0] - error)
    return torch.cat(samples)


def _stratify(
    values: np.ndarray, weights: np.ndarray, alpha: float, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """One member from each stratum of the sorted values, and its weight. Half are in or near the tail."""
    edges = np.interp(np.linspace(0, 1, POINTS + 1), [0, 0.5, 1], [0, max(2 * alpha - 1, 0.5), 1])
    return from_strata(values.argsort(kind="stable"), weights, edges, rng)
