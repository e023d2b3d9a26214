"""A confirmation's verdicts, its paired differences, its intervals under rare events, and its stored runs."""

import re
from dataclasses import replace

import numpy as np
import pytest
from helpers import problem
from scipy import stats

import riskbo as rb

pytestmark = pytest.mark.usefixtures("light_answers")
NORMAL = rb.Distributions({"w": stats.norm()})
TAIL = stats.norm.pdf(stats.norm.ppf(0.9)) / 0.1  # CVaR(0.9) of a standard normal variable


def at(x, task, simulate, count=16):
    """A result from random points, with a decision that does not hang on any search."""
    study = rb.Optimizer(task)
    for row in task.sample(count, np.random.default_rng(0)):
        point = task.from_unit(row)
        study.tell(point, simulate(**point))
    return replace(study.recommend(), decision={"x": x})


def seeded(result, seed):
    return replace(result, options=replace(result.options, seed=seed))


def plant(x, w):
    return {"cost": x + w, "heat": 1 - x + 0.1 * w}


def limited(upper, **changes):
    limit = rb.Limit("heat", rb.CVaR(0.9), upper=upper)
    return problem(environment=NORMAL, risk=rb.CVaR(0.9), objective="cost", constraints=[limit], **changes)


@pytest.mark.parametrize("room, verdict", [(0.3, "confirmed"), (0.015, "inconclusive"), (-0.2, "refuted")])
def test_a_limit_has_a_verdict_and_the_runs_that_it_names_give_one(room, verdict):
    result = at(0.5, limited(0.5 + 0.1 * TAIL + room), plant)
    found = rb.confirm(plant, result, 24)
    assert found.verdict == found.limits.loc["heat", "verdict"] == verdict
    assert re.search(f"verdict +{verdict}", str(found))
    assert (found.runs_needed > 24) == (verdict == "inconclusive")
    if found.runs_needed:
        assert f"about {found.runs_needed:,.0f} runs" in str(found)
        assert rb.confirm(plant, result, int(found.runs_needed)).verdict == "confirmed"


@pytest.mark.parametrize("heat", [0.7, 2])
def test_the_runs_that_are_named_settle_a_limit_on_a_chance(heat):
    limit = rb.Limit("hot", rb.Probability(), upper=0.05)
    task = replace(limited(2), constraints=[limit], formulas={"hot": f"heat > {heat}"})
    result = at(0.5, task, plant)
    found = rb.confirm(plant, result, 20)
    assert found.verdict == "inconclusive" and 3 / 0.05 < found.runs_needed < 1000
    assert rb.confirm(plant, result, int(found.runs_needed)).limits.loc["hot", "verdict"] == "confirmed"


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("shift, verdict", [(0, "confirmed"), (-2, "confirmed"), (2, "refuted")])
def test_a_risk_that_is_worse_than_the_model_said_is_refuted(sign, shift, verdict):
    task = problem(environment=NORMAL, risk=rb.CVaR(0.9), maximize=sign < 0)
    result = at(0.5, task, lambda x, w: sign * (x + w))
    assert rb.confirm(lambda x, w: sign * (x + w + shift), result, 30).verdict == verdict


def test_all_decisions_share_the_budget_and_the_environments_and_what_they_share_cancels():
    result = at(0.5, limited(2, baseline={"x": 0.8}), plant)
    calls = []
    found = rb.confirm(
        lambda x, w: calls.append(x) or plant(x, w), result, 92, against=[{"x": 0.2}, {"x": 0.5}]
    )
    assert len(calls) == 90 and list(found.others) == ["baseline", "design 1"]
    for other, truth in zip(found.others.values(), (-0.3, 0.3)):
        risk, low, high = other.difference
        assert other.history["w"].equals(found.history["w"])
        assert risk == pytest.approx(truth) and low < truth < high
        assert high - low < np.ptp(found.interval)
    assert found.verdict == "confirmed"
    assert re.search(
        r"compared with baseline +better by 0\.3.*compared with design 1 +worse by 0\.3",
        str(found),
        re.DOTALL,
    )
    assert not rb.confirm(plant, result, 20, baseline=False).others


@pytest.mark.parametrize("upper, verdict", [(2, "refuted"), (0.9, "confirmed")])
def test_only_a_baseline_that_keeps_the_limits_must_be_beaten(upper, verdict):
    assert rb.confirm(plant, at(0.8, limited(upper, baseline={"x": 0.0}), plant), 60).verdict == verdict


def test_the_baseline_never_costs_a_table_its_exact_answer():
    task = problem(environment=rb.Scenarios({"w": range(8)}), noise_std=0, baseline={"x": 1})
    result = at(0.5, task, lambda x, w: x * w)
    alone, both = (rb.confirm(lambda x, w: x * w, result, budget) for budget in (8, 16))
    truth = task.risk(0.5 * np.arange(8))
    assert alone.interval == both.interval == pytest.approx((truth, truth))
    assert alone.cautions == ["The baseline was not run. That takes a budget of 16 or more."]
    assert both.others["baseline"].difference == pytest.approx([-truth] * 3)


def test_a_baseline_that_always_fails_is_left_out():
    result = at(0.5, limited(2, baseline={"x": 0.8}), plant)
    found = rb.confirm(lambda x, w: plant(x, w) if x < 0.7 else 1 / 0, result, 30)
    assert not found.others and "ZeroDivisionError" in found.cautions[-1]


@pytest.mark.parametrize("kind", ["cliff", "noise", "chance"])
def test_the_interval_of_a_paired_difference_holds(kind):
    def exact(x, w):
        return 1.0 * (w > 2 - 2 * x) if kind == "chance" else x * w + 3 * np.maximum(x + 0.15 * w - 1, 0)

    def simulate(x, w):
        return exact(x, w) + (0.1 * rng.normal() if kind == "noise" else 0)

    rng = np.random.default_rng(0)
    task = problem(environment=NORMAL, risk=rb.Probability() if kind == "chance" else rb.CVaR(0.9))
    result = at(0.2, task, simulate)
    w = stats.norm.ppf((np.arange(100_000) + 0.5) / 100_000)
    truth = task.risk(exact(0.2, w)) - task.risk(exact(0.9, w))
    held = 0
    for seed in range(10):
        found = rb.confirm(simulate, seeded(result, seed), 80, against={"x": 0.9})
        _, low, high = found.others["design 1"].difference
        held += low < truth < high < 0
    assert held >= 9


def outages(rng, x, w):
    """A pump that is out of order three days in a hundred, at a cost with a long tail."""
    size = np.shape(w)
    return x + 0.2 * w + 0.1 * rng.normal(size=size) + (rng.random(size) < 0.03) * rng.lognormal(1, 1, size)


def test_a_rare_event_of_the_simulators_own_opens_the_interval_until_enough_runs_close_it():
    def simulate(x, w):
        return outages(rng, x, w).item()

    rng = np.random.default_rng(0)
    task = problem(environment=NORMAL, risk=rb.CVaR(0.95), stochastic=True)
    result = at(0.5, task, simulate)
    truth = task.risk(outages(rng, 0.5, rng.normal(size=10**6)))
    few = rb.confirm(simulate, result, 40)
    assert (few.interval[1], few.verdict, few.runs_needed) == (np.inf, "inconclusive", 240)
    assert "under 7.5%" in few.cautions[0] and "240 runs" in few.cautions[0]
    intervals = np.array([rb.confirm(simulate, result, 240).interval for _ in range(20)])
    assert np.isfinite(intervals).all()
    assert np.sum((intervals[:, 0] < truth) & (truth < intervals[:, 1])) >= 18


def test_a_formula_of_the_decisions_needs_no_runs_in_a_tail():
    task = replace(limited(2, stochastic=True), objective="price", formulas={"price": "3 * x"})
    found = rb.confirm(plant, at(0.5, task, plant), 20)
    assert found.interval == pytest.approx((1.5, 1.5))
    assert (found.limits.loc["heat", "high"], found.runs_needed) == (np.inf, 120)


@pytest.mark.parametrize("is_stored", [False, True])
def test_the_same_call_goes_on_after_an_interruption(is_stored, tmp_path):
    def simulate(x, w):
        calls.append(w)
        if len(calls) == 8:
            raise KeyboardInterrupt
        return plant(x, w)

    calls = []
    result = at(0.5, limited(2), plant)
    path = tmp_path / "runs.jsonl" if is_stored else None
    with pytest.raises(KeyboardInterrupt):
        rb.confirm(simulate, result, 10, path=path)
    if path:  # as after a kill in the middle of a line
        path.write_bytes(path.read_bytes() + b'{"runs": {')
        result = replace(result)
    found = rb.confirm(simulate, result, 10, path=path)
    assert len(calls) == 11 and str(found) == str(rb.confirm(plant, result, 10))
    rb.confirm(simulate, result, 10, path=path)
    assert len(calls) == (11 if path else 21)


def test_runs_that_all_failed_are_made_again_and_a_study_is_never_written_to(tmp_path):
    result = at(0.5, limited(2), plant)
    with pytest.raises(RuntimeError, match="10 of 10 evaluations failed"):
        rb.confirm(lambda x, w: 1 / 0, result, 10, path=tmp_path / "runs")
    assert rb.confirm(plant, result, 10, path=tmp_path / "runs").failure_share == 0
    rb.Optimizer(result.problem, path=tmp_path / "study").close()
    before = (tmp_path / "study").read_bytes()
    with pytest.raises(ValueError, match="holds a study"):
        rb.confirm(plant, result, 10, path=tmp_path / "study")
    assert (tmp_path / "study").read_bytes() == before


def test_compare_prints_the_other_design_apart_from_the_difference():
    rows = dict(at(0.5, limited(2), plant).compare({"x": 0.8}).rows())
    assert list(rows)[:3] == ["the other design", "difference in cost, CVaR(0.9)", "its heat, CVaR(0.9)"]
    assert rows["the other design"] == "x = 0.8"


@pytest.mark.filterwarnings("ignore:An evaluation failed", "ignore:.*evaluations failed")
@pytest.mark.parametrize("in_a_region", [True, False])
def test_failures_open_the_interval_only_if_they_hide_a_region(in_a_region):
    rng = np.random.default_rng(0)

    def fragile(x, w):
        fails = w > 1 if in_a_region else rng.random() < 0.2
        return None if fails else x + w

    result = at(0.5, problem(environment=NORMAL, risk=rb.CVaR(0.9)), fragile, 60)
    found = rb.confirm(fragile, result, 40)
    assert found.failure_share > 0
    assert found.interval[0] < 0.5 + TAIL < found.interval[1]
    assert np.isinf(found.interval[1]) == in_a_region
