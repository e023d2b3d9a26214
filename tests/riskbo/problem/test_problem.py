from functools import cache

import numpy as np
import pandas as pd
import pytest
from helpers import FAST, advance, problem, solve
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, stats

import rhokg
import riskbo as rb
from riskbo.problem.space import Space
from riskbo.search.methods import METHODS

pytestmark = pytest.mark.usefixtures("light_answers")

TWO = {"a": (0, 1), "b": (0, 1)}


@pytest.mark.parametrize(
    "build, message",
    [
        (lambda: problem(decisions={"x": (1, 0)}), "decisions.x: .*low < high"),
        (lambda: problem(decisions={"x": (1, 1)}), "decisions.x: .*low < high"),
        (lambda: problem(decisions={"x": (0, np.inf)}), "decisions.x.high: .*finite"),
        (lambda: problem(decisions={"x": 3}), "decisions.x: .*low, high"),
        (lambda: rb.Range(0, 1, log=True), "log range needs low > 0"),
        (lambda: rb.Range(0.5, 3, integer=True), "whole bounds"),
        (lambda: rb.Scenarios({"w": [1, 2]}, [1, -1]), "weights.*negative"),
        (lambda: rb.Scenarios({"w": [1, 2]}, [1, np.nan]), "weights.*finite"),
        (lambda: rb.Scenarios({"w": [1, 2]}, [1]), "weights must hold 2"),
        (lambda: rb.Scenarios({"w": [1, 2]}, [0, 0]), "all zero"),
        (lambda: rb.Scenarios({"w": [1, "two"]}), "Row 2, column 'w'"),
        (lambda: rb.Scenarios({"w": np.arange(1_000_001)}), "1,000,000"),
        (lambda: rb.Distributions({"w": stats.norm}), "'w' must be a frozen"),
        (lambda: rb.Distributions({"w": stats.norm(0, -1)}), "'w'.*invalid"),
        (lambda: problem(decisions={"w": (0, 1)}), "'w' is used twice"),
        (lambda: problem(decisions={"value": (0, 1)}), "'value'.*history"),
        (lambda: problem(decisions={f"x{i}": (0, 1) for i in range(64)}), "limit of 64"),
        (lambda: problem(constraints=[rb.Linear({"x": 1}, lower=2)]), "satisfies the constraints"),
        (lambda: problem(constraints=[rb.Linear({"y": 1}, upper=2)]), "constraints name 'y'"),
        (
            lambda: problem(
                decisions={"x": rb.Range(0, 9, integer=True)},
                constraints=[rb.Linear({"x": 2}, lower=3, upper=3)],
            ),
            "satisfies the constraints",
        ),
        (lambda: problem(risk=0.9), "risk must be"),
        (lambda: problem(noise_std=-1), "noise_std"),
        (lambda: rb.Settings(restarts=0), "restarts"),
        (lambda: rb.Optimizer(problem(), method="ei"), "'rhokg', 'rhokg-apx'"),
        (lambda: solve(budget=2001), "budget.*2,000"),
        (lambda: solve(batch_size=0), "batch_size"),
    ],
)
def test_refusals_name_their_cause(build, message):
    with pytest.raises((ValueError, TypeError), match=message):
        build()


@cache
def clean():
    """No fixture, since one for the whole module would not have light answers."""
    return solve(budget=12)


@pytest.mark.parametrize(
    "table, weights",
    [
        ({"w": [0, 0.3, 1]}, [1, 2, 1]),
        ({"w": [1, 0, 0.3]}, [25, 25, 50]),
        ({"w": [0, 0.3, 1, 50]}, [1, 2, 1, 0]),
        ({"w": [0, 0.3, 0.3, 1]}, None),
        ({"w": [0, 0.3, 1], "g": [9.81] * 3}, [1, 2, 1]),
        (pd.DataFrame({"name": list("abc"), "w": [0, 0.3, 1], "p": [1, 2, 1]}), "p"),
    ],
)
def test_equivalent_scenarios_give_the_same_answer(table, weights):
    result = solve(lambda x, w, **_: (x - w) ** 2, problem(environment=rb.Scenarios(table, weights)), 12)
    assert (result.decision, result.risk) == (clean().decision, clean().risk)


@pytest.mark.parametrize("method", METHODS)
def test_one_scenario(method):
    result = solve(task=problem(environment=rb.Scenarios({"w": [0.3]})), budget=10, method=method)
    assert result.decision["x"] == pytest.approx(0.3, abs=0.03)


@pytest.mark.parametrize("method", METHODS)
def test_a_tiny_log_range_with_its_optimum_on_a_bound(method):
    task = problem(decisions={"x": rb.Range(1e-19, 1e-14, log=True)})
    result = solve(lambda x, w: w - np.log10(x), task, 11, method=method)
    assert result.history["x"].between(1e-19, 1e-14).all()
    assert result.decision["x"] == 1e-14


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("lower", [None, 17], ids=["inequality", "equality"])
def test_integers_are_whole_and_feasible(method, lower):
    decisions = {"a": rb.Range(0, 9, integer=True), "b": rb.Range(1, 9, integer=True)}
    task = problem(decisions=decisions, constraints=[rb.Linear({"a": 2, "b": 3}, lower=lower, upper=17)])
    result = solve(lambda a, b, w: w - a - b, task, 13, method=method)
    assert result.history[["a", "b"]].dtypes.eq("int64").all()
    assert (2 * result.history["a"] + 3 * result.history["b"]).between(lower or 0, 17).all()
    assert result.decision == {"a": 7, "b": 1}


@pytest.mark.parametrize("method", METHODS)
def test_an_equality_between_a_log_and_a_linear_decision(method):
    decisions = {"a": rb.Range(0.01, 1, log=True), "b": (0, 1)}
    task = problem(decisions=decisions, constraints=[rb.Linear({"a": 1, "b": 1}, lower=1, upper=1)])
    result = solve(lambda a, b, w: (a - 0.3) ** 2 + w / 10, task, 12, method=method)
    np.testing.assert_allclose(result.history["a"] + result.history["b"], 1, atol=1e-9)
    assert result.decision["a"] == pytest.approx(0.3, abs=0.05)


def test_a_constraint_that_leaves_a_thousandth_of_the_box():
    task = problem(decisions=TWO, constraints=[rb.Linear({"a": 1, "b": 1}, upper=0.002**0.5)])
    design = pd.DataFrame(rb.Optimizer(task, initial=20).ask(20))
    assert (design["a"] + design["b"] <= 0.002**0.5 + 1e-9).all()
    assert len(design.drop_duplicates()) == 20
    assert design["a"].std() > 0.005


@given(st.integers(0, 10**6))
def test_projection_finds_the_nearest_feasible_point(seed):
    rng = np.random.default_rng(seed)
    row, point = rng.normal(size=3), rng.uniform(-0.5, 1.5, 3)
    space = Space(
        dict.fromkeys("abc", rb.Range(0, 1)), [rb.Linear(dict(zip("abc", row)), upper=row.sum() / 2)]
    )
    limit = optimize.LinearConstraint(row, ub=row.sum() / 2)
    nearest = optimize.minimize(
        lambda x: ((x - point) ** 2).sum(), [0.5] * 3, bounds=[(0, 1)] * 3, constraints=limit, tol=1e-12
    )
    np.testing.assert_allclose(space.project(point[None])[0], nearest.x, atol=1e-4)


@pytest.mark.parametrize(
    "law",
    [stats.norm(3, 2), stats.cauchy(), stats.lognorm(1), stats.poisson(3), stats.bernoulli(0.3),
     stats.rv_discrete(values=([0.5, 2, 7], [0.2, 0.5, 0.3]))()],
    ids=lambda law: law.dist.name,
)  # fmt: skip
def test_proposals_stay_in_the_support(law, tmp_path):
    task = problem(environment=rb.Distributions({"w": law}))
    optimizer = advance(
        rb.Optimizer(task, settings=FAST, path=tmp_path / "s"), 13, lambda x, w: x + np.arctan(w)
    )
    density = law.pmf if hasattr(law.dist, "pmf") else law.pdf
    assert (density(optimizer.history["w"]) > 0).all()
    assert rb.Optimizer.load(tmp_path / "s").recommend().risk == optimizer.recommend().risk


def test_the_risk_holds_for_all_of_ten_thousand_scenarios():
    w = np.random.default_rng(0).lognormal(0, 0.4, 10_000)
    task = problem(environment=rb.Scenarios({"w": w}), risk=rb.CVaR(0.95), decisions={"x": (0, 3)})
    result = solve(task=task, budget=30)
    truth = task.risk((result.decision["x"] - w) ** 2)
    assert result.risk == pytest.approx(truth, rel=0.03)
    assert result.history["w"].isin(w).all()


def test_alpha_99_puts_several_points_in_the_tail():
    task = problem(environment=rb.Distributions({"w": stats.norm()}), risk=rb.CVaR(0.99))
    assert rhokg.Settings(num_environment=rb.Settings().num_environment).environment_size(0.99) * 0.01 >= 4
    result = solve(lambda x, w: (x - 0.4) ** 2 + w, task, 14)
    assert result.risk == pytest.approx(stats.norm.pdf(stats.norm.ppf(0.99)) / 0.01, abs=0.1)
