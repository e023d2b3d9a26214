"""The `riskbo` command, as a user who writes no Python meets it."""

import json
import re
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import psutil
import pytest
from click.testing import CliRunner
from scipy import stats

import riskbo as rb
from riskbo.cli import main
from riskbo.cli.project import Project
from riskbo.problem.description import differences

pytestmark = pytest.mark.usefixtures("light_answers")
STUDY = Path("study.toml")
BY_HAND = """
[decisions]
x = { low = 0, high = 1 }
[environment]
w = { distribution = "uniform", low = 0, high = 1 }
[objective]
output = "loss"
risk = "CVaR(0.8)"
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    (folder := tmp_path / "mes études").mkdir()
    monkeypatch.chdir(folder)


def riskbo(command, *words, code=0):
    done = CliRunner().invoke(main, [command, str(STUDY), *words], catch_exceptions=False)
    assert done.exit_code == code, done.output
    return done


def edit(old, new):
    assert old in STUDY.read_text()
    STUDY.write_text(STUDY.read_text().replace(old, new))


def test_the_example_goes_from_init_to_a_confirmed_report_and_through_a_change(monkeypatch):
    riskbo("init")
    assert "exists" in riskbo("init", code=1).stderr
    assert re.search(
        r"wrote +beam.inp: width 50.*read +beam.out: deflection = 1", riskbo("check").stdout, re.DOTALL
    )
    assert json.loads(riskbo("status", "--json").stdout)["decision"] is None
    edit("workers = 1 ", "workers = 2 ")
    assert "25 of 25 evaluations" in riskbo("run").stdout
    found, rng = json.loads(riskbo("status", "--json", "--watch").stdout), np.random.default_rng(0)
    load, wind = rng.normal(4, 0.6, 4000), rng.random(4000)

    def sag(width, height):
        return rb.CVaR(0.9)(4e12 / 210e3 / (width * height) * np.hypot(load / height**2, wind / width**2))

    grid = [(w, h) for w in np.linspace(40, 60, 41) for h in np.linspace(80, 120, 81) if sag(w, h) <= 2]
    assert found["feasible"] and sag(**found["decision"]) < 2.02
    assert found["risk"] == pytest.approx(7.85e-3 * np.prod(grid, 1).min(), rel=0.04)

    riskbo("confirm", "-n", "10")
    edit("Cantilever beam", "<i>Beam</i>")
    riskbo("report", "-o", "page.html")
    page = re.sub('src="data:[^"]*"', "", Path("page.html").read_text())
    assert re.search(
        r"&lt;i&gt;Beam.*Today.*better by.* kg, or \d+%.*10 fresh.*normal, with a mean of 4 kN",
        page,
        re.DOTALL,
    )
    assert not re.search(r"value|\brb\.|<i>Beam", page)

    edit("upper = 2", "upper = 3")
    edit("[formulas]", "twice = { file = 'beam.inp', pattern = 'none (.*)' }\n[formulas]")
    assert "nothing was changed" in riskbo("amend", code=1).stderr
    edit("file = 'beam.inp', pattern = 'none (.*)'", "file = 'beam.out', pattern = '= (.*)'")
    assert "has changed in constraints" in riskbo("status").stderr
    assert re.search(r"- Keep.*2 mm.*\+ Keep.*3 mm.*25 will be usable", riskbo("run").stderr, re.DOTALL)
    history = rb.Optimizer.load("study.jsonl").history
    assert history["twice"].equals(history["deflection"]) and len(list(Path("study.runs").glob("0*"))) == 25
    monkeypatch.setattr("riskbo.result.report._pictures", lambda result: [])  # the first report drew them
    assert "left out" in riskbo("report").stderr


@pytest.mark.parametrize(
    "old, new, message",
    [
        ("budget =", "budjet =", "budjet: unknown key. Did you mean 'budget'?"),
        ("low = 20", "lo = 20", "decisions.width.lo: unknown key. Did you mean 'low'?"),
        ("low = 20", "low = 90", "decisions.width: Bounds need low < high"),
        ("low = 20", 'low = "20"', "decisions.width.low: Input should be a valid number"),
        (
            '"normal"',
            '"normall"',
            "environment.load: the distribution 'normall' is unknown. Did you mean 'normal'?",
        ),
        ("sd =", "std =", "environment.load.std: unknown key. Did you mean 'sd'?"),
        ("sd = 0.6", "sd = -1", "'load' has invalid parameters"),
        ("CVaR(0.9)", "cvar(0.9)", "limits.1.risk: 'cvar' is unknown. Did you mean 'CVaR'?"),
        ("[[limits]]", "[limits]", "limits: Input should be tables whose headings have two brackets"),
        ("upper = 2", "uper = 2", "limits.1.uper: unknown key. Did you mean 'upper'?"),
        ("upper = 2", "upper = 2\nseed = 3", "limits.1.seed: this key belongs at the top"),
        ('output = "deflection"', 'output = "deflexion"', "Did you mean 'deflection'?"),
        ("(\\S+)", "\\S+", "outputs.deflection: pattern needs one pair of parentheses"),
        ("height", "depth", "'height' in beam.inp is no variable"),
        ('copy = ["beam.py"]', 'copy = ["bean.py"]', "bean.py does not exist"),
        ("low = 20, ", "", "decisions.width.low: this key is missing"),
        ("low = 20,", "choices = [1, 2],", "decisions.width.high: unknown key"),
        ("[units]", "[units]\nsag = 3", "units.sag: Input should be a valid string"),
        ("[environment]", "[environment]\nheat = 3\n", "environment.heat: Input should be a table"),
        ("file =", "fil =", "outputs.deflection.fil: unknown key. Did you mean 'file'?"),
        ("copy =", "cpy =", "simulator.cpy: unknown key. Did you mean 'copy'?"),
        ("[units]", "[units", "(at line"),
        ("budget =", "noise_std = -1\nbudget =", "noise_std: Input should be greater than or equal to 0"),
        ("budget =", "stochastic = 'yes'\nbudget =", "stochastic: Input must be True or False, not 'yes'"),
        ("baseline = 50", "baseline = 'wide'", "baseline: 'width' must be one number"),
    ],
)
def test_a_mistake_is_named_by_its_key_before_anything_runs(old, new, message):
    riskbo("init")
    edit(old, new)
    done = riskbo("run", code=2)
    assert message in done.stderr and not done.stdout and not Path("study.jsonl").exists()


def test_the_file_states_what_a_problem_can():
    Path("days.csv").write_text("day,temp,count\nmon,3,1\ntue,5,2\n")
    STUDY.write_text("""
        stochastic = true
        observed = ["u"]
        correlations = [["u", "v", 0.5]]
        scenarios = { file = "days.csv", weights = "count", labels = ["day"], sampled = true }
        fidelity = { name = "mesh", levels = [2, 8], costs = [0.1, 1] }
        formulas = { late = "wait > 3" }
        objectives = [{ output = "gain", risk = "MeanCVaR(0.9, weight=0.3)", maximize = true }, { output = "wait" }]
        limits = [{ output = "late", risk = "Probability", upper = 0.1 }]
        constraints = [{ coefficients = { x = 1, n = 2 }, upper = 9 }]
        [decisions.x]
        low = 1
        high = 3
        step = 0.5
        relative = true
        perturbation = { distribution = "normal", mean = 0, sd = 0.1 }
        [decisions]
        n = { low = 1, high = 4, integer = true }
        alloy = { choices = ["steel", "brass"] }
        [environment]
        u = { distribution = "lognorm", s = 0.2, scale = 12 }
        v = { distribution = "poisson", mu = 4, integer = true }
    """)
    days = rb.Scenarios("days.csv", "count", labels=["day"], sampled=True)
    laws = {"u": stats.lognorm(0.2, scale=12), "v": stats.poisson(4)}
    expected = rb.Problem(
        {
            "x": rb.Range(1, 3, step=0.5),
            "n": rb.Range(1, 4, integer=True),
            "alloy": rb.Choice(["steel", "brass"]),
        },
        [days, rb.Distributions(laws, correlation=[[1, 0.5], [0.5, 1]], integers=["v"])],
        objectives=[rb.Objective("gain", rb.MeanCVaR(0.9, 0.3), True), rb.Objective("wait", rb.Mean())],
        constraints=[rb.Limit("late", rb.Probability(), upper=0.1), rb.Linear({"x": 1, "n": 2}, upper=9)],
        formulas={"late": "wait > 3"},
        perturbations={"x": rb.Relative(stats.norm(0, 0.1))},
        fidelity=rb.Fidelity("mesh", {2: 0.1, 8: 1}),
        observed=["u"],
        stochastic=True,
    )
    assert differences(Project(STUDY).problem, expected) == []


def test_ask_tell_and_sync_need_no_simulator():
    STUDY.write_text(BY_HAND)
    first, second = riskbo("ask", "-n", "2").stdout.splitlines()
    riskbo("tell", first, "loss=1.5")
    riskbo("tell", second, "--failed")
    riskbo("tell", "x=0.5", "w=0.5", "loss=2")
    refusal = riskbo("tell", "x=0.5", "w=0.5", "los=2", code=1).stderr
    assert "no column 'loss'" in refusal and "Give x, w, loss." in refusal
    assert riskbo("sync", "log.csv", "--plan", "2").stdout == "0 added, 0 corrected, 2 planned\n"
    edit("[environment]", "gap = { low = 0, high = 1 }\n[environment]")
    assert "gap = ... under [fill]" in riskbo("ask", code=1).stderr
    edit("[objective]", "[fill]\ngap = 0.3\n[objective]")
    riskbo("amend")
    study = rb.Optimizer.load("study.jsonl")
    assert study.history[["gap", "value"]].fillna(0).to_numpy().tolist() == [[0.3, 1.5], [0.3, 0], [0.3, 2]]
    assert len(study.pending) == 2


def test_a_report_does_not_replace_the_study():
    STUDY.write_text(BY_HAND)
    for x in (0.2, 0.5, 0.8):
        riskbo("tell", f"x={x}", "w=0.5", f"loss={x}")
    assert (
        "study.jsonl exists and is not an HTML page" in riskbo("report", "-o", "study.jsonl", code=1).stderr
    )
    assert rb.Optimizer.load("study.jsonl").history["value"].tolist() == [0.2, 0.5, 0.8]


def with_solver(top, script):
    Path("solver.sh").write_text(script)
    simulator = '[simulator]\ncommand = ["sh", "solver.sh"]\ntemplates = ["solver.sh"]\n'
    STUDY.write_text(f"{top}\n{BY_HAND}{simulator}[outputs]\nloss = {{ pattern = '(.+)' }}")


def with_baseline():
    with_solver("budget = 8", "echo {{ x + w }}")
    edit("x = { low = 0, high = 1 }", "x = { low = 0, high = 1, baseline = 0.75 }")


def test_a_log_gets_a_line_for_each_evaluation():
    with_solver("budget = 7", "case $PWD in *0003) exit 4;; esac\necho {{ x + w }}")
    lines = re.findall(r"(?m)^[\d: -]+evaluation (\d+) at x=.* (gave|failed)", riskbo("run").stderr)
    assert lines == [(str(number), "failed" if number == 3 else "gave") for number in range(1, 8)]


def test_status_answers_at_once_until_a_file_changes():
    Path("days.csv").write_text("w\n0\n1\n")
    with_solver('budget = 5\nscenarios = "days.csv"', "echo {{ x + w }}")
    edit('w = { distribution = "uniform", low = 0, high = 1 }', "")
    printed = riskbo("run").stdout
    code = "import sys, time; from riskbo.cli import main; main(['status', 'study.toml'], standalone_mode=False)\n"
    code += "assert time.process_time() < 1 and 'numpy' not in sys.modules"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert done.stdout == printed
    riskbo("tell", "x=0.5", "w=1", "loss=1.5")
    assert json.loads(riskbo("status", "--json").stdout)["evaluations"] == 6
    edit("budget = 5", "budget = 9")
    assert "6 of 9" in riskbo("status").stdout
    Path("days.csv").write_text("w\n0\n1\n2\n")
    for _ in range(2):
        assert "has changed in environment" in riskbo("status").stderr
    Path("study.status").write_text("[")
    assert "6 of 9" in riskbo("status").stdout


def test_confirm_and_what_if_take_the_baseline_and_a_design_of_your_own():
    with_baseline()
    riskbo("run")
    for words, x in ((["baseline"], 0.75), (["x=0.5"], 0.5), (["baseline", '{"x": 0.25}'], 0.25)):
        assert re.match(rf"x +{x}\n.*with this design: ", riskbo("what-if", *words).stdout, re.DOTALL)
    assert "unknown key 'y'" in riskbo("what-if", "y=1", code=1).stderr
    assert "'wide' is not a valid float" in riskbo("confirm", "x=wide", code=2).stderr
    printed = riskbo("confirm", "x=0.5", "-n", "24").stdout
    assert re.search(
        r"baseline +x = 0.75.*design 1 +x = 0.5\n.*compared with design 1 +better by", printed, re.DOTALL
    )
    points = [json.loads(path.read_text()) for path in Path("study.confirm").glob("*/point.json")]
    met = [sorted(point["w"] for point in points if point["x"] == x) for x in (0.5, 0.75)]
    assert len(points) == 24 and len(met[0]) == 8 and met[0] == met[1]
    assert not riskbo("confirm", "x=0.5", "-n", "24").stderr
    second = riskbo("confirm", "-n", "10", "--no-baseline")
    assert "baseline" not in second.stdout and "instead of the previous one" in second.stderr
    again = riskbo("confirm", "x=0.5", "-n", "24")
    assert again.stdout == printed and "gave" not in again.stderr


def test_a_confirmation_goes_on_after_a_kill_and_begins_again_after_a_change():
    with_baseline()
    Path("solver.sh").write_text("case $PWD in *confirm/0008) sleep 60;; esac\necho {{ x + w }}")
    riskbo("run")
    process = subprocess.Popen([sys.executable, "-m", "riskbo.cli", "confirm", STUDY, "-n", "10"])
    while not Path("study.confirm/0008").exists():
        assert process.poll() is None
        time.sleep(0.05)
    process.kill()
    process.wait()
    assert re.findall(r"evaluation (\d+)", riskbo("confirm", "-n", "10").stderr) == ["8", "9", "10"]
    Path("solver.sh").write_text("echo {{ x + w + 1 }}")
    done = riskbo("confirm", "-n", "10")
    assert done.stderr.count("evaluation ") == 10 and re.search("verdict +refuted", done.stdout)


def test_a_confirmation_of_an_earlier_release_is_read_and_judged(monkeypatch):
    """Its file was written for the recommendation of that release, which is put in the place of today's."""
    kept = Path(__file__).parents[2] / "data" / "confirmation-fff3042"
    shutil.copytree(kept, ".", dirs_exist_ok=True)
    decision = json.loads(Path("study.confirm/confirmation.json").read_text())["decision"]
    monkeypatch.setattr("riskbo.study.optimizer.best_decision", lambda *_: decision)
    monkeypatch.setattr("riskbo.result.report._pictures", lambda result: [])
    assert not riskbo("report").stderr
    assert re.search(r"12 fresh.*at most 5 is confirmed", Path("study.html").read_text(), re.DOTALL)


def test_it_runs_on_a_cluster(scheduler):
    with_solver(f'budget = 6\nscheduler = "{scheduler}"', "echo {{ x + w }}")
    riskbo("run")
    history = rb.Optimizer.load("study.jsonl").history
    assert len(history) == 6 and history["value"].tolist() == pytest.approx(history["x"] + history["w"])
    Path("solver.sh").write_text("echo {{ x - w }}")
    assert "or a file that it needs has changed" in riskbo("run").stderr


def test_a_run_that_is_killed_three_times_loses_nothing_and_leaves_no_process():
    cases = "case $PWD in *0003|*0009) setsid sleep 733 & sleep 733;; *0002|*0007) kill -SEGV $$;; esac"
    with_solver(
        "budget = 16\ninitial = 16\nworkers = 2\ntimeout = 2", f"{cases}\nsleep 0.3\necho {{{{ x + w }}}}"
    )

    def left_behind():
        here = [
            p
            for p in psutil.process_iter(["cwd", "status"])
            if str(p.info["cwd"]).startswith(str(Path.cwd()))
        ]
        return [p for p in here if p != psutil.Process() and p.info["status"] != psutil.STATUS_ZOMBIE]

    def heed_interrupts():  # a shell's background job ignores them
        signal.signal(signal.SIGINT, signal.SIG_DFL)

    def wait_for(condition):
        deadline = time.monotonic() + 120
        while not condition():
            assert time.monotonic() < deadline
            time.sleep(0.02)

    earlier, before = [], set(left_behind())
    for number, how in ((3, signal.SIGKILL), (7, signal.SIGINT), (13, signal.SIGTERM), (None, 0)):
        process = subprocess.Popen(
            [sys.executable, "-m", "riskbo.cli", "run", STUDY], preexec_fn=heed_interrupts
        )
        if number:
            wait_for(Path(f"study.runs/{number:04}/stdout.txt").exists)
            process.send_signal(how)
        assert process.wait(120) == (130 if how == signal.SIGINT else -how)
        wait_for(lambda: set(left_behind()) <= before)
        history = rb.Optimizer.load("study.jsonl").history
        assert history["x"].tolist()[: len(earlier)] == earlier
        earlier = history["x"].tolist()
    good = history.query("status == 'ok'")
    assert len(set(earlier)) == 16 and good["value"].tolist() == pytest.approx(good["x"] + good["w"])
    assert re.search("exit code -11, in .*study.runs/000", " ".join(history["reason"]))


def test_help_loads_no_heavy_library():
    code = "import sys; from riskbo.cli import main; main(['run', '-h'], standalone_mode=False); print(*sys.modules)"
    printed = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert "Start the study" in printed and not {"numpy", "pydantic"} & set(printed.split())


@pytest.mark.parametrize("rows, runs", [("72 + {{ 900 * x }}", 2), ("8760 + 0 * {{ x }}", 1)])
def test_a_column_that_is_no_curve_is_told_to_be_reduced_and_no_run_is_lost(rows, runs):
    program = ["awk", f'BEGIN {{ print "s"; for (i = 0; i < {rows}; i++) print {{{{ x + w }}}} }}']
    simulator = f"[simulator]\ncommand = {json.dumps(program)}\n"
    outputs = '[outputs]\ns = { column = "s" }\n[formulas]\nloss = "max(s) + s[-1]"\n'
    STUDY.write_text("budget = 3" + BY_HAND + simulator + outputs)
    assert 'reduce="max"' in riskbo("check", code=int(runs == 1)).output
    assert 'reduce="max"' in riskbo("run", code=1).stderr
    assert len(rb.Optimizer.load("study.jsonl")) == runs
    edit('column = "s"', 'column = "s", reduce = "max"')
    edit("max(s) + s[-1]", "2 * s")
    assert "3 ok" in riskbo("run", "--yes").stdout
    assert len([path for path in Path("study.runs").iterdir() if path.is_dir()]) == 3


def test_an_outage_ends_the_command_with_an_error_and_leaves_the_budget():
    program = ["awk", 'BEGIN { if (ENVIRON["PWD"] ~ /000[123]$/) print {{ x + w }}; else exit 7 }']
    simulator = f"[simulator]\ncommand = {json.dumps(program)}\n[outputs]\nloss = {{ pattern = '(.+)' }}\n"
    STUDY.write_text("budget = 20\ninitial = 10" + BY_HAND + simulator)
    assert re.search("seems to be down.*exit code 7", riskbo("run", code=1).stderr)
    printed = riskbo("status").stdout
    assert "3 of 20 evaluations: 9 failed, 3 ok" in printed and "9 of the failures came while" in printed
