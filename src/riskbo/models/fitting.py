"""Which model an output gets, and how much work goes into it.

A model depends on the evaluations alone, never on earlier calls, so a reload changes nothing. Its structure (warp,
kernel, cliff) is chosen on the first evaluations up to a fixed count, and is kept until the next such count.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from riskbo.models.censored import Bounds, Censored, bounds_of, imputed, uncertain
from riskbo.models.classifier import GPClassifier
from riskbo.models.cliff import LEAST_BEYOND, Cliff, thresholds
from riskbo.models.curve import Components, Curve
from riskbo.models.features import Features
from riskbo.models.protocol import OutputModel
from riskbo.models.regression import MOST_FITTED, Fit, Observations, Regression, WarpedEnsemble, select
from riskbo.models.stochastic import NoiseFit, Stochastic, fit_noise
from riskbo.utils.functions import UserFunction
from riskbo.utils.sampling import evenly_spaced

MANY_OUTPUTS = 4  # with more, each gets fewer warps and fewer paths
LEAST_RANDOM = 3  # values that can show a spread
LEAST_REPEATS = 3  # points, each with equal values. One may be a row that was told twice.


class Effort(NamedTuple):
    members: int  # of an ensemble, shared among the outputs
    tries: int  # warps that are fitted
    refit: bool  # whether the hyperparameters follow the evaluations since the last choice of a structure

    def shared(self, outputs: int) -> "Effort":
        """The effort for each of several outputs."""
        return Effort(
            max(self.members // outputs, 1), self.tries if outputs <= MANY_OUTPUTS else 2, self.refit
        )


# A search does as well with the most probable GP alone. An interval needs the others.
SEARCH = Effort(members=1, tries=3, refit=False)
ANSWER = Effort(members=16, tries=5, refit=True)


class Structure(NamedTuple):
    fits: list[Fit]  # the most evidence first
    threshold: float = np.inf  # values above it lie beyond a cliff
    beyond: Fit | None = None


def choice_period(count: int) -> int:
    """The evaluations between two choices of a structure. Each one changes less as there are more."""
    return 1 if count < 10 else 4 if count < 40 else 8 if count < 240 else 80


@dataclass
class Fitter:
    """Fits the outputs of a growing list of evaluations. `without` names parts to leave out, for an ablation."""

    features: Features
    without: frozenset[str] = frozenset()
    noise_std: float | None = None
    least_beyond: int = 1  # values that can show a cliff
    _chosen: dict[Any, tuple[bytes, Any]] = field(default_factory=dict, repr=False)

    def model(self, name: str, data: Observations, effort: Effort) -> OutputModel:
        first = data.take(slice(_choice_count(data.values)))
        if data.values.ndim > 1:
            return self._curve(data, self._choice((name, effort), first, self._curve_fits), effort)
        if self._is_binary(data):
            return GPClassifier(self.features, data.inputs, data.values != 0)
        if (bounds := self._bounds(data)) != Bounds():
            first = first if self._bounds(first) == bounds else data
            return self._censored(
                data, bounds, self._choice((name, effort), first, self._censored_fits), effort
            )
        return self._scalar(
            _noting_repeats(data), self._choice((name, effort), first, self._structure), effort
        )

    @cached_property
    def paper(self) -> Any:
        """The fitter of the paper's GP."""
        from rhokg import fit  # which imports torch

        return fit.Fitter(noise_std=self.noise_std)

    def sign(self, values: np.ndarray) -> float:
        """Of an output that only a formula reads. Its longer tail becomes the high one, where a cliff is sought."""
        return -1.0 if values.ndim == 1 and np.nanmean(values) < np.nanmedian(values) else 1.0

    def _is_binary(self, data: Observations) -> bool:
        is_flag = set(np.unique(np.abs(data.values))) == {0, 1} and np.ptp(data.values) == 1
        return is_flag and "classifier" not in self.without

    def _choice(
        self, key: tuple[str, Effort], first: Observations, choose: Callable[[Observations, int], Any]
    ) -> Any:
        fingerprint = choose.__name__.encode() + b"".join(part.tobytes() for part in first)
        if self._chosen.get(key, (None,))[0] != fingerprint:
            self._chosen[key] = fingerprint, choose(_noting_repeats(first), key[1].tries)
        return self._chosen[key][1]

    def _bounds(self, data: Observations) -> Bounds:
        """A ceiling far above the other values is a cliff."""
        bounds = Bounds() if "censoring" in self.without else bounds_of(data, self.features.dx)
        is_cliff = bounds.floor == -np.inf and thresholds(data.values, self.least_beyond)
        return Bounds() if is_cliff else bounds

    def _censored_fits(self, data: Observations, tries: int) -> list[Fit]:
        bounds = self._bounds(data)
        plain = Regression(self.features, data, without=self.without | {"warps"})
        return select(plain if np.ptp(bounds) == 0 else replace(plain, data=imputed(plain, bounds)), tries)

    def _censored(self, data: Observations, bounds: Bounds, fits: list[Fit], effort: Effort) -> Censored:
        data, rng = _noting_repeats(data), np.random.default_rng(len(data.values))
        if np.ptp(bounds) == 0:
            return Censored(WarpedEnsemble.averaging(fits, data, 1, refit=False), bounds)
        latent = imputed(replace(fits[0].regression, data=data), bounds, fits[0].parameters)
        members = WarpedEnsemble.averaging(fits, latent, effort.members, refit=effort.refit).members
        return Censored(
            WarpedEnsemble([uncertain(member, data.values, bounds, rng) for member in members]), bounds
        )

    def _scalar(self, data: Observations, structure: Structure, effort: Effort) -> WarpedEnsemble | Cliff:
        is_beyond = data.values > structure.threshold
        under = WarpedEnsemble.averaging(
            structure.fits, data.take(~is_beyond), effort.members, refit=effort.refit
        )
        if structure.beyond is None:
            return under
        (beyond,) = structure.beyond.members(data.take(is_beyond), 1, refit=effort.refit)
        return Cliff(under, beyond, GPClassifier(self.features, data.inputs, is_beyond))

    def _curve(self, data: Observations, fits: list[Fit], effort: Effort) -> Curve:
        components = Components(_noting_repeats(data))
        fits = fits + fits[-1:] * len(components.groups)  # more evaluations may have brought more groups
        members = [fit.members(group, 1, refit=effort.refit) for fit, group in zip(fits, components.groups)]
        return Curve(components, [WarpedEnsemble(each) for each in members])

    def _curve_fits(self, data: Observations, tries: int) -> list[Fit]:
        return [self._select(group, tries)[0] for group in Components(data).groups]

    def _structure(self, data: Observations, tries: int) -> Structure:
        """One regression, or two with a cliff between them: whichever has more evidence."""
        jumps = [] if "cliffs" in self.without else thresholds(data.values, self.least_beyond)
        rows = evenly_spaced(len(data.values), MOST_FITTED - 2)
        data = data.take(np.union1d(rows, [data.values.argmin(), data.values.argmax()]))
        best = Structure(self._select(data, tries))
        most = best.fits[0].evidence
        for threshold in jumps:
            is_beyond = data.values > threshold
            under, beyond = (
                self._select(data.take(~is_beyond), tries),
                self._select(data.take(is_beyond), 1)[0],
            )
            uniform = -is_beyond.sum() * np.log(np.ptp(data.values))  # a few values are no likelier than any
            evidence = under[0].evidence + (beyond.evidence if is_beyond.sum() >= LEAST_BEYOND else uniform)
            if evidence > most:  # the sides' own evidence can only lower it
                evidence += GPClassifier(self.features, data.inputs, is_beyond).evidence
            if evidence > most:
                best, most = Structure(under, threshold, beyond), evidence
        return best

    def _select(self, data: Observations, tries: int) -> list[Fit]:
        return select(Regression(self.features, data, without=self.without), tries)


class StochasticFitter(Fitter):
    """For outputs whose randomness is a part of the outcome. A flag's classifier already gives its chance."""

    def model(self, name: str, data: Observations, effort: Effort) -> OutputModel:
        if self._is_binary(data) or len(data.values) < LEAST_RANDOM or not np.ptp(data.values):
            return super().model(name, data, effort)
        data = data._replace(errors=np.full(len(data.values), np.nan))
        fit = self._choice((name, effort), data.take(slice(_choice_count(data.values))), self._noise_fit)
        floor, ceiling = bounds_of(data, self.features.dx)
        return Stochastic.of(fit, data, effort.members, (floor, ceiling))

    def _noise_fit(self, data: Observations, tries: int) -> NoiseFit:
        return fit_noise(self._select(data._replace(errors=data.errors * np.nan), tries)[0])


@dataclass
class FunctionFitter(Fitter):
    """Fits each output that is a number by a function that returns a BoTorch model. Curves and flags keep ours."""

    function: UserFunction = field(kw_only=True)

    def model(self, name: str, data: Observations, effort: Effort) -> OutputModel:
        if data.values.ndim > 1 or self._is_binary(data):
            return super().model(name, data, effort)
        return self._choice((name, SEARCH), data, self._fitted)

    def sign(self, values: np.ndarray) -> float:
        return 1.0

    def _fitted(self, data: Observations, tries: int) -> OutputModel:
        from riskbo.models.botorch_model import BoTorchModel  # which imports torch

        return BoTorchModel.fit(self.function, data)


def _choice_count(values: np.ndarray) -> int:
    """The last of the fixed counts; or later, the last at which a value doubled the range or changed the sign."""
    count = len(values) - len(values) % choice_period(len(values))
    if values.ndim > 1:
        return count
    highest, lowest = np.maximum.accumulate(values), np.minimum.accumulate(values)
    ranges, one_sign = highest - lowest, (lowest > 0) | (highest < 0)
    surprises = (ranges[1:] > 2 * ranges[:-1]) | (one_sign[1:] != one_sign[:-1])
    return max([count, *(np.flatnonzero(surprises) + 2)])


def _noting_repeats(data: Observations) -> Observations:
    """A simulator that has given the very same value at every repeated point is taken as exact."""
    counts = np.unique(data.inputs, axis=0, return_counts=True)[1]
    if (counts > 1).sum() >= LEAST_REPEATS and len(np.unique(np.column_stack(data[:2]), axis=0)) == len(
        counts
    ):
        return data._replace(errors=np.nan_to_num(data.errors))
    return data
