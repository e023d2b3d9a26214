import json
import shutil
from dataclasses import replace
from pathlib import Path

import pandas as pd
import pytest

from riskbench import benchmarks, load_runs
from riskbench.measuring.memory import in_own_process
from riskbench.running import jobs, store
from riskbench.running.cluster import fan_out
from riskbench.running.experiment import Experiment
from riskbench.running.methods import REVISIONS
from riskbench.running.paper import NEW_METHODS, PAPER_METHODS, plan
from riskbench.running.profiles import BUDGETS, PROFILES
from riskbench.running.runs import warm_up
from riskbench.scoring import curves

SMOKE = PROFILES["smoke"]
RUNS = plan("branin-williams-var", SMOKE, "rhokg-apx ei default", seeds=2)


def results(folder):
    return load_runs(folder).drop(columns="seconds")


@pytest.fixture(scope="module")
def local(tmp_path_factory):
    folder = tmp_path_factory.mktemp("local")
    jobs.complete("test", RUNS, folder, workers=1)
    return folder


def test_a_real_scheduler_gives_the_same_runs(local, scheduler, tmp_path):
    jobs.complete("test", RUNS, tmp_path, scheduler=scheduler)
    pd.testing.assert_frame_equal(results(tmp_path), results(local), check_exact=True)


def test_a_job_on_a_local_worker_may_start_a_process():
    outcomes = dict(fan_out(in_own_process, {"sum": (sum, [1, 2])}, workers=1))
    assert outcomes == {"sum": 3}


def test_an_interrupted_experiment_resumes_to_the_same_runs(local, scheduler, tmp_path, monkeypatch):
    def interrupt(progress, name):
        progress.done += 1
        if progress.done == 2:
            raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(jobs.Progress, "advance", interrupt)
        jobs.complete("test", RUNS, tmp_path, scheduler=scheduler)
    kept = {path: path.stat().st_mtime_ns for path in tmp_path.rglob("*.json")}
    jobs.complete("test", RUNS, tmp_path, scheduler=scheduler)
    assert len(kept) == 2
    assert kept == {path: path.stat().st_mtime_ns for path in kept}
    pd.testing.assert_frame_equal(results(tmp_path), results(local), check_exact=True)


def test_a_run_is_reused_only_if_its_settings_match(local):
    run, path = RUNS[0], local / f"{RUNS[0].name}.json"
    assert store.holds(path, run.specification())
    assert not store.holds(path, replace(run, settings=replace(run.settings, period=1)).specification())
    assert store.read(path)["origin"].keys() >= {"commit", "cpu", "versions"}


def test_a_new_revision_makes_runs_and_measurements_stale_in_place(local, monkeypatch):
    monkeypatch.setitem(REVISIONS, "ei", REVISIONS["ei"] + 1)
    assert {run.method for run in jobs.lacking(RUNS, local)} == {"ei"}
    assert Experiment("paper", str(local)).caveat == "The runs of ei are of an earlier revision"
    old, new = (jobs.Measurement("test", list, {"seed": 0}, revision) for revision in (1, 2))
    assert old.name == new.name
    assert old.specification() != new.specification()


@pytest.mark.parametrize(
    "profile, change",
    [
        ("smoke", {"budget": 4}),
        ("smoke", {"level": 0.9}),
        ("smoke", {"noise": 0}),
        ("smoke", {"fantasies": 3}),
        ("smoke", {"samples": 6}),
        ("quick", {}),
    ],
)
def test_a_readers_variation_is_stored_beside_the_planned_runs(profile, change, local, tmp_path, monkeypatch):
    def in_this_process(function, calls, **_):
        return [(name, function(*arguments)) for name, arguments in calls.items()]

    monkeypatch.setattr(jobs, "fan_out", in_this_process)
    monkeypatch.setitem(PROFILES, "quick", replace(SMOKE, share=0.01))
    shutil.copytree(local, tmp_path, dirs_exist_ok=True)
    before = {path: path.read_bytes() for path in tmp_path.rglob("*.json")}
    runs = Experiment(profile, str(tmp_path)).run(["branin-williams-var"], "rhokg-apx", 1, **change)
    assert before == {path: path.read_bytes() for path in before}
    assert runs["variation"].nunique() == load_runs(tmp_path)["variation"].nunique() == 1
    assert store.planned_runs(tmp_path).equals(load_runs(local))
    bench, last = benchmarks.load("branin-williams-var", change.get("level")), curves.scored(runs).iloc[-1]
    assert bench.problem.risk.alpha == change.get("level", 0.7)
    assert last["gap"] == pytest.approx(bench.true_risk(last[["x1", "x4"]].to_dict()) - bench.best_risk)


def test_missing_seeds_are_owned_up_to(local):
    expected = "Incomplete: as few as 2 of 30 seeds in Figure 2, and 2 of 10 seeds elsewhere"
    assert Experiment("paper", str(local)).caveat == expected


def test_times_come_from_the_quiet_sitting_alone(local, tmp_path):
    runs, run = load_runs(local), RUNS[0]
    assert store.with_quiet_times(runs, tmp_path) is runs
    rows = [row | {"seconds": 7.0} for row in store.read(local / f"{run.name}.json")["rows"]]
    store.save(tmp_path / store.SITTING / f"{run.name}.json", run.specification(), rows, {})
    timed = store.with_quiet_times(runs, tmp_path)
    assert len(timed) == len(runs)
    assert timed["seconds"].dropna().tolist() == [7.0] * len(rows)


def test_a_sitting_that_lacks_one_run_is_made_again_whole(tmp_path, monkeypatch):
    made = []

    def perform(title, runs, folder, workers):
        made.append(len(jobs.lacking(runs, folder)))
        for run in runs:
            store.save(folder / f"{run.name}.json", run.specification(), [{"evaluations": 0}], {})

    monkeypatch.setattr("riskbench.running.experiment.complete", perform)
    experiment = Experiment("smoke", str(tmp_path))
    experiment.time_runs()
    experiment.time_runs()
    next(tmp_path.rglob("*.json")).unlink()
    experiment.time_runs()
    assert made == [16, 0, 16]


def test_a_failed_run_names_itself_and_the_rest_are_kept(scheduler, tmp_path):
    with pytest.raises(RuntimeError, match="branin-williams-var/broken-00"):
        jobs.complete("test", [replace(RUNS[0], method="broken"), RUNS[1]], tmp_path, scheduler=scheduler)
    assert set(load_runs(tmp_path)["method"]) == {"ei"}


@pytest.mark.parametrize("method", [*PAPER_METHODS, *NEW_METHODS, "batch-of-4"])
def test_every_evaluation_is_charged_and_feasible(method, monkeypatch):
    warm_up()
    bench, points = benchmarks.load("covid"), []
    monkeypatch.setattr(
        type(bench), "simulator", lambda *_: lambda **p: points.append(p) or bench.function(**p)
    )
    (run,) = plan("covid", SMOKE, [method], budget=10)
    assert run.initial + run.budget == 70
    rows = replace(run, budget=10)()  # the later methods have a smaller design, and would run for longer
    assert len(points) == run.initial + 10
    assert rows[-1]["evaluations"] == 10
    shares = pd.DataFrame(points + rows)[["share_1", "share_2"]]
    assert shares.min(axis=None) >= 0
    assert shares.sum(axis=1).max() <= 1 + 1e-9


def test_the_paper_profile_has_the_papers_budgets():
    runs = {run.method: run for run in plan("f6", PROFILES["paper"], "ei rhokg-apx rhokg default", seeds=1)}
    # The paper's two algorithms go on to half the baselines' budget.
    assert [(run.initial, run.budget) for run in runs.values()][:3] == [(80, 200), (80, 100), (80, 100)]
    assert plan("covid", PROFILES["paper"], "rhokg", seeds=1)[0].budget == 40
    assert runs["default"].initial + runs["default"].budget == 180
    for name, budget in BUDGETS.items():
        assert budget.initial == (2 * len(benchmarks.load(name).problem.decisions) + 2) * budget.step


def test_misspelt_methods_are_named():
    with pytest.raises(ValueError, match="not 'rhokg_apx'"):
        plan("f6", SMOKE, ["rhokg_apx"])


def test_format_version_1_opens_and_others_are_refused(tmp_path):
    (folder := tmp_path / "runs" / "f6").mkdir(parents=True)
    path = Path(shutil.copy(Path(__file__).parents[2] / "data" / "run-v1.json", folder))
    runs = load_runs(tmp_path)
    assert list(runs) == [
        "problem",
        "method",
        "seed",
        "initial",
        "evaluations",
        "total",
        "seconds",
        "true_risk",
        "c1",
        "c2",
        "c3",
        "c4",
    ]
    assert runs["total"].tolist() == list(range(80, 281, 8))
    for text, message in ((json.dumps(store.read(path) | {"version": 2}), "newer"), ("{", "damaged")):
        path.write_text(text)
        with pytest.raises(ValueError, match=message):
            load_runs(tmp_path)
