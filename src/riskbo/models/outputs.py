"""The models of all outputs, and the one call through which everything else sees them.

    inputs (x, w)  ->  outputs, each with a model  ->  the user's formulas, on joint samples

Each model is fitted when it is first needed. Outputs are modelled independently of each other.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from riskbo.models.classifier import GPClassifier
from riskbo.models.features import Features
from riskbo.models.fitting import ANSWER, LEAST_BEYOND, SEARCH, Effort, Fitter, Model
from riskbo.models.regression import Observations, WarpedGP
from riskbo.models.sampling import Field, Sampler
from riskbo.problem.definition import Problem
from riskbo.problem.formulas import Values
from riskbo.problem.outputs import Criterion
from riskbo.problem.risk import Probability
from riskbo.support.threads import one_thread

FALSE_START = 5  # failures in a row, before any success, that show a broken simulator and no region
NOISE_SAMPLES = 256
SPREAD_LEVELS = (0.1, 0.6)  # two quantiles of the losses that neither a lucky value nor a cliff moves


class Column(NamedTuple):
    """An output or a formula in every evaluation, with NaN for what is not known."""

    values: np.ndarray  # n, or n x T for a curve
    errors: np.ndarray  # n standard errors
    boolean: bool = False  # whether it came as True and False


@dataclass(frozen=True, eq=False)
class OutputModels:
    """
    Attributes:
        inputs: every evaluation, as unit points.
        columns: the criteria, and the outputs that they need.
        fitter: is kept from step to step, so that no structure is chosen twice.
    """

    problem: Problem
    inputs: np.ndarray
    columns: dict[str, Column]
    fitter: Fitter = field(repr=False)
    effort: Effort = SEARCH

    @classmethod
    def of(
        cls, problem: Problem, inputs: np.ndarray, columns: dict[str, Column], without: Sequence[str] = ()
    ) -> "OutputModels":
        least_beyond = (
            LEAST_BEYOND if problem.formulas else 1
        )  # whoever states formulas states most cliffs there
        return cls(
            problem,
            inputs,
            columns,
            Fitter(Features(problem), frozenset(without), problem.noise_std, least_beyond),
        )

    def samples(self, sampler: Sampler, names: Sequence[str]) -> Callable[[np.ndarray], Values]:
        """From decisions (X x dx) to joint samples of these outputs or formulas, and of all that they rest on.

        Each array broadcasts to X x L x M, on the sampler's L environment points. A curve has a fourth axis.
        """
        problem, needed = self.problem, self.problem.compiled.needs(names, self.modelled)
        fields = {name: self._field(name, sampler) for name in self.modelled if name in needed}
        environment = problem.environment_values(sampler.w, needed)

        def samples(decisions: np.ndarray) -> Values:
            values = problem.decision_values(decisions, needed) | environment
            values |= {name: field(decisions[:, None]) for name, field in fields.items()}
            return problem.compiled.apply(values, 3, needed)

        return samples

    def losses(self, values: Values, criterion: Criterion) -> np.ndarray:
        """A criterion's samples, as losses. Where a formula is undefined, the loss is worse than any that was seen."""
        losses = values[criterion.output] * criterion.sign
        if criterion.output not in self.problem.compiled or np.isfinite(losses).all():
            return losses
        seen = self.observed_losses(criterion)
        worst = max(seen.max(), criterion.bound) if np.isfinite(criterion.bound) else seen.max()
        return np.where(np.isfinite(losses), losses, worst + max(np.ptp(seen), self.spread(criterion)))

    def noise(self, criterion: Criterion, rng: np.random.Generator) -> float:
        """The typical standard deviation of a criterion's noise: that of the outputs, put through the formulas."""
        problem, good = self.problem, self.succeeded
        x, w = np.hsplit(self.inputs[good], [len(problem.decisions)])
        variables = problem.decision_values(x, problem.names) | problem.environment_values(w, problem.names)
        values = {name: value.reshape(-1, 1) for name, value in variables.items()}
        for name in self.modelled:
            seen, member = self.columns[name].values[good][:, None], self.regressions.get(name)
            if member is None or seen.ndim > 2:
                values[name] = seen.astype(bool if self.columns[name].boolean else float)
            else:
                values[name] = seen + member.typical_noise * rng.standard_normal(NOISE_SAMPLES)
        needed = problem.compiled.needs([criterion.output], self.modelled)
        return float(np.median(self.losses(problem.compiled.apply(values, 2, needed), criterion).std(1)))

    def observed_losses(self, criterion: Criterion) -> np.ndarray:
        return criterion.sign * self.columns[criterion.output].values[self.succeeded]

    def spread(self, criterion: Criterion) -> float:
        """A typical difference between two losses."""
        seen = self.observed_losses(criterion)
        return np.ptp(np.quantile(seen, SPREAD_LEVELS)) or np.ptp(seen) or abs(seen[0]) or 1.0

    @cached_property
    def succeeded(self) -> np.ndarray:
        return np.isfinite(self.columns[self.problem.criteria[0].output].values)

    @cached_property
    def modelled(self) -> list[str]:
        return [name for name in self.columns if name not in self.problem.compiled]

    @cached_property
    def models(self) -> dict[str, Model]:
        """Of each output times its `sign`."""
        return {name: self._fit(name) for name in self.modelled}

    @cached_property
    def regressions(self) -> dict[str, WarpedGP]:
        """The most probable GP of each output that is not true or false."""
        return {
            name: model.leading for name, model in self.models.items() if not isinstance(model, GPClassifier)
        }

    @cached_property
    def failures(self) -> GPClassifier | None:
        """Where the simulator fails, if it has."""
        first = int(self.succeeded.argmax())
        rows = slice(first if first >= FALSE_START else 0, None)
        failed = ~self.succeeded[rows]
        return (
            GPClassifier(self.fitter.features, self.inputs[rows], failed) if 0 < failed.mean() < 1 else None
        )

    @cached_property
    def thorough(self) -> "OutputModels":
        """With the larger ensembles that an answer needs."""
        return self if self.effort == ANSWER else replace(self, effort=ANSWER)

    def believing(self, points: np.ndarray) -> "OutputModels":
        """With nothing left to learn at points whose evaluation is under way."""
        if not len(points):
            return self
        other = replace(self)
        believers = {name: self.models[name].believing(points) for name in self.regressions}  # type: ignore[union-attr]
        other.__dict__.update(models=self.models | believers, failures=self.failures)
        return other

    def sign(self, name: str) -> float:
        """Makes the bad side the high one, where a cliff is sought. Under a formula, that is the longer tail."""
        if direct := [criterion.sign for criterion in self.problem.criteria if criterion.output == name]:
            return direct[0]
        values = self.columns[name].values
        return -1.0 if values.ndim == 1 and np.nanmean(values) < np.nanmedian(values) else 1.0

    def observations(self, name: str) -> Observations:
        """A stated noise is the objective's, but an exact simulator is exact in every output."""
        (values, errors, _), stated = self.columns[name], self.problem.noise_std
        if stated == 0 or (stated is not None and name == self.problem.criteria[0].output):
            errors = np.nan_to_num(errors, nan=stated)
        known = np.isfinite(values.reshape(len(values), -1)).all(1)
        return Observations(self.inputs, self.sign(name) * values, errors).take(known)

    @cached_property
    def paper_gp(self) -> Any:
        """The paper's GP of the objective, as a `Surrogate`."""
        fitter, data = self.fitter.paper, self.observations(self.problem.criteria[0].output)
        with one_thread():  # now that torch is loaded
            return fitter.fit(data.inputs, data.values)

    def __getattr__(self, name: str) -> Any:
        """It also serves as a `Surrogate`: one GP of the objective, in BoTorch."""
        if name in ("posterior", "offset", "unit", "shape", "to_loss"):
            return getattr(self._surrogate, name)
        raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}")

    @cached_property
    def _surrogate(self) -> Any:
        from riskbo.models.export import as_surrogate  # which imports torch

        with one_thread():
            return as_surrogate(self)

    def _fit(self, name: str) -> Model:
        data = self.observations(name)
        if self._is_binary(name):
            return GPClassifier(self.fitter.features, data.inputs, data.values != 0)
        return self.fitter.model(name, data, self.effort.shared(len(self.modelled)))

    def _is_binary(self, name: str) -> bool:
        column = self.columns[name]
        seen = set(np.unique(column.values[np.isfinite(column.values)])) if column.values.ndim == 1 else set()
        declared = any(c.output == name and isinstance(c.risk, Probability) for c in self.problem.criteria)
        return column.boolean or declared or seen == {0, 1}

    def _field(self, name: str, sampler: Sampler) -> Field:
        model, sign = self.models[name], self.sign(name)
        if not isinstance(model, GPClassifier):
            field = model.field(sampler)
            return field if sign > 0 else lambda x: -field(x)
        if name not in self.problem.compiled.needs(self.problem.formulas, self.modelled):
            return model.field(sampler)
        labels, kind = model.labels(sampler), bool if self.columns[name].boolean else float
        return lambda x: labels(x).astype(kind)
