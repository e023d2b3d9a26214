"""Every method and setting with every feature: each pair either works, or is refused before any evaluation."""

import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from helpers import advance, own_kernel, problem
from scipy import stats

import riskbo as rb

ROWS = np.array([0.0, 0.3, 1.0])
NORMAL = rb.Distributions({"w": stats.norm(0.5, 0.2)})
LIGHT = {"num_samples": 4, "num_environment": 8, "inner_raw_points": 6}
LIGHT_CLIMBS = {"num_fantasies": 2, "raw_points": 4, "steps": 1, "restarts": 1}


def loss(x, w=0.5, **_):
    return (x - w) ** 2


def two(x, w=0.5):
    return {"a": loss(x, w), "b": x + w / 10}


# The problem's arguments, and its simulator. In each, x = 0.5 is best or nearly so.
FEATURES = {
    "table": ({}, loss),
    "reward": ({"environment": NORMAL, "maximize": True}, lambda x, w: -loss(x, w)),
    "choice": ({"decisions": {"x": (0, 1), "m": rb.Choice(["p", "q"])}}, loss),
    "labels": ({"environment": rb.Scenarios({"w": ROWS, "day": list("abc")}, labels=["day"])}, loss),
    "failures": ({}, lambda x, w: None if x > 0.85 else loss(x, w)),
    "limit": ({"objective": "a", "constraints": [rb.Limit("b", rb.VaR(0.7), upper=0.8)]}, two),
    "formula": ({"objective": "c", "formulas": {"c": "a + b / 100"}}, two),
    "curve": ({"objective": "c", "formulas": {"c": "max(g)"}}, lambda x, w: {"g": loss(x, w) + ROWS / 100}),
    "chance": (
        {
            "environment": NORMAL,
            "risk": rb.Probability(),
            "objective": "far",
            "formulas": {"far": "a > 0.04"},
        },
        two,
    ),
    "frontier": (
        {"risk": None, "objectives": [rb.Objective("a", rb.CVaR(0.75)), rb.Objective("b", rb.Mean())]},
        two,
    ),
    "perturbations": ({"perturbations": {"x": stats.norm(0, 0.03)}}, loss),
    "whole table": ({"whole_table": True}, lambda x: loss(x, ROWS)),
    "fidelity": (
        {"fidelity": rb.Fidelity("mesh", {1: 0.2, 4: 1})},
        lambda x, w, mesh: loss(x, w) + 0.1 / mesh,
    ),
    "observed": ({"observed": ["w"]}, lambda x: {"w": (w := ROWS[int(1e6 * x) % 3]), "value": loss(x, w)}),
}


def mine(search):
    """It uses the samples of both kinds, and serves every feature."""
    problem = search.problem
    points = [problem.from_unit(row) for row in problem.sample(8, search.rng)]
    risks = search.risk_samples([{name: point[name] for name in problem.decisions} for point in points], 3)
    assert all(values.shape[:2] == (8, 3) for values in search.output_samples(points, 3).values())
    return [points[row] for row in (problem.sign * risks[:, 0]).argsort()]


METHODS = {name: name for name in ("auto", "rhokg", "rhokg-apx", "rho-random", "ucb-risk", "thompson")} | {
    "mine": mine
}
ROUTES = {
    "ours": {"settings": rb.Settings(**LIGHT)},
    "paper": {"settings": replace(rb.Settings.paper(), **LIGHT)},
    "model": {"settings": rb.Settings(**LIGHT), "model": own_kernel},
    "paper's model": {"settings": replace(rb.Settings.paper(), **LIGHT), "model": own_kernel},
    **{
        name: {"settings": rb.Settings(**LIGHT, **{name: False})}
        for name in ("refine", "choose_w", "even_design", "explore", "recentre")
    },
    "screen": {"settings": rb.Settings(**LIGHT, screen=0)},
    "without": {"settings": rb.Settings(**LIGHT, without=["warps", "bilinear"])},
}
MODELS, CLIMBS = ("ours", "paper", "model"), ("recentre", "screen")
ANSWERING = (*MODELS, "paper's model", "refine", "without")  # the others touch the proposal alone
BEYOND_ONE_GP = {"limit", "frontier", "perturbations", "whole table", "observed", "fidelity"}


def is_refused(method, route, feature):
    """As the manual says."""
    return (
        (
            feature in BEYOND_ONE_GP
            and (method not in ("auto", "rho-random", "mine") or (method == "auto" and "paper" in route))
        )
        or (feature == "labels" and "model" in route)
        or (feature in ("whole table", "fidelity") and ("model" in route or "paper" in route))
    )


@pytest.mark.usefixtures("light_answers")
@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("feature", FEATURES)
def test_each_pair_works_or_is_refused_at_the_start(feature):
    changes, simulate = FEATURES[feature]
    task = problem(**changes)
    history = advance(rb.Optimizer(task, initial=20), 20, simulate).history
    for place, (route, arguments) in enumerate(ROUTES.items()):
        # All are tried for a refusal. Where the method matters little, the methods take turns at the rest.
        turn = list(METHODS)[(place + list(FEATURES).index(feature)) % len(METHODS)]
        for method in METHODS:
            settings = replace(arguments["settings"], **LIGHT_CLIMBS)
            start = arguments | {"method": METHODS[method], "initial": 0, "settings": settings}
            if is_refused(method, route, feature):
                with pytest.raises(ValueError, match="does not serve"):
                    rb.Optimizer(task, **start)
                continue
            study = rb.Optimizer(task, **start)
            if route in MODELS or method == turn or (route in CLIMBS and method == "rhokg-apx"):
                study.tell_table(history)
                study.tell(point := study.ask(), simulate(**point))
            if route in ANSWERING and method == turn:
                assert study.best_decision()["x"] == pytest.approx(0.5, abs=0.2), (route, method)


def test_without_torch_only_what_needs_it_is_refused_and_at_once():
    code = """
import sys
class NoTorch:
    def find_spec(name, *_):
        if name in ("torch", "botorch", "gpytorch"):
            raise ModuleNotFoundError(name)
sys.meta_path.insert(0, NoTorch)
import riskbo as rb, rhokg, riskbench
problem = rb.Problem({"x": (0, 1)}, rb.Scenarios({"w": [0, 1]}), rhokg.CVaR(0.5))
for given in [{"method": "rhokg"}, {"method": "ucb-risk"}, {"model": print}, {"settings": rb.Settings.paper()}]:
    try:
        rb.optimize(lambda x, w: sys.exit("evaluated"), problem, 12, **given)
    except ImportError as error:
        print(error)
def mine(search):
    return search.incumbent | {"w": 1}
study = rb.Optimizer(problem, mine, initial=0)
for x in (0.1, 0.5, 0.9):
    study.tell({"x": x, "w": 1}, x)
print(study.ask()["w"], riskbench.load("f6").title)
"""
    *refusals, last = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    ).stdout.splitlines()
    assert [line.split(" needs torch")[0] for line in refusals] == [
        "method='rhokg'",
        "method='ucb-risk'",
        "model=",
        "Settings.paper()",
    ]
    assert last == "1.0 f6"
