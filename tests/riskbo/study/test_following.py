"""Whole tables, frontiers, observed variables, amendments, logs and the report."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from helpers import FAST, advance, problem, solve
from scipy import stats

import riskbo as rb

pytestmark = [
    pytest.mark.filterwarnings("ignore:An evaluation failed"),
    pytest.mark.usefixtures("light_answers"),
]
MOVES = np.random.default_rng(0).normal(size=300).round(1)  # unsorted, and with repeats
BOOK = rb.Problem(
    {"hedge": (0, 2)}, rb.Scenarios({"move": MOVES}), rb.CVaR(0.9), whole_table=True, noise_std=0
)
HUMID = rb.Problem(
    {"x": (0, 1)},
    rb.Distributions({"damp": stats.uniform(), "w": stats.uniform()}),
    rb.CVaR(0.8),
    observed=["damp"],
    objective="y",
)
TWO = rb.Problem(
    {"x": (0, 1)},
    rb.Distributions({"w": stats.norm()}),
    objectives=[
        rb.Objective("<b>cost", rb.Mean()),
        rb.Objective("gain", rb.CVaR(0.9), maximize=True, name="floor"),
    ],
    constraints=[rb.Limit("<b>cost", rb.Mean(), upper=0.64)],
)


def prices(hedge):
    return MOVES * (1 - hedge) + 0.2 * hedge * MOVES**2


def costs(x, w):
    return {"<b>cost": x**2, "gain": x + 0.1 * w}


def weather():
    rng = np.random.default_rng(0)
    return lambda x, w: {"damp": (damp := rng.random()), "y": (x - 0.3 - 0.4 * damp) ** 2 + 0.1 * w}


@pytest.mark.parametrize(
    "task, function", [(BOOK, prices), (TWO, costs), (HUMID, None)], ids=["table", "two", "observed"]
)
def test_a_reload_at_every_step_changes_nothing(task, function, tmp_path):
    functions = [function or weather() for _ in range(2)]
    rb.Optimizer(task, settings=FAST, path=tmp_path / "study").close()
    for _ in range(12):
        advance(rb.Optimizer.load(tmp_path / "study"), 1, functions[0])
    reloaded = rb.Optimizer(task, settings=FAST, path=tmp_path / "study")
    assert reloaded.history.equals(advance(rb.Optimizer(task, settings=FAST), 12, functions[1]).history)
    assert reloaded.pending == []
    (again := rb.Optimizer(task)).tell_table(reloaded.history)
    pd.testing.assert_frame_equal(again.history, reloaded.history, check_like=True)


def test_a_whole_table_is_one_evaluation_whose_risk_is_exact(tmp_path):
    result, grid = solve(prices, BOOK, 13), np.linspace(0, 2, 2001)
    truth = BOOK.risk(prices(grid[:, None]))
    assert BOOK.risk(prices(**result.decision)) < truth.min() + 0.003
    first = result.history.iloc[0]
    exact = BOOK.risk(prices(first["hedge"]))
    assert (first["value"], *result.risk_at({"hedge": first["hedge"]}).interval) == pytest.approx(
        (exact,) * 3, rel=2e-3
    )
    assert rb.confirm(prices, result, 5).risk == pytest.approx(BOOK.risk(prices(**result.decision)))
    assert "<img" in result.report(tmp_path / "report.html").read_text()
    with pytest.raises(ValueError, match="has 299 values, but the table has 300 rows"):
        rb.Optimizer(BOOK).tell({"hedge": 1}, MOVES[1:])


def test_a_whole_table_with_formulas_and_a_limit():
    limit = rb.Limit("loss", rb.WorstCase(), upper=2)
    task = replace(
        BOOK, risk=rb.Mean(), objective="fee", constraints=[limit], formulas={"loss": "move - held"}
    )
    result = solve(lambda hedge: {"held": hedge * MOVES, "fee": 3 * hedge}, task, 13)
    assert result.decision["hedge"] == pytest.approx(1 - 2 / MOVES.max(), abs=0.01)


def test_a_frontier_is_the_true_one_within_its_limit(tmp_path):
    result = solve(costs, TWO, 16)
    table = result.frontier
    np.testing.assert_allclose(
        table[["<b>cost", "floor"]], np.column_stack([table["x"] ** 2, table["x"] - 0.1755]), atol=0.01
    )
    assert (table["x"].min(), table["x"].max(), table["x"].diff().max()) == pytest.approx(
        (0, 0.8, 0), abs=0.08
    )
    assert (table["floor_low"] <= table["floor"]).all()
    confirmed = rb.confirm(costs, result, 30, decision=5)
    assert confirmed.objectives["risk"].tolist() == pytest.approx(
        table.loc[5, ["<b>cost", "floor"]].tolist(), abs=0.05
    )
    page = result.report(tmp_path / "report.html").read_text()
    assert ("<b>" in page, "&lt;b&gt;cost" in page, re.findall(r'(?:src|href)="(?!data:)', page)) == (
        False,
        True,
        [],
    )


def test_an_observed_variable_is_measured_and_never_chosen():
    result = solve(weather(), HUMID, 18)
    assert result.decision["x"] == pytest.approx(0.5, abs=0.03)
    optimizer = rb.Optimizer(HUMID)
    plain, known = optimizer.ask(), optimizer.ask(given={"damp": 0.9})
    assert (list(plain), known["damp"]) == (["x", "w"], 0.9)
    with pytest.raises(ValueError, match="'damp' is observed"):
        optimizer.tell(plain, {"y": 1})
    optimizer.tell(plain | {"damp": 0.2}, {"y": 1})
    assert optimizer.pending == [known]


def test_shares_agree_with_a_closed_form():
    laws = rb.Distributions({"u": stats.norm(), "v": stats.norm(), "idle": stats.uniform()})
    task = rb.Problem({"x": (0, 1), "y": (0, 1)}, laws, rb.Mean(), perturbations={"y": stats.norm(0, 0.1)})
    table = solve(
        lambda x, y, u, v, idle: (x - 0.5) ** 2 + 10 * y + 2 * u + v, task, 20, initial=10
    ).sensitivity()
    assert table["share"][["u", "v", "y", "idle"]].tolist() == pytest.approx(
        [4 / 6, 1 / 6, 1 / 6, 0], abs=0.02
    )
    assert (table.loc["x", "kind"], table.loc["y", "effect"]) == ("decision", pytest.approx(1, abs=0.05))


def test_an_amended_study_keeps_every_evaluation_and_goes_on(tmp_path):
    study = advance(
        rb.Optimizer(problem(decisions={"x": (0.7, 1)}), settings=FAST, path=tmp_path / "study"), 10
    )
    before = study.history
    study.amend(problem(decisions={"x": (0, 1), "y": (0, 1)}), fill={"y": 0.2})
    assert advance(study, 4, lambda x, y, w: (x - w) ** 2 + (y - 0.2) ** 2).history["y"][:10].eq(0.2).all()
    study.amend(problem(decisions={"x": rb.Choice([0.5, before["x"][0]])}), fill={"y": 0.2})
    assert study.history["status"].tolist() == ["ok"] + ["unused"] * 13
    assert rb.Optimizer.load(tmp_path / "study").history.equals(study.history)
    study.amend(problem(objective="loss", formulas={"loss": "2 * error"}))
    np.testing.assert_allclose(study.history["value"][:10], 2 * before["value"])
    assert len(study) == 14


@pytest.mark.parametrize(
    "change, fill, message",
    [
        ({"decisions": {"x": (0, 1), "y": (0, 1)}}, None, "'y' is new"),
        ({}, {"x": 1}, "fill names 'x'"),
        ({"objective": "cost", "formulas": {"cost": "a + b"}}, None, "unknown name"),
        ({"whole_table": True}, None, "whole_table and the rows cannot change"),
    ],
)
def test_a_bad_amendment_changes_nothing(change, fill, message, tmp_path):
    study = advance(rb.Optimizer(problem(), path=tmp_path / "study"), 3)
    before = (tmp_path / "study").read_bytes(), study.history
    with pytest.raises(ValueError, match=message):
        study.amend(problem(**change), fill)
    assert (tmp_path / "study").read_bytes() == before[0]
    assert study.history.equals(before[1])


@pytest.mark.filterwarnings("ignore:The plan is in")
@pytest.mark.parametrize("name", ["log.csv", "log.xlsx"])
def test_a_log_that_grows_and_is_corrected(name, tmp_path):
    path, study = tmp_path / name, rb.Optimizer(problem(), path=tmp_path / "study")
    log = pd.DataFrame(
        {"x": [0.1, 0.1, 0.5, 0.9, 0.7], "w": 0.3, "value": [1, 1, 2, 3, None], "notes": "by hand"}
    )

    def sync(frame, **options):
        (frame.to_csv if name.endswith("csv") else frame.to_excel)(path, index=False)
        return study.sync(path, **options)

    assert [sync(log[:3]).added, sync(log).added, sync(log[::-1]).added] == [3, 1, 0]
    assert study.pending == [{"x": 0.7, "w": 0.3}]
    log.loc[2, "value"], log.loc[3, "x"], log.loc[4, "value"] = 2.5, 0.8, 4
    assert (sync(log).corrected, study.pending) == (2, [])
    pd.testing.assert_frame_equal(
        rb.Optimizer.load(tmp_path / "study").history[["x", "w", "value"]], log[["x", "w", "value"]]
    )
    with pytest.warns(UserWarning, match="1 rows have gone"):
        assert sync(log[1:], plan=2).gone == [{"x": 0.1, "w": 0.3}]
    with pytest.warns(UserWarning):
        assert (study.sync(path, plan=2).added, len(study), len(study.pending)) == (0, 5, 2)


def test_planned_rows_keep_the_files_spelling_and_text_stays_text(tmp_path):
    task = problem(decisions={"x": (0, 1), "grade": rb.Choice(["=A1", "=B2"])})
    (csv := tmp_path / "log.csv").write_bytes(
        original := "Trial log\r\nW;Grade;X;Value\r\n0,3;=A1;0,5;1,25".encode("cp1252")
    )
    (study := rb.Optimizer(task)).sync(csv, plan=2)
    (other := rb.Optimizer(task)).sync(csv)
    assert pd.DataFrame(other.pending).round(12).equals(pd.DataFrame(study.pending).round(12))
    assert re.fullmatch(re.escape(original) + rb"\r\n(\d,\d+;'=\w\d;0,\d+;\r\n){2}", csv.read_bytes())


def test_a_row_that_says_it_failed_has_failed():
    (study := rb.Optimizer(problem())).tell_table(
        {"x": [0.1, 0.2], "w": 0, "value": [0, 1], "status": ["Failed", "ok"]}
    )
    assert study.history["status"].tolist() == ["failed", "ok"]
