"""The model of a smooth output: GPs on its warped values, which differ in their warp, kernel and hyperparameters."""

import copy
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular

from riskbo.models.features import Features
from riskbo.models.gp import GaussianProcess
from riskbo.models.hyperparameters import apportion, laplace_factor, maximise, slice_samples
from riskbo.models.likelihood import NOISE_FLOOR, Likelihood
from riskbo.models.protocol import UNBOUNDED, LeftOut
from riskbo.models.sampling import SampleFunction, Sampler, joint
from riskbo.models.warp import Warp
from riskbo.utils.sampling import evenly_spaced, paired_normals

MOST_FITTED = 250  # observations behind the hyperparameters. With more, those are sure enough for one GP.
LEAST_FOR_CHOICE = 10  # observations, under which there is no warp, and the kernel is Matern
WARP_COST = 2.0  # in log evidence, for having been chosen among several
# The steps of L-BFGS when it starts from the prior, from a rival's fit, and from its own last fit.
COLD_STEPS = 30
WARM_STEPS = 20
REFIT_STEPS = 8
HELD_OUT = 0.3  # the share of the observations, the latest, on which a GP's errors are measured
LEAST_REPEATS = 3  # points, each with equal values. One may be a row that was told twice.
THINNING = 2  # steps of the Markov chain for each draw


class Observations(NamedTuple):
    inputs: np.ndarray
    values: np.ndarray  # n; or n x S, of columns that share their hyperparameters
    errors: np.ndarray  # the standard deviation of each one's noise; NaN where it is to be learnt

    def take(self, rows: np.ndarray | slice) -> "Observations":
        return Observations(self.inputs[rows], self.values[rows], self.errors[rows])

    def of_unknown_noise(self) -> "Observations":
        return self._replace(errors=self.errors * np.nan)

    def noting_repeats(self) -> "Observations":
        """A simulator that has given the very same value at every repeated point is taken as exact."""
        repeated = np.unique(self.inputs, axis=0, return_counts=True)[1] > 1
        is_exact = repeated.sum() >= LEAST_REPEATS and not self._repeats_differ
        return self._replace(errors=np.nan_to_num(self.errors)) if is_exact else self

    @property
    def shows_noise(self) -> bool:
        return bool((self.errors > 0).any()) or self._repeats_differ

    @property
    def _repeats_differ(self) -> bool:
        return len(np.unique(np.column_stack(self[:2]), axis=0)) > len(np.unique(self.inputs, axis=0))


@dataclass(frozen=True, eq=False)
class Regression:
    """Observations under one warp and one kind of kernel, before any hyperparameters are chosen."""

    features: Features
    data: Observations
    warp_name: str = "none"
    matern: bool = True
    learns_noise: bool = True

    @cached_property
    def warp(self) -> Warp:
        return Warp(self.warp_name, self.data.values)

    @cached_property
    def targets(self) -> np.ndarray:
        return self.warp.targets(self.data.values).reshape(len(self.data.inputs), -1)

    @cached_property
    def slopes(self) -> np.ndarray:
        return self.warp.slopes(self.targets[:, 0])

    @property
    def log_jacobian(self) -> float:
        """Makes densities under different warps comparable."""
        return float(np.log(self.slopes / self.warp.unit).sum()) - WARP_COST * self.warp.bent

    def noise_terms(self, slopes: np.ndarray, errors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The known variance of targets with these slopes and errors, and their gain on the learnt one."""
        known = np.square(np.nan_to_num(errors) / self.warp.unit * slopes)
        rounded = known.astype(np.float32).astype(float)  # so that the units of the values do not matter
        return rounded, np.isnan(errors) * slopes**2 / np.mean(self.slopes**2)

    @cached_property
    def likelihood(self) -> Likelihood:
        rows = evenly_spaced(len(self.targets), MOST_FITTED)
        known, gains = self.noise_terms(self.slopes[rows], self.data.errors[rows])
        data = self.features, self.data.inputs[rows], self.targets[rows]
        learnt = gains if self.learns_noise else None
        return Likelihood(*data, known=known, gains=learnt, matern=self.matern)

    def fit(self, start: np.ndarray | None, steps: int) -> "Fit":
        parameters, density = maximise(self.likelihood, start, steps)
        return Fit(self, parameters, density + self.log_jacobian)


@dataclass(frozen=True, eq=False)
class Fit:
    """The mode of a regression's hyperparameters, and the log density there, which stands in for the evidence."""

    regression: Regression
    parameters: np.ndarray
    evidence: float

    @cached_property
    def factor(self) -> np.ndarray:
        return laplace_factor(self.regression.likelihood, self.parameters)

    def members(self, data: Observations, count: int, *, refit: bool) -> list["WarpedGP"]:
        """For these, perhaps later, observations: the most probable GP, then draws of its hyperparameters."""
        regression = replace(self.regression, data=data)
        mode = self.parameters
        if len(data.inputs) > MOST_FITTED:
            return [WarpedGP(regression, mode)]
        if refit and len(data.inputs) > len(self.regression.targets):
            mode = regression.fit(mode, REFIT_STEPS).parameters
        if count == 1:
            return [WarpedGP(regression, mode)]
        chain = slice_samples(
            regression.likelihood, mode, self.factor, np.random.default_rng(len(data.inputs))
        )
        draws = islice(chain, THINNING - 1, THINNING * (count - 1), THINNING)
        return [WarpedGP(regression, parameters) for parameters in (mode, *draws)]


class WarpedGP:
    """A regression with given hyperparameters."""

    def __init__(self, regression: Regression, parameters: np.ndarray) -> None:
        self.regression = regression
        self.warp = regression.warp
        data = regression.data
        self.noise = regression.likelihood.noise(parameters)
        noises = self._even_noise(regression.slopes, data.errors) + self.nugget(data.inputs)
        self.gp = GaussianProcess(
            regression.likelihood.kernel(parameters), data.inputs, regression.targets, noises
        )

    def sample_function(self, sampler: Sampler) -> SampleFunction:
        targets = sampler(self.gp)
        features = self.gp.features
        numbers = features.noise_inputs(features.conditions(sampler.w))
        x_slopes = self.noise.slopes[: len(features.owner)]
        w_slopes = self.noise.slopes[len(features.owner) :]
        along_w = self.noise.nugget * np.exp(numbers @ w_slopes)
        # An exact simulator has no noise, so its nugget is a part of the output that the kernel cannot follow.
        rough = sampler.method is joint and self.is_exact

        def values_at(x: np.ndarray) -> np.ndarray:
            drawn = targets(x)
            if not (rough or self.warp.bent):
                return self.warp.values(drawn)
            nugget = (np.exp(features.decisions(x) @ x_slopes) * along_w)[..., None]
            if rough:
                return self.warp.values(drawn + np.sqrt(nugget) * paired_normals(drawn.shape, sampler.rng))
            return self.warp.values(drawn, nugget)

        return values_at

    def nugget(self, points: np.ndarray) -> np.ndarray:
        features = self.regression.features
        x, w = features.split(points)
        return self.noise.nugget * np.exp(np.hstack([x, features.noise_inputs(w)]) @ self.noise.slopes)

    def noise_at(self, targets: np.ndarray) -> np.ndarray:
        """The variance, without the nugget, of new observations that come out at these targets."""
        errors = self.regression.data.errors
        usual = np.nan if np.isnan(errors).mean() > 0.5 else np.nanmedian(errors)
        return self._even_noise(self.warp.slopes(targets), np.array(usual))

    @property
    def is_exact(self) -> bool:
        return bool((self.regression.data.errors == 0).all())

    @property
    def cross_validation(self) -> LeftOut:
        return LeftOut(self.gp.targets, *self.gp.leave_one_out)

    @cached_property
    def fresh_errors(self) -> np.ndarray:
        """Of the latest targets, each given those before it, and under hyperparameters that have seen none of them.

        Leave-one-out errors are too small, since the hyperparameters were fitted to make them so.
        """
        regression = self.regression
        count = len(self.regression.targets)
        if not LEAST_FOR_CHOICE <= count <= MOST_FITTED:
            return self.cross_validation.scores
        earlier = round(count * (1 - HELD_OUT))
        fit = replace(regression, data=regression.data.take(slice(earlier))).fit(None, COLD_STEPS)
        gp = WarpedGP(regression, fit.parameters).gp
        return solve_triangular(gp.cholesky, gp.targets, lower=True)[earlier:]

    def left_out(self, rng: np.random.Generator) -> np.ndarray:
        return self.warp.values(self.cross_validation.samples(rng))

    def noise_deviation(self, points: np.ndarray) -> np.ndarray:
        means = self.gp.predict(points)[0][:, 0]
        return np.sqrt(self.noise_at(means) + self.nugget(points)) * self.warp.unit / self.warp.slopes(means)

    def signal_share(self, points: np.ndarray, scores: np.ndarray | None = None) -> np.ndarray:
        mean, variance = self.gp.predict(points)
        not_noise = variance / (variance + self.noise_at(mean[:, 0]) + self.nugget(points))
        return not_noise * np.square(self.gp.correlation_with_finest(points)).clip(0, 1)

    def with_pending(self, points: np.ndarray) -> "WarpedGP":
        other = copy.copy(self)
        noises = self.noise_at(self.gp.predict(points)[0][:, 0]) + self.nugget(points)
        other.gp = self.gp.with_pending(points, noises)
        return other

    def _even_noise(self, slopes: np.ndarray, errors: np.ndarray) -> np.ndarray:
        known, gains = self.regression.noise_terms(slopes, errors)
        return known + self.noise.variance * gains + NOISE_FLOOR


@dataclass(frozen=True, eq=False)
class WarpedEnsemble:
    """Its samples come in equal parts from its members, of which the first is the most probable."""

    members: list[WarpedGP]

    bounds = UNBOUNDED
    has_edge = False

    @classmethod
    def averaging(cls, fits: list[Fit], data: Observations, count: int, *, refit: bool) -> "WarpedEnsemble":
        """Bayesian model averaging: `count` members, shared among the fits by their evidence."""
        counts = apportion([fit.evidence for fit in fits], count) if count > 1 else [1]
        shares = [(fit, int(share)) for fit, share in zip(fits, counts) if share]
        return cls([member for fit, share in shares for member in fit.members(data, share, refit=refit)])

    @property
    def main_gp(self) -> WarpedGP:
        return self.members[0]

    def sample_function(self, sampler: Sampler) -> SampleFunction:
        return sampler.mixture(self.members, WarpedGP.sample_function)

    def with_pending(self, points: np.ndarray) -> "WarpedEnsemble":
        return WarpedEnsemble([member.with_pending(points) for member in self.members])

    def left_out(self, seen: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        return self.main_gp.left_out(rng)[..., 0]


def select(plain: Regression, warps: list[str], tries: int, logarithmic: Features | None) -> list[Fit]:
    """Fits of the `tries` most promising warps, then of the best on logarithms and by RBF: the most evidence first."""
    if len(plain.targets) < LEAST_FOR_CHOICE:
        return [plain.fit(None, COLD_STEPS)]
    untried = [replace(plain, warp_name=name) for name in warps]
    fits = list[Fit]()
    gp = WarpedGP(plain, plain.likelihood.centre).gp
    for _ in range(min(tries, len(untried))):
        untried.sort(key=lambda regression: _profile_density(regression, gp))
        regression = untried.pop()
        fits.append(
            regression.fit(fits[0].parameters, WARM_STEPS) if fits else regression.fit(None, COLD_STEPS)
        )
        fits.sort(key=lambda fit: -fit.evidence)
        gp = WarpedGP(fits[0].regression, fits[0].parameters).gp
    if logarithmic:
        fits.append(replace(fits[0].regression, features=logarithmic).fit(fits[0].parameters, WARM_STEPS))
        fits.sort(key=lambda fit: -fit.evidence)
    fits.append(replace(fits[0].regression, matern=False).fit(fits[0].parameters, WARM_STEPS))
    return sorted(fits, key=lambda fit: -fit.evidence)


def _profile_density(regression: Regression, gp: GaussianProcess) -> float:
    """A warp's log density under another's covariance, at its best scale and up to a constant. It needs no fit."""
    targets = regression.targets
    return regression.log_jacobian - targets.size / 2 * np.log(
        np.vdot(targets, gp.solve(targets)) + NOISE_FLOOR
    )
