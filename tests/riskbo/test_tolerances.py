"""Perturbations, yields, small probabilities and sizes in steps."""

from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
import pytest
from helpers import FAST, advance, lacking, solve
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import riskbo as rb
from riskbo.models.estimator import RiskEstimator
from riskbo.problem.formulas import Formulas
from riskbo.problem.importance import ImportanceSample, effective_size
from riskbo.problem.margins import trace
from riskbo.search.probabilities import SmoothedQuantile

ERRORS = {"x": stats.norm(0, 0.02), "y": rb.Relative(stats.norm(0, 0.01))}
WINDOW = rb.Problem(
    {"x": (0, 2), "y": rb.Range(1, 8, log=True)},
    risk=rb.Probability(),
    maximize=True,
    objective="passes",
    perturbations=ERRORS,
    formulas={"passes": "1.36 <= gain <= 1.44 and abs(drift) <= 0.1"},
)


def circuit(x, y):
    return {"gain": x, "drift": y - 3}


def true_yield(x, y):
    return (
        np.diff(stats.norm(x, 0.02).cdf([1.36, 1.44]))[0]
        * np.diff(stats.norm(y, 0.01 * y).cdf([2.9, 3.1]))[0]
    )


@pytest.fixture(scope="module")
def centred():
    return solve(circuit, WINDOW, 18)


def test_a_yield_that_is_known_has_little_still_to_gain():
    names = "abcd"
    task = replace(
        WINDOW,
        decisions=dict.fromkeys(names, (0, 2)),
        perturbations=dict.fromkeys(names, stats.norm(0, 0.05)),
        formulas={"passes": " and ".join(f"abs({name}_error) < 0.1" for name in names)},
    )
    result = solve(lambda **sizes: {f"{name}_error": size - 1.2 for name, size in sizes.items()}, task, 24)
    built = stats.norm(list(result.decision.values()), 0.05)
    lost = (2 * stats.norm.cdf(2) - 1) ** 4 - (built.cdf(1.3) - built.cdf(1.1)).prod()
    assert lost <= result.regret < 0.04


def test_a_yield_is_found_from_a_start_where_nothing_passes(centred):
    truth = true_yield(**centred.decision)
    assert not centred.history["value"][: centred.options.initial].any()
    assert truth > true_yield(1.4, 3) - 0.01
    assert centred.interval[0] <= truth <= centred.interval[1] < centred.interval[0] + 0.03
    assert list(centred.history) == ["x", "y", "value", "gain", "drift", "status"]
    assert centred.specifications["specification"][0] in ("1.36 <= gain", "gain <= 1.44")
    assert "fails most" in str(centred)
    assert "% (the chance that it is true)" in str(centred)


def test_confirm_builds_the_parts_and_gives_an_interval_of_the_yield(centred):
    confirmed = rb.confirm(circuit, centred, 100)
    assert 0.8 < confirmed.interval[0] < true_yield(**centred.decision) < confirmed.interval[1] <= 1
    assert confirmed.history["x"].std() > 0.015


@pytest.mark.parametrize("name", ["outcomes", "cross_validation"])
def test_pictures(name, centred):
    figure = getattr(rb.plots, name)(centred).figure
    figure.draw_without_rendering()
    assert all(ax.has_data() for ax in figure.axes)
    plt.close(figure)


def test_a_chance_of_one_in_a_million_and_a_budget_that_cannot_confirm_it():
    task = rb.Problem(
        {"size": (0, 10)},
        rb.Distributions(dict.fromkeys("uv", stats.norm())),
        rb.Mean(),
        objective="cost",
        perturbations={"size": stats.norm(0, 0.5)},
        constraints=[rb.Limit("breaks", rb.Probability(), upper=1e-6)],
        formulas={"cost": "size", "breaks": lambda room: ~(room > 0)},
    )

    def simulate(size, u, v):
        return {"room": size - u - v}

    result = solve(simulate, task, 20)
    chance = stats.norm.sf(result.decision["size"] / 1.5)
    assert result.feasible
    assert 0.8e-6 < chance < 1.05e-6
    assert result.limits.loc["breaks", "low"] < chance < result.limits.loc["breaks", "high"]
    with lacking("margins"):
        blind = solve(simulate, task, 12)
    assert not 0.5e-6 < stats.norm.sf(blind.decision["size"] / 1.5) < 1.05e-6
    confirmed = rb.confirm(simulate, result, 40)
    assert confirmed.risk == pytest.approx(result.decision["size"])  # a formula speaks of the size as chosen
    assert "budget is too small" in confirmed.cautions[0]
    assert confirmed.verdict == "inconclusive" and confirmed.runs_needed > 40


def test_a_study_with_perturbations_and_steps_reloads_at_every_step(tmp_path):
    task = replace(WINDOW, decisions={"x": rb.Range(0, 2.01, step=0.1), "y": (1, 8)})
    rb.Optimizer(task, settings=FAST, path=tmp_path / "study").close()
    for _ in range(12):
        advance(rb.Optimizer.load(tmp_path / "study"), 1, circuit)
    reloaded = rb.Optimizer(task, settings=FAST, path=tmp_path / "study")
    assert reloaded.history.equals(advance(rb.Optimizer(task, settings=FAST), 12, circuit).history)
    assert reloaded.best_decision()["x"] == 1.4
    with pytest.raises(ValueError, match="differs in perturbations"):
        rb.Optimizer(replace(task, perturbations={"x": ERRORS["x"]}), path=tmp_path / "study")


@given(st.sampled_from([0.1, 0.25, 3, 1e-12, 7e6]), st.integers(1, 40), st.integers(1, 9), st.booleans())
def test_a_range_with_a_step_gives_only_its_steps(step, count, first, log):
    bounds = rb.Range(first * step, (first + count + 0.5) * step, step=step, log=log)
    task = rb.Problem(
        {"x": bounds, "y": (0, 1)},
        constraints=[rb.Linear({"x": 1 / step, "y": 1}, lower=first + count - 0.5)],
    )
    for row in task.space.sample(6, np.random.default_rng(0)):
        x, y = task.decision_from_unit(row).values()
        assert x in [
            float(f"{k * step:.12g}") for k in range(first, first + count + 1)
        ] or x == pytest.approx(first * step)
        assert x / step + y >= first + count - 0.5 - 1e-6


@pytest.mark.parametrize(
    "source",
    [
        "a < 1 and (b > 0 or not max(curve) < 2)",
        lambda a, b, curve: (a < 1) & ((b > 0) | ~(curve < 2).all(-1)),
        lambda a, b, curve: np.logical_and(np.where(a > 5, 9, a) < 1, (b > 0) | np.any(curve >= 2, axis=-1)),
    ],
)
def test_a_margin_is_the_distance_to_the_other_truth(source):
    rng, formulas = np.random.default_rng(0), Formulas({"f": source}, [])
    a, b, curve = rng.normal(size=50), rng.normal(size=50), rng.normal(size=(50, 4))
    values = formulas.apply({"a": a, "b": b, "curve": curve}, 1)
    margin = trace(formulas, values, 1, ["f"], [1.0] * 9).margins["f"]
    np.testing.assert_allclose(margin, np.minimum(1 - a, np.maximum(b, curve.max(1) - 2)))


@pytest.mark.parametrize(
    "build, message",
    [
        (lambda: replace(WINDOW, perturbations={"z": stats.norm()}), "names 'z', but the decisions"),
        (lambda: replace(WINDOW, decisions={"x": rb.Choice([1, 2]), "y": (1, 2)}), "'x' is an rb.Choice"),
        (lambda: replace(WINDOW, perturbations={"x": 0.02}), "'x' must be a frozen SciPy"),
        (lambda: replace(WINDOW, perturbations={"y": stats.norm()}), "'y' is on a log scale"),
        (lambda: replace(WINDOW, risk=rb.WorstCase()), "'x' is unbounded"),
        (lambda: rb.Optimizer(WINDOW, "rhokg"), "does not serve perturbations"),
        (lambda: rb.Range(0, 1, step=2), "step must be positive and at most"),
        (lambda: rb.Limit("passes", rb.Probability(), lower=99), "Write 99% as 0.99"),
    ],
)
def test_what_is_not_served_is_refused_by_name(build, message):
    with pytest.raises((ValueError, TypeError), match=message):
        build()


def test_a_smoothed_quantile_is_the_harrell_davis_estimator():
    losses = np.random.default_rng(0).normal(size=11)  # with 3 of 11 + 1 beyond the level
    assert SmoothedQuantile(0.75)(losses) == pytest.approx(stats.mstats.hdquantiles(losses, 0.75)[0])


def test_a_sample_that_was_moved_towards_a_tail_is_unbiased_once_it_is_redrawn():
    def chance(sample):
        return sample.mass @ (sample.scores.max(1) > 2.8)

    rng, found = np.random.default_rng(0), []
    for _ in range(300):
        sample = ImportanceSample.reaching(0, 256, 8, rng)
        for _ in range(3):
            sample = sample.towards(sample.mass * (sample.scores.max(1) > 2.8) + 1e-12, 64, rng)
        found.append([chance(sample), chance(sample.redrawn(rng))])
    moved, redrawn = np.mean(found, 0) / (1 - stats.norm.cdf(2.8) ** 8)
    assert moved < 0.9
    assert redrawn == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize("first", [stats.bernoulli(0.5), stats.norm(0, 0.01)], ids=["discrete", "clipped"])
def test_importance_sampling_finds_a_far_tail_where_the_first_variable_has_ties(first):
    laws = rb.Distributions({"shock": first, "u": stats.norm(), "v": stats.norm()})
    task = rb.Problem({"x": (0, 1)}, laws, rb.VaR(1 - 1e-6), objective="load", formulas={"load": "y + u + v"})
    models = advance(rb.Optimizer(task, settings=FAST), 6, lambda x, **_: {"y": x}).recommend().surrogate
    rng, x = np.random.default_rng(0), np.array([[0.5]])
    estimator = RiskEstimator(models, task.criteria, rng, nodes=40, population=8192, precise=True)
    estimator.focus(x)
    in_tail = laws.from_unit(estimator.population)[:, 1:].sum(1) > np.sqrt(2) * stats.norm.isf(1e-6)
    assert effective_size(estimator.mass[in_tail]) > 1000
    assert estimator.mass[in_tail].sum() == pytest.approx(1e-6, rel=0.06)


def test_a_joint_limit_shares_its_chance_among_its_parts_at_the_least_cost():
    names = "abcde"
    task = rb.Problem(
        dict.fromkeys(names, (0, 12)),
        risk=rb.Mean(),
        objective="cost",
        perturbations=dict.fromkeys(names, stats.norm()),
        formulas={"cost": " + ".join(names), "holds": " and ".join(f"{name}_room > 0" for name in names)},
        constraints=[rb.Limit("holds", rb.Probability(), lower=0.99)],
    )
    result = solve(lambda **sizes: {f"{name}_room": size for name, size in sizes.items()}, task, 24)
    assert stats.norm.cdf(list(result.decision.values())).prod() > 0.989
    assert result.risk < 1.01 * 5 * stats.norm.ppf(0.99 ** (1 / 5))  # by symmetry, equal sizes cost least


def test_a_yield_may_also_rest_on_an_output_that_is_true_or_false():
    task = rb.Problem(
        dict.fromkeys("xy", (0, 2)),
        rb.Distributions({"w": stats.norm()}),
        rb.Probability(),
        maximize=True,
        objective="passes",
        perturbations=dict.fromkeys("xy", stats.norm(0, 0.1)),
        formulas={"passes": "abs(gain) < 0.15 and abs(drift) < 0.2 and settled"},
    )
    result = solve(lambda x, y, w: {"gain": x - 1.2, "drift": y - 0.7, "settled": w < 1.3}, task, 30)
    assert result.decision == pytest.approx({"x": 1.2, "y": 0.7}, abs=0.04)
