"""Every public name says what it takes, and has an example that runs."""

import doctest
import inspect
import re
from functools import cache

import matplotlib.pyplot as plt
import numpy as np
import pytest

import rhokg
import riskbench
import riskbo as rb

METHODS = {
    rb.Optimizer: "load ask tell tell_table sync amend reread cancel",
    rb.Result: "risk_at under compare sensitivity report",
    rb.Search: "risk_samples output_samples minimise descend",
    riskbench.Comparison: "table plot",
}
# What a picture is drawn on is said once, in its module. The others are documented where they are fields.
SAID_ELSEWHERE = {"self", "args", "kwargs", "ax", "figure", "state"}
FIELDS_ONLY = (riskbench.Epidemic,)


def public():
    modules = [rhokg, rb, rb.diagnostics, riskbench, riskbench.curves, riskbench.portfolio, riskbench.style]
    things = {
        f"{module.__name__}.{name}": getattr(module, name) for module in modules for name in module.__all__
    }
    things |= {
        f"riskbo.plots.{name}": thing for name, thing in vars(rb.plots).items() if inspect.isfunction(thing)
    }
    for kind, names in METHODS.items():
        package = "riskbench" if kind is riskbench.Comparison else "riskbo"
        things |= {f"{package}.{kind.__name__}.{name}": getattr(kind, name) for name in names.split()}
    return {name: thing for name, thing in things.items() if callable(thing)}


def run(text, names, title):
    test = doctest.DocTestParser().get_doctest(text, names, title, None, 0)
    assert doctest.DocTestRunner(optionflags=doctest.ELLIPSIS).run(test, clear_globs=False) == (
        0,
        len(test.examples),
    )
    return test.globs


@cache
def shared(package):
    """What the package's own docstring sets up."""
    names = run(__import__(package).__doc__, {"rhokg": rhokg}, package)
    if package == "riskbench":
        return run(riskbench.curves.__doc__, names | {"np": np}, "curves")
    if package == "riskbo":
        study = rb.Optimizer(
            names["problem"], lambda search: names.update(search=search) or {"x": 0.1, "w": 0}
        )
        study.tell_table(names["result"].history)
        study.ask()
    return names


@pytest.mark.parametrize("name", public())
def test_a_public_name_has_its_arguments_and_an_example_that_runs(name, tmp_path, monkeypatch):
    thing = public()[name]
    monkeypatch.chdir(tmp_path)
    assert ">>>" in thing.__doc__
    arguments = set() if thing in FIELDS_ONLY else inspect.signature(thing).parameters.keys() - SAID_ELSEWHERE
    assert [argument for argument in arguments if not re.search(rf"\b{argument}\b", thing.__doc__)] == []
    run(thing.__doc__, dict(shared(name.split(".")[0])), name)
    plt.close("all")
