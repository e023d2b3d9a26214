"""A GP classifier: of a true-or-false output, of the side of a cliff, or of where the simulator fails.

The label is true where a latent GP plus unit noise is positive (a probit likelihood). Expectation propagation (EP)
finds the hyperparameters and the evidence. Its normal approximation would doubt even the labels that were seen, so
samples come from the exact posterior, a truncated normal.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import log_ndtr, ndtr, ndtri

from riskbo.models import priors
from riskbo.models.features import Features
from riskbo.models.gp import GaussianProcess
from riskbo.models.hyperparameters import apportion, maximise
from riskbo.models.kernel import DEGREES, TERMS, Kernel
from riskbo.models.left_out import shuffled_normals
from riskbo.models.likelihood import Likelihood
from riskbo.models.protocol import Bounds
from riskbo.models.sampling import SampleFunction, Sampler, marginals
from riskbo.models.truncated import positive_normals
from riskbo.utils.sampling import evenly_spaced


class Prior(NamedTuple):
    """Factors on the regression's prior. EP changes the latent's scale only slowly, so it starts from several."""

    variance: float  # of the latent, over the noise's
    lengthscale: float
    curved: float  # on the variances of the terms that are no polynomials
    cost: float  # in log evidence: how much less likely it is beforehand


SIMPLE_EDGE = Prior(3000.0, 1.0, 0.1, 0.0)
WINDING_EDGE = Prior(10_000.0, 0.2, 0.1, 1.5)
CHANCE = Prior(1.0, 1.0, 1.0, 1.5)  # no edge: the label is random, with a probability that may vary
# The costs see that one or two odd labels are taken for a simple region, and not for a winding one or for chance.
# Further factors. Labels cannot learn a scenario's own effect, and a polynomial would put edges where none is seen.
FACTORS = {"scenario": 150.0, "quadratic": 0.02, "products": 0.02}
MOST_USED = 300  # observations
MEMBERS = 4  # shared between the two kinds of edge
# For the samples of an edge. With the probit's 1, some put an evaluated point on the wrong side.
EDGE_NOISE = 0.1
DRAWS = 32  # of the latent's values at the data
SWEEPS = 7
DAMPING = 0.4
FIT_STEPS = 8
LEAST_PRECISION = 1e-9


class GPClassifier:
    """`sharp` says whether the labels follow an edge, or chance."""

    bounds = Bounds(0.0, 1.0)
    main_gp = None
    has_edge = True

    def __init__(self, features: Features, inputs: np.ndarray, labels: np.ndarray) -> None:
        rows = _informative(inputs, labels)
        self.inputs = inputs[rows]
        self.signs = np.where(labels[rows], 1.0, -1.0)
        *edges, chance = (self._fit(features, prior) for prior in (SIMPLE_EDGE, WINDING_EDGE, CHANCE))
        self.sharp = chance[0] <= max(evidence for evidence, _ in edges)
        self._fits = sorted(edges if self.sharp else [chance], key=lambda fit: -fit[0])
        self.evidence, self.gp = self._fits[0]

    def probability(self, points: np.ndarray) -> np.ndarray:
        """That the label is true at each unit point."""
        mean, variance = self.gp.predict(points)
        return ndtr(mean[:, 0] / np.sqrt(1 + variance))

    def with_pending(self, points: np.ndarray) -> "GPClassifier":
        return self

    def left_out(self, seen: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """If only some observations are used, each stands for itself."""
        chances = (
            ndtr(self.signs * self._cavities(self.gp)[2]) if len(self.signs) == len(seen) else np.abs(seen)
        )
        return shuffled_normals(rng) < ndtri(chances)[:, None]

    def latent(self, sampler: Sampler) -> SampleFunction:
        if sampler.is_mean or sampler.method is marginals:
            return sampler(self.gp)
        return sampler.mixture(self._members, lambda gp, share: share(gp))

    def labels(self, sampler: Sampler) -> SampleFunction:
        """Samples of the label itself."""
        latent = self.latent(sampler)
        noise = sampler.normals(len(sampler.w)) * (not self.sharp)
        return lambda x: latent(x) + noise > 0

    def sample_function(self, sampler: Sampler) -> SampleFunction:
        """Samples of the label's mean, which is the label if it follows an edge."""
        if sampler.labels:
            return self.labels(sampler)
        latent = self.latent(sampler)
        return lambda x: (latent(x) > 0).astype(float) if self.sharp else ndtr(latent(x))

    @cached_property
    def _members(self) -> list[GaussianProcess]:
        places = apportion([evidence for evidence, _ in self._fits], MEMBERS)
        exact = {place: self._exact(self._fits[place][1]) for place in set(places)}
        return [exact[place] for place in (places if len(exact) > 1 else exact)]

    def _exact(self, approximate: GaussianProcess) -> GaussianProcess:
        """The latent GP, with a column for each sample of its noisy values at the data."""
        noise = EDGE_NOISE if self.sharp else 1.0
        rng = np.random.default_rng(len(self.signs))
        prior = approximate.observing(self.signs, noises := np.full(len(self.signs), noise))
        start = (self.signs * approximate.predict(self.inputs)[0][:, 0]).clip(noise**0.5 / 2)
        draws = positive_normals(0 * start, self.signs[:, None] * np.tril(prior.cholesky), start, DRAWS, rng)
        return prior.observing((draws * self.signs).T, noises)

    def _fit(self, features: Features, prior: Prior) -> tuple[float, GaussianProcess]:
        """The log evidence and EP's posterior. The hyperparameters are fitted to EP's normal pseudo-observations."""
        # The polynomials are divided by the lengthscales, and would swamp all else once those are short.
        shares = dict.fromkeys(DEGREES, prior.lengthscale**2) | dict.fromkeys(
            ["bilinear", "products"], prior.lengthscale**4
        )
        variances = [prior.variance * FACTORS.get(name, 1) * shares.get(name, prior.curved) for name in TERMS]
        factors = [prior.lengthscale] * features.lengthscales + variances
        hyperprior = priors.of(features, is_long=True)
        hyperprior[0, : len(factors)] += np.log(factors)
        parameters = hyperprior[0]
        targets = self.signs * np.sqrt(prior.variance)
        noises = np.full(len(self.signs), prior.variance)
        for steps in (FIT_STEPS, 0):
            gp = GaussianProcess(Kernel(features, parameters), self.inputs, targets, noises)
            for _ in range(SWEEPS - 1):
                gp = self._sweep(gp)
            targets = gp.targets
            noises = gp.noises
            sites = Likelihood(features, self.inputs, targets, noises)
            parameters = maximise(sites, hyperprior, parameters, steps)[0] if steps else parameters
        scores = (parameters - hyperprior[0]) / hyperprior[1]
        return sites(parameters)[0] - scores @ scores / 2 + self._evidence_of_labels(gp) - prior.cost, gp

    def _cavities(self, gp: GaussianProcess) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The latent's mean and variance at each input without its own site, and the normal score of its label."""
        _, mean, total = gp.leave_one_out
        variance = (total - gp.noises).clip(LEAST_PRECISION)
        return mean[:, 0], variance, self.signs * mean[:, 0] / np.sqrt(1 + variance)

    def _sweep(self, gp: GaussianProcess) -> GaussianProcess:
        """One damped update of all sites at once, by matching moments (Rasmussen and Williams, section 3.6)."""
        mean, variance, z = self._cavities(gp)
        hazard = np.exp(-(z**2) / 2 - log_ndtr(z)) / np.sqrt(2 * np.pi)
        gradient = self.signs * hazard / np.sqrt(1 + variance)
        curvature = hazard * (z + hazard) / (1 + variance)
        precision = curvature / (1 - curvature * variance)
        weighted = precision * mean + gradient / (1 - curvature * variance)
        precision = ((1 - DAMPING) * precision + DAMPING / gp.noises).clip(LEAST_PRECISION)
        weighted = (1 - DAMPING) * weighted + DAMPING * gp.targets[:, 0] / gp.noises
        return gp.observing(weighted / precision, 1 / precision)

    def _evidence_of_labels(self, gp: GaussianProcess) -> float:
        """What the labels' log evidence has over that of the pseudo-observations."""
        z = self._cavities(gp)[2]
        scores = gp.leave_one_out.scores[:, 0]
        total = gp.leave_one_out.variance
        return float((log_ndtr(z) + scores**2 / 2 + np.log(2 * np.pi * total) / 2).sum())


def _informative(inputs: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """Every row; or, of many, an even spread and those that lie nearest to the other label."""
    if len(inputs) <= MOST_USED:
        return np.arange(len(inputs))
    across = np.where(labels[:, None] != labels, cdist(inputs, inputs), np.inf).min(1)
    nearest = across.argsort(kind="stable")[: 2 * MOST_USED // 3]
    return np.union1d(nearest, evenly_spaced(len(inputs), MOST_USED // 3))
