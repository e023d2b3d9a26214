"""A problem in Python and in a study's header, which one schema describes."""

import datetime
import json
from dataclasses import fields, replace
from decimal import Decimal
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import problem
from scipy import stats

import riskbo as rb
from riskbo.problem.description import describe, differences, rebuild

STUDIES = sorted((Path(__file__).parents[2] / "data").rglob("*.jsonl"))
YEARS = rb.Scenarios({"year": ["dry", "wet"], "rain": [3, 9]}, [2, 1], labels="year")
LAWS = {"u": stats.truncnorm(0, np.inf), "v": stats.norm(), "z": stats.poisson(3)}
CORRELATION = np.array([[1, 0.5, 0], [0.5, 1, 0.2], [0, 0.2, 1]])
FULL = rb.Problem(
    {"x": rb.Range(1, 3, step=0.5), "kind": rb.Choice([("a", 1), None, datetime.date(2024, 1, 2)])},
    [YEARS, rb.Distributions(LAWS, correlation=CORRELATION)],
    rb.MeanCVaR(0.9, 0.3),
    objective="cost",
    constraints=[rb.Limit("stress", rb.Mean(), upper=2), rb.Linear({"x": 1}, upper=2.5)],
    observed="u",
    baseline={"x": 1, "kind": ("a", 1)},
    units={"x": "mm"},
    fidelity=rb.Fidelity("mesh", {(2, 2): 0.1, (8, 8): 1}),
    perturbations={"x": rb.Relative(stats.norm(0, 0.1))},
    formulas={"cost": "y + x", "twice": lambda y, **values: 2 * y},
)


def through_json(task):
    return rebuild(json.loads(json.dumps(describe(task))))


def holds(new, old):
    """Whether `new` has all that `old` has. A later format has more keys."""
    if isinstance(old, dict):
        return all(key in new and holds(new[key], value) for key, value in old.items())
    if isinstance(old, list):
        return len(new) == len(old) and all(map(holds, new, old))
    return new == old


@pytest.mark.parametrize("path", STUDIES, ids=lambda path: f"{path.parent.name}-{path.stem}")
def test_a_released_header_is_written_again_as_it_was(path):
    header = json.loads(path.read_text().splitlines()[0])["problem"]
    assert holds(describe(rebuild(header)), header)


def test_every_argument_is_stored_and_comes_back():
    again = through_json(FULL)
    assert list(describe(FULL)) == [item.name for item in fields(rb.Problem)]
    assert describe(again) == describe(FULL)
    assert (again.decisions, again.baseline) == (FULL.decisions, FULL.baseline)
    assert (again.constraints, again.fidelity.costs) == (FULL.constraints, FULL.fidelity.costs)


def test_a_whole_table_keeps_its_rows_with_or_without_their_weights():
    table = rb.Scenarios({"t": [30, 10, 30, 7]}, [1, 4, 3, 0])
    task = problem(environment=table, whole_table=True)
    again = through_json(task).table
    assert (again.rows.tolist(), again.weights.tolist()) == ([0, 1, 2, -1], [1 / 8, 4 / 8, 3 / 8])
    older = {key: value for key, value in describe(task).items() if key != "row_weights"}
    assert rebuild(older).table.weights.tolist() == [1 / 4, 2 / 4, 1 / 4]


def with_laws(order, correlation=CORRELATION, **changes):
    names = [list(LAWS)[place] for place in order]
    laws = {name: (LAWS | changes)[name] for name in names}
    return [rb.Distributions(laws, correlation=correlation[np.ix_(order, order)]), YEARS]


@pytest.mark.parametrize(
    "change, expected",
    [
        ({"environment": with_laws([2, 0, 1], v=stats.norm(0, 1))}, []),
        ({"constraints": [FULL.constraints[1], rb.Limit("stress", rb.CVaR(0), upper=2)]}, []),
        ({"decisions": FULL.decisions | {"kind": rb.Choice(FULL.decisions["kind"].values[::-1])}}, []),
        ({"environment": with_laws([0, 1, 2], CORRELATION[::-1, ::-1])}, ["environment"]),
        ({"environment": with_laws([0, 1, 2], v=stats.norm(0, 2))}, ["environment"]),
        ({"decisions": FULL.decisions | {"x": rb.Range(1, 3)}}, ["decisions"]),
        ({"perturbations": {"x": stats.norm(0, 0.1)}, "units": None}, ["units", "perturbations"]),
    ],
)
def test_differences_ignore_order_and_spelling_and_nothing_else(change, expected):
    assert differences(through_json(FULL), replace(FULL, **change)) == expected


def test_a_rare_scenario_whose_weight_doubles_is_a_difference():
    first, second = (problem(environment=rb.Scenarios({"w": [0, 1]}, [1, rare])) for rare in (1e-12, 2e-12))
    assert differences(first, second) == ["environment"]


def test_a_header_with_bounds_in_single_precision_is_the_same_problem():
    task = problem(decisions={"x": tuple(np.float32([0.1, 0.9]))})
    header = describe(task)
    header["decisions"]["x"]["low"] = float(np.float32(0.1))
    assert differences(rebuild(header), task) == []


def test_numbers_and_mappings_may_be_of_any_library():
    task = problem(
        decisions={"x": rb.Range(np.int64(0), Decimal("1.5"), log=np.False_)},
        noise_std=np.array(0.5),
        baseline=pd.Series({"x": 1}),
        constraints=None,
        formulas=None,
    )
    assert (task.decisions, task.noise_std, task.baseline) == ({"x": rb.Range(0, 1.5)}, 0.5, {"x": 1})


@pytest.mark.parametrize(
    "build, message",
    [
        (lambda: rb.Range("0", 1), "^low: Input should be a valid number, not '0'.$"),
        (lambda: rb.Range(0, 1, log="no"), "^log: .*True or False"),
        (lambda: rb.Linear({"x": np.nan}, upper=1), "^coefficients.x: .*finite"),
        (lambda: rb.Limit(" ", rb.Mean(), upper=1), "^output: Input should be a name"),
        (lambda: rb.Limit("y", rb.Mean(), lower=2, upper=1), "lower <= upper"),
        (lambda: rb.Objective("y", "Mean"), "risk must be"),
        (lambda: problem(decisions={}), "at least one decision"),
        (lambda: problem(decisions={"x": {"low": 0, "high": 1}}), r"^decisions.x: .*\(low, high\)"),
        (lambda: problem(environment={"w": [1, 2]}), "^environment: .*rb.Scenarios"),
        (lambda: problem(environment=rb.Distributions({3: stats.norm()})), "a name, not 3"),
        (lambda: problem(constraints=[{"type": "ineq"}]), "^constraints.0: .*rb.Linear"),
        (lambda: problem(units={"x": 3}), "^units.x: "),
        (lambda: problem(baseline={"y": 1}), "^baseline: The point lacks 'x'"),
        (lambda: rebuild(describe(problem()) | {"maximize": 3}), "maximize|True or False"),
    ],
)
def test_an_error_names_its_key(build, message):
    with pytest.raises((ValueError, TypeError), match=message):
        build()
