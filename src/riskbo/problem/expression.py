"""A formula given as text. Python's parser reads it, and the tree is turned into NumPy calls: it is never executed."""

import ast
import keyword
import re
import warnings
from collections.abc import Callable, Mapping
from functools import reduce
from typing import Any

import numpy as np

MAX_LENGTH = 10_000  # characters
MAX_DEPTH = 200  # operations inside one another; a sum of 200 terms is that deep

# Every value has a last axis here: a curve's own, or one of length 1 for a number.
Term = Callable[[Mapping[str, Any]], Any]

_ARITHMETIC = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
}
_ORDER = {ast.Lt: np.less, ast.LtE: np.less_equal, ast.Gt: np.greater, ast.GtE: np.greater_equal}
_SYMBOLS = {ast.Lt: "<", ast.LtE: "<=", ast.Gt: ">", ast.GtE: ">="}
_EQUALITY = {ast.Eq: np.equal, ast.NotEq: np.not_equal}
_ELEMENTWISE = {"abs": np.abs, "sqrt": np.sqrt, "exp": np.exp, "log": np.log}
_EXTREMES = {"min": np.minimum, "max": np.maximum}
_REDUCTIONS: dict[str, Callable[..., Any]] = {"min": np.min, "max": np.max, "sum": np.sum, "mean": np.mean}
_FUNCTIONS = sorted({*_ELEMENTWISE, *_REDUCTIONS, "where"})
_HINTS = {ast.BitXor: "Write a power as **.", ast.BitAnd: "Write and.", ast.BitOr: "Write or."}

# An output may well be called yield or lambda, so Python's own words get a suffix before it parses them.
_RESERVED = sorted(set(keyword.kwlist) - {"and", "or", "not", "if", "else", "True", "False"})
_SUFFIX = "__name"
_QUOTED = r"""("[^"]*"|'[^']*')"""
_RESERVED_OR_QUOTED = re.compile(rf"{_QUOTED}|\b({'|'.join(_RESERVED)})\b")
_COMMENT_OR_QUOTED = re.compile(rf"{_QUOTED}|#[^\r\n]*")


class Expression:
    """Calling it with a dict of arrays gives its value.

    Attributes:
        names: those that it reads.
        comparisons: the wording of each of <, <=, > and >=.
        equalities: each name that it compares with a constant by == or !=, and that constant.
        reductions: the wording of each part that reads along a curve.
    """

    def __init__(self, text: str) -> None:
        if len(text) > MAX_LENGTH:
            raise ValueError(f"it has {len(text):,} characters, over the limit of {MAX_LENGTH:,}")
        self.text, self.names, self.comparisons = text, list[str](), list[str]()
        self.equalities, self.reductions = list[tuple[str, Any]](), list[str]()
        one_line = " ".join(_COMMENT_OR_QUOTED.sub(lambda found: found[1] or "", text).splitlines()).strip()
        self._source = _RESERVED_OR_QUOTED.sub(lambda found: found[1] or found[2] + _SUFFIX, one_line)
        self._term = self._compile(_parse(self._source), 0)

    def __call__(self, values: Mapping[str, Any]) -> Any:
        return self._term(values)

    def __reduce__(self) -> tuple:
        return Expression, (self.text,)

    def _compile(self, node: ast.expr, depth: int) -> Term:
        if depth > MAX_DEPTH:
            raise ValueError(f"it is over {MAX_DEPTH} operations deep; split it into several formulas")

        def term(child: ast.expr) -> Term:
            return self._compile(child, depth + 1)

        match node:
            case ast.Name():
                return self._name(node)
            case ast.Constant(value=bool() | int() | float() | str() as value):
                return _constant(value)
            case ast.BinOp(op=op) if type(op) in _ARITHMETIC:
                return _numeric(_ARITHMETIC[type(op)], term(node.left), term(node.right))
            case ast.UnaryOp(op=op) if type(op) in _ARITHMETIC:
                return _numeric(_ARITHMETIC[type(op)], term(node.operand))
            case ast.UnaryOp(op=ast.Not()):
                return _applied(_not, term(node.operand))
            case ast.BoolOp():
                return _folded(
                    _and if isinstance(node.op, ast.And) else _or, [term(value) for value in node.values]
                )
            case ast.Compare() if all(type(op) in _ORDER | _EQUALITY for op in node.ops):
                sides = [node.left, *node.comparators]
                terms = [term(side) for side in sides]
                self._note_comparisons(node.ops, sides)
                return _comparison(node.ops, terms)
            case ast.Call(func=ast.Name(id=name), keywords=[]):
                self.reductions += [self._spelling(node)] * (name in _REDUCTIONS and len(node.args) == 1)
                return _call(name, [term(argument) for argument in node.args])
            case ast.Subscript():
                self.reductions.append(self._spelling(node))
                return _part(term(node.value), node.slice)
        hint = _HINTS.get(type(getattr(node, "op", None)), "")  # type: ignore[arg-type]
        hint = "Write where(condition, a, b)." if isinstance(node, ast.IfExp) else hint
        raise ValueError(f"a formula cannot hold {self._spelling(node)!r:.80}. {hint}".rstrip(". "))

    def _note_comparisons(self, operators: list[ast.cmpop], sides: list[ast.expr]) -> None:
        for operator, a, b in zip(operators, sides, sides[1:]):
            if type(operator) in _ORDER:
                self.comparisons.append(f"{self._spelling(a)} {_SYMBOLS[type(operator)]} {self._spelling(b)}")
            for name, constant in ((a, b), (b, a)) if type(operator) in _EQUALITY else ():
                if isinstance(name, ast.Name) and isinstance(constant, ast.Constant):
                    self.equalities.append((self._spelling(name), constant.value))

    def _name(self, node: ast.Name) -> Term:
        name = self._spelling(node)  # the parser's own spelling turns a micro sign into a Greek mu
        if name not in self.names:
            self.names.append(name)
        return lambda values: values[name]

    def _spelling(self, node: ast.expr) -> str:
        return self._source.encode()[node.col_offset : node.end_col_offset].decode().replace(_SUFFIX, "")


def _parse(source: str) -> ast.expr:
    try:
        with warnings.catch_warnings(action="ignore"):
            return ast.parse(source, mode="eval").body
    except SyntaxError as error:
        before = source[: error.offset or None].replace(_SUFFIX, "")
        raise ValueError(f"bad syntax ({error.msg}) at {before[-40:]!r}") from None
    except (ValueError, RecursionError, MemoryError):
        raise ValueError(
            "bad syntax: it is nested too deeply, or holds a character that is no text"
        ) from None


def _constant(value: bool | int | float | str) -> Term:
    if type(value) is int and abs(value) > 1e300:
        raise ValueError("it holds a number that is too large")
    array = np.array([value], {int: float, str: object}.get(type(value)))
    return lambda _: array


def _applied(function: Callable[..., Any], *terms: Term) -> Term:
    return lambda values: function(*(term(values) for term in terms))


def _numeric(function: Callable[..., Any], *terms: Term) -> Term:
    """True and False count as 1 and 0, where NumPy would take a sum of them for `or`."""
    return _applied(lambda *arrays: function(*(a.astype(float, copy=False) for a in arrays)), *terms)


def _folded(function: Callable[..., Any], terms: list[Term]) -> Term:
    return lambda values: reduce(function, (term(values) for term in terms))


def _comparison(operators: list[ast.cmpop], sides: list[Term]) -> Term:
    """a < b < c means a < b and b < c."""
    tests = [(_ORDER | _EQUALITY)[type(operator)] for operator in operators]

    def compare(*arrays: Any) -> Any:
        return reduce(
            _and, (_unless_undefined(test(a, b), a, b) for test, a, b in zip(tests, arrays, arrays[1:]))
        )

    return _applied(compare, *sides)


def _unless_undefined(result: Any, *operands: Any) -> Any:
    """NaN wherever an operand is. NumPy would call log(-1) > 0 false, and so hide that it is undefined."""
    undefined = [np.isnan(np.asarray(operand)) for operand in operands if operand.dtype == float]
    if not any(part.any() for part in undefined):
        return result
    return np.where(reduce(np.logical_or, undefined), np.nan, result)


def _not(a: Any) -> Any:
    return _unless_undefined(np.logical_not(a), a)


def _and(a: Any, b: Any) -> Any:
    """False if either is, even if the other is undefined."""
    both = np.logical_and(a, b)
    marked = _unless_undefined(both, a, b)
    return both if marked is both else np.where(both, marked, 0.0)


def _or(a: Any, b: Any) -> Any:
    return _not(_and(_not(a), _not(b)))


def _call(name: str, terms: list[Term]) -> Term:
    if name in _ELEMENTWISE and len(terms) == 1:
        return _numeric(_ELEMENTWISE[name], *terms)
    if name in _EXTREMES and len(terms) > 1:
        return _folded(_EXTREMES[name], terms)
    if name in _REDUCTIONS and len(terms) == 1:
        return _applied(lambda curve: _REDUCTIONS[name](curve, axis=-1, keepdims=True), *terms)
    if name == "where" and len(terms) == 3:
        return _applied(
            lambda condition, a, b: _unless_undefined(np.where(condition, a, b), condition), *terms
        )
    if name in _FUNCTIONS:
        raise ValueError(f"{name} cannot take {len(terms)} arguments")
    raise ValueError(f"the function {name!r} is unknown; there are {', '.join(_FUNCTIONS)}")


def _part(curve: Term, index: ast.expr) -> Term:
    """curve[3] or curve[3:10], counted as Python does."""
    if isinstance(index, ast.Slice):
        places: Any = slice(*(end and _whole(end) for end in (index.lower, index.upper, index.step)))
    else:
        places = [_whole(index)]
    return _applied(lambda values: values[..., places], curve)


def _whole(node: ast.expr) -> int:
    match node:
        case ast.Constant(value=int() as value):
            return value
        case ast.UnaryOp(op=ast.USub(), operand=ast.Constant(value=int() as value)):
            return -value
    raise ValueError("a place in a curve must be a whole number")
