"""Things that users pass in, and that could give a wrong answer, lose work or name the wrong cause."""

import copy
import errno
import fcntl
import itertools
import os
import shutil
import signal
import stat
import subprocess
import sys
import threading
import time
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
import torch
from helpers import FAST, advance, problem, simulate, solve
from scipy import stats

import riskbo as rb
from rhokg.numerics import compiling
from rhokg.numerics.threads import one_thread
from riskbo.problem.description import describe, differences, rebuild
from riskbo.result.summary import limit_table

pytestmark = [
    pytest.mark.filterwarnings("ignore:An evaluation failed"),
    pytest.mark.usefixtures("light_answers"),
]
UNIFORM = problem(environment=rb.Distributions({"w": stats.uniform()}), risk=rb.CVaR(0.8))


@pytest.mark.parametrize(
    "missing", [np.ma.masked, pd.NA, np.ma.array([1.0], mask=[True]), rb.Measured(np.nan, 1)]
)
def test_a_missing_value_is_a_failure(missing):
    history = solve(lambda x, w: missing if x > 0.75 else simulate(x, w), budget=8).history
    assert (history["status"] == "failed").tolist() == (history["x"] > 0.75).tolist()


@pytest.mark.parametrize(
    "names, table", [(["Value"], {"Value": [1]}), (["t", "T"], {"t": [1], "value": [1]})]
)
def test_one_column_cannot_pass_for_two(names, table):
    optimizer = rb.Optimizer(problem(decisions=dict.fromkeys(names, (0, 1))))
    with pytest.raises(ValueError, match="could be"):
        optimizer.tell_table(table | {"w": [0]})
    optimizer.tell_table({name: [0.5] for name in names} | {"w": [0], "value": [7]})
    assert optimizer.history["value"].tolist() == [7]


def test_a_deep_copy_is_detached(tmp_path):
    optimizer = advance(rb.Optimizer(problem(), settings=FAST, path=tmp_path / "study"), 11)
    twin = advance(copy.deepcopy(optimizer), 2)
    assert (len(twin), len(optimizer), len(rb.Optimizer.load(tmp_path / "study"))) == (13, 11, 11)


def test_a_low_level_warns_and_the_result_says_what_it_means():
    with pytest.warns(UserWarning, match="level is 0.95"):
        task = problem(risk=rb.CVaR(0.05))
    assert "the mean of the worst 95%" in str(solve(task=task, budget=5))


def draws(law):
    environment = rebuild(describe(problem(environment=rb.Distributions({"w": law})))).environment
    rng = np.random.default_rng(0)
    return environment.from_unit(environment.sample(4096, rng))[:, 0], environment.from_unit(
        rng.random((500, 1))
    )


def test_each_law_is_as_scipy_means_it():
    assert not any((values % 1).any() for values in draws(stats.Binomial(n=10**6, p=0.5)))
    for values in draws(stats.rv_histogram(([3, 0, 1], [0, 1, 2, 3]))):
        assert not ((values > 1) & (values < 2)).any()
    stable = stats.levy_stable(1.5, 0.9)
    stable.parameterization = "S0"
    (marginal,) = rb.Distributions({"w": stable}).marginals
    assert marginal.median == pytest.approx(stable.ppf(0.5))


def test_a_penalty_of_any_size_leaves_the_answer_alone():
    result = solve(lambda x, w: 1e9 if x > 0.85 else simulate(x, w), UNIFORM, 30, settings=None)
    assert (result.history["value"] == 1e9).any()
    assert (result.decision["x"], result.risk) == pytest.approx((0.5, 0.2033), abs=0.01)
    assert result.interval[1] < 0.25


def test_quick_failures_do_not_stop_slow_successes():
    def slow_or_broken(x, w):
        if x > 0.4:
            raise ValueError("no")
        time.sleep(1)
        return simulate(x, w)

    with ThreadPoolExecutor(16) as pool:
        history = solve(slow_or_broken, UNIFORM, 16, executor=pool, initial=16).history
    assert (history["status"] == "ok").tolist() == (history["x"] <= 0.4).tolist()
    assert len(history) == 16


def test_points_that_ctrl_c_cuts_short_stay_pending():
    calls, cut = itertools.count(), threading.Event()

    def interrupted(x, w):
        if (call := next(calls)) < 2:
            return simulate(x, w)
        if call == 3:
            signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
            cut.set()
        cut.wait(60)
        raise subprocess.CalledProcessError(-2, "solver")

    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    with ThreadPoolExecutor(2) as pool, pytest.raises(KeyboardInterrupt) as caught:
        solve(interrupted, executor=pool)
    signal.signal(signal.SIGINT, before)
    assert caught.value.optimizer.history["status"].tolist() == ["ok", "ok"]
    assert len(caught.value.optimizer.pending) == 2


def test_an_exit_is_a_failure_with_its_cause():
    history = solve(lambda x, w: sys.exit(2) if x < 0.5 else 1.0, budget=6).history
    assert history["reason"][history["x"] < 0.5].str.contains("sys.exit").all()


def die(x, w):
    os._exit(1)


def test_a_point_that_stops_the_run_is_named_with_the_mend(tmp_path, capsys):
    with ProcessPoolExecutor(1) as pool, pytest.raises(BrokenExecutor, match="pending: x=0.5.*workers="):
        solve(die, executor=pool, path=tmp_path / "study")

    def hang(x, w):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt, match="evaluation of x=0.5.*timeout="):
        solve(hang, path=tmp_path / "study")
    assert "pending point x=0.5" in capsys.readouterr().err


def test_wrong_argument_names_are_refused_before_the_study_opens(tmp_path):
    with pytest.raises(TypeError, match=r"must take the arguments \['x', 'w'\]"):
        solve(lambda x, v: 0, path=tmp_path / "study")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    "returned, hint", [((1, 2), "rb.Measured"), ({"a": 1}, "objective="), ("1", "one number")]
)
def test_a_wrong_return_type_stops_at_the_first(returned, hint):
    calls = []
    with pytest.raises(TypeError, match=f"simulate returned.*{hint}") as caught:
        solve(lambda x, w: calls.append(x) or returned)
    assert (len(calls), len(caught.value.optimizer)) == (1, 0)


@pytest.mark.parametrize("method", ["auto", "rhokg-apx", "ucb-risk"])
def test_an_exact_simulator_is_never_asked_twice_and_an_exhausted_space_says_so(method):
    task = problem(decisions={"x": rb.Range(0, 4, integer=True)}, noise_std=0)
    with pytest.warns(RuntimeWarning, match="exhausted"):
        history = solve(task=task, budget=35, method=method).history
    assert len(history) == len(history.drop_duplicates(["x", "w"])) == 15


def test_a_batch_on_a_discrete_law_is_distinct_and_avoids_failures():
    task = problem(
        decisions={"x": rb.Range(0, 4, integer=True)},
        environment=rb.Distributions({"w": stats.binom(4, 0.5)}),
    )
    for method in ("auto", "rhokg-apx"):
        optimizer = advance(
            rb.Optimizer(task, method, settings=FAST), 12, lambda x, w: None if w == x else w - x
        )
        failed = optimizer.history.query("status == 'failed'")[["x", "w"]]
        assert not pd.concat([failed, pd.DataFrame(optimizer.ask(8))]).duplicated().any()


def test_quantiles_from_another_scipy_are_the_same_law():
    task = problem(environment=rb.Distributions({"w": stats.Mixture([stats.Normal(), stats.Normal(mu=3)])}))
    for shift, changed in ((1e-10, []), (0.01, ["environment"])):
        stored = copy.deepcopy(describe(task))
        law = stored["environment"]["distributions"]["w"]
        law["quantiles"] = [value + shift for value in law["quantiles"]]
        assert differences(rebuild(stored), task) == changed


def test_the_lock_outlasts_a_copy_of_the_folder(tmp_path):
    optimizer = rb.Optimizer(problem(), path=tmp_path / "a" / "study")
    shutil.copytree(tmp_path / "a", tmp_path / "b")
    code = "import fcntl, sys; fcntl.flock(open(sys.argv[1]), fcntl.LOCK_EX | fcntl.LOCK_NB)"
    command = [sys.executable, "-c", code, tmp_path / "a" / "study.lock"]
    assert subprocess.run(command, capture_output=True).returncode
    optimizer.close()
    assert not subprocess.run(command).returncode


def test_a_whole_number_used_as_one_names_integers():
    table = {"w": [1, 2, 3]}
    with pytest.raises(RuntimeError, match="integers="):
        solve(lambda x, w: x + len(range(w)), problem(environment=rb.Scenarios(table)))
    task = problem(environment=rb.Scenarios(table, integers=["w"]))
    assert solve(lambda x, w: x + len(range(w)), task, 4).history["value"].notna().all()


@pytest.mark.parametrize("method", ["auto", "rhokg-apx"])
def test_torchs_modes_change_nothing(method):
    plain = solve(budget=12, method=method)
    torch.set_default_dtype(torch.float64)
    try:
        with torch.inference_mode():
            other = solve(budget=12, method=method)
    finally:
        torch.set_default_dtype(torch.float32)
    assert other.history.equals(plain.history)
    assert other.interval == plain.interval


@pytest.mark.parametrize("code", [errno.ENOSYS, errno.ENOLCK])
def test_a_file_system_without_locks_or_folder_syncs_warns_once(code, tmp_path, monkeypatch):
    def no_lock(*_):
        raise OSError(code, os.strerror(code))

    def no_folder_sync(file):
        if stat.S_ISDIR(os.fstat(file).st_mode):
            raise OSError(errno.EINVAL, "Invalid argument")

    monkeypatch.setattr(fcntl, "flock", no_lock)
    monkeypatch.setattr(os, "fsync", no_folder_sync)
    with pytest.warns(RuntimeWarning, match="cannot lock") as caught:
        solve(budget=3, path=tmp_path / "study")
    assert (len(caught), len(rb.Optimizer.load(tmp_path / "study"))) == (1, 3)


def test_a_kernels_cache_follows_its_helpers_and_may_be_broken(tmp_path, monkeypatch):
    (tmp_path / "kernel.py").write_text("def double(x):\n    return 2 * x\n")
    monkeypatch.syspath_prepend(tmp_path)

    def loaded():
        kernel = compiling.compiled()(__import__("kernel").double)
        assert kernel(2) == 4
        return bool(kernel.stats.cache_hits)

    assert [loaded(), loaded()] == [False, True]
    monkeypatch.setattr(compiling, "_helpers_digest", lambda: "changed")
    assert [loaded(), loaded()] == [False, True]
    next(tmp_path.rglob("*.nbi")).write_bytes(b"")
    assert [loaded(), loaded()] == [False, True]


def test_a_thread_that_first_meets_torch_during_our_work_keeps_its_count(two_torch_threads):
    def count():
        with ThreadPoolExecutor(1) as pool:
            return pool.submit(torch.get_num_threads).result()

    with one_thread():
        assert (torch.get_num_threads(), count()) == (1, 2)


def test_a_series_is_a_table_and_a_reason_may_be_categorical():
    assert rb.Scenarios(pd.Series([1, 2], name="w")).names == ["w"]
    optimizer, reasons = rb.Optimizer(problem()), pd.Categorical([None, "no licence"])
    optimizer.tell_table(pd.DataFrame({"x": [0, 1], "w": 0, "value": [1, None], "reason": reasons}))
    assert optimizer.history["reason"].tolist() == ["", "no licence"]


def test_large_numbers_are_printed_in_plain_digits():
    assert "1234 (" in (
        text := str(rb.Estimate({}, rb.CVaR(0.9), 1234.5, (1140, 1340), problem(), limit_table([], []), []))
    )
    assert "1140 to 1340" in text
