"""Which design a problem has, and making an evaluation by it."""

from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np

from riskbo.problem.definition import Point, Problem
from riskbo.problem.evaluation.design import Design
from riskbo.problem.evaluation.multi_fidelity import MultiFidelity
from riskbo.problem.evaluation.observed import Observed
from riskbo.problem.evaluation.perturbed import Perturbed
from riskbo.problem.evaluation.record import DERIVED, FORMULA_ERROR, SEM, Evaluation, Told
from riskbo.problem.evaluation.stochastic import Stochastic
from riskbo.problem.evaluation.whole_table import WholeTable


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


def as_told(problem: Problem, item: Evaluation) -> Told:
    """What an evaluation shows of how it was told. A study file holds that only where it was otherwise."""
    objective = problem.criteria[0].output
    names = {"value" + SEM: objective + SEM, design_of(problem).column("value"): "value"}
    outputs = {
        names.get(name, name): cell for name, cell in item.extra.items() if name not in problem.formulas
    }
    if item.value is not None and objective not in problem.formulas:
        outputs[objective] = item.cell(problem, objective)
    point = {name: value for name, value in item.point.items() if value is not None or name in problem.levels}
    return Told(point, outputs, "" if item.reason.startswith(DERIVED) and outputs else item.reason)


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
