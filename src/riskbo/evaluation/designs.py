"""Which design a problem has, and making an evaluation by it."""

from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np

from riskbo.evaluation.design import Design
from riskbo.evaluation.multi_fidelity import MultiFidelity
from riskbo.evaluation.observed import Observed
from riskbo.evaluation.perturbed import Perturbed
from riskbo.evaluation.record import FORMULA_ERROR, UNDEFINED, Cell, Evaluation
from riskbo.evaluation.stochastic import Stochastic
from riskbo.evaluation.whole_table import WholeTable
from riskbo.problem.definition import Point, Problem


def design_of(problem: Problem) -> Design:
    """Each feature changes other parts of a design, so a problem with several has a subclass of them all."""
    features = {
        MultiFidelity: problem.fidelity,
        WholeTable: problem.whole_table,
        Observed: problem.observed,
        Stochastic: problem.stochastic,
        Perturbed: problem.perturbations,
    }
    return _combined(*(kind for kind, is_there in features.items() if is_there))(problem)


@cache
def _combined(*kinds: type[Design]) -> type[Design]:
    return type("Design", (*kinds, Design), {"__reduce__": lambda self: (design_of, (self.problem,))})


def evaluation(
    problem: Problem, point: Any, value: Any, reason: str = "", chosen: Point | None = None
) -> Evaluation:
    return design_of(problem).evaluation(point, value, reason, chosen)


def outputs_as_told(problem: Problem, item: Evaluation) -> dict[str, Cell]:
    """Without the formulas, and with the objective under its own name."""
    cells = {name: cell for name, cell in item.extra.items() if name not in problem.formulas}
    objective = problem.criteria[0].output
    if item.value is not None and objective not in problem.formulas:
        cells[design_of(problem).name_of(objective)] = item.cell(problem, objective)
    return cells


def recomputed(problem: Problem, item: Evaluation, before: Problem) -> Evaluation:
    """An evaluation that was made for the problem `before`, under the formulas and the objective of `problem`."""
    cells = outputs_as_told(before, item)
    if before.objective is None and problem.objective and "value" in cells:  # the one output has got a name
        cells[problem.outputs[0] if len(problem.outputs) == 1 else "value"] = cells.pop("value")
    blamed = item.reason.startswith((FORMULA_ERROR, UNDEFINED))
    if not cells and item.value is None and not blamed:
        return item
    redone = design_of(problem).completed(item.point, cells, "" if blamed else item.reason)
    return redone._replace(log=item.log, timing=item.timing)


def with_same_curves(
    problem: Problem, told: Sequence[Evaluation], earlier: Sequence[Evaluation]
) -> list[Evaluation]:
    """`told`, where one whose needed curve is not as long as in the first success becomes a failure."""
    first = next((item for item in (*earlier, *told) if item.value is not None), None)

    def checked(item: Evaluation) -> Evaluation:
        if first is None or item.value is None or not problem.formulas:
            return item
        for name in problem.compiled.outputs([c.output for c in problem.judged], list(first.extra)):
            now, then = (np.size(each.cell(problem, name)) for each in (item, first))
            if now != then and name in item.extra:
                message = (
                    f"The curve {name!r} has the length {now}, but had {then}. Give it on one fixed grid."
                )
                return item._replace(value=None, reason=FORMULA_ERROR + message)
        return item

    return [checked(item) for item in told]
