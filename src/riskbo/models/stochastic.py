"""The model of an output whose own randomness is a part of the outcome:

    warp(y) = location(x, w) + exp(log_spread(x, w)) shape(score)

The location and the log spread are GPs. The score is standard normal, and `shape` is the quantile function of the
standardised residuals, so the noise may be skewed. The spread is fitted by Fisher scoring on leave-one-out errors.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.interpolate import make_interp_spline
from scipy.special import ndtri
from scipy.stats import rankdata

from riskbo.models import priors
from riskbo.models.gp import GaussianProcess
from riskbo.models.hyperparameters import maximise
from riskbo.models.kernel import Kernel
from riskbo.models.left_out import LeftOut, shuffled_normals
from riskbo.models.likelihood import Likelihood
from riskbo.models.protocol import Bounds
from riskbo.models.regression import (
    MOST_FITTED,
    WARM_STEPS,
    Fit,
    Observations,
    Regression,
    WarpedEnsemble,
    WarpedGP,
    ensemble,
)
from riskbo.models.sampling import SampleFunction, Sampler
from riskbo.models.warp import Warp
from riskbo.utils.sampling import evenly_spaced

SWEEPS = 4  # of Fisher scoring
FIRST_SHARE = 0.3  # of the squared errors, with which the noise starts. A GP could take all of it for signal.
LONGEST_STEP = 4.0  # of one run's log spread in a sweep, so that an outlier cannot take over
PRIOR_RUNS = 10  # what a normal shape is worth beside the residuals
TAIL = 0.15  # the share of the residuals at each end whose slope goes on beyond them
LEAST_IN_TAIL = 3
RESAMPLES = 32  # of the residuals, for the uncertainty of the shape


class Spread(NamedTuple):
    """The log of the noise's standard deviation: `level` plus a GP. `variance` is that of one run's estimate of it."""

    gp: GaussianProcess
    level: float
    variance: float

    def at(self, points: np.ndarray) -> np.ndarray:
        return np.exp(self.level + self.gp.predict(points)[0][:, 0])


class NoiseFit(NamedTuple):
    """What is chosen only now and then: the warp and a first GP, and the hyperparameters of both parts."""

    plain: Fit
    location: list[Fit]
    spread: np.ndarray


@dataclass(frozen=True, eq=False)
class Stochastic:
    """It is its own main_gp regressor. Without scores, its samples are of the location alone."""

    warp: Warp
    location: WarpedEnsemble
    spread: Spread
    bounds: Bounds
    residuals: np.ndarray  # the leave-one-out errors, standardised

    has_edge = is_exact = False

    @classmethod
    def of(cls, fit: NoiseFit, data: Observations, bounds: Bounds) -> "Stochastic":
        plain = replace(fit.plain.regression, data=data)
        gp = WarpedGP(plain, fit.plain.parameters).gp
        kernel = Kernel(plain.features, fit.location[0].parameters)
        spread, _ = spread_of(GaussianProcess(kernel, gp.inputs, gp.targets, gp.noises), fit.spread)
        location = WarpedEnsemble.of(fit.location, _warped(plain, spread))
        return cls(plain.warp, location, spread, bounds, location.main_gp.cross_validation.scores[:, 0])

    @property
    def main_gp(self) -> "Stochastic":
        return self

    @property
    def cross_validation(self) -> LeftOut:
        return self.location.main_gp.cross_validation

    @property
    def fresh_errors(self) -> np.ndarray:
        return self.location.main_gp.fresh_errors

    def sample_function(self, sampler: Sampler) -> SampleFunction:
        location = self.location.sample_function(sampler)
        if sampler.scores is None:
            return lambda x: self._values(location(x))
        log_spread = sampler(self.spread.gp)
        count = len(self.residuals)
        draws = (
            self.residuals[None]
            if sampler.is_mean
            else sampler.rng.choice(self.residuals, (RESAMPLES, count))
        )
        shapes = sampler.cycled(shape(draws, sampler.scores).T)
        return lambda x: self._values(location(x) + np.exp(self.spread.level + log_spread(x)) * shapes)

    def with_pending(self, points: np.ndarray) -> "Stochastic":
        gp = self.spread.gp.with_pending(points, np.full(len(points), self.spread.variance))
        return replace(self, location=self.location.with_pending(points), spread=self.spread._replace(gp=gp))

    def left_out(self, seen: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        _, mean, variance = self.cross_validation
        targets = mean + np.sqrt(variance)[:, None] * shape(self.residuals, shuffled_normals(rng))
        return self._values(self.location.main_gp.warp.values(targets))

    def noise_deviation(self, points: np.ndarray) -> np.ndarray:
        means = self.location.main_gp.gp.predict(points)[0][:, 0]
        return self.spread.at(points) * self.warp.unit / self.warp.slopes(means)

    def signal_share(self, points: np.ndarray, scores: np.ndarray | None = None) -> np.ndarray:
        """Of the outcome at a score q. One run tells of the location, and of the spread, which q weighs."""
        gp = self.location.main_gp.gp
        noise = self.spread.at(points) ** 2
        squares = 0.0 if scores is None else shape(self.residuals, scores) ** 2
        signal = gp.predict(points)[1] + noise * squares * self.spread.gp.predict(points)[1]
        share = signal / (signal + noise * (1 + squares * self.spread.variance))
        return share * gp.share_of_finest(points)

    def _values(self, targets: np.ndarray) -> np.ndarray:
        return self.warp.values(targets).clip(*self.bounds)


def fit_noise(plain: Fit, members: int) -> NoiseFit:
    """From a fit whose noise is only roughly right, by turns of the spread and of the location."""
    gp = WarpedGP(plain.regression, plain.parameters).gp
    start = plain.parameters
    for _ in range(2):
        spread, parameters = spread_of(gp, None)
        warped = replace(
            plain.regression, data=_warped(plain.regression, spread), warp_name="none", has_nugget=False
        )
        location = warped.fit(start)
        gp = WarpedGP(warped, location.parameters).gp
        start = location.parameters
    return NoiseFit(plain, ensemble([location], members), parameters)


def spread_of(gp: GaussianProcess, parameters: np.ndarray | None) -> tuple[Spread, np.ndarray]:
    """Of the targets around `gp`; and its hyperparameters, which are fitted if none are given."""
    targets = gp.targets[:, 0]
    is_fitted = parameters is None
    noises = np.maximum(gp.noises, FIRST_SHARE * np.mean((targets - gp.leave_one_out.mean[:, 0]) ** 2))
    features = replace(gp.features, has_bowl=False)  # a spread has no reason to rise towards the edges
    for sweep in range(SWEEPS):
        gp = gp.observing(targets, noises)
        squares = gp.leave_one_out.scores[:, 0] ** 2
        shares = (noises / gp.leave_one_out.variance).clip(0.05, 1)
        variance = max(np.var(squares) / max(squares.mean(), 1) ** 2, 2) / 4
        estimates = np.log(noises) / 2 + ((squares - 1) / (2 * shares)).clip(-LONGEST_STEP, LONGEST_STEP)
        variances = variance / shares**2
        level = np.average(estimates, weights=1 / variances)
        rows = evenly_spaced(len(targets), MOST_FITTED)
        likelihood = Likelihood(features, gp.inputs[rows], (estimates - level)[rows], variances[rows])
        if parameters is None or (is_fitted and sweep == SWEEPS - 2):
            parameters = maximise(likelihood, priors.of(features, is_long=True), parameters, WARM_STEPS)[0]
        log_spread = GaussianProcess(Kernel(features, parameters), gp.inputs, estimates - level, variances)
        noises = np.exp(2 * (estimates - variances * log_spread.alpha[:, 0])) + 1e-10
    assert parameters is not None
    return Spread(log_spread, level, variance), parameters


def shape(residuals: np.ndarray, scores: np.ndarray) -> np.ndarray:
    """The quantiles of standardised residuals (n, or R x n) at these normal scores. Few are drawn towards a normal.

    Residuals that are all alike say nothing of the shape, and get the normal one.
    """
    count = residuals.shape[-1]
    spreads = residuals.std(-1, keepdims=True)
    if count < 2 * LEAST_IN_TAIL:
        return scores + np.zeros((*residuals.shape[:-1], *np.shape(scores)))
    knots = normal_scores(np.arange(count))
    centred = np.sort(residuals - residuals.mean(-1, keepdims=True))
    values = np.where(spreads > 0, centred / np.where(spreads > 0, spreads, 1), knots)
    quantiles = make_interp_spline(knots, values, k=1, axis=-1)(scores.clip(knots[0], knots[-1]))
    ends = max(int(TAIL * count), LEAST_IN_TAIL)
    for part, beyond in (
        (slice(ends), (scores - knots[0]).clip(max=0)),
        (slice(-ends, None), (scores - knots[-1]).clip(0)),
    ):
        centred = knots[part] - knots[part].mean()
        quantiles += np.multiply.outer(values[..., part] @ centred / (centred @ centred), beyond)
    return (count * quantiles + PRIOR_RUNS * scores) / (count + PRIOR_RUNS)


def normal_scores(values: np.ndarray) -> np.ndarray:
    """Blom's, along the first axis."""
    return ndtri((rankdata(values, axis=0) - 0.375) / (len(values) + 0.25))


def loadings(residuals: np.ndarray, factors: int) -> np.ndarray:
    """Each output's score as a mix of independent ones (K x factors): a Gaussian copula of its residuals (n x K)."""
    scores = normal_scores(residuals)
    sizes, directions = np.linalg.eigh(scores.T @ scores + 1e-6 * np.eye(scores.shape[1]))
    mixes = np.pad((directions * np.sqrt(sizes.clip(0)))[:, ::-1], ((0, 0), (0, factors)))[:, :factors]
    mixes *= np.where(mixes[0] < 0, -1, 1)
    return mixes / np.linalg.norm(mixes, axis=1, keepdims=True).clip(1e-12)


def _warped(plain: Regression, spread: Spread) -> Observations:
    return Observations(plain.data.inputs, plain.targets[:, 0], spread.at(plain.data.inputs))
