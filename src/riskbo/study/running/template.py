"""Text with marks such as {{ name }} in it. Jinja fills it, with arithmetic, filters, `if` and `for`."""

from collections.abc import Mapping
from typing import Any

from jinja2 import StrictUndefined, TemplateSyntaxError, meta, nodes
from jinja2.sandbox import SandboxedEnvironment

_REFUSED = (nodes.Getattr, nodes.Include, nodes.Import, nodes.FromImport, nodes.Extends, nodes.Macro)


class Template:
    """A `text` with marks, and its `origin` for error messages. `names` are the variables that it reads."""

    def __init__(self, text: str, origin: str) -> None:
        self.text = text
        self.origin = origin
        try:
            tree = self._jinja().parse(text)
            self.names = meta.find_undeclared_variables(tree)
        except TemplateSyntaxError as error:
            raise ValueError(f"Line {error.lineno} of {origin}: {error.message}") from None
        calls = [call for call in tree.find_all(nodes.Call) if getattr(call.node, "name", "") != "range"]
        for node in (*tree.find_all(_REFUSED), *calls):
            raise ValueError(f"Line {node.lineno} of {origin}: a template cannot run code or read files.")

    def filled(self, values: Mapping[str, Any]) -> str:
        return self._jinja().from_string(self.text).render(values)

    def _jinja(self) -> SandboxedEnvironment:
        jinja = SandboxedEnvironment(
            undefined=StrictUndefined,
            keep_trailing_newline=True,
            trim_blocks=True,
            newline_sequence="\r\n" if "\r\n" in self.text else "\n",
            comment_start_string="\0",  # scripts hold {#, and a deck has comments of its own
        )
        jinja.globals = {"range": range}
        return jinja
