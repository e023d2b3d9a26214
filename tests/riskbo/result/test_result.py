import pickle

import matplotlib.pyplot as plt
import numpy as np
import pytest
from helpers import problem, solve
from scipy import stats

import riskbo as rb
from riskbo import diagnostics

NAME = "<b>$x^$"


@pytest.fixture(scope="module")
def result():
    return solve(budget=20)


@pytest.fixture(scope="module")
def normal():
    """F = (x - 0.5)^2 + v, so the CVaR is that of a standard normal, and u plays no part."""
    task = problem(decisions={NAME: (0, 1)}, environment=rb.Distributions(dict.fromkeys("uv", stats.norm())))
    return solve(lambda v, **rest: (rest[NAME] - 0.5) ** 2 + v, task, 30)


def test_other_decisions_and_measures(result):
    assert result.risk_at().risk == result.risk
    assert result.risk_at({"x": 0.7}).risk == pytest.approx(0.49, abs=0.01)
    assert result.risk_at({"x": 0.7}, rb.VaR(0.5)).risk == pytest.approx(0.16, abs=0.01)
    assert result.under(rb.CVaR(0)).decision["x"] == pytest.approx(0.4, abs=0.02)


def test_the_interval_holds_the_closed_form_on_a_continuous_environment(normal):
    truth = (normal.decision[NAME] - 0.5) ** 2 + stats.norm.pdf(stats.norm.ppf(0.75)) / 0.25
    low, high = normal.interval
    assert low < truth < high < low + 0.1


def test_names_stay_text_in_html(normal):
    assert "&lt;b&gt;$x^$" in normal._repr_html_()


def test_a_result_pickles():
    warped = solve(lambda x, w: np.exp(12 * (x - w) ** 2), budget=20)
    assert warped.surrogate.regressions["value"].warp.bent
    assert pickle.loads(pickle.dumps(warped)).risk_at().interval == warped.interval


def test_the_tables_behind_the_pictures(result, normal):
    assert diagnostics.convergence(result, 3).iloc[-1][["evaluations", "risk"]].tolist() == [20, result.risk]
    profile = diagnostics.risk_profile(result, "x")
    np.testing.assert_allclose(profile["risk"], np.maximum(profile["at"], 1 - profile["at"]) ** 2, atol=0.03)
    assert diagnostics.outcomes(result, {"x": 0.2})[1]["tail"].tolist() == pytest.approx([0, 0, 0.25])
    shares = diagnostics.tail_by_decile(*diagnostics.outcomes(normal))
    np.testing.assert_allclose(shares, [[0.1] * 10, [0] * 7 + [0.2, 0.4, 0.4]], atol=0.01)
    assert diagnostics.trade_off(normal)[1]["risk"][0] == pytest.approx(normal.risk, abs=0.01)
    decisions, table = diagnostics.trade_off(result)
    assert decisions["x"][table["efficient"]].agg(["min", "max"]).tolist() == pytest.approx(
        [0.4, 0.5], abs=0.02
    )
    checked = diagnostics.cross_validation(result)
    assert (checked["predicted"] - checked["value"]).abs().median() < 0.01


def test_the_recommendation_lies_on_its_profile_with_the_papers_model_too():
    study = rb.Optimizer(problem(), "rho-random", settings=rb.Settings.paper())
    for x, w in [(0.1, 0.0), (0.9, 1.0), (0.4, 1.0), (0.6, 0.0), (0.2, 1.0)]:
        study.tell({"x": x, "w": w}, (x - w) ** 2)
    answer = study.recommend()
    here = diagnostics.risk_profile(answer, "x").set_index("at").loc[answer.decision["x"]]
    assert here.tolist() == pytest.approx([answer.risk, *answer.interval], abs=0.05 * np.ptp(answer.interval))


@pytest.mark.parametrize("name", rb.plots.__all__)
def test_pictures_draw_on_what_they_are_given(name, result, normal):
    for shown in (result, normal):
        figure = plt.Figure()
        target = figure if name in ("outcomes", "risk_profiles") else figure.add_subplot()
        options = {"checkpoints": 2} if name == "convergence" else {}
        assert getattr(rb.plots, name)(shown, target, **options) is target
        figure.draw_without_rendering()  # would fail if NAME were read as mathematics
        assert all((ax.get_xlabel() or ax.get_ylabel()) and ax.has_data() for ax in figure.axes)
