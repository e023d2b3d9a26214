import json
import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
from helpers import FAST, advance, fast, problem, simulate, solve
from scipy import stats

import riskbo as rb
from riskbo.search.methods import METHODS

pytestmark = pytest.mark.usefixtures("light_answers")

TESTS = Path(__file__).parents[2]


@pytest.fixture
def path(tmp_path):
    advance(rb.Optimizer(problem(), settings=FAST, path=tmp_path / "study.jsonl"), 3)
    return tmp_path / "study.jsonl"


def python(code, path):
    """In a process that has opened the study as `optimizer`. It does without `helpers`, which imports torch."""
    start = "import sys, time, riskbo as rb; optimizer = rb.Optimizer.load(sys.argv[1])"
    command = [sys.executable, "-c", f"{start}\n{code}", path]
    return subprocess.Popen(command, stdout=subprocess.PIPE, text=True)


@pytest.mark.parametrize("method", METHODS)
def test_reloading_at_every_step_gives_the_same_points(method, tmp_path):
    task, path = problem(environment=rb.Distributions({"w": stats.norm(0.5, 0.2)})), tmp_path / "study"
    rb.Optimizer(task, method, 3, settings=fast(method), path=path)
    budget = 11 if method.startswith("rhokg") else 17  # each of their proposals costs ten of the others'
    for _ in range(budget):
        point = rb.Optimizer.load(path).ask()
        rb.Optimizer.load(path).tell(point, simulate(**point))
    reloaded, unbroken = (
        rb.Optimizer.load(path).recommend(),
        solve(task=task, budget=budget, method=method, seed=3),
    )
    assert reloaded.history.equals(unbroken.history)
    assert (reloaded.decision, reloaded.interval) == (unbroken.decision, unbroken.interval)


def test_killing_a_running_study_loses_nothing(tmp_path, monkeypatch):
    monkeypatch.undo()  # the other process has whole ensembles
    code = """
while True:
    point = (optimizer.pending or [optimizer.ask()])[0]
    optimizer.tell(point, (point["x"] - point["w"]) ** 2)
    print(len(optimizer), flush=True)
"""
    rb.Optimizer(problem(), settings=FAST, path=tmp_path / "study").close()
    for delay in (0, 0.004, 0.02, 0.07):
        with python(code, tmp_path / "study") as child:
            acknowledged = [child.stdout.readline() for _ in range(4)]
            time.sleep(delay)
            child.kill()
            acknowledged += child.stdout.read().split()
        history = rb.Optimizer.load(tmp_path / "study").history
        assert len(history) >= int(acknowledged[-1])
    assert history.equals(solve(budget=len(history)).history)


def test_a_write_cut_at_any_byte_reopens_and_goes_on(path):
    content = path.read_bytes()
    for end in range(content.rindex(b'{"trials"') - 1, len(content)):
        path.write_bytes(content[:end])
        optimizer = rb.Optimizer.load(path)
        told = 3 if end == len(content) - 1 else 2
        assert (len(optimizer), len(optimizer.pending)) == (told, 3 - told)
        optimizer.tell({"x": 0, "w": 0}, 0)
        assert len(rb.Optimizer.load(path)) == told + 1


@pytest.mark.parametrize(
    "spoil, message",
    [
        (lambda lines: [lines[0].replace('"version": 5', '"version": 6'), *lines[1:]], "newer"),
        (lambda lines: [*lines[:2], *lines[3:]], "damaged at line 3"),
        (lambda lines: [*lines[:2], lines[2][:20] + "\n", *lines[3:]], "damaged at line 3"),
        (lambda lines: [*lines[:-1], lines[-1].replace('"value": ', '"value": -')], "damaged at line 7"),
        (lambda lines: [lines[0][:50]], "not a riskbo study"),
        (lambda lines: ["x,w,value\n"], "not a riskbo study"),
    ],
)
def test_bad_files_are_refused_and_left_alone(path, spoil, message):
    text = "".join(spoil(path.read_text().splitlines(keepends=True)))
    path.write_text(text)
    for reopen in (rb.Optimizer.load, lambda path: solve(path=path)):
        with pytest.raises(ValueError, match=message):
            reopen(path)
    assert path.read_text() == text


@pytest.mark.parametrize(
    "change",
    [{"risk": rb.VaR(0.75)}, {"decisions": {"x": (0, 2)}}, {"environment": rb.Scenarios({"w": [0, 0.3, 1]})}],
)
def test_another_problem_is_refused(path, change):
    with pytest.raises(ValueError, match=f"another problem: it differs in {next(iter(change))}"):
        rb.Optimizer(problem(**change), path=path)


def test_the_same_problem_in_another_order_goes_on_with_new_options(tmp_path):
    def task(order):
        columns = {"v": [1, 2, 3], "w": [6, 5, 4]}
        environment = rb.Scenarios({name: columns[name] for name in "vw"[::order]}, [1, 1, 5])
        return problem(decisions=dict.fromkeys("ab"[::order], (0, 1)), environment=environment)

    point = rb.Optimizer(task(1), path=tmp_path / "study").ask()
    assert rb.Optimizer(task(-1), "thompson", path=tmp_path / "study").pending == [point]
    assert rb.Optimizer.load(tmp_path / "study").options.method == "thompson"


def test_a_second_writer_in_this_process_is_refused(path):
    first, second = rb.Optimizer.load(path), rb.Optimizer.load(path)
    first.ask()
    with pytest.raises(ValueError, match="Another writer"):
        second.tell({"x": 0, "w": 0}, 0)
    assert len(second) == len(rb.Optimizer.load(path)) == 3


def test_a_second_process_may_read_but_not_write(path):
    code = "study = rb.Optimizer(optimizer.problem, settings=optimizer.options.settings, path=sys.argv[1])"
    with python(f"{code}; print(flush=True); time.sleep(300)", path) as child:
        try:
            child.stdout.readline()
            reader = rb.Optimizer.load(path)
            for write in (reader.ask, lambda: solve(path=path)):
                with pytest.raises(ValueError, match="Another process"):
                    write()
        finally:
            child.kill()
    assert len(advance(reader, 1)) == 4


FORKING = """
import os, shutil
optimizer.ask()
shutil.copy(sys.argv[1] + ".lock", sys.argv[1] + ".copy")  # which closes another descriptor of that file
if not os.fork():
    try:
        optimizer.ask()
    except ValueError as error:
        optimizer.close()
        print(os.getpid(), error, flush=True)
    time.sleep(60)
    os._exit(0)
time.sleep(60)
"""


def test_a_forked_child_neither_writes_nor_frees_nor_keeps_the_lock(path):
    with python(FORKING, path) as parent:
        child, refusal = parent.stdout.readline().split(maxsplit=1)
        try:
            assert refusal.startswith("Another process")
            reader = rb.Optimizer.load(path)
            with pytest.raises(ValueError, match="Another process"):
                reader.ask()
            parent.kill()
            parent.wait()
            assert len(advance(reader, 1)) == 4
        finally:
            parent.kill()
            os.kill(int(child), signal.SIGKILL)


def test_reopening_and_syncing_again_write_nothing(path, tmp_path):
    rb.Optimizer.load(path).sync(tmp_path / "log.csv", plan=2)
    rb.Optimizer.load(path).sync(tmp_path / "log.csv")
    content = path.read_bytes()
    rb.Optimizer(problem(), settings=FAST, path=path).sync(tmp_path / "log.csv", plan=2)
    assert path.read_bytes() == content


def test_an_earlier_format_is_left_alone_by_a_reader_and_upgraded_by_one_writer(tmp_path):
    path = Path(shutil.copy(TESTS / "data" / "study-v1.jsonl", tmp_path))
    content = path.read_bytes()
    first, second = rb.Optimizer.load(path), rb.Optimizer.load(path)
    assert (path.read_bytes(), list(tmp_path.iterdir())) == (content, [path])
    first.cancel(first.pending[0])
    with pytest.raises(ValueError, match="Another writer"):
        second.cancel(second.pending[0])
    assert Path(f"{path}.v1").read_bytes() == content
    assert rb.Optimizer.load(path).pending == []


def test_a_write_that_fails_changes_nothing_and_can_be_repeated(path, monkeypatch):
    def full(_):
        raise OSError("No space left on device")

    optimizer, content = rb.Optimizer.load(path), path.read_bytes()
    with monkeypatch.context() as patch, pytest.raises(OSError, match="No space"):
        patch.setattr(os, "fsync", full)
        optimizer.tell({"x": 0, "w": 0}, 0)
    assert (len(optimizer), path.read_bytes()) == (3, content)
    optimizer.tell({"x": 0, "w": 0}, 0)
    assert len(rb.Optimizer.load(path)) == 4


def test_a_study_names_no_code_to_run():
    with pytest.raises(ValueError, match="unknown distribution"):
        rb.Distributions({"w": {"family": "test", "parameters": {}}})


def test_format_version_1_opens_whole(tmp_path):
    path = shutil.copy(TESTS / "data" / "study-v1.jsonl", tmp_path)
    optimizer = rb.Optimizer.load(path)
    assert json.loads(Path(path).read_text().splitlines()[0])["version"] == 1
    assert optimizer.problem.decisions["units"] == rb.Range(1, 9, integer=True)
    np.testing.assert_equal(optimizer.history["value"].to_numpy(), [1.5, np.nan, 2.5])
    assert optimizer.history["reason"][1] == "out of memory"
    assert (len(optimizer.pending), optimizer.options.method) == (1, "ucb-risk")
    assert optimizer.ask()["load"] > 0
