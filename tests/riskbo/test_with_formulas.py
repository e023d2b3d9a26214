"""Formulas, curves and probabilities through a whole study."""

import json
from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from helpers import FAST, advance, problem, solve
from scipy import stats

import riskbo as rb

pytestmark = pytest.mark.filterwarnings("ignore:An evaluation failed")
TIMES = np.linspace(0, 1, 30)
PRICES = {"steel": 1.0, "brass": 1.6}
BEAM = rb.Problem(
    {"depth": (1, 4), "alloy": rb.Choice(list(PRICES))},
    rb.Distributions({"load": stats.norm(10, 1)}),
    rb.Mean(),
    objective="price",
    constraints=[rb.Limit("holds", rb.Probability(), lower=0.95)],
    formulas={
        "price": lambda depth, alloy: depth * np.where(alloy == "steel", 1.0, 1.6),
        "peak": "max(stress)",
        "holds": "peak <= 2 and settled",
    },
)


def beam(depth, alloy, load):
    return {
        "stress": load / depth**2 * np.sin(np.pi * TIMES),
        "settled": depth > 1.2,
        "mesh": "fine",
        "spare": load,
    }


@pytest.fixture(scope="module")
def designed():
    return solve(beam, BEAM, 24)


def test_the_cheapest_design_that_holds_with_the_stated_probability(designed):
    least = np.sqrt(stats.norm(10, 1).ppf(0.95) * np.sin(np.pi * TIMES).max() / 2)
    assert (designed.decision["alloy"], designed.feasible) == ("steel", True)
    assert least < designed.decision["depth"] < 1.03 * least
    assert (
        designed.interval
        == (designed.risk, designed.risk)
        == pytest.approx((designed.decision["depth"],) * 2)
    )
    assert 0.94 < designed.limits.loc["holds", "low"] <= designed.limits.loc["holds", "high"] <= 1
    assert set(designed.surrogate.models) == {"stress", "settled"}
    history = designed.history
    np.testing.assert_allclose(history["value"], history["depth"] * history["alloy"].map(PRICES))
    np.testing.assert_allclose(history["peak"], history["stress"].map(max))


def test_confirming_applies_the_formulas(designed):
    confirmed = rb.confirm(beam, designed, 60)
    assert confirmed.risk == pytest.approx(designed.risk)
    assert 0.9 < confirmed.limits.loc["holds", "risk"] <= 1


@pytest.mark.parametrize("name", ["limits", *rb.plots.__all__])
def test_pictures(name, designed):
    options = {"checkpoints": 2} if name == "convergence" else {}
    figure = (drawn := getattr(rb.plots, name)(designed, **options)).figure
    figure.draw_without_rendering()
    assert all(ax.has_data() for ax in figure.axes), drawn
    plt.close(figure)


def test_a_reload_at_every_step_and_a_csv_file_change_nothing(tmp_path):
    for _ in range(13):
        advance(rb.Optimizer(BEAM, settings=FAST, path=tmp_path / "study"), 1, beam).close()
    unbroken, loaded = (
        advance(rb.Optimizer(BEAM, settings=FAST), 13, beam),
        rb.Optimizer.load(tmp_path / "study"),
    )
    pd.testing.assert_frame_equal(loaded.history, unbroken.history, check_exact=True)
    with pytest.raises(ValueError, match="'price' is a function.*same problem"):
        loaded.ask()
    loaded.history.to_csv(tmp_path / "history.csv", index=False)
    (again := rb.Optimizer(BEAM, settings=FAST)).tell_table(tmp_path / "history.csv")
    pd.testing.assert_frame_equal(again.history, unbroken.history, check_like=True)
    assert again.ask() == unbroken.ask()


def test_a_study_of_texts_goes_on_from_its_file_alone(tmp_path):
    task = problem(objective="loss", formulas={"loss": "y ** 2"})
    solve(lambda x, w: {"y": x - w}, task, 11, path=tmp_path / "study", workers=1)
    assert (
        json.loads((tmp_path / "study").read_text().splitlines()[0])["problem"]["formulas"] == task.formulas
    )
    assert rb.Optimizer.load(tmp_path / "study").best_decision()["x"] == pytest.approx(0.5, abs=0.005)


@pytest.mark.parametrize(
    "formula, message",
    [
        ("abs(why)", "unknown name 'why'"),
        (lambda y: max(y, 0), "broadcast"),
        ("curve", "is a curve"),
    ],
)
def test_a_formula_that_does_not_fit_stops_the_run_and_its_evaluation_is_kept(formula, message, tmp_path):
    def simulate(x, w):
        return {"y": x - w, "curve": [x, w]}

    with pytest.raises(ValueError, match=message):
        solve(simulate, problem(objective="loss", formulas={"loss": formula}), path=tmp_path / "study")
    (kept,) = rb.Optimizer.load(tmp_path / "study").history["y"]
    mended = problem(objective="loss", formulas={"loss": "abs(y)"})
    history = solve(simulate, mended, 2, path=tmp_path / "study").history
    assert (history["value"][0], history["status"].tolist()) == (abs(kept), ["ok", "ok"])
    assert rb.Optimizer.load(tmp_path / "study").history.equals(history)


def test_a_curve_that_changes_its_length_is_named_and_kept():
    optimizer = rb.Optimizer(problem(objective="loss", formulas={"loss": "max(curve)"}))
    optimizer.tell(optimizer.ask(), {"curve": [1, 2, 3]})
    with pytest.raises(ValueError, match="'curve' has the length 2, but had 3"):
        optimizer.tell(optimizer.ask(), {"curve": [1, 2]})
    assert optimizer.history["curve"].tolist() == [[1, 2, 3], [1, 2]]
    assert optimizer.recommend().risk == pytest.approx(3)


def test_a_changed_function_is_applied_to_the_history_with_a_warning(tmp_path):
    task = problem(objective="loss", formulas={"loss": lambda y: y})
    solve(lambda x, w: {"y": x}, task, 3, path=tmp_path / "study")
    with pytest.warns(UserWarning, match="A formula has changed"):
        history = rb.Optimizer(
            replace(task, formulas={"loss": lambda y: 2 * y}), path=tmp_path / "study"
        ).history
    np.testing.assert_allclose(history["value"], 2 * history["x"])


def test_where_a_formula_is_undefined_no_decision_looks_good():
    """The loss falls all the way to x = 0.3, under which one scenario takes the root of a negative number."""
    task = problem(objective="loss", formulas={"loss": "x + sqrt(y)"})
    result = solve(lambda x, w: {"y": x - 0.3 + w}, task, 20)
    assert 0.3 <= result.decision["x"] < 0.36


def test_a_problem_with_no_environment(tmp_path):
    task = rb.Problem({"x": (0, 1), "y": (0, 1)})
    result = solve(lambda x, y: (x - 0.3) ** 2 + (y - 0.6) ** 2, task, 16, path=tmp_path / "study")
    assert result.decision == pytest.approx({"x": 0.3, "y": 0.6}, abs=0.01)
    assert list(rb.Optimizer(task, path=tmp_path / "study").history) == ["x", "y", "value", "status"]
    assert rb.confirm(lambda x, y: 2.0, result, 3).risk == 2
    for name in ("outcomes", "trade_off"):
        plt.close(getattr(rb.plots, name)(result).figure)
    with pytest.raises(TypeError, match="risk must be"):
        rb.Problem({"x": (0, 1)}, rb.Scenarios({"w": [1, 2]}))


def test_a_probability_needs_true_or_false():
    optimizer = rb.Optimizer(problem(risk=rb.Probability()))
    with pytest.raises(ValueError, match="true or false, not 0.4"):
        optimizer.tell(optimizer.ask(), 0.4)


@pytest.mark.parametrize(
    "objective, limited, best",
    [
        ("(x - 0.3) ** 2", "x", 0.3),
        ("(x - 0.3) ** 2 + w", "x * w", 0.3),
        ("(x - 0.8) ** 2 + w", "y", 0.5),
        ("(y - 0.8) ** 2", "x * w", 0.5),
        ("(y - 0.3) ** 2", "0", 0.3),
    ],
)
def test_an_objective_or_a_limit_may_read_no_output(objective, limited, best):
    limit = rb.Limit("g", rb.WorstCase(), upper=0.5)
    task = problem(objective="f", constraints=[limit], formulas={"f": objective, "g": limited})
    assert solve(lambda x, w: {"y": x}, task, 10).decision["x"] == pytest.approx(best, abs=0.02)
