"""Adding a plan changes nothing else in a user's file."""

import os
import re
import shutil
import stat
import tracemalloc
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pytest
from helpers import FAST, problem
from openpyxl.styles import Font
from openpyxl.worksheet.table import Table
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


def parts(path):
    with zipfile.ZipFile(path) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


@pytest.mark.filterwarnings("ignore:An evaluation failed")
def test_a_workbook_with_formulas_a_table_and_a_second_sheet_keeps_every_value(tmp_path):
    path, optimizer = shutil.copy(WRITTEN_BY_LIBREOFFICE, tmp_path), study()
    optimizer.sync(path, plan=2)
    assert vars(optimizer.sync(path)) == {"added": 0, "corrected": 0, "planned": 2, "gone": []}
    assert optimizer.history["status"].tolist() == ["ok", "ok", "failed"]
    before, after = parts(WRITTEN_BY_LIBREOFFICE), parts(path)
    assert list(before) == list(after)
    assert {name for name in before if before[name] != after[name]} == {
        "xl/worksheets/sheet1.xml",
        "xl/tables/table1.xml",
    }
    for row in re.findall(rb"<row .*?</row>", before["xl/worksheets/sheet1.xml"]):
        assert row in after["xl/worksheets/sheet1.xml"]
    book = openpyxl.load_workbook(path, data_only=True)
    assert (book.active.tables["runs"].ref, book.worksheets[1]["B1"].value) == ("A1:E6", 14)
    assert [row[:2] for row in book.active.values][4:] == [
        tuple(point.values()) for point in optimizer.pending
    ]


def test_formatted_cells_keep_their_format_and_cost_nothing(tmp_path):
    def formatted(sheet):
        sheet["B4"].font = sheet["D4"].font = sheet["Z100000"].font = Font(bold=True)

    path, optimizer = book_at(tmp_path / "log.xlsx", formatted), study()
    tracemalloc.start()
    rb.Scenarios.from_csv(path)
    assert tracemalloc.get_traced_memory()[1] < 5e6
    tracemalloc.stop()
    optimizer.sync(path, plan=2)
    sheet = openpyxl.load_workbook(path).active
    assert [sheet[name].font.bold for name in ("A4", "B4", "D4", "Z100000")] == [False, True, True, True]
    assert [sheet["A4"].value, sheet["A5"].value] == [point["x"] for point in optimizer.pending]


@pytest.mark.parametrize(
    "change, message",
    [
        (lambda sheet: sheet.merge_cells("A5:B5"), "merged cells A5:B5"),
        (lambda sheet: sheet.protection.enable(), "protected"),
        (lambda sheet: sheet.add_table(Table(displayName="runs", ref="A1:C4", totalsRowCount=1)), "totals"),
    ],
)
def test_where_rows_cannot_be_added_nothing_is_written(change, message, tmp_path):
    before = (path := book_at(tmp_path / "log.xlsx", change)).read_bytes()
    with pytest.raises(ValueError, match=f"{message}.*Nothing was written"):
        study().sync(path, plan=2)
    assert path.read_bytes() == before and list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize("name", ["log.csv", "log.xlsx"])
def test_the_file_itself_gets_the_rows(name, tmp_path):
    study().sync(real := tmp_path / name, plan=1)
    real.chmod(0o660)
    (link := tmp_path / f"link-{name}").symlink_to(real)
    os.link(real, twin := tmp_path / f"twin-{name}")
    study().sync(link, plan=3)
    assert (
        link.is_symlink() and stat.S_IMODE(real.stat().st_mode) == 0o660 and study().sync(twin).planned == 3
    )


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_a_csv_file_is_only_added_to(encoding, tmp_path):
    before = ("\ufeff" * (encoding == "utf-16-be") + "x;w;value;note\r0,1;0,3;1,5;é").encode(encoding)
    (path := tmp_path / "log.csv").write_bytes(before)
    (optimizer := study()).sync(path, plan=2)
    assert path.read_bytes().startswith(before) and study().sync(path).planned == len(optimizer.pending) == 2


def test_the_first_visible_sheet_is_read_and_written(tmp_path):
    def hidden_first(sheet):
        first = sheet.parent.create_sheet("lists", 0)
        first.append(["x", "w", "value"])
        first.sheet_state, sheet.parent.active = "hidden", 1

    path = book_at(tmp_path / "log.xlsx", hidden_first)
    assert study().sync(path, plan=1).added == 2
    assert [sheet.max_row for sheet in openpyxl.load_workbook(path)] == [1, 4]


def test_formulas_that_were_never_calculated_are_refused_by_name(tmp_path):
    path = book_at(tmp_path / "days.xlsx", rows=[["w", "twice"], [1, "=2*A2"], [2, "=2*A3"]])
    with pytest.raises(ValueError, match="column 'twice'.*Open the file in a spreadsheet, and save it.$"):
        rb.Scenarios.from_csv(path)
    assert len(rb.Scenarios.from_csv(path, columns=["w"])) == 2


@pytest.mark.parametrize("columns", [None, ["a", "b"]])
@pytest.mark.parametrize(
    "text",
    [
        "year,a,b\ninput,input,output\n2001,1,5\n2002,2,7\n",
        "Place:,golden,\nLat (deg N):,39.7,\nTilt:,20,\n,,\nyear,a,b\n2001,1,5\n2002,2,7\n",
        "Place:,golden,\nTilt:,20,\nyear,a,b\n2001,1,5\n2002,2,7\n",
        *('a,b,note\n1,5,"ends in' + mark + '"\n' + "2,7,plain\n" * 15_000 for mark in "\t;|"),
    ],
    ids=["roles", "settings", "settings touch", "tab", "semicolon", "bar"],
)
def test_only_the_data_are_read(text, columns, tmp_path):
    (path := tmp_path / "days.csv").write_text(text)
    assert rb.Scenarios.from_csv(path, columns=columns).to_frame()[["a", "b"]].to_numpy().tolist() == [
        [1, 5],
        [2, 7],
    ]


def test_the_far_tail_of_a_new_scipy_distribution_is_not_cut():
    law = rb.Distributions({"w": stats.make_distribution(stats.pareto)(b=1.5)})
    points, weights = law.population(2**14, 0.999, np.random.default_rng(0))
    assert rb.CVaR(0.999)(law.values_at(points)[:, 0], weights) == pytest.approx(300, rel=0.01)
