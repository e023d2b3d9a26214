"""A workbook is read as its first visible sheet shows it."""

import tracemalloc
from pathlib import Path

import numpy as np
import openpyxl
import pytest
from helpers import FAST, problem
from openpyxl.styles import Font
from scipy import stats

import riskbo as rb

WRITTEN_BY_LIBREOFFICE = Path(__file__).parents[3] / "data" / "libreoffice.xlsx"
ROWS = [["x", "w", "value"], [0.1, 0.3, 1.5], [0.2, 1.0, 2.5]]


def study():
    return rb.Optimizer(problem(), initial=50, settings=FAST)


def book_at(path, change=lambda sheet: None, rows=ROWS):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    change(book.active)
    book.save(path)
    return path


@pytest.mark.filterwarnings("ignore:An evaluation failed")
def test_a_workbook_with_formulas_a_table_and_a_second_sheet_is_read():
    (optimizer := study()).tell_table(WRITTEN_BY_LIBREOFFICE)
    assert optimizer.history["status"].tolist() == ["ok", "ok", "failed"]


def test_formatted_cells_cost_nothing(tmp_path):
    def formatted(sheet):
        sheet["B4"].font = sheet["D4"].font = sheet["Z100000"].font = Font(bold=True)

    path = book_at(tmp_path / "log.xlsx", formatted)
    tracemalloc.start()
    assert len(rb.Scenarios.from_csv(path)) == 2
    assert tracemalloc.get_traced_memory()[1] < 5e6
    tracemalloc.stop()


def test_the_first_visible_sheet_is_read(tmp_path):
    def hidden_first(sheet):
        first = sheet.parent.create_sheet("lists", 0)
        first.append(["x", "w", "value"])
        first.sheet_state, sheet.parent.active = "hidden", 1

    assert study().sync(book_at(tmp_path / "log.xlsx", hidden_first)).added == 2


def test_a_cell_may_hold_any_delimiter(tmp_path):
    rows = [["a;b", "c,\td", 'the "site"'], [1.125, 2, "x\ny"]]
    table = rb.Scenarios(book_at(tmp_path / "days.xlsx", rows=rows), labels=['the "site"']).to_frame()
    assert [list(table), *table.to_numpy().tolist()] == rows


def test_formulas_that_were_never_calculated_are_refused_by_name(tmp_path):
    path = book_at(tmp_path / "days.xlsx", rows=[["w", "twice"], [1, "=2*A2"], [2, "=2*A3"]])
    with pytest.raises(ValueError, match="column 'twice'.*Open the file in a spreadsheet, and save it.$"):
        rb.Scenarios.from_csv(path)
    assert len(rb.Scenarios.from_csv(path, columns=["w"])) == 2


def test_the_far_tail_of_a_new_scipy_distribution_is_not_cut():
    law = rb.Distributions({"w": stats.make_distribution(stats.pareto)(b=1.5)})
    points, weights = law.population(2**14, 0.999, np.random.default_rng(0))
    assert rb.CVaR(0.999)(law.values_at(points)[:, 0], weights) == pytest.approx(300, rel=0.01)
