"""A user's method beside the stored runs, and suites."""

import json
import runpy
from dataclasses import replace
from functools import partial

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from botorch.acquisition import PosteriorStandardDeviation
from helpers import evaluated_by, own_kernel, problem, simulate
from notebook_cells import definitions
from scipy import stats

import riskbench
import riskbo as rb
from riskbench import curves
from riskbench.methods import league
from riskbench.methods.trial import source_hash
from riskbench.running.plan import plan
from riskbench.running.profiles import PROFILES

pytestmark = pytest.mark.usefixtures("light_answers")
BOWL = riskbench.Benchmark("Bowl", problem(), simulate)


def at(x):
    def fixed(search):
        return {"x": x + len(search.history) / 100, "w": 1.0}

    return fixed


def test_a_new_method_starts_where_the_stored_runs_did_and_those_are_not_made_again(tmp_path):
    def mine(search):
        return {"x1": 0.2, "x4": 0.2, "x2": 0.4, "x3": 0.5}

    name = "branin-williams-var"
    runs = riskbench.compare({"mine": mine}, ["rhokg"], [name], seeds=[3], budget=1, output=tmp_path).runs
    assert [path.stem[:7] for path in tmp_path.rglob("*.json")] == ["mine-03"]
    first = runs[runs["evaluations"] == 0].set_index("method")[["x1", "x4"]]
    np.testing.assert_allclose(first.loc["mine"], first.loc["rhokg"], atol=1e-3)
    stored = riskbench.Report("paper").runs_on([name]).query("method == 'rhokg' and seed == 3")
    assert runs.query("method == 'rhokg'")["true_risk"].tolist() == stored["true_risk"][:2].tolist()


def test_the_regret_on_a_users_problem_is_that_of_the_closed_form(tmp_path):
    methods = {"mine": at(0.3), "kernel": {"model": own_kernel}}
    runs = riskbench.compare(methods, ["rho-random"], [BOWL], seeds=2, budget=2, output=tmp_path).runs
    # The risk is max(x, 1 - x)^2: 0.25 at best, and 0.75^2 at the median decision.
    expected = (np.maximum(runs["x"], 1 - runs["x"]) ** 2 - 0.25) / (0.75**2 - 0.25)
    np.testing.assert_allclose(runs["regret"], expected, atol=1e-4, rtol=0.02)
    first = runs[runs["evaluations"] == 0].pivot(index="seed", columns="method", values="x")
    assert first["mine"].equals(first["rho-random"])


def test_a_run_is_made_again_only_if_the_function_or_the_problem_changed(tmp_path):
    def files_after(method, bench=BOWL):
        riskbench.compare({"mine": method}, problems=[bench], seeds=1, budget=1, output=tmp_path)
        return {path: path.read_bytes() for path in tmp_path.rglob("*.json")}

    first = files_after(at(0.3))
    assert files_after(at(0.3)) == first
    second = files_after(at(0.4))
    assert second != first
    assert files_after(at(0.4), riskbench.Benchmark("Bowl", problem(), lambda x, w: abs(x - w))) != second


@pytest.mark.parametrize("make", [float, str, lambda v: (v, 1)])
def test_the_hash_of_a_function_follows_the_constants_that_it_reads(make):
    def reading(value):
        return source_hash(lambda search: value), source_hash(partial(at, value))

    assert reading(make(6)) == reading(make(6))
    assert not set(reading(make(6))) & set(reading(make(7)))


ACQUISITION = """
from botorch.acquisition import AcquisitionFunction
from botorch.utils import t_batch_mode_transform

def weight(n):
    return weight(n - 1) if n else {weight}

class Mine(AcquisitionFunction):
    @t_batch_mode_transform()
    def forward(self, X):
        return weight(1) * X.sum(({axes}))

def build(model, risk, w, weights):
    return Mine(model)
"""


def test_the_hash_follows_the_classes_and_functions_that_a_function_calls(tmp_path):
    def hashed(name, weight=1, axes="-1, -2"):
        (path := tmp_path / name).write_text(ACQUISITION.format(weight=weight, axes=axes))
        return source_hash(runpy.run_path(str(path), run_name="mine")["build"])

    assert hashed("a.py") == hashed("b.py")
    assert len({hashed("c.py"), hashed("d.py", weight=2), hashed("e.py", axes="1, 2")}) == 3


def test_a_function_with_no_source_never_passes_for_another():
    assert source_hash(eval("lambda search: 1")) != source_hash(eval("lambda search: 2"))


def test_overwrite_makes_a_run_again_whose_change_is_out_of_sight(tmp_path):
    places = [0.1]

    def tool(trial):
        for total in trial.checkpoints:
            yield total, {"x": places[0]}, {}

    def recommended(**options):
        found = riskbench.compare({"mine": riskbench.Tool(tool)}, [], [BOWL], 1, 1, tmp_path, **options)
        return found.runs["x"].iloc[-1]

    first = recommended()
    places[0] = 0.2
    assert (first, recommended(), recommended(overwrite=True), recommended()) == (0.1, 0.1, 0.2, 0.2)


def least_known(model, risk, w, weights):
    return PosteriorStandardDeviation(model)


@pytest.fixture(scope="module")
def beside_the_papers(tmp_path_factory):
    """An acquisition, an algorithm and a baseline, on a problem of one's own with 3 scenarios."""
    folder = tmp_path_factory.mktemp("own")
    with pytest.warns(UserWarning, match="compared after 3 more"):
        methods = {"mine": riskbench.Acquisition(least_known)}
        return riskbench.compare(methods, ["rhokg-apx", "ei"], [BOWL], 1, 5, folder), folder


def test_all_methods_are_compared_at_equal_evaluations_and_by_one_rule(beside_the_papers):
    runs = beside_the_papers[0].runs
    assert runs.groupby("method")["evaluations"].max().to_dict() == {"mine": 3, "rhokg-apx": 3, "ei": 3}
    assert set(runs["initial"]) == {12}
    first = runs[runs["evaluations"] == 0].set_index("method")["x"]
    assert first["mine"] == first["rhokg-apx"]


def test_a_name_means_the_papers_method_on_any_problem(beside_the_papers):
    (path,) = beside_the_papers[1].glob("runs/*/rhokg-apx-*.json")
    stored = riskbench.CHECKOUT / "results/paper/runs/f6/rhokg-apx-00.json"
    ours, papers = (json.loads(file.read_text())["specification"]["settings"] for file in (path, stored))
    assert ours == papers | {"evaluated_only": False}


def test_the_papers_axes_leave_no_method_and_no_problem_out(beside_the_papers):
    comparison = beside_the_papers[0]
    for figure in (comparison.plot(as_paper=True), curves.convergence(comparison.runs)):
        ends = {line.get_label(): line.get_ydata()[-1] for line in figure.axes[0].lines}
        assert ends.keys() == {"mine", "ρKG-apx", "EI"}
        mine = comparison.runs.query("method == 'mine'")["true_risk"].iloc[-1]
        assert 10 ** ends["mine"] == pytest.approx(mine - 0.25, abs=1e-5)
    plt.close("all")


def test_the_stored_runs_of_figure_2_are_found(tmp_path, capsys):
    names = ["rhokg", "rhokg-apx", "rho-random", "kg", "ei"]
    with pytest.warns(UserWarning, match="compared after 40 more"):
        found = riskbench.compare({}, names, ["f6"], 3, 47, tmp_path, own_rules=True)
    assert "runs: 0 to do" in capsys.readouterr().out
    assert found.runs.groupby("method")["evaluations"].max().to_dict() == dict.fromkeys(names, 40)


def test_ucb_in_the_notebook_chooses_the_point_that_riskbos_does():
    successors = definitions("experiments/successors")
    method = riskbench.Method("ucb-risk", partial(successors.loop, successors.confidence_bound))
    (run,) = plan("branin-williams-cvar", PROFILES["paper"], ["rhokg"], [50], 1)
    ours = replace(run, method=league.METHODS["ucb-risk"], settings=rb.Settings.paper())
    np.testing.assert_allclose(evaluated_by(replace(run, method=method)), evaluated_by(ours), atol=0.01)


@pytest.mark.parametrize("function", [lambda x, w: np.sum((x - w) ** 2), lambda x, w: max(x - w, w - x) ** 2])
def test_the_truth_of_a_function_that_is_not_for_arrays(function):
    bench = riskbench.Benchmark("Bowl", problem(), function)
    assert (bench.true_risk({"x": 0.2}), bench.best_risk) == pytest.approx((0.64, 0.25), abs=1e-4)


def test_the_best_decision_keeps_the_limits():
    task = problem(objective="a", constraints=[rb.Limit("b", rb.Mean(), lower=0.7)])
    bench = riskbench.Benchmark("Limited", task, lambda x, w: {"a": simulate(x, w), "b": x})
    assert bench.best_decision["x"] == pytest.approx(0.7, abs=0.005)


def test_the_table_is_a_paired_t_interval_and_the_plot_draws_any_method():
    rng = np.random.default_rng(0)
    regrets = {"mine": rng.lognormal(-3, 1, 8), "rhokg": rng.lognormal(-2, 1, 8)}
    runs = pd.DataFrame(
        {
            "problem": "p",
            "method": method,
            "seed": seed,
            "evaluations": count,
            "regret": value if count else 1.0,
        }
        for method, values in regrets.items()
        for seed, value in enumerate(values)
        for count in (0, 5)
    )
    comparison = riskbench.Comparison(runs, ("rhokg",))
    row = comparison.table().loc["p", "mine", "rhokg"]
    expected = stats.ttest_rel(*np.log(list(regrets.values()))).confidence_interval()
    np.testing.assert_allclose(row[["low", "high"]], np.exp(expected))
    assert row["wins"] == (regrets["mine"] < regrets["rhokg"]).sum()
    ends = [10 ** line.get_ydata()[-1] for line in comparison.plot().axes[0].lines]
    np.testing.assert_allclose(ends[::-1], [100 * stats.gmean(values) for values in regrets.values()])


LIMITED = problem(objective="a", constraints=[rb.Limit("b", rb.Mean(), upper=1)])


@pytest.mark.parametrize(
    "arguments, message",
    [
        ({"methods": at(0.3)}, "must be a dict"),
        ({"against": ["rho-kg"]}, "not 'rho-kg'"),
        ({"methods": {"rhokg": at(0.3)}, "against": ["rhokg"]}, "another name"),
        ({"methods": {"mine": {"kernel": 1}}}, "not 'kernel'"),
        ({"problems": [problem()]}, "a name or a riskbench.Benchmark"),
        ({"against": ["ei"], "budget": 2}, "at least that"),
        ({"methods": {"a+b": at(0.3), "a*b": at(0.4)}}, "another name"),
        (
            {"problems": [riskbench.Benchmark("N", problem(), lambda x, w: np.where(x > 0.7, np.nan, w))]},
            "finite",
        ),
        ({"budget": 0}, "budget"),
        (
            {"against": ["rhokg"], "problems": [riskbench.Benchmark("L", LIMITED, print)]},
            "does not serve an rb.Limit",
        ),
    ],
)
def test_what_cannot_be_run_is_refused_before_any_run(arguments, message, tmp_path):
    with pytest.raises((TypeError, ValueError), match=message):
        riskbench.compare(**{"methods": {"mine": at(0.3)}, "problems": [BOWL]} | arguments, output=tmp_path)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    "changes",
    [
        {"environment": rb.Scenarios({"w": ["dry", "wet"]}, labels=["w"])},
        {"decisions": {"x": rb.Choice(["steel", "brass", "tin"])}},
        {"environment": rb.Scenarios({f"w{i}": [0, i + 1, 0.5] for i in range(70)})},
    ],
)
@pytest.mark.parametrize("arguments", [{"against": ["rhokg"]}, {"settings": rb.Settings.paper()}])
def test_the_papers_start_refuses_what_its_gp_would_misread(changes, arguments, tmp_path):
    bench = riskbench.Benchmark("B", problem(**changes), lambda **point: 1 / 0)
    with pytest.raises(ValueError, match=r"no labels=, .* Pass settings=rb.Settings\(\)"):
        riskbench.compare({"mine": at(0.3)}, problems=[bench], output=tmp_path, **arguments)
    assert not list(tmp_path.iterdir())


def test_riskbos_settings_compare_the_papers_method_on_labels(tmp_path):
    days = rb.Scenarios({"w": ["dry", "wet"]}, labels=["w"])
    bench = riskbench.Benchmark("B", problem(environment=days), lambda x, w: (x - (w == "wet")) ** 2)
    found = riskbench.compare({}, ["rhokg-apx"], [bench], 1, 1, tmp_path, settings=rb.Settings())
    assert found.runs["evaluations"].tolist() == [0, 1]


def test_the_papers_method_runs_on_distributions_of_ones_own(tmp_path):
    bench = riskbench.Benchmark("B", problem(environment=rb.Distributions({"w": stats.uniform()})), simulate)
    found = riskbench.compare({}, ["rhokg-apx"], [bench], 1, 1, tmp_path)
    assert found.runs["evaluations"].tolist() == [0, 1]


def test_a_suite_takes_an_acquisition_and_a_whole_tool(tmp_path):
    calls = []

    def grid_search(trial):
        for total in trial.checkpoints:
            yield total, {"x": total / 40}, {}

    def leftmost(search):
        return {"x": len(search.history) / 1000, "w": 0.0}

    suite = riskbench.Suite(["branin"], [leftmost, riskbench.Tool(grid_search)], [9, 10], 1)
    suite = replace(suite, methods=[*suite.methods, riskbench.Acquisition(least_known)])
    runs = riskbench.run([suite], tmp_path).set_index(["method", "total"])
    assert runs.loc[("grid_search", 10), "true_risk"] == riskbench.load("branin").true_risk({"x": 0.25})
    assert runs.loc["leftmost"].index.tolist() == [9, 10]
    assert len(riskbench.load_scores(tmp_path)) == 6

    def leftmost(search):  # noqa: F811
        calls.append(search)

    with pytest.raises(ValueError, match="another version of 'leftmost'"):
        riskbench.run([riskbench.Suite(["branin"], [leftmost], [9, 10], 1)], tmp_path)
    assert not calls


def overspends(trial):
    for _ in range(11):
        trial.simulate(x=0.5, w=0.0)
    yield 10, {"x": 0.5}, {}


@pytest.mark.parametrize(
    "run, message",
    [
        (overspends, "spent 11 before its checkpoint 10"),
        (lambda trial: (row for row in [(30, {"x": 0.5}, {})]), r"gave \(30, .* for checkpoint 10"),
        (lambda trial: (row for row in [(10, {"x": 0.5})]), "At each of trial.checkpoints"),
        (lambda trial: (row for row in []), "gave None"),
        (lambda trial: (row for row in [(10, {"x": 1.5}, {})]), "does not allow"),
        (lambda trial: {"x": 0.5}, "must be a generator"),
    ],
)
def test_a_tool_that_would_be_scored_unfairly_is_refused(run, message, tmp_path):
    with pytest.raises((TypeError, ValueError), match=message):
        riskbench.run([riskbench.Suite(["branin"], [riskbench.Tool(run)], [10], 1)], tmp_path)
    assert not (tmp_path / "runs").exists()


def test_a_tool_runs_on_a_problem_of_ones_own(tmp_path):
    def ends_at_the_edge(trial):
        for total in trial.checkpoints:
            yield total, {"x": 1.0}, {}

    found = riskbench.compare({"edge": riskbench.Tool(ends_at_the_edge)}, ["default"], [BOWL], 1, 1, tmp_path)
    assert found.runs.query("method == 'edge'")["true_risk"].tolist() == [BOWL.true_risk({"x": 1.0})] * 2
    assert found.table()["ratio"].item() > 1 == found.table(floor=100)["ratio"].item()


def test_a_suites_function_may_not_take_a_name_of_ours():
    def thompson(search):
        return search.incumbent

    with pytest.raises(ValueError, match="Another method is called 'thompson'"):
        riskbench.Suite(["branin"], [thompson], [10], 1)


@pytest.mark.parametrize(
    "name, method, budget",
    [
        ("coating", "random-experiments", 12),
        ("calibration-3", "default", 20),
    ],
)
def test_one_runner_makes_every_kind_of_run_once(name, method, budget, tmp_path, capsys):
    suite = riskbench.Suite([name], [method], [budget], 1, audit=0)
    runs = riskbench.run([suite], tmp_path)
    assert runs["total"].tolist() == [budget]
    assert 0 <= runs["regret"].item() < 2
    capsys.readouterr()
    pd.testing.assert_frame_equal(riskbench.run([suite], tmp_path), runs)
    assert "runs: 0 to do" in capsys.readouterr().out
