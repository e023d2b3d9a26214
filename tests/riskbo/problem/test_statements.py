"""Labels, wide tables, parts, correlation, choices and the further risk measures."""

import datetime

import numpy as np
import pytest
import torch
from helpers import WEIGHTS, W, gp, points, problem, slow_risk, solve
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import riskbo as rb
from rhokg import RhoKGApx
from riskbo.search.methods import METHODS

pytestmark = pytest.mark.usefixtures("light_answers")

MEASURES = [rb.MeanCVaR(0.75, 0.4), rb.WorstCase(), rb.Entropic(3.0)]


@given(st.integers(0, 10**6))
def test_the_further_measures_match_brute_force(seed):
    rng = np.random.default_rng(seed)
    losses, counts = rng.normal(size=6), rng.multinomial(20, np.ones(6) / 6)
    every = np.sort(losses.repeat(counts))
    expected = [0.6 * every.mean() + 0.4 * every[-5:].mean(), every[-1], np.log(np.exp(3 * every).mean()) / 3]
    assert [risk(losses, counts) for risk in MEASURES] == pytest.approx(expected)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("risk", [rb.MeanCVaR(0.75, 0.4), rb.WorstCase(), rb.Entropic(0.05)], ids=str)
def test_every_method_serves_them_in_the_users_units_and_sign(method, risk):
    task, line = problem(risk=risk, maximize=True), np.linspace(0, 1, 1001)
    rewards = 500 - 100 * (line[:, None] - [0, 0.3, 1]) ** 2
    truth = -risk(-rewards, [1, 2, 1])
    budget = 12 if method.startswith("rhokg") else 14
    result = solve(lambda x, w: 500 - 100 * (x - w) ** 2, task, budget, method=method)
    assert result.decision["x"] == pytest.approx(line[truth.argmax()], abs=0.04)
    assert result.risk_at({"x": 0.45}).risk == pytest.approx(truth[450], abs=1)


@pytest.mark.parametrize("risk", MEASURES, ids=str)
def test_botorch_users_get_them_too(risk):
    model, z = gp(), points(5)[:, None].requires_grad_()
    acquisition = RhoKGApx(model, risk, W, WEIGHTS)
    x, belief = points(4)[:, :1], acquisition.belief
    torch.testing.assert_close(
        belief.expected_risk(x), slow_risk(model, x, risk, belief.normals), rtol=1e-5, atol=0
    )
    values = acquisition(z)
    torch.testing.assert_close(values.detach(), acquisition.scan(z[:, 0], prune=False))
    assert torch.autograd.grad(values.sum(), z)[0].abs().sum() > 0


def test_a_copula_keeps_the_marginals_and_correlates_the_scores():
    laws = {"load": stats.gumbel_r(50, 8), "wind": stats.weibull_min(2)}
    environment = rb.Distributions(laws, correlation=[[1, 0.6], [0.6, 1]])
    values = environment.from_unit(environment.sample(4096, np.random.default_rng(0)))
    scores = [stats.norm.ppf(law.cdf(column)) for law, column in zip(laws.values(), values.T)]
    np.testing.assert_allclose(np.cov(scores), [[1, 0.6], [0.6, 1]], atol=0.01)


def test_a_wide_table_counts_by_its_components_and_keeps_a_column_of_its_own():
    rng = np.random.default_rng(0)
    days = rng.normal(size=(80, 2)) @ np.cos(np.outer([0, 3], np.linspace(0, 1, 300)))
    table = {f"t{i}": column for i, column in enumerate(days.T)} | {"price": rng.random(80)}
    task = problem(environment=rb.Scenarios(table))
    assert (task.rank, rb.Settings().initial_size(task)) == (4, 8)
    result = solve(lambda x, price, t7, **_: (x - price) ** 2 + t7 / 20, task, 30)
    best = min(task.risk((x - table["price"]) ** 2 + table["t7"] / 20) for x in np.linspace(0, 1, 101))
    assert task.risk((result.decision["x"] - table["price"]) ** 2 + table["t7"] / 20) < best + 0.005


def test_seeds_are_scenarios_whose_order_means_nothing():
    def simulate(x, seed):
        return (x - 0.3) ** 2 + 5 * np.random.default_rng(seed).random()

    task = problem(environment=rb.Scenarios({"seed": [2**60 + i for i in range(200)]}, labels=["seed"]))
    found = [solve(simulate, task, 25, seed=seed).decision["x"] for seed in range(3)]
    assert np.median(found) == pytest.approx(0.3, abs=0.03)


def test_tables_combine_and_say_what_they_leave_out():
    days = rb.Scenarios({"day": [datetime.date(2024, 1, 2), datetime.date(2024, 1, 1)]}, [3, 1], labels="day")
    crews = rb.Scenarios({"crew": [3, 4], "note": ["a", "b"]}, integers=["crew"])
    assert "left out: ['note']" in repr(crews)
    environment = problem(environment=[days, crews]).environment
    assert environment.weights.tolist() == [1 / 8, 1 / 8, 3 / 8, 3 / 8]
    assert repr(environment.named(environment.values[3])) == "{'day': datetime.date(2024, 1, 2), 'crew': 4}"


LAWS = dict.fromkeys("abc", stats.norm())
LIMIT = rb.Limit("stress", rb.VaR(0.9), upper=1)


@pytest.mark.parametrize(
    "build, message",
    [
        (lambda: rb.Distributions(LAWS, correlation=np.eye(2)), "3 x 3"),
        (lambda: rb.Distributions(LAWS, correlation=2 * np.eye(3)), "ones on its diagonal"),
        (lambda: rb.Distributions(LAWS, correlation=np.tri(3)), "symmetric"),
        (lambda: rb.Distributions(LAWS, correlation=1.9 * np.eye(3) - 0.9), "positive semi-definite"),
        (lambda: rb.Distributions(LAWS, integers=["d"]), "integers names 'd'"),
        (lambda: rb.Scenarios({"w": [1, 1.5]}, integers=["w"]), "Row 2.*not a whole number"),
        (lambda: rb.Scenarios({"w": [1]}, labels=["year"]), "no column 'year'"),
        (lambda: rb.Scenarios({"year": ["dry", None]}, labels=["year"]), "Row 2.*Put a label"),
        (lambda: rb.Choice(["steel"]), "at least two"),
        (lambda: rb.Choice(["steel", "steel"]), "twice"),
        (lambda: rb.Choice("steel"), "a list"),
        (lambda: rb.Entropic(0), "positive"),
        (lambda: rb.MeanCVaR(0.9, 2), "weight"),
        (lambda: rb.Measured(1, -1), "sem"),
        (lambda: rb.Limit("stress", rb.VaR(0.9)), "upper=, lower="),
        (lambda: problem(environment=rb.Distributions(LAWS), risk=rb.WorstCase()), "'a' is unbounded"),
        (lambda: problem(environment=[rb.Distributions(LAWS)] * 2), "used twice"),
        (lambda: problem(constraints=[LIMIT]), "needs objective="),
        (lambda: problem(decisions={"x": ["steel", "brass"]}), "rb.Choice"),
        (
            lambda: problem(decisions={"x": rb.Choice([1, 2])}, constraints=rb.Linear({"x": 1}, upper=1)),
            "choice",
        ),
        (lambda: rb.Optimizer(problem(objective="c", constraints=LIMIT), "rhokg"), "'rhokg' does not serve"),
        (
            lambda: rb.Optimizer(problem(objective="c", constraints=LIMIT), settings=rb.Settings.paper()),
            "paper",
        ),
    ],
)
def test_bad_input_names_its_cause(build, message):
    with pytest.raises((ValueError, TypeError), match=message):
        build()


def test_the_quick_repair_of_rounded_decisions_is_feasible():
    decisions = {"x": rb.Range(1, 30, integer=True), "y": rb.Range(1, 40, log=True)}
    for limits in ({"upper": 11_000}, {"lower": 11_000, "upper": 11_000}):
        space = problem(decisions=decisions, constraints=rb.Linear({"x": 300, "y": 450}, **limits)).space
        repaired = space.snap_most(np.random.default_rng(0).random((100, 2)))
        assert len(repaired) > 90
        assert space.contains(repaired).all()
