"""Text with marks such as {{ name }} in it. It comes out as it went in, but for its marks.

Jinja parses and fills it. Where Jinja's arithmetic differs from a formula's, the formula's holds.
"""

import io
import math
import re
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from jinja2 import StrictUndefined, TemplateSyntaxError, meta, nodes
from jinja2.parser import Parser
from jinja2.sandbox import SandboxedEnvironment

# Latin-1 decodes any bytes, so a deck in another code page passes through unchanged too.
_ENCODINGS = ("utf-8", "utf-16-le", "utf-16-be", "cp1252", "latin-1")
_REFUSED = (nodes.Getattr, nodes.Include, nodes.Import, nodes.FromImport, nodes.Extends, nodes.Macro)
_FUNCTIONS = {
    "range": range,
    "abs": abs,
    "sqrt": math.sqrt,
    "exp": math.exp,
    "log": math.log,
    "min": min,
    "max": max,
    "where": lambda condition, a, b: a if condition else b,
}
# A line with nothing but tags, the first of which may have begun on an earlier line.
_ONLY_TAGS = re.compile(r"(?=.*%\})(((?!\{[%{]).)*%\})?([\s\ufeff]*\{%((?!%\}).)*%\})*\s*")
_FIELD = re.compile(r"%[-+ #0]*(?P<width>\d*)(\.\d*)?[a-zA-Z]")  # as in %10.4f
_RAW = "If the braces belong to the deck, put them between {% raw %} and {% endraw %}."


class Template:
    """A text with marks. Its attribute `names` holds the variables that it reads.

    Args:
        text: the text, with its own line endings.
        origin: what error messages call it.
        encoding: that of the file which it came from.
    """

    def __init__(self, text: str, origin: str, encoding: str = "utf-8") -> None:
        self.text = text
        self.origin = origin
        self.encoding = encoding
        try:
            tree = _parsed(text)
            functions = {call.node.name for call in tree.find_all(nodes.Call)}  # type: ignore[attr-defined]
            self.names = meta.find_undeclared_variables(tree) - functions
        except TemplateSyntaxError as error:
            raise ValueError(f"Line {error.lineno} of {origin}: {error.message}\n{_RAW}") from None

    def filled(self, values: Mapping[str, Any]) -> str:
        """The text with the values in it. Raises ValueError rather than write a number wrongly."""
        try:
            return _JINJA.from_string(_parsed(self.text), _FUNCTIONS).render(values)
        except Exception as error:
            raise ValueError(f"A mark in {self.origin} cannot be filled: {error}") from None


def read_template(path: Path) -> Template:
    """The template in a file. Its encoding is the first in which the file has a mark."""
    if path.is_dir():
        raise ValueError(f"{path} is a folder. Name it under copy, and its decks under templates.")
    for encoding in _ENCODINGS:
        with suppress(UnicodeError):
            template = Template(path.read_bytes().decode(encoding), path.name, encoding)
            if template.names:
                return template
    raise ValueError(
        f"{path.name} has no mark. Write a variable as {{{{ name }}}}, or name the file under copy."
    )


class _Parser(Parser):
    """Parses as a formula does, and refuses what would run code or is probably not meant as a mark."""

    def parse_unary(self, with_filter: bool = True) -> nodes.Expr:
        """A power binds from the right, and before a sign: -3**2 is -9, where Jinja has 9."""
        base = super().parse_unary(with_filter)
        if self.stream.skip_if("pow"):
            return nodes.Pow(base, self.parse_unary(with_filter))
        return base

    def parse_or(self) -> nodes.Expr:
        """`a or 7` is true or false, and never 7."""
        node = super().parse_or()
        return nodes.Not(nodes.Not(node)) if isinstance(node, nodes.And | nodes.Or) else node

    def parse_call(self, node: nodes.Expr) -> nodes.Call:
        if getattr(node, "name", None) not in _FUNCTIONS:
            self.fail(f"a template cannot run code. It can call {', '.join(_FUNCTIONS)}")
        return super().parse_call(node)


def _parsed(text: str) -> nodes.Template:
    parser = _Parser(_JINJA, text)
    for number, kind, token in _JINJA.lex(text):
        if (kind, token) == ("variable_begin", "{{-"):
            parser.fail("{{- would drop the sign. Put a space before the minus", number)
    tree = parser.parse()
    for node in tree.find_all(_REFUSED):
        parser.fail("a template cannot run code or read files", node.lineno)
    lines = io.StringIO(text, newline="").readlines()
    for output in tree.find_all(nodes.Output):
        for part in output.nodes:
            if isinstance(part, nodes.TemplateData):
                part.data = _as_written(part, lines)
            elif not isinstance(part, nodes.Name) and not part.find(nodes.Name):
                parser.fail("this mark has no variable", part.lineno)
    return tree


def _as_written(part: nodes.TemplateData, lines: list[str]) -> str:
    """The text between two marks, with the line endings that Jinja took away, and without lines of tags alone."""
    written = ""
    for number, piece in enumerate(io.StringIO(part.data), part.lineno - 1):
        line = lines[number]
        if piece.strip() or not _ONLY_TAGS.fullmatch(line):
            written += piece.replace("\n", line.removeprefix(line.rstrip("\r\n")))
    return written


def _writable(value: Any) -> Any:
    if isinstance(value, tuple | list | complex) or (isinstance(value, float) and not math.isfinite(value)):
        raise ValueError(f"it gives {value}, which is not one finite number.")
    return value


def _fit(number: float, width: int) -> str:
    """The filter `fit`: exactly `width` characters, with as many digits as they hold, and at least three."""
    for digits in range(16, 2, -1):
        text = str(number) if isinstance(number, int) else f"{_writable(number):#.{digits}g}"
        text = re.sub("(e.)0", r"\1", text)
        if len(text) <= width:
            return text.rjust(width)
    raise ValueError(f"{number} does not fit into {width} characters.")


def _format(layout: Any, *values: Any) -> Any:
    """The filter `format`, which refuses to shift the next field or to write a number as zero."""
    for field, value in zip(_FIELD.finditer(layout.replace("%%", "")), values):
        text = field[0] % _writable(value)
        is_too_wide = field["width"] and len(text) > int(field["width"])
        is_lost = isinstance(value, float) and value and not float(text)
        if is_too_wide or is_lost:
            raise ValueError(
                f"{field[0]} writes {value} as {text}. For ten columns, write {{{{ x | fit(10) }}}}."
            )
    return layout % values


def _modulo(left: Any, right: Any) -> Any:
    if isinstance(left, str):
        return _format(left, *(right if isinstance(right, tuple) else [right]))
    return left % right


def _product(left: Any, right: Any) -> Any:
    if isinstance(left, str) or isinstance(right, str):  # Python would repeat the text
        raise ValueError("it multiplies a text. Put the product in parentheses, as in (2 * x) | fit(10).")
    return left * right


_JINJA = SandboxedEnvironment(
    undefined=StrictUndefined,
    keep_trailing_newline=True,
    finalize=_writable,
    comment_start_string="\r",  # Jinja never sees one, so there are no comments: scripts hold {#
)
_JINJA.globals.clear()
_JINJA.filters.update(fit=_fit, format=_format)
_JINJA.binop_table.update({"%": _modulo, "*": _product})
_JINJA.intercepted_binops = frozenset({"%", "*", "**"})  # left to itself, Jinja takes (-2)**x for -(2**x)
