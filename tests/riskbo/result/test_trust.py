"""Problems on which an answer is easily confident and wrong. Each has its right outcome."""

import numpy as np
import pandas as pd
import pytest
from helpers import lacking, problem, solve
from scipy import stats

import riskbo as rb

pytestmark = pytest.mark.filterwarnings(
    "ignore:An evaluation failed", "ignore:.*evaluations failed", "ignore:The run stops"
)
NORMAL, UNIFORM = rb.Distributions({"w": stats.norm()}), rb.Distributions({"w": stats.uniform()})
EVEN = rb.Scenarios({"w": np.linspace(0, 1, 50)})
SQUARE = dict.fromkeys("xy", (0, 1))


def run(function, task, budget, **options):
    return solve(function, task, budget, **{"settings": None} | options)


def told(task, function, count, seed=0):
    """A study of a space-filling design alone."""
    optimizer = rb.Optimizer(task, seed=seed)
    for point in map(task.from_unit, task.sample(count, np.random.default_rng(seed))):
        optimizer.tell(point, function(**point))
    return optimizer


def cautioned(result, words):
    return any(words in caution for caution in result.cautions)


def test_a_rare_huge_loss_counts_in_full():
    def loss(x, w):
        return x + 0.1 * w + 1000 * (w > 0.9 + 0.12 * x)

    truths = []
    for seed in range(3):  # about one search in eight stays further from the edge than it need
        result = run(loss, problem(environment=EVEN, risk=rb.CVaR(0), noise_std=0), 50, seed=seed)
        truths.append(loss(result.decision["x"], EVEN.values).mean())
        assert result.interval[0] <= truths[-1] + 1e-9 <= result.interval[1] + 2e-9
    assert max(truths) < 1.1  # one scenario over the edge would add 20
    assert np.median(truths) < 0.95  # the least is 0.88, at x = 5/6


def test_a_rare_pass_is_recommended_only_beside_one_and_its_mean_is_a_probability():
    def passes(x, y, w):
        return float(np.hypot(x - 0.3, y - 0.7 + 0.02 * w) < 0.13)

    result = told(
        problem(decisions=SQUARE, environment=NORMAL, risk=rb.CVaR(0), maximize=True), passes, 150
    ).recommend()
    truth = np.mean([passes(**result.decision, w=w) for w in stats.norm.ppf(np.linspace(0.001, 0.999, 500))])
    passed = result.history.query("value == 1")
    assert np.hypot(passed["x"] - result.decision["x"], passed["y"] - result.decision["y"]).min() < 0.03
    assert 0 <= result.interval[0] <= truth <= result.interval[1] <= 1
    assert truth > 0.8
    assert 0 <= result.risk_at({"x": 0.9, "y": 0.1}).interval[0] <= 0.01


@pytest.mark.usefixtures("light_answers")
def test_an_output_that_is_flat_over_the_design_is_explored_and_said_to_be_unknown():
    result = run(lambda x, y, w: 1.0, problem(decisions=SQUARE, environment=NORMAL), 24, tolerance=0.01)
    assert (len(result.history), result.regret, result.interval) == (24, np.inf, (-np.inf, np.inf))
    assert cautioned(result, "Nothing has been learnt")
    assert "cannot be given" in str(result)
    assert len(result.history[["x", "y"]].mul(4).astype(int).drop_duplicates()) >= 14  # of 16 cells


@pytest.mark.parametrize(
    "limit, dearest, without, feasible",
    [
        (rb.Limit("shortage", rb.CVaR(0.9), upper=0), 1.1, (), True),
        (rb.Limit("enough", rb.CVaR(0.9), lower=1), 1.5, (), True),  # true or false places the edge less well
        (rb.Limit("shortage", rb.CVaR(0.9), upper=0), 1.1, ("censoring",), False),
    ],
)
def test_an_output_may_rest_on_its_limit(limit, dearest, without, feasible):
    task = problem(
        decisions={"x": (0, 2)}, environment=EVEN, risk=rb.Mean(), objective="cost", constraints=[limit]
    )
    result = run(
        lambda x, w: {"cost": x, "shortage": max(w - x, 0), "enough": x >= w},
        task,
        25,
        settings=rb.Settings(without=without),
    )
    assert (result.feasible and 1 <= result.decision["x"] < dearest) == feasible


def test_at_most_includes_equality():
    limit = rb.Limit("load", rb.WorstCase(), upper=0.6)
    task = problem(
        decisions={"x": rb.Range(1, 6, integer=True)}, noise_std=0, objective="cost", constraints=[limit]
    )
    result = run(lambda x, w: {"cost": x + w, "load": (0.8 + w) / x}, task, 18)
    assert (result.decision, result.feasible, result.interval) == ({"x": 3}, True, (4, 4))


@pytest.mark.usefixtures("light_answers")
def test_a_limit_on_two_sides_says_that_it_holds_them_apart():
    task = problem(
        environment=NORMAL, objective="cost", constraints=[rb.Limit("y", rb.VaR(0.95), lower=-1, upper=1)]
    )
    assert cautioned(told(task, lambda x, w: {"cost": -x, "y": x * w}, 14).recommend(), "held apart")


def test_one_equal_repeat_proves_nothing():
    rng, task = np.random.default_rng(0), problem(environment=NORMAL, risk=rb.CVaR(0.9))
    optimizer = told(task, lambda x, w: (x - 0.5) ** 2 + 0.5 * w + 0.5 * rng.standard_normal(), 80)
    optimizer.tell_table(optimizer.history[:1])
    result = optimizer.recommend()
    assert result.interval[0] < (result.decision["x"] - 0.5) ** 2 + 0.5 * 1.755 < result.interval[1]


SIX = rb.Distributions(dict.fromkeys("abcdef", stats.uniform()))


@pytest.mark.parametrize(
    "environment, risk, truth, without",
    [
        (SIX, rb.WorstCase(), 6, None),
        (SIX, rb.WorstCase(), 6, "importance"),
        (NORMAL, rb.Entropic(6), 3, None),
    ],
)
def test_a_measure_is_sampled_where_its_weight_lies(environment, risk, truth, without):
    found = not without
    task = problem(environment=environment, risk=risk)
    with lacking(without):
        result = run(lambda x, **w: (x - 0.5) ** 2 + sum(w.values()), task, 24, settings=rb.Settings())
        assert (result.risk == pytest.approx(truth, abs=0.015)) == found
    assert not found or result.interval[0] < truth + (result.decision["x"] - 0.5) ** 2 < result.interval[1]


def misses(result, truth):
    """How far the truth lies outside the interval, in its widths. A 95% interval may miss, but not by much."""
    low, high = result.interval
    return max(low - truth, truth - high, 0) / (high - low)


def test_the_best_of_many_noisy_estimates_is_not_taken_at_its_word():
    missed, task = [], problem(decisions=SQUARE, environment=NORMAL, risk=rb.CVaR(0.9))
    for seed in range(3):
        rng = np.random.default_rng(seed)

        def noisy(x, y, w, rng=rng):
            return (x - 0.6) ** 2 + (y - 0.3) ** 2 + 0.2 * x * w + 0.1 * rng.standard_normal()

        result = run(noisy, task, 25, seed=seed)
        x, y = result.decision.values()
        missed.append(misses(result, (x - 0.6) ** 2 + (y - 0.3) ** 2 + 0.2 * x * 1.755))
    assert np.median(missed) == 0
    assert max(missed) < 1


def test_the_largest_of_three_margins():
    def largest(x, y, w):
        return np.maximum.reduce([0.6 - x + 0.1 * w, 0.7 - y - 0.1 * x * w, x**2 + y - 1 + 0.05 * w])

    task = problem(decisions=SQUARE, environment=NORMAL, risk=rb.VaR(0.9))
    w = stats.norm.ppf((np.arange(20_000) + 0.5) / 20_000)
    results = [run(largest, task, 35, seed=seed) for seed in range(3)]
    missed = [misses(result, task.risk(largest(**result.decision, w=w))) for result in results]
    assert np.median(missed) == 0
    assert max(missed) < 1


def test_a_tail_that_crashes_is_reported_by_the_result_and_by_confirm():
    def crashing(x, w):
        return None if w > 1.65 else {"cost": (x - 0.5) ** 2 + w, "y": 0.1 * w}

    task = problem(
        environment=NORMAL,
        risk=rb.CVaR(0.9),
        objective="cost",
        constraints=[rb.Limit("y", rb.VaR(0.99), upper=1)],
    )
    result = run(crashing, task, 25)
    assert result.failure_share == pytest.approx(0.05, abs=0.025)
    assert cautioned(result, "the risk assumes that the outputs go on")
    confirmed = rb.confirm(crashing, result, 60)
    assert confirmed.failure_share == pytest.approx(0.05, abs=0.02)
    assert "failed" in str(confirmed)
    assert confirmed.limits.loc["y", "probability"] < 0.1


@pytest.mark.usefixtures("light_answers")
def test_the_search_avoids_decisions_whose_tail_crashes():
    task = problem(environment=UNIFORM, risk=rb.CVaR(0.9))
    result = run(lambda x, w: None if w > 0.7 + 0.6 * x else x + w, task, 35)
    assert 0.46 < result.decision["x"] < 0.65  # from 0.5 up nothing crashes


@pytest.mark.parametrize("risk, infinite", [(rb.CVaR(0.9), True), (rb.VaR(0.9), False)])
@pytest.mark.usefixtures("light_answers")
def test_a_risk_that_may_be_infinite_says_so(risk, infinite):
    task = problem(environment=rb.Distributions({"w": stats.cauchy()}), risk=risk)
    result = run(lambda x, w: (x - 0.5) ** 2 + w, task, 20)
    assert cautioned(result, "may be infinite") == (result.interval[1] == np.inf) == infinite


def test_a_tail_that_was_never_visited_says_so():
    optimizer, rng = rb.Optimizer(problem(environment=NORMAL, risk=rb.CVaR(0.99))), np.random.default_rng(0)
    table = pd.DataFrame({"x": rng.random(20), "w": rng.uniform(-1, 1, 20)})
    optimizer.tell_table(table.assign(value=(table["x"] - 0.5) ** 2 + table["w"]))
    assert cautioned(optimizer.recommend(), "No successful evaluation near this decision has w at -2.57")
    assert not optimizer.is_within(1.0)


def test_another_measure_finds_its_optimum_on_the_limit_and_other_decisions_say_whether_they_are_feasible():
    limit = rb.Limit("reach", rb.VaR(0.9), lower=1)
    task = problem(decisions=SQUARE, environment=NORMAL, objective="cost", constraints=[limit])
    result = told(
        task, lambda x, y, w: {"cost": x**2 + 2 * y**2 + 0.1 * x * w, "reach": x + y + 0.05 * w}, 40
    ).recommend()
    total = 1 + 0.05 * stats.norm.ppf(0.9)
    assert result.under(rb.Mean()).decision == pytest.approx({"x": 2 * total / 3, "y": total / 3}, abs=0.015)
    for other in (result.compare({"x": 0.2, "y": 0.2}), result.risk_at({"x": 0.2, "y": 0.2})):
        assert not other.feasible
        assert "not feasible" in str(other)
    assert result.risk_at({"x": 0.7, "y": 0.5}).feasible


@pytest.mark.usefixtures("light_answers")
@pytest.mark.parametrize("best, close", [(0.9, True), (0.2, False)])
def test_a_decision_close_to_a_jump_says_so(best, close):
    study = rb.Optimizer(problem())
    for x in np.linspace(0, 1, 16):
        for w in (0, 0.3, 1):
            study.tell({"x": x, "w": w}, (x - best) ** 2 + w / 10 + 20 * (x + w / 10 > 0.75))
    assert bool(cautioned(study.recommend(), "jumps close to this decision")) == close
