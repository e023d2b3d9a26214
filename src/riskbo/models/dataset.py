"""The evaluations as arrays, with all that can be said of them before any model is fitted."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from riskbo.models.columns import Column
from riskbo.problem.criteria import Criterion
from riskbo.problem.definition import Problem
from riskbo.problem.formula_inputs import built_values, decision_values, environment_values
from riskbo.problem.formulas import Values


@dataclass(frozen=True, eq=False)
class Dataset:
    """
    Attributes:
        inputs: Every evaluation, as unit points.
        columns: The criteria, and the outputs that they need.
    """

    problem: Problem
    inputs: np.ndarray
    columns: dict[str, Column]

    @cached_property
    def succeeded(self) -> np.ndarray:
        values, *_, succeeded = self.columns[self.problem.criteria[0].output]
        return np.isfinite(values) if succeeded is None else succeeded

    @cached_property
    def modelled(self) -> list[str]:
        """The outputs that get a model."""
        return [name for name in self.columns if name not in self.problem.compiled]

    def needs(self, *names: str) -> list[str]:
        """These outputs or formulas, and every name that they rest on."""
        return self.problem.compiled.needs(names, self.modelled)

    def modelled_for(self, criterion: Criterion) -> list[str]:
        needs = self.needs(criterion.output)
        return [name for name in self.modelled if name in needs]

    def with_formulas(self, values: Values, *names: str) -> Values:
        """Samples of outputs and variables, with those of the formulas that these names rest on."""
        return self.problem.compiled.apply(values, 3, self.needs(*names))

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

    def typed(self, name: str, values: np.ndarray) -> np.ndarray:
        return values.astype(bool if self.columns[name].boolean else float, copy=False)

    def variables(self, points: np.ndarray) -> Values:
        """The variables of n calls, shaped as one sample at n decisions. Each is taken to be built as it was chosen."""
        problem = self.problem
        x, w = np.hsplit(points, [len(problem.decisions)])
        values = decision_values(problem, x, problem.names)
        values |= built_values(problem, x[:, None], problem.compiled.on_request)
        if problem.whole_table:
            return values | environment_values(problem, problem.table.points, problem.variables)
        for name, column in environment_values(problem, w, problem.names).items():
            values[name] = column.swapaxes(0, 1)
        return values

    @cached_property
    def evaluated(self) -> Values:
        """The variables and the outputs of the successes, in that same shape."""
        values = self.variables(self.inputs[self.succeeded])
        for name in self.modelled:
            seen = self.typed(name, self.columns[name].values[self.succeeded])
            values[name] = seen.reshape(len(seen), -1, 1) if self.problem.whole_table else seen[:, None, None]
        return values
