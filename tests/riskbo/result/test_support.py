"""A number about a tail needs runs in that tail. The truths are by brute force."""

import numpy as np
import pytest
from helpers import FAST, solve
from scipy import stats

import riskbo as rb

pytestmark = pytest.mark.usefixtures("light_answers")
NORMAL = rb.Distributions({"w": stats.norm()})
W = stats.norm.ppf((np.arange(100_000) + 0.5) / 100_000)
RISK = rb.CVaR(0.9)
PLAIN = rb.Problem({"x": (0, 1)}, NORMAL, RISK)


def holds(interval, truth):
    return interval[0] <= truth <= interval[1]


def told(problem, function, points):
    study = rb.Optimizer(problem, settings=FAST)
    for values in points:
        point = dict(zip(problem.names, values))
        study.tell(point, function(**point))
    return study


def bowl(x, w):
    return (x - 0.3) ** 2 + 0.1 * w


def brink(x, w):
    return (x - 0.2) ** 2 + 0.05 * w + 3 * np.maximum(x + 0.15 * w - 1, 0)


@pytest.mark.parametrize("side", [-1, 1])
def test_the_search_finds_a_penalty_far_out_on_either_side(side):
    def penalised(x, w):
        return bowl(x, w) + 10 * np.maximum(side * w - 2, 0)

    result = solve(penalised, PLAIN, 25)
    assert np.isfinite(result.interval).all()
    assert holds(result.interval, RISK(penalised(result.decision["x"], W)))


def test_the_initial_design_stands_at_both_ends_of_every_variable():
    names = list("abcdef")
    problem = rb.Problem({"x": (0, 1)}, rb.Distributions(dict.fromkeys(names, stats.norm())), RISK)
    design = np.array([[point[name] for name in names] for point in rb.Optimizer(problem).ask(8)])
    assert (design.min(0) < -2.5).all() and (design.max(0) > 2.5).all()


def test_the_ends_of_a_table_are_rows_of_it():
    rows = np.random.default_rng(0).normal(size=(50, 2))
    problem = rb.Problem({"x": (0, 1)}, rb.Scenarios({"u": rows[:, 0], "v": rows[:, 1]}), RISK)
    design = {(point["u"], point["v"]) for point in rb.Optimizer(problem).ask(8)}
    assert set(map(tuple, rows[[*rows.argmin(0), *rows.argmax(0)]])) <= design <= set(map(tuple, rows))


def test_the_baseline_gets_runs_in_its_own_tail():
    result = solve(brink, rb.Problem({"x": (0, 1)}, NORMAL, RISK, baseline={"x": 0.9}), 18)
    assert result.history.query("x == 0.9").w.max() > 2
    assert np.isfinite(result.baseline.interval).all()
    assert holds(result.baseline.interval, RISK(brink(result.decision["x"], W)) - RISK(brink(0.9, W)))


def test_runs_at_the_ends_support_only_the_decisions_near_them_until_the_named_one_is_made():
    near = [(x, w) for x in (0.1, 0.2, 0.3, 0.4) for w in (-2.5, 0, 2.5)]
    study = told(PLAIN, brink, [*near, (0.9, -2.5), (0.9, 0), (0.8, 0.5)])
    result = study.recommend()
    assert np.isfinite(result.interval).all()
    other = result.risk_at({"x": 0.9})
    assert other.interval[1] == np.inf and "w at 1.64" in other.cautions[0]
    difference = result.compare({"x": 0.9})
    assert difference.interval[0] == -np.inf
    assert RISK(brink(result.decision["x"], W)) - RISK(brink(0.9, W)) < difference.interval[1] < np.inf

    study.tell({"x": 0.9, "w": 1.65}, brink(0.9, 1.65))
    assert np.isfinite(study.recommend().risk_at({"x": 0.9}).interval).all()


def test_a_wider_environment_opens_the_interval():
    result = solve(bowl, PLAIN, 16)
    assert np.isfinite(result.interval).all()
    wider = result.under(environment=rb.Distributions({"w": stats.norm(1.5, 1.8)}))
    assert wider.interval[1] == wider.regret == np.inf
    assert "or more" in str(wider)


def test_few_runs_of_a_random_simulator_leave_the_bad_end_open():
    rng = np.random.default_rng(0)
    problem = rb.Problem({"x": (0, 1)}, risk=rb.CVaR(0.5), stochastic=True)
    points = rng.random((24, 1))
    few, enough = (told(problem, lambda x: x + rng.normal(), points[:n]).recommend() for n in (23, 24))
    assert few.interval[1] == np.inf and "24 runs would close it" in few.cautions[0]
    assert np.isfinite(enough.interval).all()


def test_no_number_lies_absurdly_beyond_what_was_seen():
    points = [(x, w) for x in np.linspace(0, 0.3, 6) for w in (-2.5, 0.5, 2.5)]
    result = told(PLAIN, lambda x, w: np.exp(25 * x + w), points).recommend()
    most = result.history.value.max()
    other = result.risk_at({"x": 1})
    assert other.interval[1] == np.inf
    assert most < other.risk <= 4 * most
    assert -4 * most <= result.compare({"x": 1}).risk < 0


def test_the_regret_says_which_share_was_searched():
    points = [(x, w) for x in (0.2, 0.25, 0.3, 0.4) for w in (-2.5, 0, 2.5)]
    result = told(PLAIN, bowl, points).recommend()
    assert result.searched == pytest.approx(0.4, abs=0.005)  # from 0.1 to 0.5
    assert "in the 40% of the designs" in str(result)


def test_a_coarse_run_searches_nothing():
    problem = rb.Problem({"x": (0, 1)}, fidelity=rb.Fidelity("mesh", {1: 0.2, 2: 1}))
    points = [(0.3, 2), (0.4, 2), *((x, 1) for x in np.linspace(0, 1, 8))]
    result = told(problem, lambda x, mesh: (x - 0.35) ** 2, points).recommend()
    assert result.searched == pytest.approx(0.3, abs=0.005)


def test_a_tolerance_stops_only_after_a_look_elsewhere():
    def basins(x, y):
        return min(3 * ((x - 0.35) ** 2 + (y - 0.4) ** 2), 25 * ((x - 0.88) ** 2 + (y - 0.88) ** 2) - 1)

    result = solve(basins, rb.Problem({"x": (0, 1), "y": (0, 1)}, noise_std=0), 100, tolerance=0.05)
    assert len(result.history) < 100
    assert basins(**result.decision) < -0.95


@pytest.mark.parametrize("sampled", [None, False])
def test_a_table_that_may_be_a_sample_gets_both_readings_also_after_a_reload(sampled, tmp_path):
    days = rb.Scenarios({"d": np.random.default_rng(0).gamma(4, size=40)}, sampled=sampled)
    problem = rb.Problem({"x": (0, 12)}, days, rb.CVaR(0.95))
    result = solve(lambda x, d: (x - d) ** 2, problem, 14, path=tmp_path / "study.jsonl")
    assert ("sampled=True" in str(result)) == (sampled is None)
    assert rb.Optimizer.load(tmp_path / "study.jsonl").recommend().readings == result.readings


def test_a_bound_gets_a_caution_only_if_a_better_decision_may_lie_beyond_it():
    def cautions(decision, function):
        problem = rb.Problem({"x": decision}, noise_std=0, units={"x": "m"})
        return solve(function, problem, 10).cautions

    assert cautions((2, 9), lambda x: x) == [
        "x is on its lower bound, 2 m. A better decision may lie beyond."
    ]
    assert not cautions(rb.Range(1, 30, integer=True), lambda x: x)
    assert not cautions((1e-4, 100), lambda x: (x - 0.01) ** 2)


@pytest.mark.filterwarnings("ignore:An evaluation failed")
def test_failures_elsewhere_do_not_keep_the_baseline_from_its_runs():
    def fragile(x, w):
        return bowl(x, w) if w > -1 or x > 0.8 else None

    result = solve(fragile, rb.Problem({"x": (0, 1)}, NORMAL, RISK, baseline={"x": 1}), 16)
    assert result.history.query("x == 1 and status == 'ok'").w.min() < -2
