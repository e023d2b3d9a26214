"""Values from outside, as people really have them. Each means what it says, or is refused by its cause."""

import enum
import os
import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from helpers import advance, problem, solve
from scipy import optimize, stats

import riskbo as rb
from riskbo import diagnostics
from riskbo.result.summary import limit_table


def scenarios(tmp_path, text, **options):
    (tmp_path / "table.csv").write_text(text)
    return rb.Scenarios.from_csv(tmp_path / "table.csv", **options).to_frame()


def test_pandas_objects_align_by_label():
    loads, weights = pd.Series([100.0, 700], ["low", "high"], name="load"), pd.Series([3, 1], ["high", "low"])
    table = rb.Scenarios(loads, weights)
    assert table.weights @ table.values[:, 0] == rb.Mean()(loads, weights) == 550
    laws, matrix = dict.fromkeys("abc", stats.norm()), pd.DataFrame(np.eye(3), columns=list("cab"))
    matrix.iloc[0, 1] = matrix.iloc[1, 0] = 0.8
    assert rb.Distributions(laws, correlation=matrix).correlation[0].tolist() == [1, 0, 0.8]
    study = rb.Optimizer(rb.Problem({"x": (0, 1)}, table, rb.Mean(), whole_table=True))
    study.tell({"x": 0}, loads[::-1])
    assert study.history["value"][0] == 550


class Stricter(rb.CVaR):
    pass


@pytest.mark.parametrize(
    "act, message",
    [
        (lambda _: rb.Mean()(np.ma.array([1, 99], mask=[0, 1])), "masked"),
        (
            lambda _: rb.Scenarios(pd.DataFrame({"w": [1, 2]}, ["a", "b"]), pd.Series([1, 2], ["a", "c"])),
            "other labels",
        ),
        (lambda _: rb.Scenarios({"seed": [2**62 + 1, 5]}, integers=["seed"]), "too many digits.*labels="),
        (lambda folder: rb.Optimizer(problem(risk=Stricter(0.9)), path=folder / "study"), "not Stricter"),
        (
            lambda folder: scenarios(folder, "site,load\nNorth,#N/A\nSouth,3\nEast,4\n"),
            "Row 2, column 'load'",
        ),
        (lambda folder: scenarios(folder, "site,load\nNorth,NA\nSouth,3\nEast,4\n"), "Row 2, column 'load'"),
    ],
)
def test_what_would_be_misread_is_refused(act, message, tmp_path):
    with pytest.raises((ValueError, TypeError), match=message):
        act(tmp_path)


def test_flags_index_columns_units_and_lone_labels(tmp_path):
    text = "wet,load\nTrue,1\nFALSE,2\n"
    assert scenarios(tmp_path, text).to_numpy().tolist() == [[0, 2], [1, 1]]
    assert scenarios(tmp_path, text, labels=["wet"])["wet"].tolist() == [False, True]
    assert rb.Scenarios(pd.DataFrame({"Unnamed: 0": [0, 1], "w": [3, 4]})).names == ["w"]
    assert scenarios(tmp_path, "Temp (C),id\n20,1\n30,2\n", columns=["temp"])["temp"].tolist() == [20, 30]
    assert scenarios(tmp_path, "site\nNorth\nSouth\nEast\n", labels=["site"])["site"].tolist() == [
        "East",
        "North",
        "South",
    ]


def test_a_value_far_outside_its_range_is_named():
    study = rb.Optimizer(problem(environment=rb.Scenarios({"w": [20, 55, 90]})))
    with pytest.warns(UserWarning, match="'w' is told as 0.45, far outside its usual range of 20 to 90"):
        study.tell_table({"x": [0.5], "w": ["45%"], "value": [1]})


def test_accents_match_however_they_are_encoded():
    study = rb.Optimizer(problem(environment=rb.Scenarios({"région": ["Zürich", "Bern"]}, labels=["région"])))
    study.tell_table({"x": [0.5], "re\u0301gion": ["Zu\u0308rich"], "value": [1]})
    assert study.history["région"].tolist() == ["Zürich"]


def test_a_mixture_gives_only_values_that_can_occur():
    law = rb.Distributions({"w": stats.Mixture([stats.Uniform(a=0, b=1), stats.Uniform(a=3, b=4)])})
    values = np.append(
        law.from_unit(np.linspace(0, 1, 101)[:, None]), law.from_unit(law.at_levels(np.array([[0.5]])))
    )
    assert not ((values > 1.001) & (values < 2.999)).any()


class Alloy(enum.StrEnum):
    STEEL, BRASS = "steel", "brass"


@pytest.mark.parametrize(
    "days",
    [
        pd.date_range("2024-03-30", periods=3, tz="Europe/Paris"),
        np.arange("2024-01", "2024-01-04", dtype="datetime64[D]"),
    ],
)
def test_the_same_problem_in_another_spelling_resumes_with_the_objects_that_were_given(days, tmp_path):
    def task(order, law, mean):
        decisions = {"x": (0, 1), "alloy": rb.Choice(list(Alloy)[::order]), "rings": rb.Choice([4, 12, None])}
        limits = [rb.Limit("y", mean, lower=-np.inf, upper=3), rb.Linear({"x": 1}, upper=0.9)][::order]
        environment = [rb.Scenarios({"day": days}, labels=["day"]), rb.Distributions({"w": law})]
        return rb.Problem(decisions, environment, mean, objective="y", constraints=limits)

    first = rb.Optimizer(task(1, stats.norm(), rb.Mean()), path=tmp_path / "study")
    asked = advance(first, 2, lambda **point: point | {"y": 1.0, "status": "converged"}).ask()
    first.close()
    again = rb.Optimizer(task(-1, stats.norm(0, 1), rb.CVaR(0)), path=tmp_path / "study")
    assert again.pending == [asked]
    assert all(isinstance(point["alloy"], Alloy) for point in (*again.pending, again.ask()))
    assert again.history["status_output"].tolist() == ["converged"] * 2


def test_a_pickled_optimizer_is_detached_and_a_rounded_point_is_matched(tmp_path):
    study = rb.Optimizer(problem(), path=tmp_path / "study")
    points = study.ask(6)
    pickle.loads(pickle.dumps(study)).tell(points[0], 1.0)
    for point in points:
        study.tell({name: round(value, 2) for name, value in point.items()}, 2.0)
    assert (len(rb.Optimizer.load(tmp_path / "study")), study.pending) == (6, [])


@pytest.mark.parametrize("index_name", [None, "day"])
@pytest.mark.parametrize("lower, names", [("aa", ["heat_a", "load_a"]), ("ab", ["a", "b"])])
def test_stacked_headers(lower, names, index_name, tmp_path):
    columns = pd.MultiIndex.from_arrays([["heat", "load"], list(lower)])
    frame = pd.DataFrame([[1.5, 3], [2.5, 4]], pd.Index(["Mon", "Tue"], name=index_name), columns)
    frame.to_excel(tmp_path / "table.xlsx")
    found = [
        scenarios(tmp_path, frame.to_csv()),
        *(rb.Scenarios(t).to_frame() for t in (frame, tmp_path / "table.xlsx")),
    ]
    assert [table.to_dict("list") for table in found] == [dict(zip(names, ([1.5, 2.5], [3, 4])))] * 3


@pytest.mark.parametrize("whole", ["a", "abc"])
def test_an_equality_with_whole_decisions_seldom_needs_the_solver_and_has_profiles(whole, monkeypatch, capfd):
    decisions = {name: rb.Range(0, 20, integer=name in whole) for name in "abc"}
    task = problem(decisions=decisions, constraints=[rb.Linear(dict.fromkeys("abc", 1), lower=20, upper=20)])
    solved, solver = [], optimize.milp
    monkeypatch.setattr(optimize, "milp", lambda *a, **k: solved.append(1) or solver(*a, **k))
    result = solve(lambda a, b, c, w: (a - 8) ** 2 + (b - 7) ** 2 + (c - 5) ** 2 + w, task, 16)
    assert result.history[list("abc")].sum(axis=1).to_numpy() == pytest.approx(20)
    assert len(solved) < 16
    assert capfd.readouterr().out == ""
    profile = diagnostics.risk_profile(result, "a").set_index("at")["risk"]
    assert profile[[4, 8, 12]].tolist() == pytest.approx([25, 1, 25], abs=3)  # b and c share the change


def test_the_ends_of_an_interval_near_1e12_differ():
    assert "1000000000000.0520 to 1000000000000.0560" in str(
        rb.Estimate({}, rb.Mean(), 1e12, (1e12 + 0.052, 1e12 + 0.056), problem(), limit_table([], []), [])
    )


GROWING = """
import threading, time
import riskbo as rb

def simulate(x):
    import sys
    sys.__dict__.setdefault("kept", []).append(b"x" * 200_000_000)
    time.sleep(0.55)  # loky looks at a worker's memory once a second
    print("line", x)
    return {"y": x, "lock": threading.Lock()}

result = rb.optimize(simulate, rb.Problem({"x": (0, 1)}, objective="y"), 5, workers=1, progress=False)
print(*result.history["status"])
"""


def test_a_worker_that_grows_prints_and_returns_a_lock_loses_nothing(tmp_path):
    (tmp_path / "run.py").write_text(GROWING)
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONUNBUFFERED"}
    printed = subprocess.run(
        [sys.executable, tmp_path / "run.py"], capture_output=True, text=True, env=environment
    ).stdout
    assert (printed.count("line"), printed.count("ok")) == (5, 5)
