"""`rb.Command`: what it writes, what it reads, and how it fails."""

import os
import re
import subprocess
import sys
import time
from dataclasses import replace

import psutil
import pytest
from distributed import Client
from helpers import FAST, problem, solve

import riskbo as rb
from riskbo.study.running.command import CommandError

pytestmark = [
    pytest.mark.usefixtures("light_answers"),
    pytest.mark.filterwarnings("ignore:An evaluation failed"),
]
LOSS = {"loss": {"pattern": r"loss = (\S+)"}}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    (folder := tmp_path / "mes études").mkdir()
    monkeypatch.chdir(folder)
    return folder


def test_a_deck_changes_only_where_it_names_a_variable(folder):
    deck = b"caf\xe9 {rs} ${#list}\r\nR1 {{ x }} {{ '%8.3f' % (2 * x) }} {{ kind }}\r\n"
    for name in ("deck", "mesh", "table"):
        (folder / name).write_bytes(deck)
    steps = [["cp", "deck", "seen"], ["echo", "{{ kind }}", "loss = 1"]]
    command = rb.Command(steps, LOSS, templates=["deck"], copy=["table"], link=["mesh"])
    for _ in range(2):
        assert command(x=0.5, kind="$(touch hacked); `id`") == {"loss": 1}
    run = folder / "runs/0002"
    assert (
        run / "seen"
    ).read_bytes() == b"caf\xe9 {rs} ${#list}\r\nR1 0.5    1.000 $(touch hacked); `id`\r\n"
    assert (run / "stdout.txt").read_text() == "$(touch hacked); `id` loss = 1\n" and not (
        run / "hacked"
    ).exists()
    assert (run / "mesh").is_symlink() and (run / "table").read_bytes() == deck


@pytest.mark.parametrize(
    "text, how, found",
    [
        ("a = 9\na = 1.0D+03,", {"pattern": r"a = (\S+)"}, 1000),
        ("a = -2.5-100\r\na = .5d0", {"pattern": r"^a = (.*)$", "curve": True}, [-2.5e-100, 0.5]),
        ('{"a": [{"b": 3}], "c": [1, 2]}', {"json": "a.0.b"}, 3),
        ('{"a.b": [1, 2]}', {"json": "a.b"}, [1, 2]),
        ("time,V (mV)\n0,1.5D0\n1,2\n", {"column": "V (mV)"}, [1.5, 2]),
        ("v\n0\n0\n0\n1\n1\n2\n", {"column": "v"}, [0, 0, 0, 1, 1, 2]),
        ("v\n1\n2\n3\n4\n5\n15\n", {"column": "v"}, [1, 2, 3, 4, 5, 15]),
        ("time;v\n0;1,5\n", {"column": "v"}, 1.5),
    ],
)
def test_numbers_and_curves_are_read(text, how, found):
    assert rb.Command(["printf", "%s", text], {"a": how})() == {"a": found}


@pytest.mark.parametrize(
    "words, how, message",
    [
        (["sh", "-c", "echo loss = 1; echo singular >&2; exit 3"], {}, r"exit code 3 \(singular\)"),
        (["sh", "-c", "setsid sleep 731 & sleep 731"], {}, "timeout of 1 s"),
        (["no-such-solver"], {}, "could not be started"),
        (["true"], {"file": "out"}, "no file out"),
        (["echo", "diverged"], {}, "nothing in .* matches"),
        (["echo", "loss = *****"], {}, r"\*\*"),
        (["echo", "loss = NaN"], {}, "it is NaN"),
        (["touch", "copied/old"], {"file": "copied/old"}, "nothing in .* matches"),
        (["true"], {"file": "linked/old"}, "was there before"),
    ],
)
def test_a_failure_names_its_cause_and_its_folder(words, how, message, folder):
    for name in ("copied", "linked"):
        (folder / name).mkdir()
        (folder / name / "old").write_text("loss = 1")
    command = rb.Command(words, {"loss": LOSS["loss"] | how}, copy=["copied"], link=["linked"], timeout=1)
    with pytest.raises(CommandError, match=f"{message}.*mes études/runs/0001$"):
        command()
    assert (folder / "linked/old").exists()
    assert ["sleep", "731"] not in [process.info["cmdline"] for process in psutil.process_iter(["cmdline"])]


@pytest.mark.parametrize(
    "words, message",
    [
        (["echo", "{{ xx }}"], "'xx' in the command is no variable. Did you mean 'x'"),
        (["echo", "{{ x.__class__ }}"], "cannot run code"),
        (["echo", "{{ lipsum() }}"], "cannot run code"),
        (["echo", "{% include 'deck' %}"], "cannot run code"),
        (["sh", "-c", "solver {{ x }}"], "as code"),
        (["sh", "-c", "{{ x }}"], "as code"),
        ("solver deck", "must be a list"),
    ],
)
def test_a_bad_command_is_refused_before_anything_runs(words, message):
    with pytest.raises((ValueError, TypeError), match=message):
        solve(rb.Command(words, LOSS), problem(objective="loss"))
    assert not os.listdir()


def test_outputs_are_read_again_without_running_anything(folder):
    words, task = ["echo", "loss = {{ (x - w) ** 2 }} mass = {{ 3 * x }}"], problem(objective="loss")
    with pytest.raises(RuntimeError, match="All 5 evaluations failed"):
        solve(rb.Command(words, {"loss": {"pattern": r"Loss = (\S+)"}}), task, path="study")
    study = rb.Optimizer.load("study")
    study.reread(rb.Command(["false"], LOSS | {"mass": {"pattern": r"mass = (\S+)"}}))
    history = study.history
    assert history["value"].tolist() == pytest.approx((history["x"] - history["w"]) ** 2)
    study.amend(replace(task, objective="mass"))
    assert study.history["value"].tolist() == pytest.approx(3 * history["x"]) and len(os.listdir("runs")) == 5
    with pytest.raises(ValueError, match="nothing was changed"):
        study.reread(rb.Command(["false"], {"mass": {"pattern": "Mass = (.*)"}}))
    assert "echo" not in (folder / "study").read_text()


def test_the_baseline_is_evaluated_first_and_compared_with():
    task = problem(objective="loss", baseline={"x": 0.9}, units={"loss": "W"})
    result = rb.optimize(lambda x, w: {"loss": (x - w) ** 2}, task, 16, settings=FAST, progress=False)
    assert result.history["x"][0] == 0.9 and result.baseline.risk == pytest.approx(0.25 - 0.81, abs=0.02)
    assert re.search(r"better by 0\.5\d* W, or (68|69|70)%", str(result))


def test_a_program_gets_its_folder_its_input_and_its_exit_codes(folder):
    (folder / "deck").write_text("loss = {{ x }}\n")
    code = "import os, sys; print(sys.stdin.read(), os.environ['PWD']); sys.exit(4)"
    options = {"templates": ["deck"], "stdin": "deck"}
    assert rb.Command([sys.executable, "-c", code], LOSS, exit_codes=[0, 4], **options)(x=2.5) == {
        "loss": 2.5
    }
    assert (folder / "runs/0001/stdout.txt").read_text().endswith(f"{folder}/runs/0001\n")
    with pytest.raises(CommandError, match="exit code 4, in"):
        rb.Command([sys.executable, "-c", code], LOSS, **options)(x=2.5)


def test_a_module_in_the_users_folder_does_not_stand_in_for_pythons(folder):
    (folder / "signal.py").write_text("raise SystemExit('imported')")
    code = (
        "import os, riskbo as rb\n"
        "command = rb.Command(['sh', '-c', 'echo 1$PYTHONSAFEPATH'], {'a': {'pattern': '(.+)'}})\n"
        "result = rb.optimize(command, rb.Problem({'x': (0, 1)}, objective='a'), 1, workers=1, progress=False)\n"
        "print(*result.history['value'], 'PYTHONSAFEPATH' in os.environ)"
    )
    (script := folder.parent / "study.py").write_text(code)
    done = subprocess.run([sys.executable, script], capture_output=True, text=True)
    assert done.stdout == "1.0 False\n" and "imported" not in done.stderr


def test_a_program_does_not_inherit_dasks_limit_on_threads(scheduler, monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    command = rb.Command(["sh", "-c", "echo loss = ${OMP_NUM_THREADS:-0}"], LOSS)
    with Client(scheduler, set_as_default=False) as client:
        client.run(lambda: os.environ.update(OMP_NUM_THREADS="1"))  # as a nanny does
        history = solve(command, problem(objective="loss"), 2, executor=client).history
    assert history["value"].tolist() == [0, 0] and command() == {"loss": 1}


@pytest.mark.parametrize(
    "options, message",
    [
        ({"copy": ["case"], "link": ["case/mesh"]}, "neither can be linked"),
        ({"templates": ["case/deck"], "link": ["case"]}, "neither can be linked"),
        ({"templates": ["case"]}, "is a folder"),
        ({"templates": ["case/mesh"]}, "mesh has no mark"),
        ({"copy": ["case", "case/parts"], "templates": ["case/deck"]}, None),
        ({"copy": ["case/parts", "case"], "templates": ["case/deck"]}, None),
    ],
)
def test_files_that_overlap_work_or_are_refused_at_the_start(options, message, folder):
    (folder / "case/parts").mkdir(parents=True)
    (folder / "case/deck").write_text("loss = {{ x }}")
    (folder / "case/mesh").write_text("${x}")
    if message:
        with pytest.raises(ValueError, match=message):
            rb.Command(["true"], LOSS, **options)
    else:
        assert rb.Command(["cat", "case/deck"], LOSS, **options)(x=3) == {"loss": 3}


def test_a_wildcard_means_the_one_new_file(folder):
    (folder / "old.txt").write_text("loss = 1")

    def run(script):
        return rb.Command(
            ["sh", "-c", script], {"loss": LOSS["loss"] | {"file": "*.txt"}}, copy=["old.txt"]
        )()

    assert run("cat old.txt; echo loss = 2 > job$$.txt") == {"loss": 2}
    with pytest.raises(CommandError, match=r"no file \*.txt"):
        run("cat old.txt")
    with pytest.raises(CommandError, match="2 new files match"):
        run("touch a.txt b.txt")


def test_the_fingerprint_follows_all_that_runs_and_nothing_else(folder):
    (folder / "code/__pycache__").mkdir(parents=True)
    names = ["deck", "code/solver.py", "mesh", "start"]
    for name in names:
        (folder / name).write_text("{{ x }} 1")

    def fingerprint(word="-q"):
        return rb.Command(
            ["./start", word], LOSS, templates=["deck"], copy=["code"], link=["mesh"]
        ).fingerprint()

    seen = {fingerprint(), fingerprint("-v")}
    for name in names:
        (folder / name).write_text("{{ x }} 2")
        seen.add(fingerprint())
    for name in ("notes", "code/__pycache__/solver.pyc"):
        (folder / name).write_text("new")
    os.utime(folder / "code/solver.py", (0, 0))
    assert len(seen) == 6 and fingerprint() in seen


def test_a_finished_evaluation_is_recovered_once_and_only_for_the_same_program(folder):
    (folder / "solver").write_text('echo "loss = $1"; test "$1" != 3')
    command = rb.Command(["sh", "solver", "{{ x }}"], LOSS, copy=["solver"])
    before = time.time()
    for x in (1, 2, 3, 4):
        command.run({"x": x})
    (folder / "runs/0004/riskbo.json").unlink()  # as if it had been cut short
    outputs, reason, timing = command.recover({"x": 2})
    assert (outputs, reason) == ({"loss": 2}, "") and before < timing["started"] < time.time()
    assert command.recover({"x": 2}, since=timing["started"] + timing["seconds"]) is None
    assert [command.recover({"x": x}) for x in (3, 4, 5)] == [None] * 3
    (folder / "solver").write_text("echo loss = 0")
    assert command.recover({"x": 2}) is None and len(os.listdir("runs")) == 4


def test_a_study_goes_on_without_running_again_what_had_ended_before_a_kill(folder):
    command = rb.Command(["echo", "loss = {{ x }}"], LOSS)
    task = rb.Problem({"x": (0, 1)}, objective="loss")
    study = rb.Optimizer(task, path="study.jsonl")
    ended, cut_short = study.ask(2)
    command.run(ended)
    study.close()
    history = rb.optimize(command, task, 2, path="study.jsonl", progress=False).history
    assert history["value"].tolist() == pytest.approx([ended["x"], cut_short["x"]])
    assert len(os.listdir("runs")) == 2


def test_a_worker_that_runs_a_command_loads_no_heavy_library():
    code = (
        "import sys, riskbo; riskbo.Command(['echo', '1'], {'a': {'pattern': '(.+)'}})(); print(*sys.modules)"
    )
    printed = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert not {"numpy", "scipy", "pandas"} & set(printed.split())
