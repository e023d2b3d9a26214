"""The posterior of the risk (the paper's section 4).

Symbols and shapes, here and in the modules that build on this one:

    n   observations          X   decisions, of dx numbers each      L   environment points, of dw numbers each
    M   posterior samples     b   candidates z = (x, w)              K   fantasies       P   (z, x) pairs
"""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np
import torch
from botorch.models import SingleTaskGP
from torch import Tensor

from rhokg.numerics.checks import probabilities
from rhokg.numerics.sampling import antithetic_normals
from rhokg.numerics.tail import sample_risks, tail_of
from rhokg.posterior import CHUNK, Posterior, cholesky, in_chunks
from rhokg.risk import RiskMeasure


def at_environment(decisions: Tensor, w: Tensor) -> Tensor:
    """Every decision joined with every environment point (X x L x d)."""
    return torch.cat([decisions[:, None].expand(-1, len(w), -1), w.expand(len(decisions), -1, -1)], -1)


def checked_environment(w: Any, posterior: Posterior) -> Tensor:
    w, size = torch.as_tensor(w, dtype=torch.float64).detach(), posterior.inputs.shape[1]
    if w.ndim != 2 or not len(w) or w.shape[1] >= size or not w.isfinite().all():
        raise ValueError(f"w must be L x dw finite numbers with dw under {size}, not shape {tuple(w.shape)}.")
    return w


@dataclass(frozen=True)
class Blocks:
    """All that is known of F(x, W) at X decisions. None of it depends on a candidate."""

    points: Tensor  # X x L x d
    whitened: Tensor  # X x L x n
    root: Tensor  # X x L x L: C, with C C' the posterior covariance
    samples: Tensor  # X x L x M: mu + C Z
    risk: Tensor  # X: r_n(x)

    def __len__(self) -> int:
        return len(self.risk)


class RiskPosterior:
    """Samples of the risk at any decision, from fixed normals Z (L x M).

    Args:
        posterior: a fitted `SingleTaskGP` of a loss whose inputs are [x, w], or its `Posterior`.
        risk: `VaR(alpha)` or `CVaR(alpha)`.
        w: the environment points, L x dw.
        weights: their probabilities, L. None makes them equal.
        samples: M.
        rng: a NumPy generator or a seed, which fixes Z.

    Returns:
        An object whose `risk_samples` (X x M) and `expected_risk` (X) are differentiable in the decisions (X x dx).

    Example:
        >>> belief = rhokg.RiskPosterior(model, rhokg.CVaR(0.6), w)
        >>> round(belief.expected_risk(torch.tensor([[0.5]]).double()).item(), 2)
        0.25
    """

    def __init__(
        self,
        posterior: SingleTaskGP | Posterior,
        risk: RiskMeasure,
        w: Any,
        weights: Any = None,
        samples: int = 40,
        rng: np.random.Generator | int = 0,
    ) -> None:
        posterior = posterior if isinstance(posterior, Posterior) else Posterior(posterior)
        rng = np.random.default_rng(rng)
        mass = probabilities(weights, len(w))
        self.posterior, self.risk, self.weights = posterior, risk.rescaled(posterior.unit), mass[mass > 0]
        self.w = checked_environment(w, posterior)[torch.from_numpy(mass > 0)]
        self.dx = posterior.inputs.shape[1] - self.w.shape[1]
        self.tail = tail_of(self.risk, self.weights, posterior.warped)
        self.normals = torch.from_numpy(antithetic_normals(samples, len(self.w), rng).T.copy())
        self.cost = len(self.w) * (len(posterior.inputs) + len(self.w) + samples)
        anywhere = at_environment(posterior.inputs[:1, : self.dx], self.w)
        self._prior = posterior.prior(anywhere, anywhere)  # a stationary kernel's is the same at every x

    def blocks(self, decisions: Tensor) -> Blocks:
        size = max(CHUNK // self.cost, 1)
        if len(decisions) <= size:
            return self._blocks(decisions)
        parts = [self._blocks(part) for part in decisions.split(size)]
        return Blocks(*(torch.cat([getattr(part, item.name) for part in parts]) for item in fields(Blocks)))

    def risk_samples(self, decisions: Tensor) -> Tensor:
        """Posterior samples (X x M) of the risk: the paper's equation 3."""
        return in_chunks(
            lambda part: sample_risks(self._blocks(part).samples, self.tail), decisions, self.cost
        )

    def expected_risk(self, decisions: Tensor) -> Tensor:
        """r_n(x), the posterior mean of the risk (X)."""
        return in_chunks(lambda part: self._blocks(part).risk, decisions, self.cost)

    def corrected_risk(self, w: np.ndarray, weights: np.ndarray, decisions: Tensor) -> Tensor:
        """r_n(x) on a finer environment. The risk of the GP's mean is cheap there, and shows the error of ours."""

        def corrected(x: Tensor) -> Tensor:
            on_many = self.posterior.mean(at_environment(x, torch.from_numpy(w)))
            on_many = self.risk(self.posterior.unwarp(on_many), weights)
            on_few = self.risk_of(self.posterior.mean(at_environment(x, self.w)))
            return self.expected_risk(x) + on_many - on_few

        return in_chunks(corrected, decisions, len(w) * self.posterior.inputs.shape[1])

    def risk_of(self, values: Tensor) -> Tensor:
        """The risk (X) of given outputs of the GP (X x L)."""
        return self.risk(self.posterior.unwarp(values), self.weights)

    def _blocks(self, decisions: Tensor) -> Blocks:
        posterior, points = self.posterior, at_environment(decisions, self.w)
        whitened = posterior.whiten(points)
        prior = self._prior if posterior.stationary else posterior.prior(points, points)
        mean, covariance = posterior.moments_of(whitened, prior)
        root = cholesky(covariance, prior.detach().amax((1, 2)))
        samples = mean[..., None] + root @ self.normals
        return Blocks(points, whitened, root, samples, sample_risks(samples, self.tail).mean(-1))
