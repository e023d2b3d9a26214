"""The default model's hyperparameters: their priors, their most probable values, and draws around those.

The parameters are the logs of the lengthscales and of the kernel's scales; then the logs of the noise variance and
of the nugget; then the slope of the log nugget along each numeric input. An observation's variance is

    known + noise * gain + nugget * exp(slopes . z)

The gain is the squared slope of the output warp. So `noise` is even in the user's units, while the nugget may
grow with the loss, and from one side of the box to the other.
"""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np
from scipy import optimize
from scipy.linalg import lapack

from riskbo.surrogate.covariance import correlation_and_slope
from riskbo.surrogate.kernel import SCALES, Kernel, Layout, same_scenario

# Normal priors on the parameters, as (mean, standard deviation), for targets of variance one.
LENGTH = (np.log(0.5), 1.0)  # times the root of the number of inputs on its side
SCALE = {
    "interplay": (-1.0, 2.0),
    "decision": (-1.0, 2.0),
    "environment": (-1.0, 2.0),
    "peculiar": (-4.0, 2.5),
    "peculiar_interplay": (-5.0, 2.5),
    "bowl": (-2.0, 2.0),
    "tilt": (-2.5, 2.0),
    "trend": (-1.5, 2.0),
}
NOISE, NUGGET, SLOPE = (-8.0, 3.5), (-8.0, 3.5), (0.0, 1.5)
FLOOR = 1e-8  # of an observation's variance
REACH = 4.0  # prior deviations within which a parameter is sought


def root_of(matrix: np.ndarray) -> np.ndarray:
    """The lower Cholesky root, with the least jitter that gives one."""
    for jitter in (0, 1e-13, 1e-11, 1e-9, 1e-7, 1e-5, 1e-3):
        padded = matrix + jitter * (matrix.diagonal().max() + 1) * np.eye(len(matrix)) if jitter else matrix
        root, failed = lapack.dpotrf(padded.T, lower=True)
        if not failed:
            return root
    raise np.linalg.LinAlgError("A covariance matrix is not positive definite. Are the inputs finite?")


class Likelihood:
    """The density of `targets` at unit `inputs`.

    Args:
        known: each observation's known variance.
        gains: what the learnt noise variance is multiplied by for each.
        loose: 1 for the observations that have a nugget, else 0.
        amplitude: the prior variance of the targets.
        without: terms of SCALES to leave out, or "slopes", for an ablation.
    """

    def __init__(
        self,
        layout: Layout,
        inputs: np.ndarray,
        targets: np.ndarray,
        *,
        known: np.ndarray,
        gains: np.ndarray,
        loose: float = 1.0,
        matern: bool = True,
        amplitude: float = 1.0,
        without: frozenset[str] = frozenset(),
    ) -> None:
        self.layout, self.targets, self.matern = layout, targets, matern
        self.known, self.gains, self.loose = known, gains, loose
        self.x, self.w = layout.split(inputs)
        self.same, aligned = 1.0 * same_scenario(self.w, self.w), layout.aligned(self.w, self.w)
        linear = layout.affine(self.x) @ layout.affine(self.x).T
        self.fixed = np.stack([linear**2, aligned * linear, aligned + linear]).reshape(3, -1)
        self.numbers = np.hstack([self.x, self.w.numbers])
        sides = [layout.dx] * layout.dx + [layout.size - layout.dx] * (layout.size - layout.dx)
        priors = [(LENGTH[0] + np.log(side) / 2, LENGTH[1]) for side in sides]
        priors += [
            (-30, 0.01) if n in without else (SCALE[n][0] + np.log(amplitude), SCALE[n][1]) for n in SCALES
        ]
        priors += [NOISE, NUGGET] + [(0, 1e-3) if "slopes" in without else SLOPE] * self.numbers.shape[1]
        self.centre, self.spread = np.array(priors).T

    def kernel(self, parameters: np.ndarray) -> Kernel:
        size = self.layout.size
        return Kernel(
            self.layout, np.exp(parameters[:size]), np.exp(parameters[size : size + 8]), self.matern
        )

    def noise(self, parameters: np.ndarray) -> tuple[float, float, np.ndarray]:
        """The noise variance, the nugget, and its slopes."""
        rest = parameters[self.layout.size + 8 :]
        return np.exp(rest[0]), np.exp(rest[1]) * self.loose, rest[2:]

    def density(self, parameters: np.ndarray, *, slope: bool = True) -> tuple[float, np.ndarray]:
        """The log posterior density, and its gradient. The slope in K is (a a' - K^-1) / 2, with a = K^-1 y."""
        kernel, count = self.kernel(parameters), len(self.targets)
        scales, (noise, nugget, slopes) = kernel.scales, self.noise(parameters)
        x, w = self.x / kernel.x_lengths, self.w.numbers / kernel.w_lengths[0]
        (kx, x_slope), (kw, w_slope) = (
            [
                part.reshape(-1, count)
                for part in correlation_and_slope(z[None], z[None], self.matern, slope=slope)
            ]
            for z in (x, w)
        )
        labels = kernel.label_factor(self.w, self.w) if self.w.labels.size else 1.0
        kw *= labels
        beside_kx = scales[1] + scales[0] * kw + scales[4] * self.same
        covariance = kx * beside_kx + scales[2] * kw + scales[3] * self.same
        covariance += 1 + (scales[5:] @ self.fixed).reshape(count, count)
        nuggets = nugget * np.exp(self.numbers @ slopes)
        covariance.flat[:: count + 1] += self.known + noise * self.gains + nuggets + FLOOR
        root = root_of(covariance)
        a = lapack.dpotrs(root, self.targets, lower=True)[0]
        scores = (parameters - self.centre) / self.spread
        value = -self.targets @ a / 2 - np.log(root.diagonal()).sum() - count / 2 * np.log(2 * np.pi)
        value -= scores @ scores / 2
        if not slope:
            return value, scores

        half = lapack.dpotri(root, lower=True, overwrite_c=True)[0]
        pull = np.outer(a, a) - half - half.T
        pull.flat[:: count + 1] += half.diagonal()
        with_kx = pull * kx
        beside_kw = scales[0] * with_kx + scales[2] * pull
        to_x = np.bincount(self.layout.owner, _to_lengths(pull * beside_kx * x_slope, x))
        to_labels = [
            2 * np.vdot(beside_kw * kw, column[:, None] != column) / length**2
            for column, length in zip(self.w.labels.T, kernel.w_lengths[1])
        ]
        to_scales = [np.vdot(with_kx, kw), with_kx.sum(), np.vdot(pull, kw), np.vdot(pull, self.same)]
        to_scales += [np.vdot(with_kx, self.same), *(self.fixed @ pull.ravel())]
        to_nuggets = pull.diagonal() * nuggets
        gradient = np.concatenate(
            [
                to_x,
                _to_lengths(beside_kw * w_slope * labels, w),
                to_labels,
                scales * to_scales,
                [noise * pull.diagonal() @ self.gains, to_nuggets.sum()],
                to_nuggets @ self.numbers,
            ]
        )
        return value, gradient / 2 - scores / self.spread

    def maximise(self, start: np.ndarray | None = None, *, steps: int = 30) -> tuple[np.ndarray, float]:
        """The most probable parameters near `start`, and their log density."""

        def objective(scores: np.ndarray) -> tuple[float, np.ndarray]:
            value, gradient = self.density(self.centre + unit * scores)
            return -value, -gradient * unit

        unit = self.spread / 3  # about the posterior's own width, which keeps the first steps short
        begin = np.zeros_like(unit) if start is None else (start - self.centre) / unit
        options = {"maxiter": steps, "ftol": 1e-4, "gtol": 2e-2, "maxcor": 20}
        bounds = optimize.Bounds(-3 * REACH, 3 * REACH)
        found = optimize.minimize(
            objective, begin, jac=True, method="L-BFGS-B", bounds=bounds, options=options
        )
        return self.centre + unit * found.x, -found.fun

    def laplace_root(self, best: np.ndarray) -> np.ndarray:
        """A root of the posterior's covariance at its peak, and nowhere wider than the prior."""
        gradient, moves = self.density(best)[1], 0.02 * np.diag(self.spread)
        curvature = np.array([gradient - self.density(best + move)[1] for move in moves]) * self.spread / 0.02
        sizes, directions = np.linalg.eigh((curvature + curvature.T) / 2)
        return self.spread[:, None] * directions / np.sqrt(sizes.clip(1)) @ directions.T

    def draws(self, best: np.ndarray, root: np.ndarray, rng: np.random.Generator) -> Iterator[np.ndarray]:
        """A Markov chain on the posterior, by elliptical slice sampling around the Laplace approximation."""

        def excess(u: np.ndarray) -> float:
            with suppress(np.linalg.LinAlgError):
                return self.density(best + root @ u, slope=False)[0] + u @ u / 2
            return -np.inf

        here = np.zeros(len(best))
        height = excess(here)
        while True:
            other, floor = rng.standard_normal(len(best)), height + np.log(rng.random())
            angle = rng.uniform(0, 2 * np.pi)
            ends = [angle - 2 * np.pi, angle]
            while (height := excess(there := here * np.cos(angle) + other * np.sin(angle))) < floor:
                ends[int(angle > 0)] = angle
                angle = rng.uniform(ends[0], ends[1])
            here = there
            yield best + root @ here


def _to_lengths(pull: np.ndarray, points: np.ndarray) -> np.ndarray:
    """From the slope in each squared distance to that in the log lengthscales, for points divided by those."""
    return -4 * (pull.sum(0) @ points**2 - (points * (pull @ points)).sum(0))
