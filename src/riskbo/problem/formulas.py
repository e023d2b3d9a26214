"""The user's formulas: cheap, known functions of outputs, variables and earlier formulas.

They are applied to dicts of arrays. All arrays have the same `ndim` leading axes, which broadcast against each other.
A curve has one more axis, the last.
"""

import inspect
from collections.abc import Callable, Collection, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from riskbo.problem.expression import Expression
from riskbo.utils.sampling import evenly_spaced

Values = dict[str, np.ndarray]
_NUDGES = (-0.1, 0.1)  # relative changes that make more rows from one, to see whether a function mixes them
_TRIED_ALONE = 5  # rows of a batch
_EXACT_FLOAT = 2**53  # whole numbers under it are floats too
_BROADCASTING = (
    "A function gets arrays, with a curve along the last axis: write np.maximum(a, b), np.where and curve.max(-1), "
    "not max, if or curve.max(). Each row is another outcome, so none may depend on the others."
)
_PROBE = 2  # rows on which a function is tried, to see how it combines numbers with curves


class FormulaError(ValueError):
    """A formula cannot be applied to the outputs that the simulator gave."""


@dataclass(frozen=True)
class StoredFunction:
    """What a study file keeps of a function: its name, and the names that it reads."""

    function: str
    names: tuple[str, ...]
    takes_all: bool


class TextFormula:
    takes_all, optional = False, ()

    def __init__(self, text: str) -> None:
        self.expression = Expression(text)
        self.names = tuple(self.expression.names)

    def __call__(self, values: Values, ndim: int) -> np.ndarray:
        result = self.expression({k: v if v.ndim > ndim else v[..., None] for k, v in values.items()})
        result = result.reshape((1,) * (ndim + 1 - result.ndim) + result.shape)
        return result[..., 0] if result.shape[-1] == 1 else result


class FunctionFormula:
    """The function gets a flat batch: a number as an array of N, and a curve of length T as N x T."""

    def __init__(self, function: Callable[..., Any] | StoredFunction) -> None:
        self.function, self.optional = function, tuple[str, ...]()
        if isinstance(function, StoredFunction):
            self.stored = function
        else:
            parameters = inspect.signature(function).parameters.values()
            if any(p.kind in (p.POSITIONAL_ONLY, p.VAR_POSITIONAL) for p in parameters):
                raise ValueError("it must take its arguments by name")
            named = [p for p in parameters if p.kind is not p.VAR_KEYWORD]
            required = tuple(p.name for p in named if p.default is p.empty)
            self.optional = tuple(p.name for p in named if p.default is not p.empty)
            title = getattr(function, "__name__", type(function).__name__)
            self.stored = StoredFunction(title, required, len(named) < len(parameters))
        self.names, self.takes_all = self.stored.names, self.stored.takes_all

    def __call__(self, values: Values, ndim: int) -> np.ndarray:
        batch = np.broadcast_shapes((1,) * ndim, *(value.shape[:ndim] for value in values.values()))
        flat = {name: _flattened(value, batch) for name, value in values.items()}
        result = self._on_rows(flat, int(np.prod(batch)))
        return result.reshape(batch + result.shape[1:])

    def _on_rows(self, values: Values, count: int) -> np.ndarray:
        if self._scales_curves(values):
            values = {name: value.reshape(count, -1) for name, value in values.items()}
        result = np.asanyarray(self._without_overflow(values))
        result = np.broadcast_to(result, count) if result.ndim == 0 else result
        if len(result) != count or result.ndim > 2:
            raise ValueError(f"it gave the shape {result.shape} for arrays of length {count}")
        return result[:, 0] if result.shape[1:] == (1,) else result

    def _without_overflow(self, values: Values) -> Any:
        """NumPy's integers overflow in silence. So they come as floats, unless the function needs them, as to index."""
        function: Any = self.function
        floats = {
            name: value.astype(float)
            for name, value in values.items()
            if value.dtype.kind == "i" and (np.abs(np.asarray(value)) < _EXACT_FLOAT).all()
        }
        with suppress(*(TypeError, IndexError, ValueError) * bool(floats)):
            return function(**values | floats)
        return function(**values)

    def _scales_curves(self, values: Values) -> bool:
        """Whether it writes `number * curve`, which broadcasts only if numbers come as columns (N x 1)."""
        lengths = {value.shape[1] for value in values.values() if value.ndim > 1}
        if not lengths:
            return False
        rows = np.zeros(min(set(range(_PROBE, _PROBE + len(lengths) + 1)) - lengths), int)
        try:
            self.function(**{name: value[rows] for name, value in values.items()})  # type: ignore[operator]
        except ValueError:
            return True
        return False


class Formulas:
    """The formulas of a problem, in their order.

    `variables` are the decisions' and the environment's names. A formula gets those `on_request` only by naming them.
    """

    on_request: frozenset[str] = frozenset()

    def __init__(
        self, given: Mapping[str, Any], variables: Collection[str], on_request: Collection[str] = ()
    ) -> None:
        self.variables, self.on_request = {*variables, *on_request}, frozenset(on_request)
        self.by_name = {name: _formula(name, source) for name, source in given.items()}
        names = list(given)
        for place, (name, formula) in enumerate(self.by_name.items()):
            if later := [other for other in formula.names if other in names[place:]]:
                raise ValueError(self._out_of_order(name, later[0]))

    def __contains__(self, name: object) -> bool:
        return name in self.by_name

    def __bool__(self) -> bool:
        return bool(self.by_name)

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
        found, names = dict.fromkeys(wanted), list(self.by_name)
        for place, (name, formula) in reversed(list(enumerate(self.by_name.items()))):
            if name in found:
                existing = [*available, *sorted(self.variables), *names[:place]]
                found |= dict.fromkeys(self._arguments(formula, existing))
        return list(found)

    def wording(self, name: str, place: int) -> str:
        """Of a formula's comparison, by its place among them."""
        texts = self.texts()[name].comparisons if name in self.texts() else []
        return texts[place] if place < len(texts) else f"comparison {place + 1} of {name}"

    def outputs(self, wanted: Iterable[str], available: Collection[str] = ()) -> list[str]:
        """The simulator's outputs among `needs`."""
        needed = self.needs(wanted, available)
        return [name for name in needed if name not in self.variables and name not in self]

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
            arguments = {key: values[key] for key in self._arguments(formula, values)}
            try:
                with np.errstate(all="ignore"):
                    result = formula(arguments, ndim)
                    values[name] = result if result.dtype in (bool, float) else result.astype(float)
            except Exception as error:
                hint = f" Does it broadcast? {_BROADCASTING}" if isinstance(formula, FunctionFormula) else ""
                raise FormulaError(f"The formula {name!r} fails: {error!s:.300}.{hint}") from error
        return values

    def apply_to_row(self, row: Values) -> Values:
        """The formulas' values in one evaluation."""
        rows = [row, *({name: _nudged(value, by) for name, value in row.items()} for by in _NUDGES)]
        values = self.apply_to_rows({name: np.stack([each[name] for each in rows]) for name in row})
        return {name: values[name][0, ...] for name in self.by_name}

    def apply_to_rows(self, batch: Values) -> Values:
        """`apply` along one axis. A function must give the same for the batch as for a row alone."""
        together, count = self.apply(batch, 1), max(map(len, batch.values()))
        functions = [name for name, formula in self.by_name.items() if isinstance(formula, FunctionFormula)]
        for place in evenly_spaced(count, _TRIED_ALONE) if functions else ():
            alone = self.apply({name: value[[place % len(value)]] for name, value in batch.items()}, 1)
            for name in functions:
                mine, batched = alone[name][0], together[name][place % len(together[name])]
                size = np.abs(np.nan_to_num(together[name] * 1.0, posinf=0, neginf=0)).max()
                if mine.shape != batched.shape or not np.allclose(mine, batched, 1e-6, 1e-9 * size, True):
                    raise FormulaError(f"The formula {name!r} does not broadcast. {_BROADCASTING}")
        return together

    def texts(self) -> dict[str, Expression]:
        return {name: each.expression for name, each in self.by_name.items() if isinstance(each, TextFormula)}

    def _arguments(self, formula: TextFormula | FunctionFormula, existing: Iterable[str]) -> list[str]:
        offered = [
            name
            for name in existing
            if name in formula.optional or (formula.takes_all and name not in self.on_request)
        ]
        return [*formula.names, *offered]

    def _out_of_order(self, name: str, later: str) -> str:
        reached = {later}
        for _ in self.by_name:
            reached |= {n for other in reached if other in self for n in self.by_name[other].names}
        if name in reached:
            through = "" if later == name else f", through {later!r}"
            return f"The formula {name!r} reads itself{through}, which is a cycle. Rename it, or break the cycle."
        return f"The formula {name!r} reads {later!r}, which comes after it. Put {later!r} first."


def _formula(name: str, source: Any) -> TextFormula | FunctionFormula:
    if not (isinstance(source, str | StoredFunction) or callable(source)):
        raise TypeError(f"The formula {name!r} must be a text or a function, not {source!r:.80}.")
    try:
        return TextFormula(source) if isinstance(source, str) else FunctionFormula(source)
    except ValueError as error:
        raise ValueError(f"The formula {name!r} cannot be used: {error}.") from None


def _flattened(value: np.ndarray, batch: tuple[int, ...]) -> np.ndarray:
    """A copy, so that a function which writes into its arguments harms nothing."""
    curve = value.shape[len(batch) :]
    return np.broadcast_to(value, batch + curve, subok=True).copy().reshape(-1, *curve)


def _nudged(value: np.ndarray, by: float) -> np.ndarray:
    """Unevenly along a curve, so that what cancels in one row does not in all."""
    shares = np.linspace(1, 2, value.size).reshape(value.shape)
    return value * (1 + by * shares) if value.dtype == float else value
