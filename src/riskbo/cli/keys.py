"""The keys of a study's TOML file. A table holds the arguments of a class, whose annotations say what is valid."""

from collections.abc import Callable, Iterable
from inspect import signature
from typing import Annotated, Any, NamedTuple

from pydantic import PositiveFloat, PositiveInt

from riskbo.problem.schema import InvalidInput, expecting, under, validated
from riskbo.utils.spelling import did_you_mean

Table = Annotated[dict[str, Any], expecting("a table")]
Tables = Annotated[list[Table], expecting("tables whose headings have two brackets, as in [[limits]]")]


class StudyFile(NamedTuple):
    """The keys at the top. What goes into the problem is checked further by the problem's own schema."""

    decisions: dict[str, Table]
    environment: dict[str, Table] = {}
    correlations: list[list[Any]] = []
    scenarios: Any = []
    observed: Any = []
    whole_table: Any = False
    noise_std: Any = None
    stochastic: Any = None
    fidelity: Table | None = None
    simulator: Table | None = None
    outputs: dict[str, Table] = {}
    formulas: dict[str, str] = {}
    units: Table = {}
    objective: Table | None = None
    objectives: Tables = []
    limits: Tables = []
    constraints: Tables = []
    fill: Table = {}
    title: str | None = None
    budget: PositiveInt | None = None
    hours: PositiveFloat | None = None
    max_cost: PositiveFloat | None = None
    tolerance: PositiveFloat | None = None
    seed: int = 0
    method: str = "auto"
    initial: PositiveInt | None = None
    workers: PositiveInt = 1
    timeout: PositiveFloat | None = None
    scheduler: str | None = None

    def pick(self, *keys: str) -> Table:
        return {key: getattr(self, key) for key in keys}


def check_keys(table: Table, annotations: Table, required: Iterable[str] = ()) -> None:
    for key, value in table.items():
        if key in annotations:
            validated(key, annotations[key], value, strict=True)
        elif key in StudyFile._fields:
            raise InvalidInput(f"{key}: this key belongs at the top of the file, before any [table].")
        else:
            raise InvalidInput(f"{key}: unknown key. {did_you_mean(key, annotations)}")
    for key in required:
        if key not in table:
            raise InvalidInput(f"{key}: this key is missing.")


def call_with(function: Callable, table: Table, also: Table | None = None, /, **given: Any) -> Any:
    """`function(**table, **given)`. The table may `also` hold these keys, of these types, which are not passed."""
    wanted = {key: p for key, p in signature(function).parameters.items() if key not in given}
    annotations = {key: p.annotation for key, p in wanted.items()} | (also or {})
    check_keys(table, annotations, [key for key, p in wanted.items() if p.default is p.empty])
    return function(**{key: table[key] for key in table if key in wanted}, **given)


def each(key: str, tables: Table | list, make: Callable[[Any], Any]) -> dict:
    """What each table makes, by its name, or by its number from 1."""
    found = {}
    for name, table in tables.items() if isinstance(tables, dict) else enumerate(tables, 1):
        with under(key, name):
            found[name] = make(table)
    return found
