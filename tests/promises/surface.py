"""What a checkout offers to programs. `python surface.py CHECKOUT` prints it, for a release to record.

A release offers what is in an `__all__`, and what its notebooks and the users' pages of its manual import.
"""

import ast
import importlib
import inspect
import json
import re
import sys
from pathlib import Path

PACKAGES = ("rhokg", "riskbo", "riskbench")


def parameters(function):
    """Each parameter's name, kind, and whether it may be left out."""
    found = inspect.signature(function).parameters.values()
    return [f"{p.name} {p.kind.name} {'required' if p.default is p.empty else 'optional'}" for p in found]


def describe(thing):
    """A function's parameters, a class's with its public members, or None for a value."""
    thing = getattr(thing, "py_func", thing)
    if not inspect.isclass(thing):
        return (
            {"()": parameters(thing)}
            if callable(thing) and inspect.isroutine(inspect.unwrap(thing))
            else None
        )
    ours = [kind for kind in thing.__mro__ if kind.__module__.startswith(PACKAGES)]
    names = {name for kind in ours for name in vars(kind) if not name.startswith("_")}
    members = {name: describe(getattr(thing, name)) for name in sorted(names)}
    builtin = issubclass(thing, Exception) or getattr(thing, "_is_protocol", False)
    return members if builtin or not ours else members | {"()": parameters(thing)}


def shown_code(checkout):
    """Each notebook's code, and each example of the users' pages."""
    for path in sorted(checkout.glob("notebooks/*/*.ipynb")):
        cells = [cell for cell in json.loads(path.read_text())["cells"] if cell["cell_type"] == "code"]
        yield "\n".join(re.sub(r"(?m)^%.*", "", "".join(cell["source"])) for cell in cells)
    for path in [checkout / "README.md", *sorted(checkout.glob("docs/*.md"))]:
        if path.name != "developing.md":
            yield from re.findall(r"```python\n(.*?)```", path.read_text(), re.DOTALL)


def imported_names(code):
    """The (module, name) that code imports from riskbo, or reads from a module that it has imported."""
    nodes = list(ast.walk(ast.parse(code)))
    for node in nodes:
        if isinstance(node, ast.ImportFrom) and node.module.startswith(PACKAGES):
            for alias in node.names:
                yield node.module, alias.name
                thing = getattr(__import__(node.module, fromlist=[alias.name]), alias.name)
                for use in nodes if inspect.ismodule(thing) else ():
                    owner = getattr(getattr(use, "value", None), "id", None)
                    named = isinstance(use, ast.Attribute) and owner == (alias.asname or alias.name)
                    if named and hasattr(thing, use.attr):
                        yield thing.__name__, use.attr


def mapped_names(checkout):
    """The (module, name) to which the README's map of the paper links."""
    for name, path in re.findall(r"\[`(\w+)`\]\(src/(\S+)\.py\)", (checkout / "README.md").read_text()):
        module = path.replace("/", ".").removesuffix(".__init__")
        if hasattr(importlib.import_module(module), name):  # and it is no method
            yield module, name


def modules(checkout):
    offered = {pair for code in shown_code(checkout) for pair in imported_names(code)}
    for path in (checkout / "src").rglob("*.py"):
        name = ".".join(path.relative_to(checkout / "src").with_suffix("").parts).removesuffix(".__init__")
        if "__all__" in path.read_text():
            offered |= {(name, item) for item in getattr(importlib.import_module(name), "__all__", ())}
    pages = "".join(path.read_text() for path in checkout.glob("docs/*.md"))
    for name in ("riskbo.plots", "riskbo.diagnostics"):  # the manual offers these whole
        assert name.removeprefix("riskbo") in pages
        held = vars(importlib.import_module(name)).items()
        offered |= {(name, n) for n, v in held if getattr(v, "__module__", "") == name and n[0] != "_"}
    found = {}
    for module, name in sorted(mapped_names(checkout)):  # a link shows a name, and no way to call it
        found.setdefault(module, {})[name] = None
    for module, name in sorted(offered):
        found.setdefault(module, {})[name] = describe(getattr(importlib.import_module(module), name))
    return found


def make_targets(checkout):
    text = (checkout / "Makefile").read_text()
    return re.findall(r"^([a-z]+):", text, re.MULTILINE) + sorted(set(re.findall(r"\$\(([A-Z_]+)\)", text)))


def notebook_parameters(checkout):
    return {
        str(path.relative_to(checkout)): re.findall(r"^(\w+) =", "".join(cell["source"]), re.MULTILINE)
        for path in sorted(checkout.glob("notebooks/*/*.ipynb"))
        for cell in json.loads(path.read_text())["cells"]
        if "parameters" in cell["metadata"].get("tags", [])
    }


if __name__ == "__main__":
    root = Path(sys.argv[1])
    sys.path.insert(0, str(root / "src"))
    print(
        json.dumps(
            {"modules": modules(root), "make": make_targets(root), "notebooks": notebook_parameters(root)}
        )
    )
