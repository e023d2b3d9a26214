"""A boundary in (x, w) that is learnt from the side on which each evaluation fell: of a cliff, or of a failure.

A latent GP plus unit noise is positive beyond the boundary. Expectation propagation (EP) finds its hyperparameters
and the evidence. Its normal approximation would doubt even the sides that were seen, so samples come from the
exact posterior, a truncated normal, by reflected Hamiltonian motion (Pakman and Paninski, 2014).
"""

from collections.abc import Iterator

import numpy as np
from numba import njit
from scipy.spatial.distance import cdist
from scipy.special import log_ndtr, ndtr

from riskbo.support.compiling import CACHE
from riskbo.surrogate.hyperparameters import Likelihood
from riskbo.surrogate.kernel import Layout
from riskbo.surrogate.process import Field, Process
from riskbo.surrogate.regime import apportion

# EP's own steps change scale only slowly, so there are three starts: a sharp and simple edge; one that winds about a
# polynomial trend; and a vague one. Each is the latent's variance over the noise's, a factor on the lengthscales, and
# one on the terms that have those.
STARTS = ((3000.0, 1.0, 1.0), (10_000.0, 0.2, 0.03), (1.0, 1.0, 1.0))
CHANCE_COST = 1.5  # in log evidence: one or two points beyond are taken for a region, not for chance
MOST = 300  # observations that are used
DRAWS = 32


class Boundary:
    def __init__(self, layout: Layout, inputs: np.ndarray, beyond: np.ndarray) -> None:
        rows = _informative(inputs, beyond)
        self.inputs, self.signs = inputs[rows], np.where(beyond[rows], 1.0, -1.0)
        *sharp, vague = (self._fit(layout, *start) for start in STARTS)
        fits = [vague] if vague[0] - CHANCE_COST > max(fit[0] for fit in sharp) else sharp
        self._evidences, self._processes = zip(*fits)
        self.evidence, self._process = max(fits, key=lambda fit: fit[0])
        self._latents: dict[int, Process] = {}

    def chance(self, points: np.ndarray) -> np.ndarray:
        """The probability that each unit point lies beyond."""
        return ndtr(self.score(points))

    def score(self, points: np.ndarray) -> np.ndarray:
        mean, variance = self._process.at(points)
        return mean / np.sqrt(1 + variance)

    def mean(self, w: np.ndarray) -> Field:
        """Of the latent GP, as are the two below."""
        return self._process.mean(w)

    def paths(self, w: np.ndarray, count: int, rng: np.random.Generator) -> Field:
        parts = [latent.paths(w, size, rng) for latent, size in self._shared(count)]
        return lambda x: np.concatenate([part(x) for part in parts], -1)

    def sample(
        self, decisions: np.ndarray, w: np.ndarray, count: int, rng: np.random.Generator
    ) -> np.ndarray:
        return np.concatenate(
            [latent.sample(decisions, w, size, rng) for latent, size in self._shared(count)], -1
        )

    def _shared(self, count: int) -> Iterator[tuple[Process, int]]:
        """`count` samples, in pairs, among the starts: a few evaluations seldom show how finely an edge winds."""
        for start, pairs in enumerate(apportion(self._evidences, count // 2)):
            if pairs:
                if start not in self._latents:
                    self._latents[start] = self._exact(self._processes[start])
                yield self._latents[start], 2 * pairs

    def _exact(self, rough: Process) -> Process:
        """The latent GP, given DRAWS samples of its noisy values at the data."""
        ones, rng = np.ones(len(self.signs)), np.random.default_rng(len(self.signs))
        prior = rough.observing(ones, ones)
        start = (self.signs * rough.at(self.inputs)[0]).clip(0.5)
        pushes = (prior.root @ rng.standard_normal((len(ones), DRAWS + 2))).T * self.signs
        draws = _bounce(start, pushes, prior.covariance * np.outer(self.signs, self.signs))
        return prior.observing((draws[2:] * self.signs).T, ones)

    def _fit(self, layout: Layout, amplitude: float, stretch: float, share: float) -> tuple[float, Process]:
        """EP turns each side into a normal pseudo-observation. The hyperparameters are fitted to those."""
        targets, known = self.signs * amplitude**0.5, np.full(len(self.signs), amplitude)
        sites = Likelihood(
            layout, self.inputs, targets, known=known, gains=0 * known, loose=0.0, amplitude=amplitude
        )
        sites.centre[: layout.size] += np.log(stretch)
        sites.centre[layout.size : layout.size + 5] += np.log(share)
        parameters = sites.centre
        for steps in (8, 0):
            process, extra = self._propagate(
                Process(sites.kernel(parameters), self.inputs, sites.targets, sites.known)
            )
            sites.targets, sites.known = process.targets[:, 0], process.noises
            parameters = sites.maximise(parameters, steps=steps)[0] if steps else parameters
        return extra + sites.density(parameters, slope=False)[0], process

    def _propagate(self, process: Process) -> tuple[Process, float]:
        """Damped parallel updates; and what the evidence has over that of the pseudo-observations."""
        for _ in range(7):
            mean, total = process.leave_one_out()
            variance = (total - process.noises).clip(1e-9)
            z = self.signs * mean / np.sqrt(1 + variance)
            extra = (
                log_ndtr(z)
                + (process.targets[:, 0] - mean) ** 2 / (2 * total)
                + np.log(2 * np.pi * total) / 2
            )
            hazard = np.exp(-(z**2) / 2 - log_ndtr(z)) / np.sqrt(2 * np.pi)
            slope, bend = self.signs * hazard / np.sqrt(1 + variance), hazard * (z + hazard) / (1 + variance)
            precision = bend / (1 - bend * variance)
            pulled = precision * mean + slope / (1 - bend * variance)
            precision = (0.6 * precision + 0.4 / process.noises).clip(1e-9)
            pulled = 0.6 * pulled + 0.4 * process.targets[:, 0] / process.noises
            last, process = process, process.observing(pulled / precision, 1 / precision)
        return last, extra.sum()


def _informative(inputs: np.ndarray, beyond: np.ndarray) -> np.ndarray:
    """Every row; or, of many, an even spread and those that lie nearest to the other side."""
    if len(inputs) <= MOST:
        return np.arange(len(inputs))
    across = np.where(beyond[:, None] != beyond, cdist(inputs, inputs), np.inf).min(1)
    return np.union1d(
        across.argsort(kind="stable")[: 2 * MOST // 3], np.linspace(0, len(inputs) - 1, MOST // 3).astype(int)
    )


@njit(cache=CACHE, error_model="numpy")
def _bounce(here: np.ndarray, pushes: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    """Draws of a centred normal on the positive orthant: a quarter turn from each push, reflected at the walls."""
    draws, here = np.empty_like(pushes), here.copy()
    for draw in range(len(pushes)):
        speed, left = pushes[draw].copy(), np.pi / 2
        for _ in range(1500):
            wall, soonest = -1, np.tan(left)
            for i in range(len(here)):
                if here[i] + soonest * speed[i] < 0 and speed[i] < 0:
                    wall, soonest = i, -here[i] / speed[i]
            turn = np.arctan(soonest)
            cos, sin = np.cos(turn), np.sin(turn)
            for i in range(len(here)):
                here[i], speed[i] = max(here[i] * cos + speed[i] * sin, 0.0), speed[i] * cos - here[i] * sin
            if wall < 0:
                break
            left, kick = max(left - turn, 0.0), 2 * speed[wall] / covariance[wall, wall]
            for i in range(len(here)):
                speed[i] -= kick * covariance[wall, i]
        draws[draw] = here
    return draws
