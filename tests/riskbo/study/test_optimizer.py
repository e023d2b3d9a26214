import io
import json
import random
import warnings

import numpy as np
import pandas as pd
import pytest
import threadpoolctl
import torch
from helpers import FAST, advance, problem, simulate, solve
from scipy.spatial.distance import pdist

import riskbo as rb
from riskbo.search.methods import METHODS

pytestmark = pytest.mark.usefixtures("light_answers")


def started(steps=10, **options):
    return advance(rb.Optimizer(options.pop("task", problem()), settings=FAST, **options), steps)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("noise_std", [None, 0, 0.001])
def test_every_method_finds_the_known_answer_without_a_warning(method, noise_std):
    budget = 12 if method.startswith("rhokg") else 16
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        result = solve(task=problem(noise_std=noise_std), budget=budget, method=method)
    tolerance = 0.05 if method == "rho-random" else 0.02
    assert result.decision["x"] == pytest.approx(0.5, abs=tolerance)
    assert result.risk == pytest.approx(0.25, abs=tolerance)
    assert list(result.history) == ["x", "w", "value", "status"]
    assert len(result.history) == budget


def test_maximising_a_reward_mirrors_minimising_a_loss():
    loss, reward = solve(), solve(lambda x, w: -simulate(x, w), problem(maximize=True))
    assert reward.decision == loss.decision
    assert (reward.risk, reward.interval) == (
        -loss.risk,
        pytest.approx((-loss.interval[1], -loss.interval[0])),
    )


@pytest.mark.parametrize("scale, shift", [(1e-12, 0), (1e12, 0), (1, 1e9)])
def test_the_units_of_the_values_do_not_matter(scale, shift):
    plain, scaled = solve(), solve(lambda x, w: shift + scale * simulate(x, w))
    # A shift rounds the values, which in the end tips the tie between two scenarios.
    alike = 13 if shift else 16
    np.testing.assert_allclose(
        scaled.history[["x", "w"]][:alike], plain.history[["x", "w"]][:alike], atol=0.02 if shift else 1e-9
    )
    assert scaled.decision["x"] == pytest.approx(plain.decision["x"], abs=1e-3)
    assert (scaled.risk - shift) / scale == pytest.approx(plain.risk, abs=1e-3)


@pytest.mark.parametrize("noise_std", [None, 0])
@pytest.mark.parametrize("apart", [0, 1e-12])
def test_one_point_told_twenty_times(noise_std, apart):
    optimizer = started(task=problem(noise_std=noise_std))
    for i in range(20):
        optimizer.tell({"x": 0.5 + i * apart, "w": 1.0}, 0.25 + 0.02 * (-1) ** i)
    result = advance(optimizer, 1).recommend()
    assert len(result.history) == 31
    assert result.risk_at({"x": 0.5}).risk == pytest.approx(0.25, abs=0.03)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("value", [0.0, 7.0])
def test_every_value_equal(method, value):
    result = solve(lambda x, w: value, budget=10, method=method)
    assert result.risk == pytest.approx(value, abs=0.05)


def test_no_observation_and_one():
    optimizer = rb.Optimizer(problem(), initial=0)
    with pytest.raises(ValueError, match="needs a successful evaluation"):
        optimizer.recommend()
    assert optimizer.history.empty
    low, high = advance(optimizer, 1).recommend().interval
    assert low < high
    assert len(advance(optimizer, 2).history) == 3


def test_asked_points_clear_after_json_and_csv_in_any_order():
    optimizer = started()
    first, *rest = optimizer.ask(4)
    optimizer.tell(json.loads(json.dumps(dict(reversed(first.items())))), 1.0)
    assert optimizer.pending == rest
    text = pd.DataFrame(rest[::-1]).assign(value=1.0)[["value", "w", "x"]].to_csv(float_format="%.6g")
    optimizer.tell_table(pd.read_csv(io.StringIO(text)))
    assert optimizer.pending == []
    assert optimizer.history["x"].tolist()[-3:] == pytest.approx([p["x"] for p in rest[::-1]], rel=1e-5)


@pytest.mark.parametrize("method", METHODS)
def test_pending_points_are_distinct(method):
    optimizer = started(8, method=method)
    points = [optimizer.ask(), optimizer.ask(), *optimizer.ask(8)]
    assert pdist(pd.DataFrame(points)).min() > 0.005


def test_a_cancelled_point_is_neither_pending_nor_a_failure():
    optimizer = rb.Optimizer(problem())
    first, second = optimizer.ask(2)
    optimizer.cancel(first)
    assert (optimizer.pending, len(optimizer.history)) == ([second], 0)
    with pytest.raises(ValueError, match="not pending"):
        optimizer.cancel(first)


@pytest.mark.parametrize("settings", [FAST, rb.Settings.paper()], ids=["default", "paper"])
def test_evaluations_outside_the_bounds_inform_but_are_not_recommended(settings):
    optimizer = rb.Optimizer(problem(decisions={"x": (0.7, 1.0)}), settings=settings, initial=4)
    table = pd.DataFrame([(x, w) for x in (0.3, 0.5, 0.6, 1.1) for w in (0, 0.3, 1)], columns=["x", "w"])
    optimizer.tell_table(table.assign(value=simulate(table["x"], table["w"])))
    result = optimizer.recommend()
    assert 0.7 <= result.decision["x"] < 0.75
    assert result.risk_at({"x": 0.7}).risk == pytest.approx(0.49, abs=0.08)
    assert 0.7 <= optimizer.ask()["x"] <= 1


@pytest.mark.parametrize(
    "act, message",
    [
        (lambda o: o.tell({"x": 0.5}, 1), "lacks 'w'"),
        (lambda o: o.tell({"x": 0.5, "w": 0, "y": 1}, 1), "unknown key 'y'"),
        (lambda o: o.tell({"x": np.nan, "w": 0}, 1), "'x' must be a finite"),
        (lambda o: o.tell({"x": 0.5, "w": 0}, "1"), "value must be one number"),
        (lambda o: o.tell_table({"x": [0, 1], "w": [0, 0], "value": [1, "oops"]}), "Row 2, column 'value'"),
        (lambda o: o.tell_table({"x": [0], "value": [1]}), "no column 'w'"),
        (lambda o: o.tell_table({"x": [0] * 2000, "w": 0, "value": 1}), "limit of 2,000"),
    ],
)
def test_a_refused_tell_changes_nothing(act, message, tmp_path):
    optimizer = started(2, path=tmp_path / "study")
    before = (tmp_path / "study").read_bytes()
    with pytest.raises((ValueError, TypeError), match=message):
        act(optimizer)
    assert (len(optimizer.history), (tmp_path / "study").read_bytes()) == (2, before)


@pytest.mark.parametrize("method", METHODS)
def test_the_users_process_is_left_as_it_was(method, two_torch_threads):
    def state():
        threads = [pool["num_threads"] for pool in threadpoolctl.threadpool_info()]
        return torch.get_rng_state().tolist(), np.random.get_state()[1].tolist(), random.getstate(), threads

    with threadpoolctl.threadpool_limits(2):
        before = state()
        solve(budget=9, method=method)
        assert (state(), torch.get_num_threads(), torch.get_default_dtype()) == (before, 2, torch.float32)
