"""The arguments of a problem: the schema of each, and what they must satisfy together."""

from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Annotated, Any

from pydantic import Field, PlainSerializer

from riskbo.problem.decisions import Decision, Linear, Range
from riskbo.problem.environment import Scenarios
from riskbo.problem.fidelity import StoredFidelity
from riskbo.problem.formulas import Formula
from riskbo.problem.levels import tagged, untagged
from riskbo.problem.outputs import Limit, Objective
from riskbo.problem.risk import Mean, Risk
from riskbo.problem.schema import (
    AS_DICT,
    AS_LIST,
    Flag,
    Name,
    Number,
    Stored,
    Validated,
    expecting,
    validated,
)
from riskbo.problem.stored_environment import StoredEnvironment
from riskbo.utils.checks import MAX_WHOLE_TABLE

HISTORY_COLUMNS = ("value", "status", "reason")
Constraint = Annotated[Linear | Limit, expecting("an rb.Linear({name: coefficient}, upper=) or an rb.Limit")]
Level = Annotated[Any, Stored(tagged, untagged)]


@dataclass(frozen=True, eq=False)
class Arguments(Validated):
    """`Problem` explains each of them. A study's header has them as its keys, in this order."""

    decisions: Mapping[Name, Decision]
    environment: StoredEnvironment = None  # type: ignore[assignment]
    risk: Risk = None  # type: ignore[assignment]
    _: KW_ONLY
    maximize: Flag = False
    noise_std: Annotated[Number, Field(ge=0)] | None = None
    constraints: Annotated[Sequence[Constraint], AS_LIST] = ()
    objective: Name | None = None
    objectives: Annotated[Sequence[Objective], AS_LIST] = ()
    observed: Annotated[Sequence[str], AS_LIST, PlainSerializer(lambda names: sorted(names))] = ()
    whole_table: Flag = False
    stochastic: Flag | None = None
    baseline: Annotated[Mapping[str, Level], AS_DICT] | None = None
    units: Annotated[Mapping[str, str] | None, AS_DICT] = None
    fidelity: StoredFidelity | None = None
    perturbations: Annotated[Mapping[str, Any], AS_DICT] = field(default_factory=dict)
    formulas: Annotated[Mapping[Name, Formula], AS_DICT] = field(default_factory=dict)

    def __post_init__(self) -> None:
        super().__post_init__()
        if not self.decisions:
            raise ValueError("A problem needs at least one decision, such as {'gain': (0.0, 5.0)}.")
        if self.objectives:
            self._take_first_objective()
        if self.risk is None and not self.environment.names:
            object.__setattr__(self, "risk", Mean())
        if self.stochastic and self.noise_std == 0:
            raise ValueError(
                "noise_std=0 says that the simulator is exact, and stochastic=True that it is not."
            )
        if not self.objective and (
            self.formulas or any(isinstance(item, Limit) for item in self.constraints)
        ):
            raise ValueError(
                "A problem with formulas or limits needs objective=: the simulator returns a dict of outputs, and "
                "that names the output or the formula to optimise."
            )
        self._check_names()
        if self.whole_table:
            self._check_whole_table()

    def _take_first_objective(self) -> None:
        if not 2 <= len(self.objectives) <= 3:
            raise ValueError("objectives must be a list of two or three rb.Objective(output, risk).")
        columns = [item.title + end for item in self.objectives for end in ("", "_low", "_high")]
        _check_distinct([*self.decisions, *columns], "Give each objective its own name=, for the frontier.")
        first = self.objectives[0]
        implied = {"objective": first.output, "risk": first.risk, "maximize": first.maximize}
        for name, value in implied.items():
            if getattr(self, name) not in (None, False, value):
                raise ValueError(f"objectives= takes the place of {name}=. Leave one of them out.")
            object.__setattr__(self, name, value)

    def _check_names(self) -> None:
        fidelity = self.fidelity.names if self.fidelity else []
        names = [*self.decisions, *self.environment.names, *fidelity, *self.formulas]
        _check_distinct(names, "Give each variable and each formula its own.")
        for name in names:
            validated("environment", Name, name)
            is_the_value = name == "value" and name == self.objective and name in self.formulas
            if name in HISTORY_COLUMNS and not is_the_value:
                raise ValueError(f"The name {name!r} belongs to a column of the history. Choose another.")
        _check_among("observed names", self.observed, "the environment has", self.environment.names)
        _check_among("perturbations names", self.perturbations, "the decisions are", self.decisions)
        ranges = [name for name, decision in self.decisions.items() if isinstance(decision, Range)]
        summed = [name for item in self.constraints if isinstance(item, Linear) for name in item.coefficients]
        wording = "a choice needs a limit on a formula instead, and the ranges are"
        _check_among("constraints name", summed, wording, ranges)

    def _check_whole_table(self) -> None:
        table = self.environment
        has_other_uncertainty = self.observed or self.perturbations or self.stochastic
        if not isinstance(table, Scenarios) or not table.names or has_other_uncertainty:
            raise ValueError(
                "whole_table=True needs one rb.Scenarios, and serves none of observed=, perturbations= and stochastic=."
            )
        if len(table.rows) > MAX_WHOLE_TABLE:
            raise ValueError(
                f"whole_table=True serves up to {MAX_WHOLE_TABLE:,} rows, not {len(table.rows):,}."
            )


def _check_distinct(names: list[Any], advice: str) -> None:
    for name, count in Counter(names).items():
        if count > 1:
            raise ValueError(f"The name {name!r} is used twice. {advice}")


def _check_among(subject: str, names: Iterable[str], wording: str, known: Collection[str]) -> None:
    for name in names:
        if name not in known:
            raise ValueError(f"{subject} {name!r}, but {wording} {list(known)}.")
