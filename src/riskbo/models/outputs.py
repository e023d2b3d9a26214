"""The models of all outputs, and the one call through which everything else sees them: `samples`.

    inputs (x, w)  ->  outputs, each with a model  ->  the user's formulas, on joint samples

Each model is fitted when it is first needed. Outputs are modelled independently of each other, but for their own
randomness.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from operator import attrgetter
from typing import Any

import numpy as np
from scipy.spatial.distance import cdist

from rhokg.numerics.threads import one_thread
from riskbo.models.classifier import GPClassifier
from riskbo.models.cliff import LEAST_BEYOND
from riskbo.models.columns import Column, outputs_of
from riskbo.models.features import Features
from riskbo.models.fitting import ANSWER, SEARCH, Effort, Fitter, FunctionFitter, StochasticFitter
from riskbo.models.protocol import UNBOUNDED, OutputModel, Regressor
from riskbo.models.regression import Observations
from riskbo.models.sampling import Field, Sampler, joint
from riskbo.models.stochastic import Stochastic, loadings
from riskbo.models.ties import Ties, ties_of
from riskbo.problem.criteria import MARGIN, Chance, Criterion, Margin
from riskbo.problem.definition import Problem
from riskbo.problem.evaluation.design import Design
from riskbo.problem.evaluation.designs import design_of
from riskbo.problem.formulas import Values
from riskbo.problem.margins import Trace, trace
from riskbo.problem.trial import Trial
from riskbo.utils.functions import UserFunction

FALSE_START = 5  # failures in a row, before any success, that show a broken simulator and no region
SAME_POINT = 1e-9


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
        cls,
        problem: Problem,
        inputs: np.ndarray,
        columns: dict[str, Column],
        without: Sequence[str] = (),
        function: UserFunction | None = None,
    ) -> "OutputModels":
        # Whoever states formulas states most cliffs there, so one far value is then taken for a long tail.
        least_beyond = LEAST_BEYOND if problem.formulas else 1
        arguments = Features(problem), frozenset(without), problem.noise_std, least_beyond
        ours = StochasticFitter if problem.randomness else Fitter
        fitter = FunctionFitter(*arguments, function=function) if function else ours(*arguments)
        return cls(problem, inputs, columns, fitter)

    def samples(self, sampler: Sampler, criteria: Sequence[Criterion]) -> Callable[[np.ndarray], Values]:
        """From decisions (X x dx) to joint samples of all outputs and formulas that the criteria rest on.

        Each array broadcasts to X x L x M, on the sampler's L points of the uncertainty. A curve has a fourth axis.
        """
        problem, nodes = self.problem, sampler.w
        needed = problem.compiled.needs([criterion.output for criterion in criteria], self.modelled)
        functions = {name: self._field(name, sampler) for name in self.modelled if name in needed}
        environment = problem.environment_values(sampler.w, needed)
        traced = [criterion.output for criterion in criteria if self.has_margins(criterion)]

        def samples(decisions: np.ndarray) -> Values:
            built = problem.built(decisions, nodes)
            values = (
                problem.decision_values(decisions, needed) | problem.built_values(built, needed) | environment
            )
            values = problem.compiled.apply(
                values | {name: field(built) for name, field in functions.items()}, 3, needed
            )
            for name in traced:  # where a function hides its margins, its truth is all that there is
                values[name + MARGIN] = self._trace(values, name).margins.get(name, values[name] - 0.5)
            return values

        return samples

    def at_points(self, points: np.ndarray, count: int, rng: np.random.Generator) -> Values:
        """Joint samples (n x M) of the outputs and formulas of n calls. A curve or a whole table has a third axis."""
        problem, (x, w) = self.problem, np.hsplit(points, [len(self.problem.decisions)])
        outputs, sampler = {}, Sampler(joint, w, count, rng, labels=True)
        for name, model in self.models.items():
            samples = self._exact(model.field(sampler), name, sampler)(x[None])
            outputs[name] = self.as_output(name, self.design.by_node(samples.swapaxes(0, 1)))
        values = self._variables(x) | self.design.as_samples(w, {}) | outputs
        values = problem.compiled.apply(values, 3, problem.compiled.needs(self.columns, self.modelled))
        return {
            name: self.design.by_call(
                np.broadcast_to(found, (len(x), found.shape[1], count, *found.shape[3:]))
            )
            for name, found in values.items()
            if name not in problem.compiled.variables or name in outputs
        }

    def losses(self, values: Values, criterion: Criterion) -> np.ndarray:
        """A criterion's samples, as losses. Where a formula is undefined, the loss is worse than any that was seen."""
        losses = values[criterion.key] * criterion.sign
        if criterion.output not in self.problem.compiled or np.isfinite(losses).all():
            return losses
        return np.where(np.isfinite(losses), losses, criterion.undefined_loss(self.seen_losses(criterion)))

    def seen_losses(self, criterion: Criterion) -> np.ndarray:
        return criterion.sign * self.columns[criterion.output].values[self.succeeded].ravel()

    def spread(self, criterion: Criterion) -> float:
        return criterion.spread(self.seen_losses(criterion))

    def loss_range(self, criterion: Criterion) -> np.ndarray:
        """The least and the greatest loss that can occur, as far as that is known."""
        ends, name = np.array(criterion.loss_range), criterion.output
        if tuple(ends) == UNBOUNDED and name in self.models:
            ends = np.sort(criterion.sign * self.output_range(name))
        return ends + 0.0

    def output_range(self, name: str) -> np.ndarray:
        return np.sort(self._model_signs[name] * np.array(self.models[name].bounds))

    def by_margin(self, criterion: Criterion) -> Criterion:
        """A chance of a formula with comparisons, as a criterion on its margins. Any other stays as it is."""
        return criterion.on_margins(self._traces)

    def has_margins(self, criterion: Criterion) -> bool:
        return isinstance(self.by_margin(criterion), Margin)

    def margins_jump(self, criterion: Criterion) -> bool:
        return self._traces[criterion.output].jumps

    def comparisons(self, values: Values, criterion: Criterion) -> list[tuple[str, np.ndarray]]:
        """The margins of each comparison behind a probability, beside its wording."""
        found = self._trace(values, criterion.output).comparisons if self.has_margins(criterion) else []
        formulas = [name for name, _ in found]
        return [
            (self.problem.compiled.wording(name, formulas[:i].count(name)), m)
            for i, (name, m) in enumerate(found)
        ]

    def modelled_for(self, criterion: Criterion) -> list[str]:
        needs = self.problem.compiled.needs([criterion.output], self.modelled)
        return [name for name in self.modelled if name in needs]

    def as_output(self, name: str, samples: np.ndarray) -> np.ndarray:
        """A model's samples, in the output's own sign and type."""
        values = self._typed(name, samples if self._model_signs[name] > 0 else -1.0 * samples)
        return self._tied(name, values)

    def with_noise(self, name: str, values: np.ndarray, noise: np.ndarray) -> np.ndarray:
        """Samples of an output, moved by noise on its model's scale, to values that it can take."""
        return self._tied(name, (values + self._model_signs[name] * noise).clip(*self.output_range(name)))

    @cached_property
    def design(self) -> Design:
        return design_of(self.problem)

    @cached_property
    def evaluated(self) -> Values:
        """The successes' variables and outputs, shaped as one sample at n decisions."""
        problem, good = self.problem, self.succeeded
        x, w = np.hsplit(self.inputs[good], [len(problem.decisions)])
        outputs = {name: self._typed(name, self.columns[name].values[good]) for name in self.modelled}
        return self._variables(x) | self.design.as_samples(w, outputs)

    @cached_property
    def succeeded(self) -> np.ndarray:
        values, *_, succeeded = self.columns[self.problem.criteria[0].output]
        return np.asarray(
            np.isfinite(values).all(tuple(range(1, values.ndim))) if succeeded is None else succeeded
        )

    @cached_property
    def modelled(self) -> list[str]:
        return [name for name in self.columns if name not in self.problem.compiled]

    @cached_property
    def models(self) -> dict[str, OutputModel]:
        """Of each output times its `sign`."""
        effort = self.effort.shared(len(self.modelled) or 1)
        return {name: self.fitter.model(name, self.observations(name), effort) for name in self.modelled}

    @cached_property
    def regressions(self) -> dict[str, Regressor]:
        """The most probable GP of each output that is not true or false."""
        return {name: model.leading for name, model in self.models.items() if model.leading}

    @cached_property
    def has_noise(self) -> bool:
        """Whether noise is beyond doubt: it was stated, or some repeat has differed."""
        return bool(self._loadings) or any(
            (data.errors > 0).any() or _distinct(np.column_stack(data[:2])) > _distinct(data.inputs)
            for data in map(self.observations, self.modelled)
        )

    @property
    def false_start(self) -> int:
        """The failures before the first success, if they are so many that the simulator was broken and then mended."""
        first = int(self.succeeded.argmax()) if len(self.inputs) else 0
        return first if first >= FALSE_START else 0

    @cached_property
    def failures(self) -> GPClassifier | None:
        """Where the simulator fails, if it has."""
        rows = slice(self.false_start, None)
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
        believers = {name: model.believing(points) for name, model in self.models.items()}
        other.__dict__.update(models=believers, failures=self.failures)
        return other

    def signal_shares(self, calls: np.ndarray, nodes: np.ndarray) -> dict[str, np.ndarray]:
        """Each regression's, of calls that stand at these points of the uncertainty in turn."""
        nodes = nodes[np.arange(len(calls)) % len(nodes)]
        return {
            name: gp.signal_share(calls, self._scores(name, nodes)) for name, gp in self.regressions.items()
        }

    def sign(self, name: str) -> float:
        """Makes the bad side the high one."""
        if direct := [criterion.sign for criterion in self.problem.judged if criterion.output == name]:
            return direct[0]
        return self.fitter.sign(self.columns[name].values)

    def observations(self, name: str) -> Observations:
        """A stated noise is the objective's, but an exact simulator is exact in every output."""
        (values, errors, *_), stated = self.columns[name], self.problem.noise_std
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

    @cached_property
    def as_botorch(self) -> Any:
        """One GP of the objective, as a `Surrogate`."""
        from riskbo.models.export import as_surrogate  # which imports torch

        name = self.problem.criteria[0].output
        with one_thread():
            return as_surrogate(self.fitter, name, self.models.get(name), self.observations(name))

    # `result.surrogate` has these, whichever model a study uses.
    posterior, offset, unit, shape, to_loss = (
        property(attrgetter(f"as_botorch.{name}"))
        for name in ("posterior", "offset", "unit", "shape", "to_loss")
    )

    @cached_property
    def _traces(self) -> dict[str, Trace]:
        """Each probability's formula that has margins, run on the evaluations. That gives each comparison its scale."""
        compiled, found = self.problem.compiled, dict[str, Trace]()
        for criterion in self.problem.judged if "margins" not in self.fitter.without else ():
            if isinstance(criterion, Chance) and criterion.output in compiled:
                needed = compiled.needs([criterion.output], self.modelled)
                traced = trace(compiled, compiled.apply(self.evaluated, 3, needed), 3, needed, [])
                found |= {criterion.output: traced} if criterion.output in traced.margins else {}
        return found

    @cached_property
    def _ties(self) -> dict[str, Ties]:
        numbers = {
            name: self.output_range(name) for name in self.regressions if self.columns[name].values.ndim == 1
        }
        if not self.problem.formulas or "ties" in self.fitter.without:
            return {}
        needed = self.problem.compiled.needs(self.columns, self.modelled)
        return ties_of(self.problem.compiled, self.evaluated, needed, numbers)

    @cached_property
    def _loadings(self) -> dict[str, np.ndarray]:
        """How each random output's score follows from the problem's independent ones."""
        random = {name: model for name, model in self.models.items() if isinstance(model, Stochastic)}
        if not (random and self.problem.randomness):
            return {}
        residuals = [
            model.residuals[self.succeeded[np.isfinite(self.columns[name].values)]]
            for name, model in random.items()
        ]
        return dict(zip(random, loadings(np.column_stack(residuals), self.problem.randomness.dimension)))

    def _scores(self, name: str, nodes: np.ndarray) -> np.ndarray | None:
        randomness = self.problem.randomness
        return (
            randomness.scores(nodes) @ self._loadings[name] if randomness and name in self._loadings else None
        )

    def _variables(self, x: np.ndarray) -> Values:
        """The decisions of n calls, each taken to be built exactly as it was chosen."""
        problem = self.problem
        return problem.decision_values(x, problem.names) | problem.built_values(
            x[:, None], problem.compiled.on_request
        )

    def _trace(self, values: Values, name: str) -> Trace:
        compiled = self.problem.compiled
        plain = {key: value for key, value in values.items() if not key.endswith(MARGIN)}
        return trace(compiled, plain, 3, compiled.needs([name], self.modelled), self._traces[name].scales)

    def _tied(self, name: str, values: np.ndarray) -> np.ndarray:
        return self._ties[name](values) if name in self._ties else values

    def _typed(self, name: str, values: np.ndarray) -> np.ndarray:
        return values.astype(bool if self.columns[name].boolean else float, copy=False)

    @cached_property
    def _model_signs(self) -> dict[str, float]:
        """A classifier gives 1 for whichever of 1 and -1 the output takes."""
        return {
            name: self.sign(name)
            if name in self.regressions
            else np.sign(np.nansum(self.columns[name].values))
            for name in self.modelled
        }

    def _field(self, name: str, sampler: Sampler) -> Field:
        """A formula needs true or false, where a risk takes the mean over chance."""
        w, places = self.design.locate(sampler.w)
        in_formula = name in self.problem.compiled.needs(self.problem.formulas, self.modelled)
        sampler = replace(
            sampler, w=w, places=places, labels=in_formula, scores=self._scores(name, sampler.w)
        )
        field = self._exact(self.models[name].field(sampler), name, sampler)
        return lambda x: self.as_output(name, self.design.by_node(field(x)))

    def _exact(self, field: Field, name: str, sampler: Sampler) -> Field:
        """A path stays smooth for the gradient's sake, unless there is no continuous decision."""
        is_known = self.problem.noise_std == 0 and name in self.regressions
        if not (is_known and (sampler.method is joint or self.problem.space.integer.all())):
            return field
        data = self.observations(name)
        if sampler.places is not None and data.values.ndim > 1:
            data = data._replace(values=data.values[:, sampler.places])
        return _known_where_evaluated(field, data, sampler.w)


def models_of(
    problem: Problem,
    evaluations: Sequence[Trial],
    without: Sequence[str] = (),
    function: UserFunction | None = None,
) -> OutputModels:
    inputs = problem.to_unit([item.point for item in evaluations])
    return OutputModels.of(problem, inputs, outputs_of(problem, evaluations), without, function)


def _distinct(rows: np.ndarray) -> int:
    return len(np.unique(rows, axis=0))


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
