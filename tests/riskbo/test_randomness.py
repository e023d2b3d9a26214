"""Simulators with randomness of their own, and tables that are only a sample."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import FAST, advance, lacking, problem, solve
from scipy import stats

import riskbo as rb
from riskbo.problem.parts import resampled
from riskbo.problem.risk import risks_of

pytestmark = pytest.mark.usefixtures("light_answers")
BET = rb.Problem({"x": (0, 1)}, risk=rb.CVaR(0.9), stochastic=True)
NORMAL_TAIL = 1.755  # CVaR(0.9) of a standard normal


def told(task, function, count):
    study = rb.Optimizer(task, settings=FAST)
    for point in map(task.from_unit, task.sample(count, np.random.default_rng(0))):
        study.tell(point, function(**point))
    return study


def bet(seed):
    rng = np.random.default_rng(seed)
    return lambda x: -x + 2 * x * rng.standard_normal()


@pytest.mark.parametrize("stochastic", [True, False, None])
def test_a_spread_that_grows_with_the_decision_outweighs_a_better_mean(stochastic):
    result = solve(bet(0), replace(BET, stochastic=stochastic), 40 if stochastic else 24)
    assert (result.decision["x"] < 0.1) == bool(stochastic) or not stochastic
    assert ("stochastic=True" in str(result)) == (stochastic is None)
    low, high = result.risk_at({"x": 0.5}).interval
    assert (low < 0.5 * (2 * NORMAL_TAIL - 1) < high) == bool(stochastic) or stochastic is None


@pytest.mark.parametrize("without", [None, "spread"])
def test_the_effect_of_a_seed_may_grow_with_the_decision(without):
    draws = np.random.default_rng(0).standard_normal(100)
    task = rb.Problem({"x": (0, 1)}, rb.Scenarios({"seed": range(100)}, labels=["seed"]), rb.CVaR(0.9))
    study = rb.Optimizer(task, settings=FAST)
    for point in map(task.from_unit, task.sample(60, np.random.default_rng(0))):
        study.tell(point, -point["x"] + 2 * point["x"] * draws[point["seed"]])
    with lacking(without):
        low, high = (study.recommend().risk_at({"x": x}).risk for x in (0.1, 0.9))
    assert (high - low > 0.6 * 0.8 * (2 * rb.CVaR(0.9)(draws) - 1)) == (not without)


def test_skewed_noise_has_its_own_tail_and_confirm_counts_it():
    rng = np.random.default_rng(0)

    def simulate(x, w):
        return 10 * w + (0.5 + x) * rng.exponential()

    task = problem(environment=rb.Scenarios({"w": [0, 0.01]}), risk=rb.CVaR(0.9), stochastic=True)
    result = told(task, simulate, 200).recommend()
    truth = 0.05 + 1 + np.log(10)  # at x = 0.5. Normal noise of that size would give 2.8
    for found in (result.risk_at({"x": 0.5}), rb.confirm(simulate, result, 300, decision={"x": 0.5})):
        assert found.interval[0] < truth < found.interval[1] < 1.5 * truth
    assert result.sensitivity().loc["own randomness", "share"] > 0.8  # the rest is the error of w's effect


@pytest.mark.parametrize("shared", [True, False])
def test_a_formula_sees_that_two_outputs_share_their_randomness(shared):
    rng = np.random.default_rng(0)

    def simulate(x):
        first, second = rng.standard_normal(2)
        return {"a": x + first, "b": (first if shared else second) + 0.1 * second}

    result = told(replace(BET, objective="gap", formulas={"gap": "a - b"}), simulate, 80).recommend()
    truth = 0.5 + NORMAL_TAIL * (0.1 if shared else np.hypot(1, 1.1))
    assert result.risk_at({"x": 0.5}).risk == pytest.approx(truth, abs=0.45)


def test_a_limit_on_a_chance_counts_the_simulators_own_randomness(tmp_path):
    rng, limit = np.random.default_rng(0), rb.Limit("over", rb.Probability(), upper=0.05)
    task = replace(BET, objective="cost", formulas={"cost": "-x", "over": "y > 1"}, constraints=[limit])
    result = solve(lambda x: {"y": 1.2 * x + 0.1 * rng.standard_normal()}, task, 60, path=tmp_path / "study")
    assert result.feasible and 1e-4 < stats.norm.sf(10 - 12 * result.decision["x"]) < 0.06
    assert rb.Optimizer.load(tmp_path / "study").problem.stochastic


@pytest.mark.parametrize(
    "change",
    [
        {"risk": rb.WorstCase()},
        {"risk": rb.Entropic(1), "perturbations": {"x": stats.norm(0, 0.02)}},
        {"risk": rb.MeanCVaR(0.8), "fidelity": rb.Fidelity("n", {1: 0.2, 2: 1})},
        {
            "risk": rb.VaR(0.9),
            "environment": rb.Scenarios({"h": np.arange(40) / 40}, sampled=True),
            "observed": ["h"],
        },
    ],
    ids=["worst", "perturbed", "levels", "observed"],
)
def test_randomness_goes_with_each_other_feature(change):
    rng, task = np.random.default_rng(0), replace(BET, objective="y", **change)

    def simulate(x, n=2):
        return {"y": 8 * (x - 0.3) ** 2 + 0.1 * rng.standard_normal(), "h": rng.integers(40) / 40}

    study = advance(rb.Optimizer(task, settings=FAST), 16, simulate)
    assert len({str(point) for point in study.ask(2)}) == 2
    result = study.recommend()
    assert result.decision["x"] == pytest.approx(0.3, abs=0.12)
    assert np.isfinite(result.interval[0]) and result.interval[1] == np.inf
    assert ("no number would close it" in str(result)) == (task.risk == rb.WorstCase())


@pytest.mark.parametrize(
    "build, message",
    [
        (lambda: replace(BET, noise_std=0), "exact"),
        (lambda: replace(BET, stochastic="yes"), "True or False"),
        (lambda: problem(stochastic=True, whole_table=True), "serves none of"),
        (lambda: rb.Optimizer(BET, "rhokg"), "does not serve stochastic="),
        (
            lambda: rb.Optimizer(replace(BET, objective="z", formulas={"z": "max(y)"})).tell(
                {"x": 0}, {"y": [1, 2]}
            ),
            "curve",
        ),
    ],
)
def test_what_is_not_served_is_refused_by_name(build, message):
    with pytest.raises((ValueError, TypeError), match=message):
        build()


@pytest.mark.parametrize(
    "risk", [rb.VaR(0.7), rb.CVaR(0.8), rb.MeanCVaR(0.8), rb.Entropic(2), rb.WorstCase()]
)
def test_each_sample_has_its_own_weights(risk):
    rng, table = np.random.default_rng(0), rb.Scenarios({"w": np.arange(9)}, np.arange(1, 10), sampled=True)
    losses, weights = rng.random((2, 9, 2000)), resampled(table, table.points, table.weights, 2000, rng)
    np.testing.assert_allclose(weights.var(1), stats.dirichlet(np.arange(1, 10)).var(), rtol=0.2)
    slow = [risk(losses[..., m], weights[:, m]) for m in range(5)]
    np.testing.assert_allclose(risks_of(losses, risk, weights).T[:5], slow)


def test_a_sample_of_days_widens_the_interval_to_that_of_resampling_them(tmp_path):
    days, rng = np.random.default_rng(0).gamma(4, size=40), np.random.default_rng(1)
    plain, sampled = (
        solve(
            lambda x, w: (x - 0.5) ** 2 + w,
            problem(environment=table, risk=rb.CVaR(0.8)),
            14,
            path=tmp_path / name,
        )
        for name, table in {
            "all": rb.Scenarios({"w": days}),
            "some": rb.Scenarios({"w": days}, sampled=True),
        }.items()
    )
    width = np.ptp(np.quantile(rb.CVaR(0.8)(rng.choice(days, (2000, 40))), [0.025, 0.975]))
    assert np.ptp(plain.interval) < 0.1 * width < 0.9 * width < np.ptp(sampled.interval) < 1.7 * width
    assert (plain.uncertainty["data"], sampled.uncertainty["data"] > 0.9) == (0, True)
    assert "more data would help more" in str(rb.Optimizer.load(tmp_path / "some").recommend())
    far = sampled.under(rb.CVaR(0.98))
    assert far.interval[1] == np.inf and "too far out for a sample of 40 rows" in far.cautions[0]
