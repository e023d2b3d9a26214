"""The keys of a study's TOML file. A table holds the arguments of a function, whose annotations say what is valid."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from inspect import signature
from typing import Any, NamedTuple

from pydantic import PositiveFloat, PositiveInt, TypeAdapter, ValidationError

from riskbo.utils.spelling import did_you_mean

Table = dict[str, Any]
_ADVICE: dict[tuple, str] = {
    (key,): f"write [[{key}]], with two brackets." for key in ("objectives", "limits", "constraints")
}


class StudyFile(NamedTuple):
    decisions: dict[str, Table]
    environment: dict[str, Table] = {}
    correlations: list[list[Any]] = []
    scenarios: Any = []
    observed: list[str] = []
    whole_table: bool = False
    noise_std: float | None = None
    stochastic: bool | None = None
    fidelity: Table | None = None
    simulator: Table | None = None
    outputs: dict[str, Table] = {}
    formulas: dict[str, str] = {}
    units: dict[str, str] = {}
    objective: Table | None = None
    objectives: list[Table] = []
    limits: list[Table] = []
    constraints: list[Table] = []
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

    def some(self, *keys: str) -> Table:
        return {key: getattr(self, key) for key in keys}


class Mistake(ValueError):
    """Its message begins with a key."""


@contextmanager
def under(*keys: Any) -> Iterator[None]:
    """An error names these keys, before any that it names already."""
    try:
        yield
    except ValidationError as error:
        fault = error.errors()[0]
        with under(*keys, *fault["loc"]):
            raise ValueError(
                _ADVICE.get((*keys, *fault["loc"]), fault["msg"].replace("valid dictionary", "table"))
            ) from None
    except (ValueError, TypeError, OSError) as error:
        joint = "." if isinstance(error, Mistake) else ": "
        raise Mistake(f"{'.'.join(map(str, keys))}{joint}{error}") from None


def checked(table: Table, kinds: Table, needed: Iterable[str] = ()) -> Table:
    for key, value in table.items():
        with under(key):
            if key not in kinds and key in StudyFile._fields:
                raise ValueError("this key belongs at the top of the file, before any [table].")
            if key not in kinds:
                raise ValueError(f"unknown key. {did_you_mean(key, kinds)}")
            TypeAdapter(kinds[key]).validate_python(value, strict=True)
    for key in (key for key in needed if key not in table):
        raise Mistake(f"{key}: this key is missing.")
    return table


def made(function: Callable[..., Any], table: Table, also: Table | None = None, /, **given: Any) -> Any:
    """`function(**table, **given)`. The table may `also` hold these keys, of these kinds, which are not passed."""
    wanted = {key: p for key, p in signature(function).parameters.items() if key not in given}
    kinds = {key: p.annotation for key, p in wanted.items()} | (also or {})
    checked(table, kinds, [key for key, p in wanted.items() if p.default is p.empty])
    return function(**{key: table[key] for key in table if key in wanted}, **given)


def each(key: str, tables: Table | list[Table], make: Callable[[Table], Any]) -> dict[Any, Any]:
    """What each table makes, by its name, or by its number from 1."""
    found = {}
    for name, table in tables.items() if isinstance(tables, dict) else enumerate(tables, 1):
        with under(key, name):
            found[name] = make(table)
    return found
