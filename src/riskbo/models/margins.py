"""The margins of the formulas whose probability is judged, each comparison on the scale that the evaluations show."""

import numpy as np

from riskbo.models.dataset import Dataset
from riskbo.problem.criteria import MARGIN, Chance, Criterion, Margin
from riskbo.problem.formulas import Values
from riskbo.problem.margins import Trace, trace


class Margins:
    """`traces` has each such formula that holds a comparison, as it was run on the evaluations."""

    def __init__(self, data: Dataset) -> None:
        self.data = data
        self.traces: dict[str, Trace] = {}
        for criterion in data.problem.judged:
            name = criterion.output
            if isinstance(criterion, Chance) and name in data.problem.compiled:
                traced = self._trace(data.with_formulas(data.evaluated, name), name, [])
                if name in traced.margins:
                    self.traces[name] = traced

    def cover(self, criterion: Criterion) -> bool:
        return isinstance(criterion, Chance | Margin) and criterion.output in self.traces

    def ranking(self, criterion: Criterion) -> Criterion:
        """The criterion on its margins, which rank its outcomes. Without any, it stays as it is."""
        return Margin(**vars(criterion)) if self.cover(criterion) else criterion

    def of(self, values: Values, name: str) -> np.ndarray:
        """Where a function hides its margins, its truth is all that there is."""
        return self._trace(values, name, self.traces[name].scales).margins.get(name, values[name] - 0.5)

    def comparisons(self, values: Values, name: str) -> list[tuple[str, np.ndarray]]:
        """The wording of each comparison behind a formula, and its margins."""
        found = self._trace(values, name, self.traces[name].scales).comparisons
        formulas = [formula for formula, _ in found]
        return [
            (self.data.problem.compiled.wording(formula, formulas[:place].count(formula)), margins)
            for place, (formula, margins) in enumerate(found)
        ]

    def _trace(self, values: Values, name: str, scales: list[float]) -> Trace:
        plain = {key: value for key, value in values.items() if not key.endswith(MARGIN)}
        return trace(self.data.problem.compiled, plain, 3, self.data.needs(name), scales)
