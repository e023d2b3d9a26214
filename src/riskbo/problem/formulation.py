"""A problem in the user's names and units: its variables, its criteria, and the points that it takes."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from riskbo.problem.arguments import HISTORY_COLUMNS, Arguments
from riskbo.problem.criteria import Criterion
from riskbo.problem.decisions import Choice, Range
from riskbo.problem.formulas import Formulas, accepted_text
from riskbo.problem.levels import Levels
from riskbo.problem.outputs import Limit
from riskbo.problem.parts import AnyEnvironment, Parts, combined, parts_of
from riskbo.problem.perturbations import BUILT
from riskbo.problem.schema import under
from riskbo.utils.checks import finite

Point = dict[str, Any]


def as_point(given: Any, names: list[str]) -> Point:
    if not hasattr(given, "keys"):
        raise TypeError(f"A point must be a dict with the keys {names}, not {given!r:.80}.")
    return dict(given)


@dataclass(frozen=True, eq=False)
class Formulation(Arguments):
    """What follows from the arguments without the unit cube. `Problem` adds that."""

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.fidelity and self.fidelity.name in self.compiled.needs(self.formulas):
            raise ValueError(
                f"A formula is the same at every level of fidelity, so none can read {self.fidelity.name!r}."
            )
        formulas = dict(self.formulas)
        for name, expression in self.compiled.texts().items():
            formulas[name] = accepted_text(name, expression, self.levels, whole_table=self.whole_table)
        object.__setattr__(self, "formulas", formulas)
        for criterion in self.judged[1:]:
            self.check_output(criterion.output)
        if self.baseline is not None:
            with under("baseline"):
                object.__setattr__(self, "baseline", self.check_point(self.baseline, decision_only=True))

    # The variables

    @cached_property
    def set_environment(self) -> AnyEnvironment:
        """The environment of one evaluation, which has none if it covers the whole table."""
        return combined(None) if self.whole_table else self.environment

    @cached_property
    def conditions(self) -> AnyEnvironment:
        """All that an evaluation has beside its decisions: `set_environment`, then any level of fidelity."""
        if self.fidelity:
            return Parts([*parts_of(self.set_environment), self.fidelity])
        return self.set_environment

    @property
    def variables(self) -> list[str]:
        """The decisions, then the environment variables."""
        return [*self.decisions, *self.environment.names]

    @property
    def names(self) -> list[str]:
        """The variables of an evaluation."""
        return [*self.decisions, *self.conditions.names]

    @property
    def asked(self) -> list[str]:
        """The variables that are chosen for an evaluation."""
        return [name for name in self.names if name not in self.observed]

    @cached_property
    def levels(self) -> dict[str, Levels]:
        """The values of each choice, each label and the fidelity."""
        levels = {
            name: Levels(repr(name), decision.levels.values)
            for name, decision in self.decisions.items()
            if isinstance(decision, Choice)
        }
        return levels | self.environment.levels | self.conditions.levels

    def unit(self, name: str) -> str:
        """The unit of a variable or an output; empty if it has none."""
        return (self.units or {}).get(name, "")

    # What a decision is judged by

    @cached_property
    def compiled(self) -> Formulas:
        """The formulas, ready to apply."""
        taken = {*self.names, *self.formulas, *(criterion.output for criterion in self.judged)}
        return Formulas(self.formulas, self.variables, {name + BUILT for name in self.perturbations} - taken)

    @property
    def sign(self) -> float:
        """Multiplying by this turns a value into a loss, and back."""
        return -1.0 if self.maximize else 1.0

    @property
    def criteria(self) -> list[Criterion]:
        """The objective, then each side of each limit."""
        found = [Criterion.of(self.objective or "value", self.sign, self.risk)]
        for constraint in self.constraints:
            if isinstance(constraint, Limit):
                found += constraint.criteria
        return found

    @property
    def objective_criteria(self) -> list[Criterion]:
        return [objective.criterion for objective in self.objectives] or self.criteria[:1]

    @property
    def judged(self) -> list[Criterion]:
        """`criteria`, then any further objectives."""
        return self.criteria + self.objective_criteria[1:]

    @property
    def outputs(self) -> list[str]:
        """What the simulator must give: the criteria that are no formulas, and the outputs that the others name."""
        wanted = [criterion.output for criterion in self.judged]
        direct = [name for name in wanted if name not in self.formulas]
        return list(dict.fromkeys(direct + self.compiled.outputs(wanted)))

    @cached_property
    def known_limits(self) -> list[Criterion]:
        """The limits that read only decisions, so that they are known before any evaluation."""
        known = {*self.decisions, *self.formulas}
        # A function's `**values`, or an argument with a default, may turn out to read an output.
        outputs = ["", *(name for formula in self.compiled.by_name.values() for name in formula.optional)]
        return [
            limit
            for limit in self.criteria[1:]
            if known.issuperset(self.compiled.needs([limit.output], outputs))
        ]

    # What a user gives later

    def check_output(self, name: Any) -> str:
        """An output's column in the history."""
        if name == self.objective:
            return "value"
        if not isinstance(name, str) or name in (*self.variables, *self.names, *HISTORY_COLUMNS):
            raise ValueError(
                f"An output cannot be named {name!r}: its name must be text, and not that of a variable or "
                f"one of {HISTORY_COLUMNS}."
            )
        return name

    def check_point(self, point: Any, *, decision_only: bool = False, asked: bool = False) -> Point:
        """A clean copy of a user's point, in the problem's order. It may lie outside the bounds.

        A point that was only `asked` for may lack the observed variables.
        """
        names = list(self.decisions) if decision_only else self.names
        point = as_point(point, names)
        if asked:
            names = [name for name in names if name in point or name not in self.observed]
        if point.keys() != set(names):
            faults = [f"lacks {name!r}" for name in names if name not in point]
            faults += [f"has the unknown key {key!r}" for key in point if key not in names]
            raise ValueError(f"The point {' and '.join(faults)}. Its keys must be {names}.")
        return {name: self.check_value(name, point[name]) for name in names}

    def check_value(self, name: str, value: Any) -> Any:
        if levels := self.levels.get(name):
            return levels.values[levels.find(value)]
        number = finite(repr(name), value)
        bounds: Range | None = self.decisions.get(name)
        if bounds and bounds.log and number <= 0:
            raise ValueError(f"{name!r} is on a log scale, so it must be positive, not {number:g}.")
        is_integer = bounds.integer if bounds else name in self.environment.integers
        return int(number) if is_integer and number.is_integer() else number

    def completed(self, point: Point) -> Point:
        """With typical values for the observed variables that it lacks."""
        if all(name in point for name in self.observed):
            return point
        environment = self.environment
        typical = environment.values_at(environment.at_scores(np.zeros((1, environment.draws))))
        values = environment.named(typical[0]) | point
        return {name: values.get(name) for name in self.names}
