"""The three rules for every answer, on problems whose answers were once wrong with no caution."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from helpers import FAST, advance, lacking, problem, solve
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import riskbo as rb
from riskbo.models.features import Features
from riskbo.models.regression import Observations, Regression

pytestmark = [
    pytest.mark.filterwarnings("ignore:An evaluation failed"),
    pytest.mark.usefixtures("light_answers"),
]
NORMAL = rb.Distributions({"w": stats.norm()})
CHANCE = rb.Probability()


def cautioned(result, *words):
    return any(all(word in caution for word in words) for caution in result.cautions)


def told(task, function, count):
    study = rb.Optimizer(task, settings=FAST)
    for point in map(task.from_unit, task.sample(count, np.random.default_rng(0))):
        study.tell(point, function(**point))
    return study


# 1. A number needs evaluations where its weight lies.


def dry_days():
    rng = np.random.default_rng(0)
    return lambda x: {
        "h": (h := rng.uniform(0.1, 0.4)),
        "y": (x - 0.5) ** 2 + 0.2 * h + 5 * max(h - 0.6, 0),
        "c": x,
    }


DAMP = rb.Problem(
    {"x": (0, 1)}, rb.Distributions({"h": stats.uniform()}), rb.Mean(), observed=["h"], objective="y"
)


@pytest.mark.parametrize(
    "change, truth",
    [
        ({}, 0.5),
        ({"risk": CHANCE, "objective": "bad", "formulas": {"bad": "y > 0.5"}}, 0.32),
        ({"risk": rb.CVaR(0.9), "perturbations": {"x": stats.norm(0, 0.01)}}, 1.94),
    ],
)
def test_conditions_that_were_never_met_open_every_interval(change, truth):
    result = solve(dry_days(), replace(DAMP, **change), 12)
    confirmed = rb.confirm(dry_days(), result, 20)
    for answer in (result, result.risk_at({"x": 0.4}), confirmed):
        assert answer.interval[0] < truth < answer.interval[1]
    assert result.compare({"x": 0.1}).interval == (-np.inf, np.inf)
    assert result.regret == np.inf
    assert cautioned(result, "h at 0.9", "or above") and cautioned(confirmed, " h ", "0.")


def test_so_they_do_for_a_second_objective_and_for_a_limit():
    both = [rb.Objective("c", rb.Mean()), rb.Objective("y", rb.CVaR(0.9))]
    result = solve(dry_days(), replace(DAMP, objective=None, risk=None, objectives=both), 10)
    assert (result.frontier["y_high"] == np.inf).all() and cautioned(result, "h at", "or above", "of y")
    limited = replace(
        DAMP, objective="cost", formulas={"cost": "x"}, constraints=[rb.Limit("y", rb.Mean(), upper=0.3)]
    )
    result = solve(dry_days(), limited, 10)
    assert not result.feasible and cautioned(result, "h at", "or above", "of y")
    assert "cannot be shown to hold" in str(result)


def test_a_variable_that_has_never_varied_is_no_evidence_until_the_search_has_probed_it():
    def heated(x, w, T=20):
        return (x - 0.5) ** 2 + 0.1 * w + 0.1 * (T - 20)

    study = advance(rb.Optimizer(problem(environment=NORMAL), settings=FAST), 10, heated)
    study.amend(
        problem(environment=rb.Distributions({"w": stats.norm(), "T": stats.norm(22, 3)})), fill={"T": 20}
    )
    assert study.recommend().interval[1] == np.inf and cautioned(study.recommend(), "T at 25.8", "or above")
    assert advance(study, 6, heated).recommend().risk == pytest.approx(0.2 + 1.271 * 0.1**0.5, abs=0.03)


@pytest.mark.parametrize("without", [None, "probes"])
@pytest.mark.parametrize("side", [1, -1])
def test_a_second_way_to_fail_is_probed_before_a_small_chance_is_called_feasible(side, without):
    task = rb.Problem(
        {"x": (1, 6)},
        rb.Distributions(dict.fromkeys("wv", stats.norm())),
        rb.Mean(),
        objective="cost",
        formulas={"cost": "x", "fails": "load > 1"},
        constraints=[rb.Limit("fails", CHANCE, upper=1e-5)],
    )
    with lacking(without), lacking(without and "ends"):
        result = solve(
            lambda x, w, v: {"load": max(1 + 0.1 * w, 1 + 2 * (side * v - 3)) / x},
            task,
            12 if without else 25,
        )
    x = result.decision["x"]
    truth = 1 - stats.norm.cdf(10 * (x - 1)) * stats.norm.cdf(3 + (x - 1) / 2)
    if without:
        assert not result.feasible and cautioned(
            result, "No successful evaluation near this decision has", "fails"
        )
    else:
        assert 3.4 < x < 4.2  # the least that keeps the limit is 3.53; without the second way it is 1.43
        assert truth < 1.5e-5 or not result.feasible


@pytest.mark.parametrize("seed", range(3))
def test_a_chance_under_a_bounded_distribution_is_within_its_interval(seed):
    laws = rb.Distributions({"u": stats.uniform()})
    task = rb.Problem({"d": (1, 2)}, laws, CHANCE, maximize=True, objective="ok", formulas={"ok": "y < 0.9"})
    result = solve(lambda d, u: {"y": u + 0.05 * d}, task, 14, seed=seed)
    assert (
        result.interval[0]
        <= 0.9 - 0.05 * result.decision["d"]
        <= result.interval[1]
        < result.interval[0] + 0.01
    )


def test_another_environment_is_answered_within_the_evaluations_and_not_beyond():
    result = told(
        problem(environment=NORMAL, risk=rb.Mean()), lambda x, w: (x - 0.5 - w / 5) ** 2, 30
    ).recommend()
    shifted = result.under(environment=rb.Distributions({"w": stats.norm(0.5, 0.5)}))
    assert (shifted.decision["x"], shifted.risk, shifted.cautions) == (
        pytest.approx(0.6, abs=0.01),
        pytest.approx(0.01, abs=1e-3),
        [],
    )
    beyond = result.under(rb.CVaR(0.9), rb.Scenarios({"w": [0, 5, 6]}))
    assert beyond.interval[1] == np.inf and cautioned(beyond, "w at 6 or above")
    with pytest.raises(ValueError, match=r"must have the variables \['w'\]"):
        result.under(environment=rb.Scenarios({"v": [1, 2]}))


# 2. A number must agree with the evaluations.


@pytest.mark.parametrize("maximize", [False, True])
def test_an_output_of_zero_and_minus_one_keeps_its_sign(maximize):
    task = problem(environment=NORMAL, risk=rb.Mean(), maximize=maximize)
    result = told(task, lambda x, w: -1.0 * (x > 0.6), 24).recommend()
    assert (result.decision["x"] > 0.6, round(result.risk)) == (not maximize, maximize - 1)
    assert result.risk_at({"x": 0.9}).risk == pytest.approx(-1, abs=0.1)


def test_no_stop_by_tolerance_beside_a_better_value_than_the_model_allows():
    study, rng = (
        rb.Optimizer(problem(decisions=dict.fromkeys("xy", (0, 1))), settings=FAST),
        np.random.default_rng(0),
    )
    table = pd.DataFrame({"x": rng.random(60), "y": rng.random(60), "w": rng.choice([0, 0.3, 1], 60)})
    study.tell_table(table.assign(value=1 + 1e-3 * table["x"]))
    study.tell({"x": 0, "y": 0.5, "w": 1}, 1)
    study.tell(table.iloc[0].to_dict(), 0.2)
    result = study.recommend()
    assert result.risk < 0.7 or (result.regret > 0.3 and cautioned(result, "better than the model"))
    assert not study.is_within(0.05)


def test_a_narrow_bowl_in_a_plain_is_not_left_for_the_plain():
    task = problem(decisions=dict.fromkeys("xy", (0, 1)), environment=NORMAL)
    study = told(task, lambda x, y, w: 1.0, 14)
    study.tell({"x": 0.73, "y": 0.2, "w": 0.1}, 0.2)
    advance(study, 2, lambda x, y, w: min(222 * ((x - 0.7) ** 2 + (y - 0.2) ** 2), 1))
    assert not study.is_within(0.05)


@pytest.mark.parametrize(
    "formula, risk, truth",
    [
        ("mode == 2", CHANCE, 0.44),
        ("where(mode != 2, 10, 0)", rb.Mean(), 5.6),
        (lambda mode: mode >= 2, CHANCE, 0.69),
    ],
)
def test_an_output_of_whole_numbers_can_equal_one(formula, risk, truth):
    task = problem(environment=NORMAL, risk=risk, objective="y", formulas={"y": formula})
    study = told(task, lambda x, w: {"mode": 1 + (w > -0.5) + (w > 0.675)}, 40)
    found = study.recommend().risk_at({"x": 0.5})
    assert found.interval[0] < truth < found.interval[1] and np.ptp(found.interval) < 0.7 * truth
    if formula == "mode == 2":
        (blind := rb.Optimizer(task, settings=FAST)).tell_table(study.history)
        with lacking("ties"):
            assert blind.recommend().risk < 0.01 and cautioned(
                blind.recommend(), "of y fails its cross-validation"
            )


@pytest.mark.parametrize("name", ["shaft", "shaft_built"])
def test_a_perturbed_decision_is_read_as_built_only_by_that_name(name):
    task = rb.Problem(
        {"shaft": (9, 11)},
        perturbations={"shaft": stats.norm(0, 0.1)},
        objective="play",
        risk=rb.Mean(),
        formulas={"jams": f"{name} > 10"},
        constraints=[rb.Limit("jams", CHANCE, upper=0.1)],
    )

    def simulate(shaft):
        return {"play": 10 - shaft}

    result = solve(simulate, task, 12)
    confirmed, built = rb.confirm(simulate, result, 60), name != "shaft"
    assert result.decision["shaft"] == pytest.approx(10 - 0.128 * built, abs=0.01)
    assert confirmed.limits.loc["jams", "risk"] == pytest.approx(0.1 * built, abs=0.03)
    assert [cautioned(each, "jams", "shaft_built") for each in (result, confirmed)] == [not built] * 2
    assert result.history["jams"].tolist() == (result.history["shaft"] > 10).tolist()


@pytest.mark.parametrize("stochastic", [None, False])
def test_noise_that_would_break_a_limit_is_named_unless_it_is_an_error_of_measurement(stochastic):
    rng, limit = np.random.default_rng(0), rb.Limit("over", CHANCE, upper=1e-3)
    task = problem(
        environment=NORMAL,
        objective="cost",
        formulas={"cost": "-x", "over": "y > 1"},
        constraints=[limit],
        stochastic=stochastic,
    )
    result = solve(lambda x, w: {"y": 1.2 * x + 0.02 * w + 0.1 * rng.standard_normal()}, task, 24)
    assert bool(re.search("if the noise is real.*of over.*stochastic=True", str(result))) == (
        stochastic is None
    )


# 3. A problem means the same, however it is written.

TEMPS = rb.Scenarios({"temp": [10, 10, 20, 20, 30, 30]}, [1, 1, 1, 1, 3, 1])
ROWS = rb.Problem({"x": (0, 1)}, TEMPS, rb.WorstCase(), whole_table=True, noise_std=0)


def test_equal_rows_of_a_whole_table_stay_apart(tmp_path):
    def losses(x):
        return x + np.array([1, 1, 2, 2, 0, 10])

    result = solve(losses, ROWS, 9, path=tmp_path / "study")
    assert (result.risk, rb.confirm(losses, result, 1).risk) == pytest.approx((10, 10), abs=0.01)
    mean = rb.Optimizer.load(tmp_path / "study").recommend().risk_at(risk=rb.Mean())
    assert mean.risk == pytest.approx(2, abs=0.01)


@pytest.mark.parametrize(
    "formula", ["abs(y - mean(y))", "y[0]", lambda y: np.cumsum(y), lambda y: y - y.mean()]
)
def test_a_formula_cannot_mix_the_rows_of_a_whole_table(formula):
    with pytest.raises(ValueError, match="each row alone|none may depend on the others"):
        rb.Optimizer(replace(ROWS, objective="z", formulas={"z": formula})).tell(
            {"x": 0}, {"y": np.arange(6.0)}
        )


@pytest.mark.parametrize("scale", [1, 1e-13, 1e13])
def test_a_function_that_mixes_rows_is_refused_at_any_scale(scale):
    study = rb.Optimizer(problem(objective="peak", formulas={"peak": lambda g: g.max()}))
    with pytest.raises(ValueError, match="does not broadcast"):
        study.tell({"x": 0, "w": 0}, {"g": scale * np.arange(1.0, 5)})


@pytest.mark.parametrize(
    "formula, value",
    [
        ("y  # it's the loss\n + 2 * n  # and a fee\n + where(tag == 'a#b', 1, 0)", 43.5),
        (lambda n: 10**n, 1e20),
        (lambda n: np.arange(30)[n.astype(int)] + 0.5, 20.5),
        ("y or 7", 1),
    ],
)
def test_a_formula_has_the_value_that_it_reads_as(formula, value):
    decisions = {"n": rb.Range(1, 25, integer=True), "tag": rb.Choice(["a#b", "c"])}
    study = rb.Optimizer(rb.Problem(decisions, objective="z", formulas={"z": formula}))
    study.tell({"n": 20, "tag": "a#b"}, {"y": 2.5})
    assert study.history["value"].item() == value


def test_a_choice_that_is_misspelt_in_a_formula_is_named():
    with pytest.raises(ValueError, match="'Steel', which it never is: its values are 'steel', 'tin'"):
        rb.Problem(
            {"alloy": rb.Choice(["steel", "tin"])}, objective="z", formulas={"z": 'y * (alloy == "Steel")'}
        )


def test_the_papers_recommendation_never_ignores_a_design():
    light = replace(FAST, refine=False)
    task = rb.Problem({"x": (0, 1)}, risk=rb.Mean(), perturbations={"x": stats.norm(0, 0.1)})
    assert solve(lambda x: (x - 0.5) ** 2, task, 12, settings=light).risk == pytest.approx(0.01, abs=1e-3)
    assert solve(lambda x: x + np.arange(6), ROWS, 9, settings=light).risk == pytest.approx(5, abs=0.01)


def test_a_frontier_with_ties_holds_no_dominated_row():
    counts, both = rb.Range(0, 3, integer=True), [rb.Objective(name, rb.Mean()) for name in "ab"]
    task = rb.Problem({"i": counts, "j": counts}, objectives=both)
    result = solve(lambda i, j: {"a": i + 0.0, "b": (3 - i) + (j - 1.2) ** 2}, task, 20)
    assert result.frontier[["i", "j"]].to_numpy().tolist() == [[0, 1], [1, 1], [2, 1], [3, 1]]


@pytest.mark.parametrize("seed", range(2))
def test_of_integer_designs_that_tie_in_one_objective_only_the_better_in_the_other_stays(seed):
    counts, both = rb.Range(1, 6, integer=True), [rb.Objective(name, rb.Mean()) for name in "ab"]
    task = rb.Problem({"i": counts, "j": counts}, objectives=both)
    result = rb.optimize(
        lambda i, j: {"a": 3 * i + 2 * j, "b": 10 / (i + j)}, task, 30, seed=seed, progress=False
    )
    cheapest = [[1, j] for j in range(1, 6)] + [[i, 6] for i in range(1, 7)]
    assert result.frontier[["i", "j"]].to_numpy().tolist() == cheapest


def test_a_range_in_single_precision_keeps_its_last_step():
    assert rb.Range(*np.float32([0.1, 0.9]), step=np.float32(0.1)).last == 0.9


@settings(max_examples=4)
@given(
    st.sampled_from([1e-6, 7.0, 1e9]), st.sampled_from([1, -1]), st.permutations(range(5)), st.integers(0, 4)
)
def test_units_sign_names_and_the_order_of_rows_change_an_answer_only_as_they_should(
    unit, sign, order, twice
):
    loads, weights = np.array([0.0, 0.2, 0.3, 0.7, 1]), np.array([1.0, 2, 3, 2, 2])
    table = pd.DataFrame({"x": np.linspace(0, 1, 15), "w": np.tile(loads, 3)})
    losses = (table["x"] - table["w"]) ** 2

    def answer(x, w, scale, sign, rows, weights):
        task = rb.Problem(
            {x: (0, scale)},
            rb.Scenarios({w: scale * loads[rows]}, weights),
            rb.CVaR(0.6),
            maximize=sign < 0,
            objective="z",
            formulas={"z": "2 * y"},
            constraints=[rb.Limit("y", rb.Mean(), **{"upper" if sign > 0 else "lower": sign * scale})],
        )
        (study := rb.Optimizer(task)).tell_table(
            scale * table.set_axis([x, w], axis=1).assign(y=sign * losses)
        )
        result = study.recommend()
        values = [result.risk, *result.interval[::sign], result.limits["risk"].item()]
        return [result.decision[x] / scale, *(sign * value / scale for value in values)]

    halved = np.append(weights[order], weights[order[twice]] / 2) * np.where(np.arange(6) == twice, 0.5, 1)
    rewritten = answer("β", "a load", unit, sign, [*order, order[twice]], halved)
    assert rewritten == pytest.approx(answer("x", "w", 1, 1, slice(None), weights), abs=2e-3)


@pytest.mark.parametrize("shared", [True, False])
def test_a_sum_of_outputs_that_err_together_gets_a_wider_interval(shared):
    rng, names = np.random.default_rng(0), list("abcd")

    def simulate(x, w):
        errors = 0.1 * rng.standard_normal(4)
        return dict(zip(names, x + w + (errors[[0] * 4] if shared else errors)))

    task = problem(objective="total", formulas={"total": " + ".join(names)}, risk=rb.Mean(), stochastic=False)
    low, high = told(task, simulate, 60).recommend().risk_at({"x": 0.5}).interval
    apart = 2 * 2.57 * 0.2 / np.sqrt(60)  # Student's interval for the mean of 60 sums of independent errors
    assert ((high - low) / apart > 2) == shared


def test_errors_are_measured_on_evaluations_that_the_hyperparameters_have_not_seen(monkeypatch):
    monkeypatch.setattr("riskbo.models.priors.SHORT", 0.5)  # a prior under which a fit follows the noise
    task, rng = problem(decisions={f"x{i}": (0, 1) for i in range(20)}), np.random.default_rng(0)
    sizes = []
    for _ in range(6):
        seen = Observations(task.sample(40, rng), rng.standard_normal(40), np.full(40, np.nan))
        gp = Regression(Features(task), seen).fit().on(seen)
        sizes.append([np.mean(errors**2) for errors in (gp.cross_validation.scores, gp.fresh_errors)])
    left_out, fresh = np.mean(
        sizes, 0
    )  # the values are pure noise, which 21 lengthscales can seem to explain
    assert left_out < 1 and fresh > 2
