"""The models of all outputs, and the one call through which everything else sees them: `samples`.

    inputs (x, w)  ->  outputs, each with a model  ->  the user's formulas, on joint samples

Each model is fitted when it is first needed. Outputs are modelled independently of each other, but for their own
randomness. The array of a whole table is modelled as a curve of the decision alone.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy.spatial.distance import cdist

from riskbo.models.classifier import GPClassifier
from riskbo.models.dataset import Dataset
from riskbo.models.fitting import Fitter
from riskbo.models.margins import Margins
from riskbo.models.protocol import UNBOUNDED, OutputModel, Regressor
from riskbo.models.regression import Observations
from riskbo.models.sampling import SampleFunction, Sampler, joint
from riskbo.models.stochastic import Stochastic, loadings
from riskbo.models.ties import Ties, ties_of
from riskbo.problem.calls import level_of
from riskbo.problem.criteria import MARGIN, Criterion
from riskbo.problem.formula_inputs import built_values, decision_values, environment_values
from riskbo.problem.formulas import Values

SAME_POINT = 1e-9


@dataclass(frozen=True, eq=False)
class OutputModels:
    """
    Attributes:
        fitter: It is kept from step to step, so that no structure is chosen twice.
        pending: Points whose evaluation is under way. The models take them to have given their posterior mean.
        dependences: What `cross_validation.dependence` has found for each formula.
        risk_samples: Those that an answer has drawn. The recommendation checks the very limits that are reported.
    """

    data: Dataset
    fitter: Fitter = field(repr=False)
    pending: np.ndarray | None = None
    dependences: dict[str, float] = field(default_factory=dict, init=False, repr=False)
    risk_samples: dict[tuple, np.ndarray] = field(default_factory=dict, init=False, repr=False)

    def samples(self, sampler: Sampler, criteria: Sequence[Criterion]) -> Callable[[np.ndarray], Values]:
        """From decisions (X x dx) to joint samples of all outputs and formulas that the criteria rest on.

        Each array broadcasts to X x L x M, on the sampler's L points of the uncertainty. A curve has a fourth axis.
        """
        problem = self.data.problem
        needed = self.data.needs(*(criterion.output for criterion in criteria))
        functions = {name: self._at_nodes(name, sampler) for name in self.data.modelled if name in needed}
        environment = environment_values(problem, sampler.w, needed)
        traced = [criterion.output for criterion in criteria if self.margins.cover(criterion)]

        def samples(decisions: np.ndarray) -> Values:
            built = problem.built(decisions, sampler.w)
            values = (
                decision_values(problem, decisions, needed)
                | built_values(problem, built, needed)
                | environment
            )
            for name, function in functions.items():
                values[name] = self.as_output(name, function(built))
            values = problem.compiled.apply(values, 3, needed)
            return values | {name + MARGIN: self.margins.of(values, name) for name in traced}

        return samples

    def at_points(self, points: np.ndarray, count: int, rng: np.random.Generator) -> Values:
        """Joint samples (n x M) of the outputs and formulas of n calls. A curve or a whole table has a third axis."""
        problem = self.data.problem
        x, w = np.hsplit(points, [len(problem.decisions)])
        values = self.data.variables(points)
        for name in self.models:
            function = self._sample_function(name, Sampler(joint, w, count, rng, labels=True))
            values[name] = self.as_output(name, function(x[None]).swapaxes(0, 1))
        found = {}
        for name, value in self.data.with_formulas(values, *self.data.columns).items():
            if name in self.models or name in problem.formulas:
                samples = np.broadcast_to(value, (len(x), value.shape[1], count, *value.shape[3:]))
                found[name] = samples[:, 0]
                if samples.shape[1] > 1:  # a row of no weight has no samples
                    found[name] = np.where(
                        problem.table.rows >= 0, samples.mT[..., problem.table.rows], np.nan
                    )
        return found

    def as_output(self, name: str, samples: np.ndarray) -> np.ndarray:
        """A model's samples in the output's own sign and type, with the rows of a whole table as their L points."""
        if self.data.problem.whole_table and samples.ndim > 3:
            samples = samples[:, 0].swapaxes(1, 2)
        values = self.data.typed(name, samples if self._signs[name] > 0 else -1.0 * samples)
        return self._ties[name](values) if name in self._ties else values

    def with_noise(self, name: str, values: np.ndarray, noise: np.ndarray) -> np.ndarray:
        """Samples of an output, moved by noise on its model's scale, to values that it can take."""
        return self.as_output(name, (self._signs[name] * values + noise).clip(*self.models[name].bounds))

    def loss_range(self, criterion: Criterion) -> np.ndarray:
        """The least and the greatest loss that can occur, as far as that is known."""
        name = criterion.output
        if criterion.loss_range != UNBOUNDED or name not in self.models:
            return np.array(criterion.loss_range)
        return np.sort(criterion.sign * self._signs[name] * np.array(self.models[name].bounds)) + 0.0

    def signal_shares(self, calls: np.ndarray, nodes: np.ndarray) -> Values:
        """Each regression's `signal_share`, of calls that stand at these points of the uncertainty in turn."""
        nodes = nodes[np.arange(len(calls)) % len(nodes)]
        return {
            name: gp.signal_share(calls, self._scores(name, nodes)) for name, gp in self.regressions.items()
        }

    def observations(self, name: str) -> Observations:
        """An output's known values, with the bad side as the high one.

        A stated noise is the objective's, but an exact simulator is exact in every output.
        """
        problem = self.data.problem
        values, errors, *_ = self.data.columns[name]
        if problem.noise_std == 0 or (problem.noise_std and name == problem.criteria[0].output):
            errors = np.nan_to_num(errors, nan=problem.noise_std)
        known = np.isfinite(values.reshape(len(values), -1)).all(1)
        return Observations(self.data.inputs, self.fitter.sign(name, values) * values, errors).take(known)

    @cached_property
    def models(self) -> dict[str, OutputModel]:
        """The model of each output's `observations`."""
        found = {
            name: self.fitter.model(name, self.observations(name), len(self.data.modelled))
            for name in self.data.modelled
        }
        if self.pending is None or not len(self.pending):
            return found
        return {name: model.with_pending(self.pending) for name, model in found.items()}

    @cached_property
    def regressions(self) -> dict[str, Regressor]:
        """The most probable GP of each output that is not true or false."""
        return {name: model.main_gp for name, model in self.models.items() if model.main_gp}

    @property
    def failures(self) -> GPClassifier | None:
        """Where the simulator fails at the finest level, if it has."""
        return self.failures_by_level.get(self.fitter.features.levels - 1)

    @cached_property
    def failures_by_level(self) -> dict[int, GPClassifier]:
        """For each level that has failed, by its place. A coarse mesh may well fail where a fine one works.

        Where a coarser level fails too, its successes help to place the edge. Its failures never count.
        """
        succeeded = self.data.succeeded
        levels = level_of(self.data.problem, self.data.inputs)
        helps = succeeded & np.isin(levels, levels[~succeeded])
        found = {}
        for level in set(levels[~succeeded]) if succeeded.any() else ():
            rows = (levels == level) | (helps & (levels < level))
            found[level] = GPClassifier(self.fitter.features, self.data.inputs[rows], ~succeeded[rows])
        return found

    @cached_property
    def margins(self) -> Margins:
        return Margins(self.data)

    @cached_property
    def has_noise(self) -> bool:
        """Whether noise is beyond doubt: it was stated, or some repeat has differed."""
        return bool(self._loadings) or any(
            (data.errors > 0).any() or data.repeats_differ() for data in map(self.observations, self.models)
        )

    @cached_property
    def _signs(self) -> dict[str, float]:
        """From each model's values to the output's. A classifier gives 1 for whichever of 1 and -1 the output takes."""
        return {
            name: self.fitter.sign(name, values) if name in self.regressions else np.sign(np.nansum(values))
            for name, (values, *_) in self.data.columns.items()
        }

    @cached_property
    def _ties(self) -> dict[str, Ties]:
        data = self.data
        numbers = [name for name in self.regressions if data.columns[name].values.ndim == 1]
        ranges = {name: self._signs[name] * np.array(self.models[name].bounds) for name in numbers}
        if not data.problem.formulas:
            return {}
        return ties_of(data.problem.compiled, data.evaluated, data.needs(*data.columns), ranges)

    @cached_property
    def _loadings(self) -> Values:
        """How each random output's score follows from the problem's independent ones."""
        data = self.data
        residuals = {
            name: model.residuals[data.succeeded[np.isfinite(data.columns[name].values)]]
            for name, model in self.models.items()
            if isinstance(model, Stochastic)
        }
        if not (residuals and data.problem.randomness):
            return {}
        mixes = loadings(np.column_stack(list(residuals.values())), data.problem.randomness.dimension)
        return dict(zip(residuals, mixes))

    def _scores(self, name: str, nodes: np.ndarray) -> np.ndarray | None:
        randomness = self.data.problem.randomness
        return (
            randomness.scores(nodes) @ self._loadings[name] if randomness and name in self._loadings else None
        )

    def _at_nodes(self, name: str, sampler: Sampler) -> SampleFunction:
        """At points of the uncertainty. A formula needs true or false, where a risk takes the mean over chance."""
        problem = self.data.problem
        nodes = sampler.w
        sampler = replace(
            sampler,
            w=problem.conditions_at(nodes[:1] if problem.whole_table else nodes),
            places=problem.table.places(nodes) if problem.whole_table else slice(None),
            labels=name in self.data.needs(*problem.formulas),
            scores=self._scores(name, nodes),
        )
        return self._sample_function(name, sampler)

    def _sample_function(self, name: str, sampler: Sampler) -> SampleFunction:
        """An exact simulator's own values replace the samples, unless a gradient needs those to be smooth."""
        problem = self.data.problem
        function = self.models[name].sample_function(sampler)
        may_jump = sampler.method is joint or problem.space.integer.all()
        if problem.noise_std == 0 and name in self.regressions and may_jump:
            return _known_where_evaluated(function, self.observations(name), sampler)
        return function


def _known_where_evaluated(function: SampleFunction, data: Observations, sampler: Sampler) -> SampleFunction:
    dx = data.inputs.shape[1] - sampler.w.shape[1]
    nodes, rows = np.nonzero(cdist(sampler.w, data.inputs[:, dx:]) < SAME_POINT)
    seen = data.values[:, sampler.places] if data.values.ndim > 1 else data.values

    def known(x: np.ndarray) -> np.ndarray:
        values = function(x)
        gaps = np.abs(x[:, nodes % x.shape[1]] - data.inputs[rows, :dx]).max(-1, initial=0)
        decisions, pairs = np.nonzero(gaps < SAME_POINT)
        values[decisions, nodes[pairs]] = seen[rows[pairs], None]
        return values

    return known
