"""The models of all outputs, and the one call through which everything else sees them: `samples`.

    inputs (x, w)  ->  outputs, each with a model  ->  the user's formulas, on joint samples

Each model is fitted when it is first needed. Outputs are modelled independently of each other.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from riskbo.models.censored import Censored
from riskbo.models.classifier import GPClassifier
from riskbo.models.curve import Curve
from riskbo.models.features import Features
from riskbo.models.fitting import ANSWER, LEAST_BEYOND, SEARCH, Effort, Fitter, Model
from riskbo.models.regression import Observations, WarpedGP
from riskbo.models.sampling import Field, Sampler, joint
from riskbo.problem.definition import Problem
from riskbo.problem.formulas import Values
from riskbo.problem.margins import Trace, trace
from riskbo.problem.outputs import Criterion
from riskbo.problem.risk import Probability
from riskbo.support.threads import one_thread

FALSE_START = 5  # failures in a row, before any success, that show a broken simulator and no region
SPREAD_LEVELS = (0.1, 0.6)  # two quantiles of the losses that neither a lucky value nor a cliff moves
SAME_POINT = 1e-9
MARGIN = "\0margin"  # after a formula's name in the samples, it names that formula's margins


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
        # Whoever states formulas states most cliffs there, so one far value is then taken for a long tail.
        least_beyond = LEAST_BEYOND if problem.formulas else 1
        fitter = Fitter(Features(problem), frozenset(without), problem.noise_std, least_beyond)
        return cls(problem, inputs, columns, fitter)

    def samples(self, sampler: Sampler, criteria: Sequence[Criterion]) -> Callable[[np.ndarray], Values]:
        """From decisions (X x dx) to joint samples of all outputs and formulas that the criteria rest on.

        Each array broadcasts to X x L x M, on the sampler's L points of the uncertainty. A curve has a fourth axis.
        """
        problem, nodes = self.problem, sampler.w
        needed = problem.compiled.needs([criterion.output for criterion in criteria], self.modelled)
        sampler = replace(sampler, w=nodes[:, : problem.environment.dimension])
        fields = {name: self._field(name, sampler) for name in self.modelled if name in needed}
        environment = problem.environment_values(sampler.w, needed)
        traced = [criterion.output for criterion in criteria if self.by_margin(criterion).margin]

        def samples(decisions: np.ndarray) -> Values:
            built = problem.built(decisions, nodes)
            values = problem.decision_values(decisions, needed) | environment
            values = problem.compiled.apply(
                values | {name: field(built) for name, field in fields.items()}, 3, needed
            )
            for name in traced:  # where a function hides its margins, its truth is all that there is
                values[name + MARGIN] = self._trace(values, name).margins.get(name, values[name] - 0.5)
            return values

        return samples

    def losses(self, values: Values, criterion: Criterion) -> np.ndarray:
        """A criterion's samples, as losses. Where a formula is undefined, the loss is worse than any that was seen."""
        losses = values[criterion.output + MARGIN * criterion.margin] * criterion.sign
        if criterion.output not in self.problem.compiled or np.isfinite(losses).all():
            return losses
        seen, spread = self.observed_losses(criterion), self.spread(criterion)
        worst = max(seen.max(), criterion.bound if np.isfinite(criterion.bound) else -np.inf) + max(
            np.ptp(seen), spread
        )
        if isinstance(criterion.risk, Probability) and not criterion.margin:
            worst = max(criterion.sign, 0)
        return np.where(np.isfinite(losses), losses, spread if criterion.margin else worst)

    def observed_losses(self, criterion: Criterion) -> np.ndarray:
        return criterion.sign * self.columns[criterion.output].values[self.succeeded].ravel()

    def spread(self, criterion: Criterion) -> float:
        """A typical difference between two losses."""
        seen = self.observed_losses(criterion)
        return (
            1.0
            if criterion.margin
            else np.ptp(np.quantile(seen, SPREAD_LEVELS)) or np.ptp(seen) or abs(seen[0]) or 1.0
        )

    def loss_range(self, criterion: Criterion) -> np.ndarray:
        """The least and the greatest loss that can occur, as far as that is known."""
        model, ends = self.models.get(criterion.output), np.array([-np.inf, np.inf])
        if isinstance(model, GPClassifier) or (
            isinstance(criterion.risk, Probability) and not criterion.margin
        ):
            ends = np.array([0.0, 1.0])
        elif isinstance(model, Censored):
            ends = self.sign(criterion.output) * np.array(model.bounds)
        return np.sort(criterion.sign * ends) + 0.0

    def by_margin(self, criterion: Criterion) -> Criterion:
        """A probability of a formula with comparisons, as a criterion on its margins. Any other stays as it is."""
        has_margins = isinstance(criterion.risk, Probability) and criterion.output in self._traces
        return replace(criterion, margin=True) if has_margins else criterion

    def margins_jump(self, criterion: Criterion) -> bool:
        return self._traces[criterion.output].jumps

    def comparisons(self, values: Values, criterion: Criterion) -> list[tuple[str, np.ndarray]]:
        """The margins of each comparison behind a probability, beside its wording."""
        found = self._trace(values, criterion.output).comparisons if self.by_margin(criterion).margin else []
        formulas = [name for name, _ in found]
        return [
            (self.problem.compiled.wording(name, formulas[:i].count(name)), m)
            for i, (name, m) in enumerate(found)
        ]

    def modelled_for(self, criterion: Criterion) -> list[str]:
        needs = self.problem.compiled.needs([criterion.output], self.modelled)
        return [name for name in self.modelled if name in needs]

    @cached_property
    def observed(self) -> Values:
        """The successes' variables and outputs, shaped as samples are: n x 1 x 1, or n x L x 1 for a whole table."""
        problem, good = self.problem, self.succeeded
        x, w = np.hsplit(self.inputs[good], [len(problem.decisions)])
        values = problem.decision_values(x, problem.names)
        if problem.whole_table:
            outputs = {name: self.columns[name].values[good].reshape(len(x), -1, 1) for name in self.modelled}
            values |= problem.environment_values(problem.table.points, problem.variables)
        else:
            outputs = {name: self.columns[name].values[good][:, None, None] for name in self.modelled}
            values |= {
                name: v.swapaxes(0, 1) for name, v in problem.environment_values(w, problem.names).items()
            }
        return values | {name: self._typed(name, seen) for name, seen in outputs.items()}

    @cached_property
    def succeeded(self) -> np.ndarray:
        values = self.columns[self.problem.criteria[0].output].values
        return np.asarray(np.isfinite(values).all(tuple(range(1, values.ndim))))

    @cached_property
    def modelled(self) -> list[str]:
        return [name for name in self.columns if name not in self.problem.compiled]

    @cached_property
    def models(self) -> dict[str, Model]:
        """Of each output times its `sign`."""
        effort = self.effort.shared(len(self.modelled) or 1)
        return {name: self.fitter.model(name, self.observations(name), effort) for name in self.modelled}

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
        if direct := [criterion.sign for criterion in self.problem.judged if criterion.output == name]:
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
        return super().__getattribute__(name)

    @cached_property
    def _surrogate(self) -> Any:
        from riskbo.models.export import as_surrogate  # which imports torch

        with one_thread():
            return as_surrogate(self)

    @cached_property
    def _traces(self) -> dict[str, Trace]:
        """Each probability's formula that has margins, run on the evaluations. That gives each comparison its scale."""
        compiled, found = self.problem.compiled, dict[str, Trace]()
        for criterion in self.problem.judged if "margins" not in self.fitter.without else ():
            if isinstance(criterion.risk, Probability) and criterion.output in compiled:
                needed = compiled.needs([criterion.output], self.modelled)
                traced = trace(compiled, compiled.apply(self.observed, 3, needed), 3, needed, [])
                found |= {criterion.output: traced} if criterion.output in traced.margins else {}
        return found

    def _trace(self, values: Values, name: str) -> Trace:
        compiled = self.problem.compiled
        plain = {key: value for key, value in values.items() if not key.endswith(MARGIN)}
        return trace(compiled, plain, 3, compiled.needs([name], self.modelled), self._traces[name].scales)

    def _typed(self, name: str, values: np.ndarray) -> np.ndarray:
        return values.astype(bool if self.columns[name].boolean else float, copy=False)

    def _field(self, name: str, sampler: Sampler) -> Field:
        problem, model, sign = self.problem, self.models[name], self.sign(name)
        places = problem.table.places(sampler.w) if problem.whole_table else None
        sampler = sampler if places is None else replace(sampler, w=np.empty((1, 0)))
        if isinstance(model, GPClassifier):
            # A formula needs true or false, and a risk takes the mean over chance.
            in_formula = name in problem.compiled.needs(problem.formulas, self.modelled)
            field, sign = (model.labels if in_formula else model.field)(sampler), 1.0
        elif isinstance(model, Curve) and places is not None:
            field = partial(_by_scenario, self._exact(model.field(sampler, places), name, sampler, places))
        else:
            field = self._exact(model.field(sampler), name, sampler)
        return lambda x: self._typed(name, field(x) if sign > 0 else -field(x))

    def _exact(self, field: Field, name: str, sampler: Sampler, places: np.ndarray | None = None) -> Field:
        """A path stays smooth for the gradient's sake, unless there is no continuous decision."""
        if self.problem.noise_std != 0 or not (sampler.method is joint or self.problem.space.integer.all()):
            return field
        data = self.observations(name)
        return _known_where_evaluated(
            field, data if places is None else data._replace(values=data.values[:, places]), sampler.w
        )


def _by_scenario(field: Field, x: np.ndarray) -> np.ndarray:
    """A whole table is modelled as a curve of the decision, whose places are its scenarios."""
    return field(x)[:, 0].swapaxes(1, 2)


def _known_where_evaluated(field: Field, data: Observations, w: np.ndarray) -> Field:
    """An exact simulator's own values in place of samples, which would differ from them in the last digits."""
    dx = data.inputs.shape[1] - w.shape[1]
    nodes, rows = np.nonzero(cdist(w, data.inputs[:, dx:]) < SAME_POINT)

    def known(x: np.ndarray) -> np.ndarray:
        values = field(x)
        gaps = np.abs(x[:, nodes % x.shape[1]] - data.inputs[rows, :dx]).max(-1, initial=0)
        decisions, pairs = np.nonzero(gaps < SAME_POINT)
        values[decisions, nodes[pairs]] = data.values[rows[pairs], None]
        return values

    return known
