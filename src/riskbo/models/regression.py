"""The model of a smooth output: GPs on its warped values, which differ in their warp, kernel and hyperparameters."""

import copy
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular

from riskbo.models import priors
from riskbo.models.features import Features
from riskbo.models.gp import GaussianProcess
from riskbo.models.hyperparameters import apportion, maximise
from riskbo.models.kernel import Kernel
from riskbo.models.left_out import LeftOut
from riskbo.models.likelihood import NOISE_FLOOR, Likelihood
from riskbo.models.protocol import UNBOUNDED
from riskbo.models.sampling import SampleFunction, Sampler, joint
from riskbo.models.warp import Warp
from riskbo.utils.sampling import evenly_spaced, paired_normals

MOST_FITTED = 250  # observations behind the hyperparameters. With more, those are sure enough for one GP.
LEAST_FOR_CHOICE = 10  # observations, under which there is no warp, and the kernel is Matern
WARP_COST = 2.0  # in log evidence, for having been chosen among several
COLD_STEPS = 30  # of L-BFGS, when it starts from the prior
WARM_STEPS = 20  # from a rival's fit
SHIFTED_STEPS = 8  # from its own fit, under a shifted prior
SHIFT = 0.6  # of the prior's centre for a member of an ensemble, in standard deviations of a random draw
HELD_OUT = 0.3  # the share of the observations, the latest, on which a GP's errors are measured
LEAST_REPEATS = 3  # points, each with equal values. One may be a row that was told twice.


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
        is_exact = repeated.sum() >= LEAST_REPEATS and not self.repeats_differ()
        return self._replace(errors=np.nan_to_num(self.errors)) if is_exact else self

    def repeats_differ(self) -> bool:
        return len(np.unique(np.column_stack(self[:2]), axis=0)) > len(np.unique(self.inputs, axis=0))


@dataclass(frozen=True, eq=False)
class Regression:
    """Observations under one warp and one kind of kernel, before any hyperparameters are chosen."""

    features: Features
    data: Observations
    warp_name: str = "none"
    has_nugget: bool = True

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
        return np.log(self.slopes / self.warp.unit).sum() - WARP_COST * self.warp.bent

    def noise_terms(self, slopes: np.ndarray, errors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The known variance of targets with these slopes and errors, and their gains on the two learnt ones."""
        known = np.square(np.nan_to_num(errors) / self.warp.unit * slopes)
        rounded = known.astype(np.float32).astype(float)  # so that the units of the values do not matter
        gains = np.isnan(errors) * slopes**2 / np.mean(self.slopes**2)
        return rounded, np.column_stack([gains, np.full(len(gains), self.has_nugget)])

    @cached_property
    def likelihood(self) -> Likelihood:
        rows = evenly_spaced(len(self.targets), MOST_FITTED)
        noise = self.noise_terms(self.slopes[rows], self.data.errors[rows])
        return Likelihood(self.features, self.data.inputs[rows], self.targets[rows], *noise)

    def fit(self, start: np.ndarray | None = None) -> "Fit":
        steps = COLD_STEPS if start is None else WARM_STEPS
        parameters, density = maximise(self.likelihood, priors.of(self.features), start, steps)
        return Fit(self, parameters, density + self.log_jacobian)


class Fit(NamedTuple):
    """The mode of a regression's hyperparameters, and the log density there, which stands in for the evidence."""

    regression: Regression
    parameters: np.ndarray
    evidence: float

    def on(self, data: Observations) -> "WarpedGP":
        """With these, perhaps later, observations."""
        return WarpedGP(replace(self.regression, data=data), self.parameters)

    def shifted(self, rng: np.random.Generator) -> "Fit":
        """Under a prior whose centre has moved at random. Hyperparameters follow as far as the data leave them open."""
        prior = priors.of(self.regression.features)
        prior[0] += SHIFT * rng.normal(0, prior[1])
        return self._replace(
            parameters=maximise(self.regression.likelihood, prior, self.parameters, SHIFTED_STEPS)[0]
        )


class WarpedGP:
    """A regression with given hyperparameters."""

    def __init__(self, regression: Regression, parameters: np.ndarray) -> None:
        data = regression.data
        self.regression = regression
        self.warp = regression.warp
        self.noises = np.exp(parameters[-2:])
        self.is_exact = bool((data.errors == 0).all())
        kernel = Kernel(regression.features, parameters)
        self.gp = GaussianProcess(
            kernel, data.inputs, regression.targets, self._noise(regression.slopes, data.errors)
        )

    def sample_function(self, sampler: Sampler) -> SampleFunction:
        """An exact simulator has no noise, so its nugget is a part of the output, which joint samples have."""
        targets = sampler(self.gp)
        nugget = self.noises[1]

        def rough(x: np.ndarray) -> np.ndarray:
            smooth = targets(x)
            return self.warp.values(smooth + np.sqrt(nugget) * paired_normals(smooth.shape, sampler.rng))

        return (
            rough
            if sampler.method is joint and self.is_exact
            else lambda x: self.warp.values(targets(x), nugget)
        )

    @property
    def cross_validation(self) -> LeftOut:
        return self.gp.leave_one_out

    @cached_property
    def fresh_errors(self) -> np.ndarray:
        """Of the latest targets, each given those before it, and under hyperparameters that have seen none of them.

        Leave-one-out errors are too small, since the hyperparameters were fitted to make them so.
        """
        regression = self.regression
        count = len(regression.targets)
        if not LEAST_FOR_CHOICE <= count <= MOST_FITTED:
            return self.cross_validation.scores
        earlier = round(count * (1 - HELD_OUT))
        gp = replace(regression, data=regression.data.take(slice(earlier))).fit().on(regression.data).gp
        return solve_triangular(gp.cholesky, gp.targets, lower=True)[earlier:]

    def left_out(self, rng: np.random.Generator) -> np.ndarray:
        return self.warp.values(self.cross_validation.samples(rng))

    def noise_deviation(self, points: np.ndarray) -> np.ndarray:
        means = self.gp.predict(points)[0]
        return np.sqrt(self._new_noise(means)) * self.warp.unit / self.warp.slopes(means[:, 0])

    def signal_share(self, points: np.ndarray, scores: np.ndarray | None = None) -> np.ndarray:
        means, variances = self.gp.predict(points)
        return variances / (variances + self._new_noise(means)) * self.gp.share_of_finest(points)

    def with_pending(self, points: np.ndarray) -> "WarpedGP":
        other = copy.copy(self)
        other.gp = self.gp.with_pending(points, self._new_noise(self.gp.predict(points)[0]))
        return other

    def _new_noise(self, targets: np.ndarray) -> np.ndarray:
        """The variance of new observations that come out at these targets, and have the usual standard error."""
        errors = self.regression.data.errors
        usual = np.nan if np.isnan(errors).mean() > 0.5 else np.nanmedian(errors)
        return self._noise(self.warp.slopes(targets[:, 0]), np.array(usual))

    def _noise(self, slopes: np.ndarray, errors: np.ndarray) -> np.ndarray:
        known, gains = self.regression.noise_terms(slopes, errors)
        return known + gains @ self.noises + NOISE_FLOOR


@dataclass(frozen=True, eq=False)
class WarpedEnsemble:
    """Its samples come in equal parts from its members, of which the first is the most probable."""

    members: list[WarpedGP]
    bounds = UNBOUNDED
    has_edge = False

    @classmethod
    def of(cls, fits: list[Fit], data: Observations) -> "WarpedEnsemble":
        return cls([fit.on(data) for fit in (fits if len(data.values) <= MOST_FITTED else fits[:1])])

    @property
    def main_gp(self) -> WarpedGP:
        return self.members[0]

    def sample_function(self, sampler: Sampler) -> SampleFunction:
        return sampler.mixture(self.members, WarpedGP.sample_function)

    def with_pending(self, points: np.ndarray) -> "WarpedEnsemble":
        return WarpedEnsemble([member.with_pending(points) for member in self.members])

    def left_out(self, seen: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        return self.main_gp.left_out(rng)[..., 0]


def select(plain: Regression, warps: list[str], tries: int, others: list[dict]) -> list[Fit]:
    """Fits of the `tries` most promising warps, then of the best with each of the `others` changes to its features.

    The fit with the most evidence comes first.
    """
    if len(plain.targets) < LEAST_FOR_CHOICE:
        return [plain.fit()]
    untried = [replace(plain, warp_name=name) for name in warps]
    best = Fit(plain, priors.of(plain.features)[0], -np.inf)
    fits: list[Fit] = []
    for _ in warps[:tries]:
        gp = best.on(plain.data).gp
        untried.sort(key=lambda regression: _profile_density(regression, gp))
        fits.append(untried.pop().fit(best.parameters if fits else None))
        best = max(fits, key=lambda fit: fit.evidence)
    for changes in others:
        fits.append(
            replace(best.regression, features=replace(best.regression.features, **changes)).fit(
                best.parameters
            )
        )
        best = max(fits, key=lambda fit: fit.evidence)
    return sorted(fits, key=lambda fit: -fit.evidence)


def ensemble(fits: list[Fit], count: int) -> list[Fit]:
    """Bayesian model averaging: `count` places, shared among the fits by their evidence. A fit's copies are shifted."""
    rng = np.random.default_rng(len(fits[0].regression.targets))
    places = [0, *apportion([fit.evidence for fit in fits], count)[1:]]
    return [
        fits[place].shifted(rng) if place in places[:i] else fits[place] for i, place in enumerate(places)
    ]


def _profile_density(regression: Regression, gp: GaussianProcess) -> float:
    """A warp's log density under another's covariance, at its best scale and up to a constant. It needs no fit."""
    targets = regression.targets
    return regression.log_jacobian - targets.size / 2 * np.log(
        np.vdot(targets, gp.solve(targets)) + NOISE_FLOOR
    )
