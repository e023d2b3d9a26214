"""By how much a true-or-false formula is true.

A formula that is false in every sample gives a search no slope, but its comparisons do. The *margin* of a > b is
(a - b) / scale. That of `and` is the least of its parts' margins, that of `or` the largest, and `not` changes the
sign. To find them, the formula is run on arrays that do this in place of NumPy's comparisons, so texts and functions
are served alike.
"""

from collections.abc import Collection
from contextlib import suppress
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from riskbo.problem.formulas import FormulaError, Formulas, Values

CERTAIN = 1e3  # the margin of a truth that comes from no comparison
_DIRECTIONS = {np.greater: 1, np.greater_equal: 1, np.less: -1, np.less_equal: -1}
_LOGIC: dict[Any, Any] = {
    **dict.fromkeys((np.logical_and, np.bitwise_and), np.minimum),
    **dict.fromkeys((np.logical_or, np.bitwise_or), np.maximum),
    **dict.fromkeys((np.logical_not, np.invert), np.negative),
}


@dataclass
class Trace:
    """One run of the formulas. `scales` are those of the comparisons in their order; if empty, each takes its own."""

    scales: list[float]
    comparisons: list[tuple[str, np.ndarray]] = field(default_factory=list)  # each one's formula and margin
    margins: Values = field(default_factory=dict)  # of the formulas that have one
    formula: str = ""
    jumps: bool = False  # whether a truth that comes from no comparison takes part

    def compared(self, difference: np.ndarray) -> np.ndarray:
        if len(self.scales) == len(self.comparisons):
            finite = difference[np.isfinite(difference)]
            spread = np.ptp(np.quantile(finite, [0.25, 0.75])) if finite.size else 0
            self.scales.append(float(spread) or 1.0)
        margin = difference / self.scales[len(self.comparisons)]
        self.comparisons.append((self.formula, margin))
        return margin


_running: ContextVar[Trace] = ContextVar("trace")


def trace(
    formulas: Formulas, values: Values, ndim: int, names: Collection[str], scales: list[float]
) -> Trace:
    """The margins of the formulas `names`, whose plain `values` are known. Each has the sign of its formula's truth."""
    found = Trace(list(scales))
    traced: Values = {name: value.view(_Numbers) for name, value in values.items() if name not in formulas}
    token = _running.set(found)
    with suppress(FormulaError):  # a function that does more with a truth than `_Margins` can has no margin
        for name in formulas.by_name:
            if name not in names:
                continue
            found.formula = name
            traced = formulas.apply(traced, ndim, [name])
            if isinstance(margin := traced[name], _Margins):
                size = np.abs(np.asarray(margin)).clip(np.finfo(float).tiny, CERTAIN)
                truth = values[name]
                found.margins[name] = np.where(truth == 1, size, np.where(truth == 0, -size, np.nan))
    _running.reset(token)
    return found


class _Numbers(np.ndarray):
    """Comparing them gives `_Margins`."""

    def __array_ufunc__(
        self, ufunc: np.ufunc, method: str, *inputs: Any, out: Any = None, **options: Any
    ) -> Any:
        if ufunc in _DIRECTIONS and method == "__call__":
            a, b = (np.asarray(_plain(side), float) for side in inputs)
            return _running.get().compared(np.asarray(_DIRECTIONS[ufunc] * (a - b))).view(_Margins)
        if ufunc in _LOGIC and any(isinstance(side, _Margins) for side in inputs):
            options.pop("dtype", None)
            options.pop("where", None)
            margins = getattr(_LOGIC[ufunc], method)(*map(_as_margin, inputs), **options)
            return np.asarray(margins).view(_Margins)
        return np.asarray(getattr(ufunc, method)(*map(_plain, inputs), **options)).view(_Numbers)

    def __array_function__(self, function: Any, types: Any, arguments: Any, options: Any) -> Any:
        if function in (np.all, np.any, np.broadcast_to):
            return super().__array_function__(function, types, arguments, options)
        result = function(*_plain(arguments), **{key: _plain(value) for key, value in options.items()})
        return result.view(_Numbers) if isinstance(result, np.ndarray) else result


class _Margins(_Numbers):
    """Truths, held as their margins. Anything but logic sees True and False."""

    def astype(self, dtype: Any, *arguments: Any, **options: Any) -> Any:  # type: ignore[override]
        return self if dtype is bool else _plain(self).astype(dtype).view(_Numbers)


def _plain(value: Any) -> Any:
    if isinstance(value, list | tuple):
        return type(value)(map(_plain, value))
    if isinstance(value, _Margins):
        return np.asarray(value) > 0
    return np.asarray(value) if isinstance(value, _Numbers) else value


def _as_margin(value: Any) -> np.ndarray:
    if isinstance(value, _Margins):
        return np.asarray(value)
    _running.get().jumps = True
    return np.where(_plain(value), CERTAIN, -CERTAIN)
