"""One call returns every scenario of a table. An output is modelled as a curve of the decision alone."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from rhokg.numerics.aligning import aligned
from riskbo.problem.criteria import Criterion
from riskbo.problem.definition import Point, Problem
from riskbo.problem.evaluation.design import Design, Quadrature, Worth
from riskbo.problem.evaluation.record import ARRAY, SEM, UNDEFINED, Cell, Evaluation, as_cell, is_finite
from riskbo.problem.formulas import FormulaError, Values
from riskbo.problem.risk import risks_of
from riskbo.utils.checks import MAX_WHOLE_TABLE


class WholeTable(Design):
    @property
    def features(self) -> list[str]:
        return ["whole_table="]

    def environments_run(self, inputs: np.ndarray) -> None:
        return None

    def check_amendment(self, other: Problem) -> None:
        rows = [each.table.values[each.table.rows] for each in (self.problem, other) if each.whole_table]
        if len(rows) < 2 or not np.array_equal(*rows):
            raise ValueError(
                "The evaluations of a whole table are of its rows, so whole_table and the rows cannot change."
            )

    def column(self, name: str) -> str:
        return ARRAY if name == "value" else name

    def completed(
        self, point: Point, cells: dict[str, Cell], reason: str, chosen: Point | None = None
    ) -> Evaluation:
        """The value is the objective's risk over the table. Formulas are applied to each row."""
        objective, cells = self.problem.criteria[0], {self.column(name): cell for name, cell in cells.items()}
        cells, reason = (
            (cells, reason) if reason else self._with_formulas(self.problem.point_values(point), cells)
        )
        if reason:
            return Evaluation(point, None, reason, cells)
        losses = objective.sign * self._by_scenario(cells[self.column(objective.output)])
        return Evaluation(
            point, objective.sign * float(objective.risk(losses, self.problem.table.weights)), "", cells
        )

    def for_model(self, cell: Any) -> np.ndarray:
        return self._by_scenario(cell) if np.ndim(cell) else np.array(cell, float)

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

    def _outputs(self, value: Any) -> Mapping[Any, Any] | None:
        return self._named(value)

    def _cell(self, name: str, output: Any, *, needed: bool, raw: bool = False) -> Cell:
        output = aligned(name, output, self.problem.table.labels)
        return as_cell(name, output, needed=needed, rich=True, most=MAX_WHOLE_TABLE)

    def _formula_cells(self, point: Values, cells: dict[str, Cell]) -> dict[str, Cell]:
        problem, table = self.problem, self.problem.table
        values = {name: value[None] for name, value in point.items()}
        for name, column in problem.environment_values(table.points, problem.variables).items():
            values[name] = column[0, table.rows, 0]
        values = (
            problem.compiled.apply_to_rows(values | self._arrays(cells))
            if problem.formulas
            else self._arrays(cells)
        )
        return {name: self._cell(name, values[name], needed=True) for name in problem.formulas}

    def _arrays(self, cells: dict[str, Cell]) -> Values:
        """The outputs that have a value for each row, or one for all."""
        rows, arrays = len(self.problem.table.rows), {}
        for name, cell in cells.items():
            if isinstance(cell, str) or name.endswith(SEM):
                continue
            array = np.atleast_1d(np.array(cell, bool if isinstance(cell, bool) else float))
            if len(array) in (1, rows):
                arrays[name] = array
            elif name in (*self.problem.outputs, ARRAY):
                raise ValueError(f"{name!r} has {len(array)} values, but the table has {rows} rows.")
        if self.problem.objective is None and len(arrays[ARRAY]) < rows:
            raise ValueError(
                f"With whole_table=True, simulate must return a value for each of the {rows} rows."
            )
        return arrays

    def _fault(self, cells: dict[str, Cell]) -> str:
        for criterion in self.problem.judged:
            name = self.column(criterion.output)
            if name not in cells:
                raise FormulaError(
                    f"{name!r} is an unknown name. The outputs and formulas are {list(cells)[:60]}."
                )
            if not is_finite(cells[name]):
                return f"{UNDEFINED}the formula {name!r} has no finite value"
            if fault := criterion.fault(cells[name]):
                raise FormulaError(fault)
        return ""

    def _by_scenario(self, cell: Any) -> np.ndarray:
        """A value for each distinct scenario, from one for each row as the table was given, or from one for all."""
        rows = self.problem.table.rows
        values = np.broadcast_to(np.array(cell, float), len(rows))
        return np.bincount(rows[rows >= 0], values[rows >= 0]) / np.bincount(rows[rows >= 0])
