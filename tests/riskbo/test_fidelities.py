"""Coarse levels save cost where they help, and the answer is of the finest alone."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from helpers import advance, problem
from scipy import stats

import riskbo as rb

MESH = rb.Fidelity("mesh", {2: 0.05, 4: 0.25, 8: 1})
TASK = problem(fidelity=MESH)
BEST = np.array([0.2, 0.75, 0.35, 0.8])
BOWL = rb.Problem(
    dict.fromkeys("abcd", (0, 1)), rb.Scenarios({"w": np.linspace(0, 1, 6)}), rb.CVaR(0.7), fidelity=MESH
)


def biased(x, w, mesh):
    """At the finest level the least risk is 0.25, at x = 0.5. The coarsest is higher, and least at x = 0.56."""
    return (x - w - 0.01 * (8 - mesh)) ** 2 + 0.1 * (8 - mesh)


def bowl(w, mesh=8, shift=0.0, **x):
    offsets = np.array(list(x.values())) - BEST + shift * (mesh < 8) * np.sign(BEST - 0.5)
    return (1 + w) * np.square(offsets).sum() * (1 + 0.3 / mesh) + np.sin(3 * w) + 2 / mesh


def run(simulate=biased, task=TASK, **options):
    return rb.optimize(simulate, task, progress=False, **options)


def distance(result):
    return np.linalg.norm(np.array(list(result.decision.values())) - BEST)


@pytest.fixture(scope="module")
def result():
    return run(max_cost=10)


def test_the_answer_is_of_the_finest_level_and_rests_on_runs_there(result):
    assert result.decision["x"] == pytest.approx(0.5, abs=0.015)
    truth = max(result.decision["x"], 1 - result.decision["x"]) ** 2
    assert result.interval[0] <= truth <= result.interval[1] < truth + 0.05
    finest = result.history.query("mesh == 8")
    assert (finest["x"] - result.decision["x"]).abs().min() < 0.05
    assert result.spent == pytest.approx(result.history["mesh"].map(MESH.costs).sum())
    assert 9 < result.spent <= 10 < len(result.history)
    assert f"{len(finest)} at 8" in str(pickle.loads(pickle.dumps(result)))


def test_confirm_runs_the_finest_level(result):
    confirmed = rb.confirm(biased, result, 6, decision={"x": 0.5})
    assert set(confirmed.history["mesh"]) == {8}
    assert confirmed.risk == pytest.approx(0.25)


def test_the_pictures_tell_the_levels_apart(result, tmp_path):
    ax = rb.plots.convergence(result, checkpoints=2)
    assert (ax.get_xlabel(), ax.lines[0].get_xdata()[-1]) == ("cost", pytest.approx(result.spent))
    finest, coarse = (len(dots.get_offsets()) for dots in rb.plots.cross_validation(result).collections[1:])
    assert (finest, coarse) == ((result.history["mesh"] == 8).sum(), (result.history["mesh"] < 8).sum())
    assert "0.05 at 2" in result.report(tmp_path / "report.html").read_text()


@pytest.mark.usefixtures("light_answers")
def test_useful_levels_do_far_better_at_the_same_cost():
    cheap = [distance(run(bowl, BOWL, max_cost=10, seed=seed)) for seed in range(3)]
    plain = [distance(run(bowl, replace(BOWL, fidelity=None), max_cost=10, seed=seed)) for seed in range(3)]
    assert np.median(cheap) < np.median(plain) / 5


@pytest.mark.usefixtures("light_answers")
def test_levels_that_mislead_are_found_out():
    found = run(lambda **point: bowl(shift=0.6, **point), BOWL, max_cost=32)
    assert distance(found) < 0.1  # the coarse levels are least at a distance of 1.2
    assert found.runs["cost"].eq(1).sum() > found.spent / 1.3


@pytest.mark.usefixtures("light_answers")
def test_a_limit_on_a_formula_is_kept_at_the_finest_level():
    def outputs(x, w, mesh):
        return {"weight": x, "strength": x * (1 + 4 / mesh), "unused": mesh}

    limit = rb.Limit("reserve", rb.VaR(0.7), lower=0)
    task = replace(TASK, objective="weight", formulas={"reserve": "strength - w"}, constraints=[limit])
    found = run(outputs, task, max_cost=10)
    assert found.feasible
    assert 0.2 <= found.decision["x"] < 0.21  # the coarsest level would allow 0.1


def test_with_no_run_at_the_finest_level_there_is_no_interval():
    study = rb.Optimizer(TASK)
    for x in np.linspace(0, 1, 6):
        for w in (0, 1):
            study.tell({"x": x, "w": w, "mesh": 2}, biased(x, w, 2))
    found = study.recommend()
    assert found.interval == (-np.inf, np.inf)
    assert any("No run at the finest level" in caution for caution in found.cautions)


def test_a_study_reopens_goes_on_and_takes_its_history_as_a_table(tmp_path, result):
    run(max_cost=5, path=tmp_path / "study.jsonl")
    assert not rb.Optimizer.load(tmp_path / "study.jsonl").pending
    resumed = run(max_cost=10, path=tmp_path / "study.jsonl")
    assert resumed.history.equals(result.history)
    assert rb.Optimizer.load(tmp_path / "study.jsonl").runs.equals(resumed.runs)
    with pytest.raises(ValueError, match="differs in fidelity"):
        rb.Optimizer(
            replace(TASK, fidelity=rb.Fidelity("mesh", {2: 0.1, 8: 1})), path=tmp_path / "study.jsonl"
        )
    result.history.to_csv(tmp_path / "runs.csv")
    (study := rb.Optimizer(TASK)).tell_table(tmp_path / "runs.csv")
    assert study.runs["cost"].equals(result.runs["cost"])


@pytest.mark.parametrize("levels", [("rough", "fine"), (0.1, 0.01), (1, 16)])
def test_levels_of_any_kind_come_back_from_a_log_and_in_a_batch(levels, tmp_path):
    study = rb.Optimizer(problem(fidelity=rb.Fidelity("level", dict(zip(levels, (1, 9))))))
    advance(study, 12, lambda x, w, level: (x - w) ** 2 + (level == levels[0]))
    study.sync(tmp_path / "log.csv", plan=4)
    assert study.sync(tmp_path / "log.csv").planned == len(study.pending) == 4
    assert len({tuple(point.values()) for point in study.pending}) == 4
    assert set(study.history["level"]) == set(levels)


def test_levels_can_be_added_to_a_study_and_taken_from_it():
    study = advance(rb.Optimizer(problem()), 9)
    study.amend(TASK, fill={"mesh": 8})
    assert set(study.history["mesh"]) == {8}
    study.tell({"x": 0.4, "w": 0, "mesh": 2}, 5.0)
    study.amend(problem(), fill={"mesh": 8})
    assert list(study.history["status"][-2:]) == ["ok", "unused"]


ROWS = np.array([0.0, 0.3, 1.0])


@pytest.mark.usefixtures("light_answers")
@pytest.mark.parametrize(
    "changes, simulate",
    [
        ({"whole_table": True}, lambda x, mesh: biased(x, ROWS, mesh)),
        ({"perturbations": {"x": stats.norm(0, 0.02)}}, biased),
        ({"observed": ["w"]}, lambda x, mesh: {"w": (w := ROWS[int(1e6 * x) % 3]), "y": biased(x, w, mesh)}),
        ({"environment": rb.Distributions({"w": stats.norm(0.5, 0.2)})}, biased),
        ({"environment": None}, lambda x, mesh: biased(x, 0.5, mesh)),
    ],
    ids=["whole table", "perturbations", "observed", "distribution", "no environment"],
)
def test_levels_go_with_every_other_design(changes, simulate):
    found = run(simulate, replace(TASK, **changes), max_cost=12, budget=30)
    assert found.decision["x"] == pytest.approx(0.5, abs=0.025)
    confirmed = rb.confirm(simulate, found, 24)
    assert set(confirmed.history["mesh"]) == {8}
    assert found.risk == pytest.approx(confirmed.risk, abs=0.05)


@pytest.mark.parametrize(
    "make, error, message",
    [
        (lambda: rb.Fidelity("mesh", {8: 1, 2: 0.1}), ValueError, "coarsest level first"),
        (lambda: rb.Fidelity("mesh", {2: 0, 8: 1}), ValueError, "must be positive"),
        (lambda: rb.Fidelity("mesh", {8: 1}), ValueError, "2 to 8 levels"),
        (lambda: rb.Fidelity("mesh", [2, 8]), TypeError, "dict of level: cost"),
        (lambda: problem(fidelity={2: 0.1, 8: 1}), TypeError, "rb.Fidelity"),
        (lambda: problem(fidelity=rb.Fidelity("w", MESH.costs)), ValueError, "used twice"),
        (lambda: replace(TASK, objective="f", formulas={"f": "y / mesh"}), ValueError, "same at every level"),
        (lambda: run(max_cost=0.5), ValueError, "at least 1, the cost of one full run"),
        (lambda: run(lambda x, w: x, max_cost=5), TypeError, "mesh"),
        (lambda: rb.Optimizer(TASK).tell({"x": 0, "w": 0, "mesh": 3}, 1), ValueError, "not one of 2, 4, 8"),
        (lambda: rb.Optimizer(TASK, "rhokg"), ValueError, "does not serve fidelity="),
    ],
)
def test_bad_input_names_its_cause(make, error, message):
    with pytest.raises(error, match=message):
        make()


@pytest.mark.filterwarnings("ignore:An evaluation failed")
@pytest.mark.parametrize("failing_level, best", [(1, (0.19, 0.23)), (2, (0.45, 0.7))])
def test_a_failure_counts_against_its_own_level(failing_level, best):
    def simulate(x, w, mesh):
        return None if mesh == failing_level and x < 0.45 else (x - 0.21) ** 2 + 0.1 * w

    result = run(simulate, problem(fidelity=rb.Fidelity("mesh", {1: 0.2, 2: 1})), max_cost=12)
    assert best[0] < result.decision["x"] < best[1]
    assert 0 < (result.history["status"] == "failed").sum() < 6
    assert (result.failure_share == 0) == (failing_level == 1)
