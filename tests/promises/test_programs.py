"""The first promise: a program written against a release keeps working."""

import importlib.util
import json
import re
import subprocess
import sys
from pathlib import Path

import pytest
from promises import surface

import riskbench
import riskbo
from riskbench.paths import CHECKOUT
from riskbo._compat.paths import MOVED, PACKAGES

SURFACES = sorted((Path(__file__).parents[1] / "data").glob("surface-*.json"))


@pytest.fixture(params=SURFACES, ids=lambda path: path.stem)
def released(request):
    return json.loads(request.param.read_text())


def breaks(old, new):
    """Why a call that suits the parameters `old` may not suit `new`."""
    old, new = ([text.split() for text in side] for side in (old, new))
    now = {name: (place, kind, need) for place, (name, kind, need) in enumerate(new)}
    for place, (name, kind, need) in enumerate(old):
        if name not in now:
            yield f"{name} is gone"
        elif kind != "KEYWORD_ONLY" and now[name][:2] != (place, kind):
            yield f"{name} has moved"
        elif need == "optional" and now[name][2] == "required":
            yield f"{name} is now required"
    for name in now.keys() - {name for name, *_ in old}:
        if now[name][2] == "required" and not now[name][1].startswith("VAR"):
            yield f"{name} is new and required"


def importable(package, name):
    return (
        hasattr(package, "__path__")
        and importlib.util.find_spec(f"{package.__name__}.{name}")
        and (importlib.import_module(f"{package.__name__}.{name}"))
    )


def faults(place, thing, promised):
    for name, inner in (promised or {}).items():
        if name == "()":
            found = surface.parameters(getattr(thing, "py_func", thing))
            yield from (f"{place}: {why}" for why in breaks(inner, found))
        elif hasattr(thing, name) or importable(thing, name):
            yield from faults(f"{place}.{name}", getattr(thing, name), inner)
        else:
            yield f"{place}.{name} is gone"


def test_every_module_keeps_its_names_and_signatures(released):
    modules = released["modules"].items()
    assert [f for name, held in modules for f in faults(name, importlib.import_module(name), held)] == []


@pytest.mark.parametrize(
    "changed, broken",
    [
        (lambda a, b=1, c=2, *, d=3: 0, False),
        (lambda a, c=2, b=1: 0, True),
        (lambda a, b: 0, True),
        (lambda a, *, b=1: 0, True),
        (lambda a, b=1, *, c: 0, True),
        (lambda x, b=1: 0, True),
    ],
)
def test_the_guard_sees_a_break(changed, broken):
    assert any(faults("f", changed, surface.describe(lambda a, b=1: 0))) == broken


def test_make_targets_and_notebook_parameters_stay(released):
    assert set(released["make"]) <= set(surface.make_targets(CHECKOUT))
    now = surface.notebook_parameters(CHECKOUT)
    for notebook, names in released["notebooks"].items():
        assert set(names) <= set(now[notebook]), notebook


def test_an_old_path_is_the_very_same_module_also_as_an_attribute():
    assert riskbo.risk.CVaR is riskbo.CVaR
    assert riskbo.benchmarks.portfolio.table is importlib.import_module(
        "riskbo.benchmarks.paper.portfolio.table"
    )
    assert riskbo.experiments.curves.by_seed is riskbench.curves.by_seed


def test_a_module_does_not_hide_the_function_of_its_name():
    code = """import inspect, riskbo.acquisition.two_time_scale
from riskbo.acquisition import two_time_scale
from riskbo.acquisition.two_time_scale import two_time_scale as inner
assert inspect.isfunction(two_time_scale) and inner is two_time_scale
"""
    subprocess.run([sys.executable, "-c", code], check=True)
    importlib.import_module("riskbo.acquisition")  # and in the other order
    exec(code)


def test_the_released_command_still_runs():
    command = [sys.executable, "-m", "riskbo.experiments", "--help"]
    assert "--profile" in subprocess.run(command, capture_output=True, text=True, check=True).stdout


def test_nothing_of_ours_uses_an_old_path():
    pairs = [old.rsplit(".", 1) for old in MOVED | PACKAGES]
    old = re.compile("|".join(rf"(from|import) {a}\.{b}\b|from {a} import .*\b{b}\b" for a, b in pairs))

    def imports(path):
        return re.findall(r"(?:from|import) riskbo.*", path.read_text())

    files = [
        *(path for path in CHECKOUT.glob("src/**/*.py") if "_compat" not in path.parts),
        *CHECKOUT.glob("notebooks/*/*.ipynb"),
        *CHECKOUT.glob("docs/*.md"),
    ]
    assert [path.name for path in files if any(map(old.search, imports(path)))] == []
