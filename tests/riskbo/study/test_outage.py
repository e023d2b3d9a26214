"""Failures that say nothing of their points, because the simulator was down."""

import itertools
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from helpers import FAST, advance, problem, simulate, solve
from scipy import stats

import riskbo as rb

pytestmark = [
    pytest.mark.usefixtures("light_answers"),
    pytest.mark.filterwarnings("ignore:An evaluation failed", "ignore:Several evaluations failed"),
]
TASK = problem(environment=rb.Distributions({"w": stats.norm()}), risk=rb.CVaR(0.9))
DOWN = "seems to be down.*licence server down"


def loss(x, w):
    return (x - 0.85) ** 2 + 0.1 * w


def down_in(calls, otherwise=loss, error=OSError("licence server down")):  # noqa: B008
    """A simulator whose calls with these numbers, from 1, raise the error."""
    count = itertools.count(1)

    def simulator(**point):
        if next(count) in calls:
            raise error
        return otherwise(**point)

    return simulator


def variables(history):
    return list(zip(history["x"], history["w"]))


@pytest.mark.parametrize("limit", [{"budget": 16}, {"budget": None, "max_cost": 16}])
def test_an_outage_stops_the_run_and_counts_against_neither_the_budget_nor_its_points(limit, tmp_path):
    with pytest.raises(RuntimeError, match=DOWN):
        solve(down_in(range(7, 99)), TASK, path=tmp_path / "study", **limit)
    history = rb.Optimizer.load(tmp_path / "study").history
    assert history["status"].tolist() == ["ok"] * 6 + ["failed"] * 9
    assert variables(history[10:]) == variables(history[5:0:-1])

    with pytest.raises(RuntimeError, match=DOWN):
        solve(down_in(range(99)), TASK, path=tmp_path / "study", **limit)
    result = solve(loss, TASK, path=tmp_path / "study", **limit)
    assert result.history["status"].tolist() == ["ok"] * 6 + ["failed"] * 14 + ["ok"] * 10
    assert (result.spent, result.failure_share) == (16, 0)
    assert result.decision["x"] == pytest.approx(0.85, abs=0.03)
    assert rb.diagnostics.convergence(result, checkpoints=2)["evaluations"].iloc[-1] == 30

    clean = rb.Optimizer(TASK, settings=FAST)
    clean.tell_table(result.history.query("status == 'ok'"))
    assert (clean.recommend().decision, clean.recommend().interval) == (result.decision, result.interval)


def test_the_time_of_an_outage_is_not_counted(tmp_path):
    study = rb.Optimizer(TASK, path=tmp_path / "study", settings=FAST)
    for hours, value in enumerate([1.0] + [None] * 5):
        study.tell(study.ask(), value, timing={"elapsed": 3600 * hours})
    assert len(solve(loss, TASK, 3, path=tmp_path / "study", hours=2).history) == 8


def test_if_the_repeat_works_the_failures_were_the_points_own():
    result = solve(down_in(range(4, 8)), TASK, 10, initial=10)
    assert len(result.history) == result.spent == 10
    assert variables(result.history[7:8]) == variables(result.history[2:3])
    assert result.failure_share > 0


def test_an_outage_that_passes_during_the_repeats_is_only_warned_of():
    with pytest.warns(RuntimeWarning) as caught:
        result = solve(down_in(range(4, 11)), TASK, 10, initial=10)
    assert sum("taken to have been down" in str(warning.message) for warning in caught) == 1
    assert (len(result.history), result.spent, result.failure_share) == (17, 10, 0)


def test_an_outage_at_the_end_of_the_budget_is_noticed():
    with pytest.raises(RuntimeError, match=DOWN):
        solve(down_in(range(7, 99)), TASK, 10, initial=10)


@pytest.mark.parametrize("workers, batch_size", [(4, None), (12, None), (None, 4)])
def test_with_workers_that_finish_in_any_order_and_with_batches(workers, batch_size):
    def slow(x, w):
        time.sleep(0.2 * x)  # so that successes still arrive after the first failures
        return loss(x, w)

    with ThreadPoolExecutor(workers) as pool, pytest.raises(RuntimeError, match=DOWN) as caught:
        options = {"executor": workers and pool, "batch_size": batch_size, "initial": 40}
        solve(down_in(range(7, 99), slow), TASK, 40, **options)
    study = caught.value.optimizer
    assert study.runs["cost"].sum() == (study.history["status"] == "ok").sum() == 6
    assert len(study) <= 6 + 9 + 2 * (workers or batch_size)


@pytest.mark.parametrize("killed_at", range(8, 15))
def test_a_kill_at_any_step_changes_nothing(killed_at, tmp_path):
    killed = down_in([killed_at], down_in(range(7, 99)), KeyboardInterrupt())
    with pytest.raises(KeyboardInterrupt):
        solve(killed, TASK, initial=16, path=tmp_path / "study")
    with pytest.raises(RuntimeError, match=DOWN):
        solve(killed, TASK, initial=16, path=tmp_path / "study")
    assert rb.Optimizer.load(tmp_path / "study").runs["cost"].sum() == 6


def test_after_an_outage_at_the_start_the_study_is_what_it_would_have_been(tmp_path):
    with pytest.raises(RuntimeError, match="All 5 evaluations failed"):
        solve(down_in(range(99)), TASK, 10, path=tmp_path / "study")
    history = solve(loss, TASK, 10, path=tmp_path / "study").history
    assert variables(history[5:]) == variables(solve(loss, TASK, 10).history)


def test_first_points_that_really_are_bad_do_not_hold_a_study_for_ever():
    study = advance(rb.Optimizer(TASK, initial=4), 15, lambda x, w: None)
    assert len(set(variables(study.history))) == 13


def test_ask_offers_the_repeat_once_in_a_batch_and_a_saved_history_keeps_the_outage():
    study = advance(rb.Optimizer(TASK, initial=20), 3, loss)
    advance(study, 4, lambda x, w: None)
    repeat, *others = study.ask(3)
    assert tuple(repeat.values()) == variables(study.history)[2] and repeat not in others
    with pytest.warns(RuntimeWarning, match="taken to have been down"):
        study.tell(repeat, None)
    assert study.runs["cost"].tolist() == [1] * 3 + [0] * 5
    copy = rb.Optimizer(TASK)
    copy.tell_table(study.history)
    pd.testing.assert_frame_equal(copy.runs, study.runs)


def test_a_long_run_that_began_before_the_last_success_is_part_of_the_outage():
    study = rb.Optimizer(TASK, initial=20)
    long = study.ask()
    advance(study, 2, loss)
    study.tell(long, None)
    advance(study, 5, lambda x, w: None)
    assert study.runs["cost"].sum() == 2


def test_a_failed_point_that_works_later_clears_its_streak():
    study = rb.Optimizer(TASK)
    for x, value in zip(np.linspace(0, 1, 7), [1.0] + [None] * 5 + [1.0]):
        study.tell({"x": x, "w": 0}, value)
    assert study.runs["cost"].sum() == 7
    study.tell({"x": 0.5, "w": 0}, 1.0)
    assert study.runs["cost"].sum() == 3


def test_no_point_is_repeated_that_the_problem_no_longer_allows():
    study = rb.Optimizer(problem())
    for x in (0.2, 0.9):
        study.tell({"x": x, "w": 0}, simulate(x, 0))
    study.amend(replace(problem(), decisions={"x": (0, 0.5)}))
    advance(study, 4, lambda x, w: None)
    assert study.ask() == {"x": 0.2, "w": 0}


@pytest.mark.parametrize("seed", range(3))
def test_a_simulator_that_fails_by_chance_is_not_stopped(seed):
    failing = np.flatnonzero(np.random.default_rng(seed).random(200) < 0.3)
    assert solve(down_in(failing), TASK, 60, initial=60).spent == 60
