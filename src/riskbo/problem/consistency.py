"""What the arguments of a problem must satisfy together. The schema has checked each one alone."""

import warnings
from collections import Counter
from collections.abc import Collection, Iterable
from typing import TYPE_CHECKING, Any

from riskbo.problem.decisions import Linear, Range
from riskbo.problem.environment import Scenarios
from riskbo.problem.formulas import AcceptedText
from riskbo.problem.schema import Name, validated
from riskbo.utils.checks import MAX_INPUTS, MAX_WHOLE_TABLE

if TYPE_CHECKING:
    from riskbo.problem.definition import Problem

HISTORY_COLUMNS = ("value", "status", "reason")


def check_consistency(problem: "Problem") -> None:
    if not problem.decisions:
        raise ValueError("A problem needs at least one decision, such as {'gain': (0.0, 5.0)}.")
    if len(problem.objectives) not in (0, 2, 3):
        raise ValueError("objectives must be a list of two or three rb.Objective(output, risk).")
    _check_names(problem)
    if (inputs := problem.space.size + problem.set_environment.rank) > MAX_INPUTS:
        raise ValueError(
            f"The problem has {inputs} inputs, over the limit of {MAX_INPUTS}. Fix some of them."
        )
    if problem.stochastic and problem.noise_std == 0:
        raise ValueError("noise_std=0 says that the simulator is exact, and stochastic=True that it is not.")
    if problem.objective is None and (problem.formulas or problem.judged[1:]):
        raise ValueError(
            "A problem with formulas or limits needs objective=: the simulator returns a dict of outputs, and that "
            "names the output or the formula to optimise."
        )
    _check_formulas(problem)
    if problem.whole_table:
        _check_whole_table(problem)
    for criterion in problem.judged:
        problem.check_risk(criterion.risk)
    for criterion in problem.judged[1:]:
        problem.check_output(criterion.output)


def _check_names(problem: "Problem") -> None:
    names = [*problem.variables, *(problem.fidelity.names if problem.fidelity else ()), *problem.formulas]
    _check_distinct(names, "Give each variable and each formula its own.")
    columns = [item.title + end for item in problem.objectives for end in ("", "_low", "_high")]
    _check_distinct(
        [*problem.decisions, *columns], "Give each objective its own name=, for the frontier's columns."
    )
    for name in names:
        validated("variable", Name, name)
        is_the_objective = name == problem.objective and name in problem.formulas
        if name in HISTORY_COLUMNS and not (is_the_objective and name == "value"):
            raise ValueError(f"The name {name!r} belongs to a column of the history. Choose another.")
    _check_among("observed names", problem.observed, "the environment has", problem.environment.names)
    _check_among("perturbations names", problem.perturbations, "the decisions are", problem.decisions)
    ranges = [name for name, decision in problem.decisions.items() if isinstance(decision, Range)]
    summed = [name for item in problem.constraints if isinstance(item, Linear) for name in item.coefficients]
    _check_among(
        "constraints name", summed, "a choice needs a limit on a formula instead, and the ranges are", ranges
    )


def _check_distinct(names: list[Any], advice: str) -> None:
    for name, count in Counter(names).items():
        if count > 1:
            raise ValueError(f"The name {name!r} is used twice. {advice}")


def _check_among(subject: str, names: Iterable[str], wording: str, known: Collection[str]) -> None:
    for name in names:
        if name not in known:
            raise ValueError(f"{subject} {name!r}, but {wording} {list(known)}.")


def _check_formulas(problem: "Problem") -> None:
    if problem.fidelity and problem.fidelity.name in problem.compiled.needs(problem.formulas):
        raise ValueError(
            f"A formula is the same at every level of fidelity, so none can read {problem.fidelity.name!r}."
        )
    for name, expression in problem.compiled.texts().items():
        for variable, constant in expression.equalities:
            if variable in problem.levels and constant not in problem.levels[variable].values:
                message = (
                    f"The formula {name!r} compares {variable} with {constant!r}, which it never is: its values are "
                    f"{problem.levels[variable]}."
                )
                # A stored study must open, and a problem that is derived from another may have fewer values.
                if not isinstance(expression.text, AcceptedText):
                    raise ValueError(f"{message} Correct the formula.")
                warnings.warn(message, stacklevel=5)


def _check_whole_table(problem: "Problem") -> None:
    table = problem.environment
    is_mixed = problem.observed or problem.perturbations or problem.stochastic
    if not isinstance(table, Scenarios) or not table.names or is_mixed:
        raise ValueError(
            "whole_table=True needs one rb.Scenarios, and serves none of observed=, perturbations= and stochastic=."
        )
    if len(table.rows) > MAX_WHOLE_TABLE:
        raise ValueError(f"whole_table=True serves up to {MAX_WHOLE_TABLE:,} rows, not {len(table.rows):,}.")
    for name, expression in problem.compiled.texts().items():
        if expression.reductions:
            raise ValueError(
                f"With whole_table=True a formula applies to each row alone, so {name!r} cannot hold "
                f"{expression.reductions[0]!r}. Compute that in the simulator, and return it as an output."
            )
