"""Evaluations, cost and hours: the first to run out ends a study, and each run's time and cost are kept."""

from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import pandas as pd
import pytest
from helpers import problem, simulate

import riskbo as rb

pytestmark = pytest.mark.usefixtures("light_answers")
LEVELS = problem(fidelity=rb.Fidelity("mesh", {2: 0.3, 8: 1}))


@pytest.fixture
def slow(monkeypatch):
    """A simulator that takes an hour, on a clock that nothing else moves."""
    clock = SimpleNamespace(now=0.0)
    clock.monotonic, clock.time = lambda: clock.now, lambda: 86_400 + clock.now
    for module in ("riskbo.study.budget", "riskbo.study.running.attempt"):
        monkeypatch.setattr(f"{module}.time", clock)

    def slow(x, w, hours=1):
        clock.now += 3600 * hours
        return simulate(x, w)

    return slow


@pytest.mark.parametrize(
    "limits, count",
    [({"budget": 3, "max_cost": 5, "hours": 7}, 3), ({"budget": 9, "max_cost": 4.5}, 4), ({"hours": 2.5}, 3)],
)
def test_the_first_budget_to_run_out_ends_the_study(slow, limits, count):
    result = rb.optimize(slow, problem(), progress=False, **limits)
    assert len(result.history) == result.spent == count


def test_the_hours_count_across_a_resume_but_not_between_two(slow, tmp_path):
    options = {"path": tmp_path / "study.jsonl", "progress": False}
    rb.optimize(slow, problem(), 3, **options)
    slow(0, 0, hours=100)
    runs = rb.optimize(slow, problem(), hours=5, **options).runs
    assert list(runs.index) == [1, 2, 3, 4, 5]
    assert list(runs["duration"]) == [3600] * 5
    hours = (runs["start"] - pd.Timestamp("1970-01-02", tz="UTC")) / pd.Timedelta(hours=1)
    assert list(hours) == [0, 1, 2, 103, 104]
    (study := rb.Optimizer.load(options["path"])).amend(problem(risk=rb.Mean()))
    assert study.runs.equals(runs)


@pytest.mark.parametrize("batch_size", [1, 4])
@pytest.mark.parametrize("threads", [0, 3])
def test_runs_under_way_count_towards_the_cost(batch_size, threads):
    with ThreadPoolExecutor(threads or 1) as pool:
        options = {"executor": pool if threads else None, "batch_size": batch_size, "progress": False}
        result = rb.optimize(lambda x, w, mesh: simulate(x, w), LEVELS, max_cost=4.3, **options)
    assert result.spent == pytest.approx(3 + 4 * 0.3)


def test_a_worker_times_its_own_runs():
    runs = rb.optimize(lambda x, w, mesh: x, LEVELS, max_cost=3.7, workers=1, progress=False).runs
    assert list(runs["cost"]) == [1, 1, 1, 0.3, 0.3]
    assert runs["start"].is_monotonic_increasing
    assert runs["duration"].notna().all()


def test_outputs_may_be_called_cost_and_duration():
    task = problem(objective="cost")
    result = rb.optimize(lambda x, w: {"cost": 7.0 + x, "duration": 9}, task, 4, progress=False)
    assert (result.spent, set(result.history["duration"])) == (4, {9})


@pytest.mark.parametrize(
    "limits, shown", [({"budget": 3, "hours": 9}, "3/3 eval"), ({"budget": 9, "hours": 2}, "2/2 h")]
)
def test_the_bar_follows_the_budget_that_is_nearest_its_end(slow, limits, shown, capsys):
    rb.optimize(slow, problem(), **limits)
    assert shown in capsys.readouterr().err.split("\r")[-1]


@pytest.mark.parametrize(
    "limits, error, message",
    [({}, TypeError, "Say when to stop"), ({"hours": 0}, ValueError, "hours must be positive")],
)
def test_a_study_needs_a_budget(limits, error, message):
    with pytest.raises(error, match=message):
        rb.optimize(simulate, problem(), **limits)
