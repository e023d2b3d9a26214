"""The posterior of the risk (the paper's section 4).

Symbols and shapes, here and in the modules that build on this one:

    n   observations          X   decisions, of dx numbers each      L   environment points, of dw numbers each
    M   posterior samples     b   candidates, of q points z = (x, w) each
    K   fantasies             P   pairs of a candidate and a decision
"""

import copy
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from botorch.models.model import Model
from torch import Tensor

from rhokg.conventions import read_risk, read_scenarios
from rhokg.numerics.checks import probabilities, whole
from rhokg.numerics.device import chunks, in_chunks
from rhokg.numerics.roots import cholesky
from rhokg.numerics.sampling import antithetic_normals
from rhokg.numerics.tail import sample_risks, tail_of
from rhokg.posterior import Posterior, members_of


def at_environment(decisions: Tensor, w: Tensor) -> Tensor:
    """Every decision joined with every environment point (X x L x d)."""
    return torch.cat([decisions[:, None].expand(-1, len(w), -1), w.expand(len(decisions), -1, -1)], -1)


@dataclass(frozen=True)
class Blocks:
    """All that is known of the loss F(x, W) at X decisions. None of it depends on a candidate."""

    points: Tensor  # X x L x d
    whitened: Tensor  # X x L x n
    root: Tensor  # X x L x L: C, with C C' the posterior covariance
    samples: Tensor  # X x L x M: mu + C Z
    risk: Tensor  # X: r_n(x)

    def __len__(self) -> int:
        return len(self.risk)


class RiskPosterior:
    """Samples of the risk of the loss at any decision, from fixed normals Z (L x M).

    Args:
        posterior: A fitted BoTorch model whose inputs are [x, w], an ensemble of such, or a `Posterior`.
        risk: The risk measure, such as `VaR(alpha)` or `CVaR(alpha)`. One of BoTorch's own implies `maximize`.
        w: The scenarios of the environment, L x dw.
        weights: The probabilities of the scenarios. None makes them equal.
        samples: The number M of posterior samples.
        rng: A NumPy generator or a seed, which fixes Z.
        maximize: Whether the model is of a reward. The loss is then minus that reward.

    Returns:
        An object whose `risk_samples` (X x M) and `expected_risk` (X) are differentiable in the decisions (X x dx).

    Example:
        >>> belief = rhokg.RiskPosterior(model, rhokg.CVaR(0.6), w)
        >>> round(belief.expected_risk(torch.tensor([[0.5]]).double()).item(), 2)
        0.25
    """

    def __init__(
        self,
        posterior: Model | Posterior,
        risk: Any,
        w: Any,
        weights: Any = None,
        samples: int = 40,
        rng: np.random.Generator | int = 0,
        *,
        maximize: bool = False,
    ) -> None:
        self.posteriors = [posterior] if isinstance(posterior, Posterior) else members_of(posterior)
        self.posterior = self.posteriors[0]
        inputs = self.posterior.inputs
        w = read_scenarios(w, inputs, warn=self.posterior is not posterior)
        risk, of_reward = read_risk(risk, len(w), weights)
        mass = probabilities(weights, len(w))
        self.maximize = maximize or of_reward
        self.risk = risk.rescaled(self.posterior.unit)
        self.w = w[(mass > 0).tolist()]
        self.weights = mass[mass > 0]
        self.dx = inputs.shape[1] - w.shape[1]
        self.tail = tail_of(self.risk, self.weights, w)
        normals = antithetic_normals(
            whole("num_samples", samples, 1), len(self.w), np.random.default_rng(rng)
        )
        self.normals = w.new_tensor(normals.T.copy())
        self.cost = len(self.w) * (len(inputs) + len(self.w) + samples)  # numbers in one block

    def given(self, *posteriors: Posterior) -> "RiskPosterior":
        """The same risk on the same normals, under other posteriors."""
        twin = copy.copy(self)
        twin.posteriors = list(posteriors)
        twin.posterior = posteriors[0]
        return twin

    def blocks(self, decisions: Tensor) -> Blocks:
        [posterior] = self.posteriors
        parts = [self._blocks(posterior, part) for part in chunks(decisions, self.cost)]
        if len(parts) == 1:
            return parts[0]
        return Blocks(*map(torch.cat, zip(*(vars(part).values() for part in parts))))

    def risk_samples(self, decisions: Tensor) -> Tensor:
        """Posterior samples (X x M) of the risk: the paper's equation 3. Each member of an ensemble gives M."""

        def risks(part: Tensor) -> Tensor:
            samples = [self._blocks(posterior, part).samples for posterior in self.posteriors]
            return sample_risks(torch.cat(samples, 2), self.tail)

        return in_chunks(risks, decisions, self.cost)

    def expected_risk(self, decisions: Tensor) -> Tensor:
        """r_n(x), the posterior mean of the risk (X)."""
        return self.risk_samples(decisions).mean(-1)

    def as_loss(self, outputs: Tensor) -> Tensor:
        return -outputs if self.maximize else outputs

    def _blocks(self, posterior: Posterior, decisions: Tensor) -> Blocks:
        points = at_environment(decisions.to(self.w), self.w)
        whitened = posterior.whiten(points)
        # A stationary kernel's prior is the same at every decision.
        where = at_environment(posterior.inputs[:1, : self.dx], self.w) if posterior.stationary else points
        prior = posterior.prior(where, where)
        mean, covariance = posterior.moments_of(whitened, points, prior)
        root = cholesky(covariance, prior.detach().amax((1, 2)))
        samples = self.as_loss(mean)[..., None] + root @ self.normals
        return Blocks(points, whitened, root, samples, sample_risks(samples, self.tail).mean(-1))
