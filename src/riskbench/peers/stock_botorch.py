"""What stock BoTorch offers for the same jobs, against which our speed is measured."""

import numpy as np
import torch
from botorch.acquisition import LogExpectedImprovement, qMultiFidelityKnowledgeGradient
from botorch.acquisition.risk_measures import CVaR
from botorch.fit import fit_gpytorch_mll
from botorch.models import SingleTaskGP
from botorch.models.transforms.input import AppendFeatures
from botorch.sampling import SobolQMCNormalSampler
from botorch.utils.sampling import draw_sobol_normal_samples
from gpytorch.mlls import ExactMarginalLogLikelihood
from torch import Tensor

from rhokg.risk_posterior import at_environment
from riskbench.peers.baselines import fit_paper_gp
from riskbench.peers.stock_steps import maximiser
from riskbo import Settings


def ei_step(inputs: Tensor, losses: Tensor, settings: Settings) -> None:
    """The unit of cost: BoTorch's default GP and fit, and one proposal by EI, on the same evaluations."""
    model = SingleTaskGP(inputs, -losses[:, None])
    fit_gpytorch_mll(ExactMarginalLogLikelihood(model.likelihood, model))
    _maximise(LogExpectedImprovement(model, best_f=-losses.min()), inputs.shape[1], settings)


def stock_rhokg(inputs: Tensor, losses: Tensor, w: Tensor, alpha: float, settings: Settings) -> np.ndarray:
    """A proposal by BoTorch's one-shot knowledge gradient of CVaR, with our K, M, raw points and restarts."""
    model, dx = fit_paper_gp(inputs, -losses), inputs.shape[1] - w.shape[1]
    model.input_transform = AppendFeatures(w).eval()
    acquisition = qMultiFidelityKnowledgeGradient(
        model,
        num_fantasies=settings.num_fantasies,
        objective=CVaR(alpha, n_w=len(w)),
        inner_sampler=SobolQMCNormalSampler(torch.Size([settings.num_samples])),
        project=lambda points: points[..., :dx],
    )
    options = {"init_batch_limit": 32, "maxiter": 5 * settings.steps}  # as the baselines have
    return _maximise(acquisition, inputs.shape[1], settings, **options)


class FantasizeApx:
    """rhoKG-apx by `fantasize`, for a model of minus the loss, with all candidates and fantasies in one batch."""

    def __init__(self, model: SingleTaskGP, w: Tensor, alpha: float, settings: Settings) -> None:
        self.model, self.w, self.risk = model, w, CVaR(alpha, n_w=len(w))
        self.fantasies = SobolQMCNormalSampler(torch.Size([settings.num_fantasies]))
        self.normals = draw_sobol_normal_samples(len(w), settings.num_samples, dtype=torch.float64).T
        self.evaluated = model.train_inputs[0][:, : -w.shape[1]]
        self.best = self._reward(model, at_environment(self.evaluated, w)).max()

    @torch.no_grad()
    def __call__(self, points: Tensor) -> Tensor:
        """b x d to b."""
        shared = at_environment(self.evaluated, self.w)[:, None].expand(-1, len(points), -1, -1)
        own = at_environment(points[:, : self.evaluated.shape[1]], self.w)[None]
        fantasy = self.model.fantasize(points[:, None], self.fantasies)
        return self._reward(fantasy, torch.cat([shared, own])[:, None]).amax(0).mean(0) - self.best

    def _reward(self, model: SingleTaskGP, points: Tensor) -> Tensor:
        posterior = model.posterior(points)
        root = posterior.distribution.lazy_covariance_matrix.cholesky().to_dense()
        samples = posterior.mean + root @ self.normals
        return self.risk(samples.mT[..., None])[..., 0].mean(-1)


def _maximise(acquisition: object, size: int, settings: Settings, **options: int) -> np.ndarray:
    return maximiser(acquisition, size, settings.restarts * size, settings.raw_points * size, **options)
