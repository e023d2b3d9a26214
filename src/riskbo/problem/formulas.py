"""The user's formulas: cheap, known functions of outputs, variables and earlier formulas.

They are applied to dicts of arrays. All arrays have the same `ndim` leading axes, which broadcast against each other.
A curve has one more axis, the last.
"""

import inspect
import math
import warnings
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import asdict, dataclass
from typing import Annotated, Any

import numpy as np
from pydantic import InstanceOf

from riskbo.problem.expression import Expression
from riskbo.problem.levels import Levels
from riskbo.problem.schema import Plain, Stored, expecting
from riskbo.utils.sampling import evenly_spaced

Values = dict[str, np.ndarray]
ROWS_CHECKED = 5  # of each batch, on which a function is called again, one at a time
_RULE = (
    "A function must broadcast. It gets each number as an array of floats and each curve as a matrix, with a row for "
    "each outcome, and returns a value for each row; none may depend on the others. So write np.maximum(a, b), "
    "np.where, curve.max(-1), a[:, None] * curve and table[n.astype(int)], and not max, if, curve.max(), a * curve "
    "and table[n]"
)


class FormulaError(ValueError):
    """A formula cannot be applied to the outputs that the simulator gave."""


class AcceptedText(str):
    """A text that a problem or a study file has held before. It may name a label that no longer occurs.

    A stored study must open, and a problem that is derived from another may have fewer choices or labels.
    """


@dataclass(frozen=True)
class StoredFunction:
    """What a study file keeps of a function: its name, the names that it needs, and whether it takes `**values`."""

    function: str
    names: tuple[str, ...]
    takes_all: bool


class FunctionFormula:
    """A formula given as a function. It gets a flat batch: a number as an array of N, and a curve as N x T."""

    def __init__(self, function: Any) -> None:
        self.function = self.stored = function
        self.optional: list[str] = []
        if not isinstance(function, StoredFunction):
            parameters = inspect.signature(function).parameters.values()
            if any(p.kind in (p.POSITIONAL_ONLY, p.VAR_POSITIONAL) for p in parameters):
                raise ValueError("it must take its arguments by name")
            named = [p for p in parameters if p.kind is not p.VAR_KEYWORD]
            self.optional = [p.name for p in named if p.default is not p.empty]
            required = tuple(p.name for p in named if p.default is p.empty)
            title = getattr(function, "__name__", type(function).__name__)
            self.stored = StoredFunction(title, required, len(named) < len(parameters))
        self.names = self.stored.names
        self.takes_all = self.stored.takes_all

    def __call__(self, values: Values, ndim: int) -> np.ndarray:
        batch = np.broadcast_shapes((1,) * ndim, *(value.shape[:ndim] for value in values.values()))
        rows = {name: _as_rows(value, batch) for name, value in values.items()}
        # A subclass records its comparisons, as `margins` does, and would record those of the check too.
        are_plain = all(type(value) is np.ndarray for value in rows.values())
        try:
            result = self._on_rows(rows, math.prod(batch))
            if are_plain:
                self._check_rows_alone(rows, result)
        except Exception as error:
            raise ValueError(f"{str(error).rstrip('. '):.300}. {_RULE}") from error
        return result.reshape(batch + result.shape[1:])

    def _on_rows(self, rows: Values, count: int) -> np.ndarray:
        copies = {name: value.copy() for name, value in rows.items()}  # it may write into its arguments
        result = np.array(self.function(**copies), copy=None, subok=True, ndmin=1)
        if len(result) != count or result.ndim > 2:
            raise ValueError(f"it does not broadcast: it gave the shape {result.shape} for {count} rows")
        return result[:, 0] if result.shape[1:] == (1,) else result

    def _check_rows_alone(self, rows: Values, result: np.ndarray) -> None:
        places = evenly_spaced(len(result), ROWS_CHECKED)
        alone = [
            self._on_rows({name: value[[place]] for name, value in rows.items()}, 1)[0] for place in places
        ]
        numbers = result.astype(float, copy=False)
        size = np.abs(numbers).max(initial=0, where=np.isfinite(numbers))
        if not np.allclose(np.array(alone, float), numbers[places], 1e-6, 1e-9 * size, equal_nan=True):
            raise ValueError("it does not broadcast: a row alone gets another value than among others")


class Formulas:
    """The formulas of a problem, in their order.

    `variables` are the decisions' and the environment's names. A formula gets those `on_request` only by naming them.
    """

    def __init__(
        self, given: Mapping[str, Any], variables: Collection[str], on_request: Collection[str] = ()
    ) -> None:
        self.variables = {*variables, *on_request}
        self.on_request = frozenset(on_request)
        self.by_name: dict[str, Expression | FunctionFormula] = {}
        for name, source in given.items():
            try:
                formula = Expression(source) if isinstance(source, str) else FunctionFormula(source)
            except ValueError as error:
                raise ValueError(f"The formula {name!r} cannot be used: {error}.") from None
            for other in formula.names:
                if other in given and other not in self:
                    raise ValueError(
                        f"The formula {name!r} reads {other!r}, which is not an earlier formula. Put {other!r} "
                        "first; if that would be a cycle, rename one of them."
                    )
            self.by_name[name] = formula

    def __contains__(self, name: object) -> bool:
        return name in self.by_name

    def texts(self) -> dict[str, Expression]:
        return {name: formula for name, formula in self.by_name.items() if isinstance(formula, Expression)}

    def check_callable(self) -> None:
        """Refuse to go on with a study that was opened without the functions of its problem."""
        for name, formula in self.by_name.items():
            if isinstance(getattr(formula, "function", None), StoredFunction):
                raise ValueError(
                    f"The formula {name!r} is a function, of which a study file keeps only the name. To go on, give "
                    "the same problem and path to rb.optimize or rb.Optimizer."
                )

    def needs(self, wanted: Iterable[str], available: Collection[str] = ()) -> list[str]:
        """All names that the wanted ones rest on, themselves included. `**values` reads all `available` outputs."""
        found = dict.fromkeys(wanted)
        earlier = list(self.by_name)
        while earlier:
            if (name := earlier.pop()) in found:
                found |= dict.fromkeys(self._arguments(name, [*available, *sorted(self.variables), *earlier]))
        return list(found)

    def outputs(self, wanted: Iterable[str], available: Collection[str] = ()) -> list[str]:
        """The simulator's outputs among `needs`."""
        return [
            name for name in self.needs(wanted, available) if name not in self.variables and name not in self
        ]

    def wording(self, name: str, place: int) -> str:
        """The wording of a formula's comparison, by its place among them."""
        texts = getattr(self.by_name[name], "comparisons", [])
        return texts[place] if place < len(texts) else f"comparison {place + 1} of {name}"

    def apply(self, values: Values, ndim: int, only: Collection[str] | None = None) -> Values:
        """`values`, with those of the formulas. Where one is undefined, it is NaN or infinite."""
        values = dict(values)
        for name, formula in self.by_name.items():
            if only is not None and name not in only:
                continue
            if unknown := [other for other in formula.names if other not in values]:
                raise FormulaError(
                    f"The formula {name!r} reads the unknown name {unknown[0]!r}. The outputs, variables and "
                    f"earlier formulas are {list(values)[:60]}."
                )
            try:
                with np.errstate(all="ignore"):
                    result = formula({key: values[key] for key in self._arguments(name, values)}, ndim)
                    values[name] = result if result.dtype in (bool, float) else result.astype(float)
            except Exception as error:
                raise FormulaError(f"The formula {name!r} fails: {error}.") from error
        return values

    def apply_to_row(self, row: Values) -> Values:
        """The formulas' values in one evaluation. It is given twice, since `if` and `max` pass on a single row."""
        values = self.apply({name: np.stack([value, value]) for name, value in row.items()}, 1)
        return {name: values[name][0, ...] for name in self.by_name}

    def _arguments(self, name: str, existing: Iterable[str]) -> list[str]:
        formula = self.by_name[name]
        offered = [
            other
            for other in existing
            if other in formula.optional or (formula.takes_all and other not in self.on_request)
        ]
        return [*formula.names, *offered]


def accepted_text(
    name: str, expression: Expression, levels: Mapping[str, Levels], *, whole_table: bool
) -> str:
    """The text of a formula, if it suits the problem whose choices and labels have these `levels`."""
    if whole_table and expression.reductions:
        raise ValueError(
            f"With whole_table=True a formula applies to each row alone, so {name!r} cannot hold "
            f"{expression.reductions[0]!r}. Compute that in the simulator, and return it as an output."
        )
    for variable, constant in expression.equalities:
        if variable in levels and constant not in levels[variable].values:
            message = (
                f"The formula {name!r} compares {variable} with {constant!r}, which it never is: its values are "
                f"{levels[variable]}."
            )
            if not isinstance(expression.text, AcceptedText):
                raise ValueError(f"{message} Correct the formula.")
            warnings.warn(message, stacklevel=5)
    return AcceptedText(expression.text)


def _as_rows(value: np.ndarray, batch: tuple[int, ...]) -> np.ndarray:
    """With the leading axes as one. Integers become floats, because NumPy's integers overflow in silence."""
    curve = value.shape[len(batch) :]
    rows = np.broadcast_to(value, batch + curve, subok=True).reshape(-1, *curve)
    return rows.astype(float) if rows.dtype.kind in "iu" else rows


def _write(source: str | Callable) -> str | Plain:
    return str(source) if isinstance(source, str) else asdict(FunctionFormula(source).stored)


def _read(plain: str | Plain) -> str | StoredFunction:
    if isinstance(plain, str):
        return AcceptedText(plain)
    return StoredFunction(plain["function"], tuple(plain["names"]), plain["takes_all"])


Formula = Annotated[
    InstanceOf[str] | InstanceOf[StoredFunction] | Callable,
    expecting("a text or a function"),
    Stored(_write, _read),
]
