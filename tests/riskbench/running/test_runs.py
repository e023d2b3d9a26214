import json
import shutil
from dataclasses import replace
from itertools import islice
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import evaluated_by
from notebook_cells import definitions

import rhokg
import riskbo as rb
from riskbench import Method, Report, Run, benchmarks, curves, load_runs
from riskbench.methods import league, paper
from riskbench.running import jobs, store
from riskbench.running.plan import plan
from riskbench.running.profiles import BUDGETS, PROFILES

SMOKE = PROFILES["smoke"]
RUNS = plan("branin-williams-var", SMOKE, "rhokg-apx ei", seeds=2)
RUNS += [
    Run("branin-williams-var", league.METHODS["default"], seed, 8, 2, 10, rb.Settings()) for seed in (0, 1)
]


def results(folder):
    return load_runs(folder).drop(columns="seconds")


@pytest.fixture(scope="module")
def local(tmp_path_factory):
    folder = tmp_path_factory.mktemp("local")
    jobs.complete("test", RUNS, folder, workers=None)
    return folder


def test_a_real_scheduler_gives_the_same_runs(local, scheduler, tmp_path):
    jobs.complete("test", RUNS, tmp_path, scheduler=scheduler)
    pd.testing.assert_frame_equal(results(tmp_path), results(local), check_exact=True)


def test_an_interrupted_experiment_resumes_to_the_same_runs(local, scheduler, tmp_path, monkeypatch):
    def interrupted(outcomes, *_, **__):
        yield from islice(outcomes, 2)
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(jobs, "tqdm", interrupted)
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
    monkeypatch.setitem(paper.METHODS, "ei", replace(paper.METHODS["ei"], revision=3))
    runs = plan("branin-williams-var", SMOKE, "rhokg-apx ei", seeds=2)
    assert {jobs.path_of(run, local).name for run in jobs.lacking(runs, local)} == {
        "ei-00.json",
        "ei-01.json",
    }
    assert Report("paper").caveat == "Incomplete: 150 runs of Figure 2 are missing or out of date"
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
    monkeypatch.setitem(PROFILES, "quick", replace(SMOKE, share=0.01))
    shutil.copytree(local, tmp_path, dirs_exist_ok=True)
    before = {path: path.read_bytes() for path in tmp_path.rglob("*.json")}
    runs = Report(profile, str(tmp_path), None).run(
        ["branin-williams-var"], methods="rhokg-apx", seeds=1, **change
    )
    assert before == {path: path.read_bytes() for path in before}
    assert runs["variation"].nunique() == load_runs(tmp_path)["variation"].nunique() == 1
    assert (
        Report("smoke", str(tmp_path))
        .runs_on(["branin-williams-var"])
        .equals(curves.scored(load_runs(local)))
    )
    bench, last = benchmarks.load("branin-williams-var", change.get("level")), curves.scored(runs).iloc[-1]
    assert bench.problem.risk.alpha == change.get("level", 0.7)
    assert last["gap"] == pytest.approx(bench.true_risk(last[["x1", "x4"]].to_dict()) - bench.best_risk)


def test_missing_seeds_are_owned_up_to(local):
    assert (
        Report("paper", str(local)).caveat == "Incomplete: 1200 runs of Figure 2 are missing or out of date"
    )
    assert Report("paper").caveat == ""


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

    def perform(runs, folder, workers):
        made.append(len(jobs.lacking(runs, folder)))
        for run in runs:
            store.save(folder / f"{run.name}.json", run.specification(), [{"evaluations": 0}], {})

    monkeypatch.setattr("riskbench.run", perform)
    time_runs = definitions("experiments/run-time").time_runs
    time_runs(SMOKE, tmp_path)
    time_runs(SMOKE, tmp_path)
    next(tmp_path.rglob("*.json")).unlink()
    time_runs(SMOKE, tmp_path)
    assert made == [16, 0, 16]


def test_a_failed_run_names_itself_and_the_rest_are_kept(scheduler, tmp_path):
    with pytest.raises(RuntimeError, match="branin-williams-var/broken-00"):
        jobs.complete(
            "test", [replace(RUNS[0], method=Method("broken", len)), RUNS[2]], tmp_path, scheduler=scheduler
        )
    assert set(load_runs(tmp_path)["method"]) == {"ei"}


@pytest.mark.parametrize("method", [*paper.METHODS, "default", "ucb-risk", "thompson"])
def test_every_evaluation_is_charged_and_feasible(method, monkeypatch):
    bench, points = benchmarks.load("covid"), []
    monkeypatch.setattr(
        type(bench), "simulator", lambda *_: lambda **p: points.append(p) or bench.function(**p)
    )
    if method in paper.METHODS:
        (run,) = plan("covid", SMOKE, [method], budget=10)
        assert run.initial + run.budget == 70
    else:
        run = Run(
            "covid", league.METHODS[method], 0, 8, 10, 10, rb.Settings(num_samples=4, num_environment=8)
        )
    rows = run()
    assert len(points) == run.initial + 10
    assert rows[-1]["evaluations"] == 10
    shares = pd.DataFrame(points + rows)[["share_1", "share_2"]]
    assert shares.min(axis=None) >= 0
    assert shares.sum(axis=1).max() <= 1 + 1e-9


def test_the_paper_profile_has_the_papers_budgets():
    runs = {run.method.name: run for run in plan("f6", PROFILES["paper"], "ei rhokg-apx rhokg", seeds=1)}
    # The paper's two algorithms go on to half the baselines' budget.
    assert [(run.initial, run.budget) for run in runs.values()][:3] == [(80, 200), (80, 100), (80, 100)]
    assert plan("covid", PROFILES["paper"], "rhokg", seeds=1)[0].budget == 40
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


@pytest.mark.parametrize("problem", ["branin-williams-var", "f6", "covid"])
@pytest.mark.parametrize("method", paper.ALGORITHMS)
def test_the_papers_loop_and_riskbo_with_the_papers_settings_choose_the_same_points(problem, method):
    """Both call the same search. Their fits end apart in the last digits, so only the first step is compared."""
    sizes = {"raw_points": 8, "restarts": 1, "steps": 3, "inner_raw_points": 4, "inner_restarts": 1}
    loop = Run(problem, paper.METHODS[method], 5, 20, 1, 1, replace(rhokg.Settings.paper(), **sizes))
    ours = replace(loop, method=league.METHODS[method], settings=replace(rb.Settings.paper(), **sizes))
    assert loop.specification() != ours.specification()
    np.testing.assert_allclose(evaluated_by(loop), evaluated_by(ours), atol=0.01)
