"""The recommendation and the interval of one BoTorch GP, as the paper has them. This module imports torch."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
import torch
from scipy.spatial.distance import cdist
from torch import Tensor

from rhokg.fit import Surrogate
from rhokg.numerics.descent import minimise
from rhokg.numerics.device import in_chunks
from rhokg.numerics.roots import cholesky
from rhokg.numerics.threads import one_thread
from rhokg.risk_posterior import RiskPosterior, at_environment
from riskbo.models.export import Exported
from riskbo.problem.definition import Problem
from riskbo.problem.risk import RiskMeasure
from riskbo.result.evidence import never_run
from riskbo.result.paper_intervals import risk_posterior
from riskbo.result.summaries import WIDENING, Summary, summary_table
from riskbo.search.failures import shunned
from riskbo.search.options import ESTIMATE, RECOMMENDATION, Options
from riskbo.search.state import SearchState


class PaperInference:
    """It answers as `Inference` does."""

    def __init__(self, problem: Problem, options: Options, surrogate: Surrogate) -> None:
        self.problem, self.options, self.surrogate = problem, options, surrogate

    @one_thread()
    def best(self, history: pd.DataFrame) -> np.ndarray:
        """The recommendation, which never lies among failures."""
        problem, posterior, settings = self.problem, self.surrogate.posterior, self.options.settings
        succeeded, dx = posterior.inputs.numpy(), len(problem.decisions)
        rng, none = self.options.rng(RECOMMENDATION, len(succeeded)), succeeded[:0]
        if settings.refine:
            settings = replace(settings, num_samples=4 * settings.num_samples)
        state = SearchState(problem, settings, lambda: posterior, rng, succeeded, none, none, none)
        best = recommend(
            state, evaluated_only=self.options.method in ("rhokg-apx", "auto") and not settings.refine
        )
        if (failed := history["value"].isna().to_numpy()).any():
            dangers = shunned(problem.to_unit(history.to_dict("records")), failed)
            if cdist([best], dangers[:, :dx]).min(initial=np.inf) < cdist([best], succeeded[:, :dx]).min():
                best = recommend(state, evaluated_only=True)
        return problem.space.snap(best[None])[0]

    @one_thread()
    def estimate(self, x: np.ndarray, measure: RiskMeasure, replicates: int) -> Summary:
        problem, rng = self.problem, self.options.rng(ESTIMATE)
        samples = risk_posterior(
            self.surrogate.posterior,
            torch.from_numpy(x),
            problem.environment,
            measure,
            rng,
            replicates=replicates,
        )
        values = problem.sign * self.surrogate.to_loss(samples)
        quantiles = np.quantile(values, [0.025, 0.5, 0.975])
        low, _, high = (quantiles[1] + WIDENING * (quantiles - quantiles[1])).tolist()
        if never_run(problem, problem.criteria[0].under(measure), self.surrogate.posterior.inputs.numpy(), x):
            low, high = -np.inf, np.inf
        return float(values.mean()), (low, high)

    def along(self, decisions: np.ndarray, centre: np.ndarray) -> pd.DataFrame:
        return summary_table(self.estimate(x, self.problem.risk, replicates=1) for x in decisions)

    @one_thread()
    def left_out(self) -> np.ndarray:
        mean, sd = leave_one_out(self.surrogate)
        deviations = self.problem.sign * torch.tensor([[-1.96], [0], [1.96]], dtype=torch.float64)
        return self.problem.sign * self.surrogate.to_loss(
            self.surrogate.posterior.unwarp(mean + deviations * sd)
        )


@torch.no_grad()
def recommend(state: SearchState, *, evaluated_only: bool) -> np.ndarray:
    """The paper's equation 4. With `refine`, the best is polished on a finer sample of the environment."""
    belief, problem = state.belief, state.problem
    if evaluated_only:
        return state.evaluated[state.expected_risks(state.evaluated).argmin()]
    best = state.best_decisions(belief.expected_risk, state.raw_decisions(), steps=30)
    if not state.settings.refine:
        return best[0]
    fine, weights = problem.environment.represent(1 << int(np.log2(32 * len(belief.w))), state.rng)
    if len(fine) <= len(belief.w):
        return best[0]
    corrected = partial(corrected_risk, belief, fine, weights)
    return minimise(corrected, best, problem.space, restarts=1, steps=15)[0][0]


def corrected_risk(belief: RiskPosterior, w: np.ndarray, weights: np.ndarray, decisions: Tensor) -> Tensor:
    """r_n(x) on a finer environment. The risk of the GP's mean is cheap there, and shows the error of ours."""
    posterior = belief.posterior

    def risk_of_mean(x: Tensor, points: Tensor, mass: np.ndarray) -> Tensor:
        return belief.risk(posterior.unwarp(posterior.mean(at_environment(x, points))), mass)

    def corrected(x: Tensor) -> Tensor:
        on_many = risk_of_mean(x, torch.from_numpy(w), weights)
        on_few = risk_of_mean(x, belief.w, belief.weights)
        return belief.expected_risk(x) + on_many - on_few

    return in_chunks(corrected, decisions, len(w) * posterior.inputs.shape[1])


def leave_one_out(surrogate: Surrogate) -> tuple[Tensor, Tensor]:
    """The mean and standard deviation of each observation given all the others, in the GP's units."""
    posterior = surrogate.posterior
    if isinstance(surrogate, Exported) and surrogate.source and not posterior.fast:
        _, means, variances = surrogate.source.cross_validation
        return torch.tensor(means[:, 0] / surrogate.unit), torch.tensor(variances).sqrt() / surrogate.unit
    inputs = posterior.inputs[None]
    covariance = posterior.prior(inputs, inputs)[0] + posterior.noises.diag()
    precision = torch.cholesky_inverse(cholesky(covariance, covariance.max(), jitter=0.0))
    prior_mean = posterior.mean_of(torch.zeros_like(posterior.targets))
    errors = precision @ (posterior.targets - prior_mean) / precision.diagonal()
    return posterior.targets - errors, precision.diagonal().rsqrt()
