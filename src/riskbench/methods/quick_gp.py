"""A GP for BoTorch's own acquisitions, with the same answers as a `SingleTaskGP` at a fraction of the cost.

On a few dozen observations nearly all of GPyTorch's time is overhead, which would put 30 seeds of KG out of reach.
"""

from typing import Any, NamedTuple

import numpy as np
import torch
from botorch.models.model import Model
from botorch.posteriors import GPyTorchPosterior
from botorch.sampling import MCSampler
from gpytorch.distributions import MultivariateNormal
from linear_operator.operators import DenseLinearOperator
from torch import Tensor

from rhokg.fantasy import Candidates
from rhokg.fit import Scaled
from rhokg.posterior import Posterior


class QuickGP(Model):
    """Serves one point at a time (q = 1): points are ... x 1 x d, or rows whose variances alone are wanted.

    `gp` is a `rhokg.Posterior`.

    >>> riskbench.QuickGP.fit(np.array([[0.1], [0.5], [0.9]]), np.array([1.0, 0.0, 1.0])).num_outputs
    1
    """

    num_outputs = 1

    def __init__(self, gp: Posterior) -> None:
        super().__init__()
        self.gp = gp
        self.train_inputs = (gp.inputs,)

    @classmethod
    def fit(cls, inputs: np.ndarray, targets: np.ndarray) -> "QuickGP":
        """The paper's GP. So few points can be explained by signal or by noise, so a search starts from each."""
        scaled = Scaled(inputs, targets)
        signal = scaled.evidence.start()
        noise = np.append(np.log([*[0.7] * inputs.shape[1], 0.7, 2.0]), signal[-2:])  # where BoTorch starts
        best, _ = max(map(scaled.evidence.maximise, (signal, noise)), key=lambda found: found[1])
        return cls(scaled.surrogate(best).posterior)

    def posterior(self, X: Tensor, observation_noise: bool = False, **_: Any) -> GPyTorchPosterior:
        mean, sd = self.gp.mean_and_sd(X)
        variance = sd**2 + self.gp.noise_at(X) if observation_noise else sd**2
        return GPyTorchPosterior(MultivariateNormal(mean, DenseLinearOperator(variance.diag_embed())))

    def fantasize(self, X: Tensor, sampler: MCSampler) -> Model:
        outcomes = self.posterior(X, observation_noise=True)
        surprises = (sampler(outcomes) - outcomes.mean)[..., 0, 0]
        return _Fantasy(self.gp, Candidates.at(self.gp, X[:, 0]), surprises)


class _Mean(NamedTuple):
    mean: Tensor


class _Fantasy(Model):
    """The mean after the outcomes at b candidates have exceeded their mean by `surprises` (K x b)."""

    num_outputs = 1

    def __init__(self, gp: Posterior, candidates: Candidates, surprises: Tensor) -> None:
        super().__init__()
        self.gp = gp
        self.candidates = candidates
        self.surprises = surprises

    def posterior(self, X: Tensor, **_: Any) -> _Mean:
        """At K x b x 1 x d points: m(x) + Cov(x, z) surprise / Var(outcome)."""
        points = X[:, :, 0].transpose(0, 1)
        z = self.candidates
        whitened = self.gp.whiten(points)
        covariance = self.gp.prior(z.points, points)[:, 0] - torch.einsum(
            "bkn,bn->bk", whitened, z.whitened[:, 0]
        )
        mean = self.gp.mean_of(whitened).T + covariance.T * self.surprises / z.spread.flatten() ** 2
        return _Mean(mean[..., None, None])
