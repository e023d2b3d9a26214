"""One call returns every scenario of a table. An output is modelled as a curve of the decision alone."""

from collections.abc import Callable

import numpy as np

from riskbo.problem.criteria import Criterion
from riskbo.problem.evaluation.design import Design, Quadrature, Worth
from riskbo.problem.formulas import Values
from riskbo.problem.risk import risks_of


class WholeTable(Design):
    @property
    def features(self) -> list[str]:
        return ["whole_table="]

    def environments_run(self, inputs: np.ndarray) -> None:
        return None

    def as_samples(self, w: np.ndarray, outputs: Values) -> Values:
        variables = self.problem.environment_values(self.problem.table.points, self.problem.variables)
        return variables | {name: values.reshape(len(w), -1, 1) for name, values in outputs.items()}

    def locate(self, w: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self.problem.conditions_at(w[:1]), self.problem.table.places(w)

    def by_node(self, samples: np.ndarray) -> np.ndarray:
        return samples[:, 0].swapaxes(1, 2) if samples.ndim > 3 else samples

    def by_call(self, samples: np.ndarray) -> np.ndarray:
        """A row of no weight has no samples."""
        rows = self.problem.table.rows
        return samples[:, 0] if samples.shape[1] == 1 else np.where(rows >= 0, samples.mT[..., rows], np.nan)

    def value_of(self, losses: np.ndarray, criterion: Criterion) -> np.ndarray:
        return risks_of(losses, criterion.risk, self.problem.table.weights)

    def numbers_per_node(self, lengths: list[int], samples: int, observations: int) -> int:
        return samples * len(lengths)

    def signals(self, outputs: Values, risks: Values) -> Values:
        return risks

    def candidates(
        self, decisions: np.ndarray, nodes: np.ndarray, extra: int, worth: Worth
    ) -> tuple[np.ndarray, np.ndarray]:
        return super().candidates(decisions, nodes[:1], extra, worth)

    def confirming(
        self, budget: int, rng: np.random.Generator, stratified: Callable[[], Quadrature]
    ) -> Quadrature:
        table = self.problem.table
        return Quadrature(table.points, table.weights, table.weights)

    def confirming_calls(self, environments: int, budget: int) -> np.ndarray:
        return np.tile(np.arange(environments), (1 if self.problem.noise_std == 0 else budget, 1))
