"""A smooth stretch of a loss: a warp of its values, and Gaussian processes that differ in their hyperparameters."""

import copy
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from typing import NamedTuple

import numpy as np
import torch
from scipy.special import softmax

from riskbo.surrogate.fit import WARPS, Shape
from riskbo.surrogate.hyperparameters import FLOOR, Likelihood
from riskbo.surrogate.kernel import Conditions, Layout
from riskbo.surrogate.process import Field, Process

MOST_FITTED = 250  # observations behind the hyperparameters. With more, these are sure enough for one member.
MIRRORED = (1.0, 0.4, 1.0)  # a warp for a peak on a plain, such as a yield that is nearly nil in most places
TEMPERATURE = 3.0
WARP_COST = 2.0  # in log evidence, for the choice among several


class Data(NamedTuple):
    inputs: np.ndarray
    losses: np.ndarray
    errors: np.ndarray  # the standard deviation of each one's noise; NaN where it is to be learnt

    def take(self, rows: np.ndarray | slice) -> "Data":
        return Data(self.inputs[rows], self.losses[rows], self.errors[rows])


class Warp:
    """loss = offset + unit * g(shift + scale * target), where g is sinh if `bent`. The targets are standardised."""

    def __init__(self, losses: np.ndarray, quantiles: tuple[float, float, float] | None) -> None:
        self.bent = quantiles is not None
        self.offset, low, high = np.quantile(losses, quantiles or (0.5, 0, 1))
        self.unit = (high - low) or abs(self.offset) or 1.0
        self.shift, self.scale = 0.0, 1.0
        values = self.targets(losses)
        self.shift, self.scale = values.mean(), values.std() or (0.01 if len(losses) > 1 else 1.0)

    def targets(self, losses: np.ndarray) -> np.ndarray:
        # Rounding gives the very same fit whatever the units of the losses.
        values = (losses - self.offset) / self.unit
        return ((np.arcsinh(values) if self.bent else values).round(10) - self.shift) / self.scale

    def slopes(self, targets: np.ndarray) -> np.ndarray:
        """Of the target in the loss, times `unit`."""
        values = self.shift + self.scale * targets
        return 1 / self.scale / (np.cosh(values.clip(-40, 40)) if self.bent else np.ones_like(values))

    def losses(self, targets: np.ndarray, nugget: np.ndarray | float = 0.0) -> np.ndarray:
        """The mean loss, over noise of variance `nugget` in the target: E sinh(t + e) = sinh(t) exp(Var e / 2)."""
        values = self.shift + self.scale * targets
        if self.bent:
            grown = torch.from_numpy(values).clamp_(-40, 40).exp_().numpy()  # torch's exp is vectorised
            values = (grown - 1 / grown) * (np.exp(np.minimum(self.scale**2 * nugget, 2) / 2) / 2)
        return self.offset + self.unit * values


@dataclass(frozen=True, eq=False)
class Fit:
    """The shape that some data favour, and the peak of its hyperparameters."""

    shape: Shape
    parameters: np.ndarray
    evidence: float
    likelihood: Likelihood

    @cached_property
    def root(self) -> np.ndarray:
        return self.likelihood.laplace_root(self.parameters)


class Regime:
    """Its samples of the loss come in equal parts from each member, and so carry the doubt about those."""

    def __init__(
        self, layout: Layout, data: Data, shape: Shape, without: frozenset[str] = frozenset()
    ) -> None:
        self.layout, self.data, self.shape, self.without = layout, data, shape, without
        self.warp = Warp(data.losses, shape.warp)
        self.targets = self.warp.targets(data.losses)
        slopes, learnt = self.warp.slopes(self.targets), np.isnan(data.errors)
        self._mean_gain = np.mean(slopes**2)
        self.known = (
            np.square(np.nan_to_num(data.errors) / self.warp.unit * slopes).astype(np.float32).astype(float)
        )
        self.gains = learnt * slopes**2 / self._mean_gain
        self.exact = bool((data.errors == 0).all())
        self.log_jacobian = np.log(slopes / self.warp.unit).sum()

    @cached_property
    def likelihood(self) -> Likelihood:
        rows = np.unique(np.linspace(0, len(self.targets) - 1, MOST_FITTED).round().astype(int))
        return Likelihood(
            self.layout,
            self.data.inputs[rows],
            self.targets[rows],
            known=self.known[rows],
            gains=self.gains[rows],
            matern=self.shape.matern,
            without=self.without,
        )

    def fitted(self, start: np.ndarray | None, steps: int) -> Fit:
        parameters, density = self.likelihood.maximise(start, steps=steps)
        return Fit(
            self.shape, parameters, density + self.log_jacobian - WARP_COST * self.warp.bent, self.likelihood
        )

    def members(self, best: np.ndarray, count: int, root: np.ndarray | None = None) -> list["Member"]:
        """The most probable member, then draws. `root` is of their rough covariance, if that is known."""
        if count == 1 or len(self.targets) > MOST_FITTED or "doubt" in self.without:
            return [Member(self, best)]
        rng = np.random.default_rng(len(self.targets))
        chain = self.likelihood.draws(best, self.likelihood.laplace_root(best) if root is None else root, rng)
        return [Member(self, parameters) for parameters in (best, *islice(chain, 1, 2 * count - 2, 2))]

    def members_of_any_shape(self, start: np.ndarray, count: int) -> list["Member"]:
        """Shared among the shapes, those with the most first."""
        if not 10 <= len(self.targets) <= MOST_FITTED or "doubt" in self.without:
            return self.members(start, count)
        warps = _usable(dict.fromkeys([self.shape.warp, *WARPS[:3], MIRRORED]), self.data.losses)
        regimes = [
            Regime(self.layout, self.data, Shape(w, m), self.without) for w in warps for m in (True, False)
        ]
        fits = [regime.fitted(start, 15) for regime in regimes]
        counts = apportion([fit.evidence for fit in fits], count)
        kept = [i for i in (-counts).argsort(kind="stable") if counts[i]]
        return [member for i in kept for member in regimes[i].members(fits[i].parameters, int(counts[i]))]

    def noise_at(self, targets: np.ndarray, learnt: float) -> np.ndarray:
        """The variance, without the nugget, of new observations that come out at these targets."""
        errors, gains = self.data.errors, self.warp.slopes(targets) ** 2
        if np.isnan(errors).mean() > 0.5:
            return learnt * gains / self._mean_gain + FLOOR
        return gains * (np.nanmedian(errors) / self.warp.unit) ** 2 + FLOOR


class Member:
    """One Gaussian process of a regime."""

    def __init__(self, regime: Regime, parameters: np.ndarray) -> None:
        self.regime, self.layout, self.parameters = regime, regime.layout, parameters
        self._noise, self._nugget, self._slopes = regime.likelihood.noise(parameters)
        inputs = regime.data.inputs
        noises = regime.known + self._noise * regime.gains + self.nugget(inputs) + FLOOR
        self.process = Process(regime.likelihood.kernel(parameters), inputs, regime.targets, noises)

    def nugget(self, points: np.ndarray) -> np.ndarray:
        x, w = self.layout.split(points)
        return self._nugget * np.exp(np.hstack([x, w.numbers]) @ self._slopes)

    def nugget_on(self, decisions: np.ndarray, w: Conditions) -> np.ndarray:
        """On a grid (X x L x 1)."""
        x = self.layout.decisions(decisions)
        along_x, along_w = (
            np.exp(x @ self._slopes[: x.shape[1]]),
            np.exp(w.numbers @ self._slopes[x.shape[1] :]),
        )
        return self._nugget * np.outer(along_x, along_w)[..., None]

    def noise(self, targets: np.ndarray) -> np.ndarray:
        return self.regime.noise_at(targets, self._noise)

    def believing(self, points: np.ndarray) -> "Member":
        """As if `points` had been evaluated and had given their mean: the same mean, with less doubt."""
        other, process = copy.copy(self), self.process
        means = process.at(points)[0]
        other.process = Process(
            process.kernel,
            np.vstack([process.inputs, points]),
            np.append(process.targets, means),
            np.append(process.noises, self.noise(means) + self.nugget(points)),
        )
        return other

    def losses(self, field: Field, w: np.ndarray) -> Field:
        """A field of the process, in the loss's units."""
        warp, conditions = self.regime.warp, self.layout.conditions(w)
        return lambda x: warp.losses(field(x), self.nugget_on(x, conditions) if warp.bent else 0.0)


def choose(layout: Layout, data: Data, without: frozenset[str], warps: Sequence = (*WARPS, MIRRORED)) -> Fit:
    """The warp, then the kernel, with the most evidence. The warp's Jacobian makes them comparable."""

    def attempt(shape: Shape, start: np.ndarray | None, steps: int) -> Fit:
        return Regime(layout, data, shape, without).fitted(start, steps)

    fits = [attempt(Shape(None, True), None, 25)]
    if len(data.losses) < 10:
        return fits[0]
    for warp in _usable(warps[1:], data.losses):
        fits.append(attempt(Shape(warp, True), (fits[-1].parameters + fits[0].parameters) / 2, 12))
    best = max(fits, key=lambda fit: fit.evidence)
    finalists = (attempt(Shape(best.shape.warp, matern), best.parameters, 20) for matern in (True, False))
    return max(finalists, key=lambda fit: fit.evidence)


def apportion(evidences: Sequence[float], count: int) -> np.ndarray:
    """Share `count` samples among models by their evidence; tempered, since none of them is the truth."""
    shares = softmax(np.array(evidences) / TEMPERATURE)
    return np.bincount(
        np.searchsorted(shares.cumsum(), (np.arange(count) + 0.5) / count), minlength=len(shares)
    )


def _usable(warps: Iterable, losses: np.ndarray) -> list:
    """Ties would make a warp of no width."""
    return [warp for warp in warps if warp is None or np.ptp(np.quantile(losses, warp[1:])) > 0]
