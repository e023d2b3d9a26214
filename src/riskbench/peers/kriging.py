"""Our version of the quantile-based design by adaptive kriging of Moustapha, Sudret, Bourinet and Guillaume (2016).

Each margin has a kriging model over the decisions as built and the environment. A chance constraint becomes a bound on
a quantile of that model's mean. A first stage evaluates near the limit states of decisions all over the box. The second
minimises the cost, and evaluates where the quantile at the minimiser is least sure.

It follows the paper's outline, and its constants are ours. So are four details. SLSQP does the minimising. The
quantiles are taken by importance sampling, so that they reach one in 100,000. Every step evaluates one point. That is
the draw with the greatest product of its weight, its deviation and its chance to cross the quantile.
"""

import warnings
from typing import Any

import numpy as np
from scipy import stats

from riskbench.running.trial import Advice, Trial
from riskbo.problem.parts import marginals_of

DRAWS = {False: 2**11, True: 2**14}  # of the normal scores, by whether a chance is under 1%
WIDENING = 1.6  # their standard deviation
SMOOTHING = np.exp(np.linspace(-0.1, 0.1, 9))  # factors on a tail's chance, whose quantiles are averaged
CANDIDATES = 32  # decisions, in the first stage
SURE = 2.0  # U,  the distance of a mean from zero, in standard deviations
UNSURE_SHARE = 0.15  # of the candidates, under which the first stage ends


class Margins:
    """The kriging models of one design, and the fixed draws on which their quantiles are taken."""

    def __init__(self, design: Any, rng: np.random.Generator) -> None:
        self.design, self.problem, uncertainty = design, design.problem, design.problem.uncertainty
        size, count = len(marginals_of(uncertainty)), DRAWS[min(design.margins.values()) < 0.01]
        scores = WIDENING * stats.norm.ppf(stats.qmc.Sobol(size, rng=rng).random(count))
        weights = np.exp((stats.norm.logpdf(scores) - stats.norm.logpdf(scores, scale=WIDENING)).sum(1))
        self.weights, self.chances = weights / weights.sum(), list(design.margins.values())
        self.draws = dict(zip(uncertainty.names, uncertainty.from_unit(uncertainty.at_scores(scores)).T))
        spanning = np.vstack([self.built(x) for x in self.problem.space.sample(16, rng)])
        self.centre, self.span = spanning.mean(0), np.ptp(spanning, axis=0)
        self.inputs, self.values, self.models = list[np.ndarray](), list[list[float]](), list[Any]()

    def built(self, x: np.ndarray) -> np.ndarray:
        """The augmented inputs of the decision `x` at every draw."""
        point = self.design.as_built(self.problem.decision_from_unit(x), self.draws)
        return np.column_stack(np.broadcast_arrays(*point.values()))

    def scaled(self, x: np.ndarray) -> np.ndarray:
        return (self.built(x) - self.centre) / self.span

    def evaluate(self, x: np.ndarray, draw: int) -> None:
        draws = {name: column[[draw]] for name, column in self.draws.items()}
        values = self.design.values(self.problem.decision_from_unit(x), draws)
        self.inputs.append(self.scaled(x)[draw])
        self.values.append([values[name].item() for name in self.design.margins])

    def fit(self) -> None:
        """An anisotropic Matern 5/2 kernel, by maximum likelihood from the last fit and from one random start."""
        from sklearn.gaussian_process import GaussianProcessRegressor, kernels  # of the `field` extra

        first = kernels.ConstantKernel() * kernels.Matern(np.ones(len(self.span)), (0.03, 100), nu=2.5)
        starts = [model.kernel_ for model in self.models] or [first] * len(self.chances)
        options = {
            "alpha": 1e-8,
            "normalize_y": True,
            "n_restarts_optimizer": 1,
            "random_state": len(self.values),
        }
        with warnings.catch_warnings(action="ignore"):  # of lengthscales on their bounds
            self.models = [
                GaussianProcessRegressor(start, **options).fit(self.inputs, column)
                for start, column in zip(starts, np.transpose(self.values))
            ]

    def quantiles(self, x: np.ndarray) -> np.ndarray:
        """Of each margin's mean, in standard deviations of its values. None may be positive."""
        inputs = self.scaled(x)
        found = [self._quantile(m.predict(inputs), chance) for m, chance in zip(self.models, self.chances)]
        return found / np.std(self.values, axis=0)

    def least_sure(self, x: np.ndarray) -> tuple[float, int]:
        """The least U among the margins' quantiles; and the likely draw that most blurs that quantile."""
        inputs, found = self.scaled(x), []
        for model, chance in zip(self.models, self.chances):
            mean, deviation = model.predict(inputs, return_std=True)
            low, middle, high = (self._quantile(mean + k * deviation, chance) for k in (-1, 0, 1))
            blur = self.weights * stats.norm.cdf(-np.abs(mean - middle) / (deviation + 1e-12)) * deviation
            found.append((2 * abs(middle) / (high - low + 1e-12), int(blur.argmax())))
        return min(found)

    def _quantile(self, values: np.ndarray, chance: float) -> float:
        order = np.argsort(-values)
        beyond = self.weights[order].cumsum() - self.weights[order] / 2
        return float(np.interp(chance * SMOOTHING, beyond, values[order]).mean())


def adaptive_kriging(trial: Trial) -> Advice:
    """From an even design with two points for each input and two more."""
    rng, space = np.random.default_rng(trial.seed), trial.problem.space
    margins, candidates = Margins(trial.task, rng), space.sample(CANDIDATES, rng)
    for draw, x in enumerate(space.sample(2 * len(margins.span) + 2, rng)):
        margins.evaluate(x, draw)
    best, is_global = np.full(candidates.shape[1], 0.5), True
    for total in range(len(margins.values), trial.checkpoints[-1] + 1):
        margins.fit()
        best = _cheapest(margins, best)
        if total in trial.checkpoints:
            yield total, trial.problem.decision_from_unit(best), {}
        if total == trial.checkpoints[-1]:
            return
        if is_global:
            doubts = [margins.least_sure(x) for x in candidates]
            is_global = bool(np.mean([u < SURE for u, _ in doubts]) > UNSURE_SHARE)
        if is_global:
            margins.evaluate(candidates[doubts.index(min(doubts))], min(doubts)[1])
        else:
            margins.evaluate(best, margins.least_sure(best)[1])


def _cheapest(margins: Margins, start: np.ndarray) -> np.ndarray:
    found = margins.design.cheapest(margins.quantiles, start, maxiter=20, ftol=1e-5)
    return margins.problem.space.snap(found.clip(0, 1)[None])[0]
