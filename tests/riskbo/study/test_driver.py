import itertools
import threading
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import contextmanager, nullcontext

import numpy as np
import pytest
import torch
from distributed import Client
from helpers import simulate, solve

from riskbench.running.cluster import local_cluster

pytestmark = pytest.mark.usefixtures("light_answers")


def crash():
    raise OSError("the mesh is bad")


@pytest.mark.parametrize(
    "fail, reason",
    [
        (crash, "OSError: the mesh is bad"),
        (lambda: np.nan, "nan"),
        (lambda: np.inf, "inf"),
        (lambda: None, "None"),
    ],
)
def test_failures_are_kept_avoided_and_survived(fail, reason):
    with pytest.warns(RuntimeWarning, match="risk ignores") as caught:
        result = solve(lambda x, w: fail() if x > 0.75 else simulate(x, w), budget=20)
    failed = result.history.query("status == 'failed'")
    assert len(caught) == 1
    assert failed["reason"].str.contains(reason).all()
    assert 1 <= len(failed) <= 4
    assert failed["x"].is_unique
    assert result.decision["x"] == pytest.approx(0.5, abs=0.03)
    assert "failed" in str(result)


@pytest.mark.filterwarnings("ignore:An evaluation failed")
def test_a_decision_that_always_fails_is_not_recommended():
    assert solve(lambda x, w: crash() if x > 0.7 else w - x, budget=20).decision["x"] < 0.75


@pytest.mark.filterwarnings("ignore:An evaluation failed")
def test_a_broken_simulator_stops_the_run_and_a_mended_one_goes_on(tmp_path):
    with pytest.raises(RuntimeError, match="All 5 evaluations failed.*the mesh is bad"):
        solve(lambda x, w: crash(), path=tmp_path / "study")
    assert solve(path=tmp_path / "study", budget=22).decision["x"] == pytest.approx(0.5, abs=0.03)


@pytest.mark.parametrize(
    "wrap", [np.float32, lambda v: np.array([v]), torch.tensor, lambda v: torch.tensor([[v]])]
)
def test_scalars_of_any_kind(wrap):
    history = solve(lambda x, w: wrap(simulate(x, w)), budget=3).history
    np.testing.assert_allclose(history["value"], simulate(history["x"], history["w"]), rtol=1e-6)


@pytest.mark.parametrize("stop_at", [4, 12])
def test_ctrl_c_loses_nothing_and_the_run_goes_on_as_it_would_have(stop_at, tmp_path):
    calls = itertools.count()

    def interrupted(x, w):
        if next(calls) == stop_at:
            raise KeyboardInterrupt
        return simulate(x, w)

    with pytest.raises(KeyboardInterrupt) as caught:
        solve(interrupted, path=tmp_path / "study")
    assert len(caught.value.optimizer.history) == stop_at
    assert solve(interrupted, path=tmp_path / "study").history.equals(solve().history)
    assert next(calls) == 17


def test_a_free_worker_is_refilled_while_another_is_busy():
    calls, rest_done = itertools.count(), threading.Event()

    def first_waits_for_the_rest(x, w):
        call = next(calls)
        if call == 13:
            rest_done.set()
        return simulate(x, w) if call or rest_done.wait(120) else None

    with ThreadPoolExecutor(2) as pool:
        history = solve(first_waits_for_the_rest, budget=14, executor=pool).history
    assert history["status"].tolist() == ["ok"] * 14


@contextmanager
def dask_executor():
    with local_cluster(1) as cluster, Client(cluster) as client:
        yield client.get_executor()


@pytest.mark.parametrize("kind", ["processes", "dask", "none"])
def test_executors(kind):
    pools = {"processes": lambda: ProcessPoolExecutor(2), "dask": dask_executor, "none": nullcontext}
    with pools[kind]() as pool:
        function = (lambda x, w: (x - w) ** 2) if kind == "dask" else simulate
        result = solve(function, budget=18, executor=pool, batch_size=4)
    assert result.history["status"].tolist() == ["ok"] * 18
    assert result.decision["x"] == pytest.approx(0.5, abs=0.03)


def test_a_simulator_that_cannot_reach_the_workers_is_no_failed_evaluation(tmp_path):
    with ProcessPoolExecutor(1) as pool, pytest.raises(Exception, match="pickle simulate.*workers="):
        solve(lambda x, w: 0, executor=pool, path=tmp_path / "study")
    assert not (tmp_path / "study").exists()


@pytest.mark.filterwarnings("ignore:An evaluation failed")
def test_chance_failures_do_not_hide_the_optimum():
    calls = itertools.count(1)
    result = solve(lambda x, w: simulate(x, w) if next(calls) % 4 else None, budget=26)
    assert result.decision["x"] == pytest.approx(0.5, abs=0.03)
