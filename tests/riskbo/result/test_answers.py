"""Limits and choices through a whole study; and how far an answer says that it can be trusted."""

import datetime

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from helpers import FAST, problem, solve
from scipy import stats

import riskbo as rb
from riskbo import diagnostics

pytestmark = pytest.mark.filterwarnings("ignore:An evaluation failed")
UNIFORM = problem(environment=rb.Distributions({"w": stats.uniform()}), risk=rb.CVaR(0.8))
STRESS = "<i>$stress^$"
DESIGN = rb.Problem(
    {"width": (1, 5), "gauge": rb.Choice([2.0, 0.8, 1.2]), "alloy": rb.Choice(["steel", "<b>$brass^$"])},
    [
        rb.Scenarios(
            {"day": pd.to_datetime(["2024-01-02", "2024-07-01"]), "crew": [3, 4]},
            labels=["day"],
            integers=["crew"],
        ),
        rb.Distributions(
            {"load": stats.norm(50, 8), "wind": stats.weibull_min(2)}, correlation=[[1, 0.6], [0.6, 1]]
        ),
    ],
    rb.MeanCVaR(0.9, weight=0.5),
    objective="cost",
    constraints=[rb.Limit(STRESS, rb.VaR(0.95), upper=25)],
)


def design(width, gauge, alloy, day, crew, load, wind):
    assert (isinstance(day, datetime.date), type(crew), gauge in (0.8, 1.2, 2.0)) == (True, int, True)
    cost = width * gauge * (1 if alloy == "steel" else 3) + crew + wind
    return {"cost": rb.Measured(cost, 0.01), STRESS: load / width / gauge, "mass": width, "solver": "direct"}


@pytest.fixture(scope="module")
def designed():
    return solve(design, DESIGN, 30)


def test_a_design_is_the_cheapest_that_keeps_its_limit(designed):
    least = stats.norm(50, 8).ppf(0.95) / 25
    assert (designed.decision["alloy"], designed.feasible) == ("steel", True)
    assert least < designed.decision["width"] * designed.decision["gauge"] < 1.1 * least
    assert designed.limits.loc[STRESS, "probability"] >= 0.9
    assert set(designed.history) >= {"value", "value_sem", STRESS, "mass", "solver"}
    assert "&lt;i&gt;$stress" in designed._repr_html_()


def test_a_profile_agrees_with_the_result_on_whether_the_recommendation_is_feasible(designed):
    profile = diagnostics.risk_profile(designed, "gauge").set_index("at")
    assert profile.loc[designed.decision["gauge"], "feasible"] == designed.limits.loc[STRESS, "probability"]


def test_such_a_study_survives_a_reload_at_every_step_and_a_csv_file(designed, tmp_path):
    rb.Optimizer(DESIGN, settings=FAST, path=tmp_path / "study").close()
    for _ in range(16):
        point = rb.Optimizer.load(tmp_path / "study").ask()
        rb.Optimizer(DESIGN, settings=FAST, path=tmp_path / "study").tell(point, design(**point))
    history = rb.Optimizer.load(tmp_path / "study").history
    pd.testing.assert_frame_equal(history, designed.history[:16], check_exact=True)
    history.to_csv(tmp_path / "history.csv", index=False)
    (again := rb.Optimizer(DESIGN)).tell_table(tmp_path / "history.csv")
    pd.testing.assert_frame_equal(again.history, history, check_like=True)


@pytest.mark.parametrize("name", ["limits", "risk_profiles", "outcomes", "trade_off", "cross_validation"])
def test_pictures_keep_labels_as_text(name, designed):
    figure = plt.Figure()
    getattr(rb.plots, name)(
        designed, figure.add_subplot() if name in ("trade_off", "cross_validation") else figure
    )
    figure.draw_without_rendering()
    assert all(ax.has_data() for ax in figure.axes)


@pytest.mark.parametrize(
    "point, value, message",
    [
        ({}, {"cost": 1}, "stress.* is limited"),
        ({}, {STRESS: 1}, "'cost' is the objective"),
        ({}, 1.0, "must be a dict"),
        ({}, {"cost": 1, STRESS: 1, 7: 2}, "cannot be named 7"),
        ({"alloy": "tin"}, {"cost": 1, STRESS: 1}, "'alloy' is 'tin', which is not one of 'steel'"),
    ],
)
def test_a_bad_tell_is_named(point, value, message):
    optimizer = rb.Optimizer(DESIGN)
    with pytest.raises((ValueError, TypeError), match=message):
        optimizer.tell(optimizer.ask() | point, value)


@pytest.mark.parametrize("lower, feasible, x", [(0.97, True, 0.97), (1.5, False, 1)])
def test_a_start_where_nothing_is_feasible(lower, feasible, x):
    task = problem(objective="cost", constraints=[rb.Limit("reach", rb.WorstCase(), lower=lower)])
    result = solve(lambda x, w: {"cost": x + w, "reach": x + w}, task, 18)
    assert (result.feasible, result.decision["x"]) == (feasible, pytest.approx(x, abs=0.01))
    assert any("not feasible" in caution for caution in result.cautions) != feasible


def test_the_search_learns_where_the_simulator_fails():
    task = problem(decisions={"x": (0, 1), "y": (0, 1)})
    result = solve(lambda x, y, w: None if x + y > 1.18 else (x - w) ** 2 + (y - 0.9) ** 2, task, 50)
    assert (result.history["status"][20:] == "failed").sum() <= 6
    assert 1.05 < sum(result.decision.values()) <= 1.18
    assert any("failed" in caution for caution in result.cautions)


def test_a_good_run_stops_by_tolerance_without_a_caution_and_compares():
    result = solve(task=UNIFORM, budget=60, tolerance=0.01)
    x = result.decision["x"]
    assert len(result.history) < 30
    assert result.regret < 0.01
    assert result.cautions == []
    truth = [UNIFORM.risk((at - np.linspace(0, 1, 10_001)) ** 2) for at in (x, 0.8, 0.5)]
    comparison = result.compare({"x": 0.8})
    assert comparison.risk == pytest.approx(truth[0] - truth[1], abs=0.01)
    assert comparison.interval[1] < 0
    assert truth[0] - truth[2] <= result.regret + 1e-4


def test_cautions_name_a_bound_and_a_model_that_knows_nothing():
    assert "x is on its lower bound" in str(solve(lambda x, w: x + w))
    rng = np.random.default_rng(0)
    assert "fails its cross-validation" in str(solve(lambda x, w: rng.random(), budget=40, initial=40))


def test_the_papers_settings_answer_the_same_questions():
    result = solve(budget=13, initial=12, settings=rb.Settings.paper())
    assert result.compare({"x": 0.9}).risk == pytest.approx(result.risk - 0.81, abs=0.05)
    assert "still to gain" in str(result)


def test_confirming_a_table_is_exact_and_needs_no_model():
    result = solve()
    confirmed = rb.confirm(lambda x, w: 7 * w, result, 5)
    assert (confirmed.risk, confirmed.interval) == (7, (7, 7))
