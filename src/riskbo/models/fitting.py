"""Which model an output gets, and how much work goes into it.

A model depends on the evaluations alone, never on earlier calls, so a reload changes nothing. Its structure (warp,
kernel, cliff) is chosen on the first evaluations up to a fixed count, and is kept until the next such count.
"""

from collections.abc import Callable, Collection
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from riskbo.models import warp
from riskbo.models.censored import Censored, bounds_of, imputed, uncertain
from riskbo.models.classifier import GPClassifier
from riskbo.models.cliff import LEAST_BEYOND, Cliff, thresholds
from riskbo.models.curve import Components, Curve
from riskbo.models.features import Features
from riskbo.models.kernel import TERMS
from riskbo.models.protocol import UNBOUNDED, Bounds, OutputModel
from riskbo.models.regression import (
    MOST_FITTED,
    Fit,
    Observations,
    Regression,
    WarpedEnsemble,
    ensemble,
    select,
)
from riskbo.models.stochastic import NoiseFit, Stochastic, fit_noise
from riskbo.problem.definition import Problem
from riskbo.utils.functions import UserFunction
from riskbo.utils.sampling import evenly_spaced

# What `Settings(without=...)` can leave out. The manual's page on the method describes each.
PARTS = (*TERMS[1:], "logarithms", "warps", "cliffs", "censoring", "classifier")
MANY_OUTPUTS = 4  # with more, each gets fewer warps and fewer paths
MEMBERS = 4  # of an ensemble, shared among the outputs
TRIES = 3  # warps that are fitted
# In log evidence, so that one far value does not make a cliff. A true one wins by 10 or more.
CLIFF_COST = 2.0
LEAST_RANDOM = 3  # values that can show a spread


class Structure(NamedTuple):
    fits: list[Fit]  # of an ensemble
    threshold: float = np.inf  # values above it lie beyond a cliff
    beyond: Fit | None = None


def choice_period(count: int) -> int:
    """The evaluations between two choices of a structure. Each one changes less as there are more."""
    return 1 if count < 10 else 4 if count < 40 else 8 if count < 240 else 80


class Fitter:
    """Fits the outputs of a growing list of evaluations.

    Args:
        problem: What is solved.
        without: Any of PARTS, which are then left out. Nothing else reads these names.
        function: A function that returns a BoTorch model. It takes the place of ours for each output that is a number.
        is_adaptive: False gives those outputs the paper's GP, if there is no function.
    """

    def __init__(
        self,
        problem: Problem,
        without: Collection[str] = (),
        function: UserFunction | None = None,
        *,
        is_adaptive: bool = True,
    ) -> None:
        self.problem = problem
        self.without = without
        self.botorch_function = function or UserFunction("model", "fit_gp", self._paper_gp)
        self.is_adaptive = is_adaptive and not function
        self.features = Features(problem, [term for term in TERMS if term in without])
        # Whoever states formulas states most cliffs there, so one far value is then taken for a long tail.
        self.least_beyond = LEAST_BEYOND if problem.formulas else 1
        self._chosen: dict[Any, tuple[bytes, Any]] = {}

    def model(self, name: str, data: Observations, outputs: int = 1) -> OutputModel:
        """The effort is shared among so many `outputs`."""

        def chosen(choose: Callable[[Observations, int], Any], first: Observations) -> Any:
            return self._choice(name, choose, first.noting_repeats(), outputs)

        first = data.take(slice(_choice_count(data.values)))
        if data.values.ndim > 1:
            return _curve(data.noting_repeats(), chosen(self._curve_fits, first))
        is_flag = set(np.abs(data.values)) == {0, 1} and np.ptp(data.values) == 1
        if is_flag and "classifier" not in self.without:
            return GPClassifier(self.features, data.inputs, data.values != 0)
        if not self.is_adaptive:
            return self.botorch_model(name, data)
        if self.problem.stochastic and len(data.values) >= LEAST_RANDOM and np.ptp(data.values):
            return Stochastic.of(
                chosen(self._noise_fit, first), data.of_unknown_noise(), bounds_of(data, self.features.dx)
            )
        if (bounds := self._bounds(data)) != UNBOUNDED:
            fits = chosen(self._censored_fits, first if self._bounds(first) == bounds else data)
            return _censored(data.noting_repeats(), bounds, fits)
        return self._scalar(data.noting_repeats(), chosen(self._structure, first))

    def botorch_model(self, name: str, data: Observations) -> Any:
        """A `BoTorchModel` by `function`; or, without one, by the paper's GP."""
        return self._choice(name, self._botorch_fit, data, 1)

    def sign(self, name: str, values: np.ndarray) -> float:
        """Makes an output's bad side the high one. If only formulas read it, that is taken to be its longer tail."""
        for criterion in self.problem.judged:
            if criterion.output == name:
                return criterion.sign
        leans_down = values.ndim == 1 and np.nanmean(values) < np.nanmedian(values)
        return -1.0 if leans_down and self.is_adaptive else 1.0

    def _choice(
        self, name: str, choose: Callable[[Observations, int], Any], first: Observations, outputs: int
    ) -> Any:
        key = name, choose.__name__
        fingerprint = b"".join(part.tobytes() for part in first)
        if self._chosen.get(key, (None,))[0] != fingerprint:
            self._chosen[key] = fingerprint, choose(first, outputs)
        return self._chosen[key][1]

    def _select(self, data: Observations, outputs: int, *, warps: bool = True) -> list[Fit]:
        is_warped = warps and data.values.ndim == 1 and "warps" not in self.without
        others = [{"matern": False}]
        if self.features.has_logarithm.any() and "logarithms" not in self.without:
            others.insert(0, {"logarithmic": True})
        names = warp.candidates(data.values) if is_warped else ["none"]
        return select(Regression(self.features, data), names, TRIES if outputs <= MANY_OUTPUTS else 2, others)

    def _thresholds(self, data: Observations) -> list[float]:
        return [] if "cliffs" in self.without else thresholds(data.values, self.least_beyond)

    def _bounds(self, data: Observations) -> Bounds:
        """A ceiling far above the other values is a cliff."""
        bounds = bounds_of(data, self.features.dx)
        is_cliff = bounds.floor == -np.inf and self._thresholds(data)
        return UNBOUNDED if is_cliff or "censoring" in self.without else bounds

    def _botorch_fit(self, data: Observations, _: int) -> OutputModel:
        from riskbo.models.botorch_model import BoTorchModel  # which imports torch

        return BoTorchModel.fit(self.botorch_function, data)

    def _paper_gp(self, inputs: Any, losses: Any) -> Any:
        from riskbo.models.paper_gp import fit_paper_gp  # which imports torch

        return fit_paper_gp(self.problem, inputs, losses)

    def _noise_fit(self, data: Observations, outputs: int) -> NoiseFit:
        return fit_noise(self._select(data.of_unknown_noise(), outputs)[0], MEMBERS // outputs)

    def _curve_fits(self, data: Observations, outputs: int) -> list[Fit]:
        return [self._select(group, outputs)[0] for group in Components(data).groups]

    def _censored_fits(self, data: Observations, outputs: int) -> list[Fit]:
        bounds = self._bounds(data)
        latent = imputed(Regression(self.features, data), bounds) if np.ptp(bounds) else data
        return ensemble(self._select(latent, outputs, warps=False), MEMBERS // outputs)

    def _structure(self, data: Observations, outputs: int) -> Structure:
        """One regression, or two with a cliff between them: whichever has more evidence."""
        jumps = self._thresholds(data)
        rows = evenly_spaced(len(data.values), MOST_FITTED - 2)
        data = data.take(np.union1d(rows, [data.values.argmin(), data.values.argmax()]))
        best = Structure(self._select(data, outputs))
        most = best.fits[0].evidence + CLIFF_COST
        for threshold in jumps:
            is_beyond = data.values > threshold
            under = self._select(data.take(~is_beyond), outputs)
            beyond = self._select(data.take(is_beyond), outputs)[0]
            uniform = -is_beyond.sum() * np.log(np.ptp(data.values))  # a few values are no likelier than any
            evidence = under[0].evidence + (beyond.evidence if is_beyond.sum() >= LEAST_BEYOND else uniform)
            if evidence > most:  # the sides' own evidence can only lower it
                evidence += GPClassifier(self.features, data.inputs, is_beyond).evidence
            if evidence > most:
                best = Structure(under, threshold, beyond)
                most = evidence
        return best._replace(fits=ensemble(best.fits, MEMBERS // outputs))

    def _scalar(self, data: Observations, structure: Structure) -> WarpedEnsemble | Cliff:
        is_beyond = data.values > structure.threshold
        under = WarpedEnsemble.of(structure.fits, data.take(~is_beyond))
        if structure.beyond is None:
            return under
        return Cliff(
            under,
            structure.beyond.on(data.take(is_beyond)),
            GPClassifier(self.features, data.inputs, is_beyond),
        )


def _censored(data: Observations, bounds: Bounds, fits: list[Fit]) -> Censored:
    if not np.ptp(bounds):
        return Censored(WarpedEnsemble.of(fits[:1], data), bounds)
    rng = np.random.default_rng(len(data.values))
    latent = imputed(replace(fits[0].regression, data=data), bounds, fits[0].parameters)
    members = WarpedEnsemble.of(fits, latent).members
    return Censored(
        WarpedEnsemble([uncertain(member, data.values, bounds, rng) for member in members]), bounds
    )


def _curve(data: Observations, fits: list[Fit]) -> Curve:
    components = Components(data)
    fits = fits + fits[-1:] * len(components.groups)  # more evaluations may have brought more groups
    return Curve(components, [fit.on(group) for fit, group in zip(fits, components.groups)])


def _choice_count(values: np.ndarray) -> int:
    """The last of the fixed counts; or later, the last at which a value doubled the range or changed the sign."""
    count = len(values) - len(values) % choice_period(len(values))
    if values.ndim > 1:
        return count
    highest = np.maximum.accumulate(values)
    lowest = np.minimum.accumulate(values)
    ranges = highest - lowest
    one_sign = (lowest > 0) | (highest < 0)
    surprises = (ranges[1:] > 2 * ranges[:-1]) | (one_sign[1:] != one_sign[:-1])
    return max([count, *(np.flatnonzero(surprises) + 2)])
