"""A formula given as text. Python's parser reads it, and the tree is turned into NumPy calls: it is never executed.

Every array here has a last axis: a curve's own, or one of length 1 for a number. NaN stands for an undefined truth.
"""

import ast
import keyword
import re
import warnings
from collections.abc import Callable, Mapping
from functools import partial, reduce
from operator import itemgetter
from typing import Any

import numpy as np

from riskbo.problem.levels import as_array

MAX_LENGTH = 10_000  # characters
MAX_DEPTH = 200  # operations inside one another; a sum of 200 terms is that deep

_ARITHMETIC = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
}
_ORDER = {ast.Lt: "<", ast.LtE: "<=", ast.Gt: ">", ast.GtE: ">="}
_COMPARISONS = {
    ast.Lt: np.less,
    ast.LtE: np.less_equal,
    ast.Gt: np.greater,
    ast.GtE: np.greater_equal,
    ast.Eq: np.equal,
    ast.NotEq: np.not_equal,
}
_EXTREMES = {"min": np.minimum, "max": np.maximum}
_GRAMMAR = (
    "It may hold + - * /, a power as **, comparisons, and, or, not; abs, sqrt, exp and log; where(condition, a, b); "
    "min and max of several values; and min, max, sum, mean, [3] and [3:10] of a curve"
)

# An output may well be called yield or lambda, so Python's own words get a suffix before it parses them.
_RESERVED = set(keyword.kwlist) - {"and", "or", "not", "if", "else", "True", "False"}
_SUFFIX = "__name"
_QUOTED_COMMENT_OR_WORD = re.compile(r""""[^"]*"|'[^']*'|#[^\r\n]*|\w+""")


class Expression:
    """Calling it with a dict of arrays, each with `ndim` leading axes, gives its value.

    Attributes:
        names: those that it reads.
        comparisons: the wording of each of <, <=, > and >=, in the order in which they are evaluated.
        equalities: each name that it compares with a constant by == or !=, and that constant.
        reductions: the wording of each part that reads along a curve.
    """

    optional = ()
    takes_all = False

    def __init__(self, text: str) -> None:
        if len(text) > MAX_LENGTH:
            raise ValueError(f"it has {len(text):,} characters, over the limit of {MAX_LENGTH:,}")
        self.text = text
        self.names: list[str] = []
        self.comparisons: list[str] = []
        self.equalities: list[tuple[str, Any]] = []
        self.reductions: list[str] = []
        self._source = " ".join(_QUOTED_COMMENT_OR_WORD.sub(_for_python, text).splitlines()).strip()
        self._term = self._compile(_parse(self._source), 0)

    def __call__(self, values: Mapping[str, np.ndarray], ndim: int) -> np.ndarray:
        result = self._term({name: v if v.ndim > ndim else v[..., None] for name, v in values.items()})
        result = result.reshape((1,) * (ndim + 1 - result.ndim) + result.shape)
        return result[..., 0] if result.shape[-1] == 1 else result

    def __reduce__(self) -> tuple:
        return Expression, (self.text,)

    def _compile(self, node: ast.expr, depth: int) -> Callable:
        """A function of the dict of arrays."""
        if depth > MAX_DEPTH:
            raise ValueError(f"it is over {MAX_DEPTH} operations deep; split it into several formulas")
        if isinstance(node, ast.Name):
            self.names.append(self._spelling(node))  # the parser's own spelling turns a micro sign into a mu
            return itemgetter(self.names[-1])
        function, operands = self._operation(node)
        terms = [self._compile(operand, depth + 1) for operand in operands]
        if isinstance(node, ast.Compare):
            for operator, a, b in zip(node.ops, operands, operands[1:]):
                self._note_comparison(type(operator), a, b)
        return lambda values: function(*[term(values) for term in terms])

    def _operation(self, node: ast.expr) -> tuple[Callable, list[ast.expr]]:
        """The function of arrays that a node stands for, and its operands."""
        match node:
            case ast.Constant(int() | float() | str() as value):
                return as_array([value]).copy, []
            case ast.BinOp(a, operator, b) if type(operator) in _ARITHMETIC:
                return partial(_on_floats, _ARITHMETIC[type(operator)]), [a, b]
            case ast.UnaryOp(operator, a) if type(operator) in _ARITHMETIC:
                return partial(_on_floats, _ARITHMETIC[type(operator)]), [a]
            case ast.UnaryOp(ast.Not(), a):
                return _not, [a]
            case ast.BoolOp(operator, operands):
                return partial(_fold, _and if isinstance(operator, ast.And) else _or), operands
            case ast.Compare(first, operators, others) if set(map(type, operators)) <= _COMPARISONS.keys():
                return partial(_compare, operators), [first, *others]
            case ast.Call(ast.Name("abs" | "sqrt" | "exp" | "log" as name), [a], []):
                return partial(_on_floats, getattr(np, name)), [a]
            case ast.Call(ast.Name("min" | "max" | "sum" | "mean" as name), [curve], []):
                self.reductions.append(self._spelling(node))
                return partial(getattr(np, name), axis=-1, keepdims=True), [curve]
            case ast.Call(ast.Name(name), [_, *_] as operands, []) if name in _EXTREMES:
                return partial(_fold, _EXTREMES[name]), operands
            case ast.Call(ast.Name("where"), [_, _, _] as operands, []):
                return _where, operands
            case ast.Subscript(curve, index):
                self.reductions.append(self._spelling(node))
                return itemgetter((..., _places(index))), [curve]
        raise ValueError(f"a formula cannot hold {self._spelling(node)!r:.80}. {_GRAMMAR}")

    def _note_comparison(self, operator: type, a: ast.expr, b: ast.expr) -> None:
        match a, b:
            case _ if operator in _ORDER:
                self.comparisons.append(f"{self._spelling(a)} {_ORDER[operator]} {self._spelling(b)}")
            case (ast.Name() as name, ast.Constant(value)) | (ast.Constant(value), ast.Name() as name):
                self.equalities.append((self._spelling(name), value))

    def _spelling(self, node: ast.expr) -> str:
        return self._source.encode()[node.col_offset : node.end_col_offset].decode().replace(_SUFFIX, "")


def _for_python(found: re.Match) -> str:
    if found[0].startswith("#"):
        return ""
    return found[0] + _SUFFIX if found[0] in _RESERVED else found[0]


def _parse(source: str) -> ast.expr:
    try:
        with warnings.catch_warnings(action="ignore"):
            return ast.parse(source, mode="eval").body
    except SyntaxError as error:
        before = source[: error.offset or None].replace(_SUFFIX, "")
        raise ValueError(f"bad syntax ({error.msg}) at {before[-40:]!r}") from None
    except (RecursionError, MemoryError):
        raise ValueError("bad syntax: it is nested too deeply") from None


def _places(index: ast.expr) -> Any:
    """Of curve[3] or curve[3:10], counted as Python does."""
    if isinstance(index, ast.Slice):
        return slice(*(end and _whole(end) for end in (index.lower, index.upper, index.step)))
    return [_whole(index)]


def _whole(node: ast.expr) -> int:
    match node:
        case ast.Constant(int(value)):
            return value
        case ast.UnaryOp(ast.USub(), ast.Constant(int(value))):
            return -value
    raise ValueError("a place in a curve must be a whole number")


def _on_floats(function: Callable, *operands: Any) -> Any:
    """True and False count as 1 and 0, where NumPy would take a sum of them for `or`."""
    return function(*(operand.astype(float, copy=False) for operand in operands))


def _fold(function: Callable, *operands: Any) -> Any:
    return reduce(function, operands)


def _compare(operators: list[ast.cmpop], *sides: Any) -> Any:
    """a < b < c means a < b and b < c."""
    pairs = zip(operators, sides, sides[1:])
    return reduce(_and, [_unless_undefined(_COMPARISONS[type(op)](a, b), a, b) for op, a, b in pairs])


def _unless_undefined(result: Any, *operands: Any) -> Any:
    """NaN wherever an operand is. NumPy would call log(-1) > 0 false, and so hide that it is undefined."""
    for operand in operands:
        if operand.dtype == float and (undefined := np.isnan(np.asarray(operand))).any():
            result = np.where(undefined, np.nan, result)
    return result


def _where(condition: Any, a: Any, b: Any) -> Any:
    return _unless_undefined(np.where(condition, a, b), condition)


def _not(a: Any) -> Any:
    return _unless_undefined(np.logical_not(a), a)


def _and(a: Any, b: Any) -> Any:
    """False if either is, even if the other is undefined."""
    both = np.logical_and(a, b)
    marked = _unless_undefined(both, a, b)
    return both if marked is both else np.where(both, marked, 0.0)


def _or(a: Any, b: Any) -> Any:
    return _not(_and(_not(a), _not(b)))
