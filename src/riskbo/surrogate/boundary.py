"""A boundary in (x, w) that is learnt from the side on which each evaluation fell: of a cliff, or of a failure.

A latent GP plus unit noise is positive beyond the boundary. Expectation propagation (EP) finds its hyperparameters
and the evidence. Its normal approximation would doubt even the sides that were seen, so samples come from the
exact posterior, a truncated normal, by reflected Hamiltonian motion (Pakman and Paninski, 2014).
"""

from functools import cached_property

import numpy as np
from numba import njit
from scipy.spatial.distance import cdist
from scipy.special import log_ndtr, ndtr

from riskbo.support.compiling import CACHE
from riskbo.surrogate.hyperparameters import Likelihood
from riskbo.surrogate.kernel import Layout
from riskbo.surrogate.process import Process

# EP's own steps change scale only slowly, so there are three starts, as the latent's variance over the noise's and
# a factor on the lengthscales: a sharp and simple edge, a sharp and winding one, and a vague one.
STARTS = ((3000.0, 1.0), (1000.0, 0.35), (1.0, 1.0))
MOST = 300  # observations that are used
DRAWS = 32


class Boundary:
    def __init__(self, layout: Layout, inputs: np.ndarray, beyond: np.ndarray) -> None:
        rows = _informative(inputs, beyond)
        self.inputs, self.signs = inputs[rows], np.where(beyond[rows], 1.0, -1.0)
        self.evidence, self._process = max(
            (self._fit(layout, *start) for start in STARTS), key=lambda fit: fit[0]
        )

    def chance(self, points: np.ndarray) -> np.ndarray:
        """The probability that each unit point lies beyond."""
        return ndtr(self.score(points))

    def score(self, points: np.ndarray, deviations: float = 0.0) -> np.ndarray:
        mean, variance = self._process.at(points)
        return mean / np.sqrt(1 + variance) + deviations

    @cached_property
    def latent(self) -> Process:
        """The latent GP, given DRAWS samples of its noisy values at the data."""
        ones, rng = np.ones(len(self.signs)), np.random.default_rng(len(self.signs))
        prior = Process(self._process.kernel, self.inputs, ones, ones)
        start = (self.signs * self._process.at(self.inputs)[0]).clip(0.5)
        pushes = (prior.root @ rng.standard_normal((len(ones), DRAWS + 2))).T * self.signs
        draws = _bounce(start, pushes, prior.covariance * np.outer(self.signs, self.signs))
        prior.targets = (draws[2:] * self.signs).T
        return prior

    def _fit(self, layout: Layout, amplitude: float, stretch: float) -> tuple[float, Process]:
        """EP turns each side into a normal pseudo-observation. The hyperparameters are fitted to those."""
        targets, known = self.signs * amplitude**0.5, np.full(len(self.signs), amplitude)
        sites = Likelihood(
            layout, self.inputs, targets, known=known, gains=0 * known, loose=0.0, amplitude=amplitude
        )
        sites.centre[: layout.size] += np.log(stretch)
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
