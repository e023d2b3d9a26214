"""What a checkout offers to programs. `python surface.py CHECKOUT` prints it, for a release to record."""

import ast
import importlib
import inspect
import json
import re
import sys
from pathlib import Path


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
    ours = [kind for kind in thing.__mro__ if kind.__module__.startswith("riskbo")]
    names = {name for kind in ours for name in vars(kind) if not name.startswith("_")}
    members = {name: describe(getattr(thing, name)) for name in sorted(names)}
    builtin = issubclass(thing, Exception) or getattr(thing, "_is_protocol", False)
    return members if builtin or not ours else members | {"()": parameters(thing)}


def defined_names(path):
    for node in ast.parse(path.read_text()).body:
        if isinstance(node, ast.FunctionDef | ast.ClassDef):
            yield node.name
        elif isinstance(node, ast.Assign | ast.AnnAssign):
            targets = node.targets if isinstance(node, ast.Assign) else [node.target]
            yield from (n.id for target in targets for n in ast.walk(target) if isinstance(n, ast.Name))


def modules(checkout):
    found = {}
    for path in sorted((checkout / "src").rglob("*.py")):
        name = ".".join(path.relative_to(checkout / "src").with_suffix("").parts).removesuffix(".__init__")
        module = importlib.import_module(name)
        names = {*defined_names(path), *getattr(module, "__all__", ())}
        found[name] = {n: describe(getattr(module, n)) for n in sorted(names) if not n.startswith("_")}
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
