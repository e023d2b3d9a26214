"""Rows are added to a CSV file in its own spelling, can be read again, and change nothing else."""

import csv
import os
import stat

import pytest
from helpers import FAST, problem

import riskbo as rb
from riskbo.problem.tables.appending import append_rows, is_blank
from riskbo.problem.tables.table import Table


def study(task=None):
    return rb.Optimizer(task or problem(), initial=50, settings=FAST)


def test_the_file_itself_gets_the_rows(tmp_path):
    study().sync(real := tmp_path / "log.csv", plan=1)
    real.chmod(0o660)
    (link := tmp_path / "link.csv").symlink_to(real)
    os.link(real, twin := tmp_path / "twin.csv")
    study().sync(link, plan=3)
    assert link.is_symlink()
    assert stat.S_IMODE(real.stat().st_mode) == 0o660
    assert study().sync(twin).planned == 3


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_a_csv_file_is_only_added_to(encoding, tmp_path):
    mark = "\ufeff" if encoding == "utf-16-be" else ""
    before = f"{mark}x;w;value;note\r0,1;0,3;1,5;é".encode(encoding)
    (path := tmp_path / "log.csv").write_bytes(before)
    (optimizer := study()).sync(path, plan=2)
    assert path.read_bytes().startswith(before)
    assert study().sync(path).planned == len(optimizer.pending) == 2


@pytest.mark.parametrize(
    "before, added",
    [
        ("x;w;note\n0.5;0.3;see runs 1,2\n", "1.125;0.25;\n"),
        ("x;w;note\n0,5;1;see 2.1\n", "1,125;0,25;\n"),
        ("x;w;note\n0.5;0,3;\n", "1.125;0,25;\n"),
        ("Trial, May, June\r\nW (m);X\r\n", "0,25;1,125\r\n"),
        ('x,w\n"0,5",1\n', '"1,125","0,25"\n'),
        (",x,w,\n0,1,1,\n", ",1.125,0.25\n"),
        ("x\tw\n1\t1\n\x1a", "\n1.125\t0.25\n"),
        ("", "x,w\n1.125,0.25\n"),
    ],
)
def test_what_is_appended_can_be_read_and_a_key_with_no_column_is_left_out(before, added, tmp_path):
    (path := tmp_path / "log.csv").write_bytes(before.encode())
    assert is_blank(path) == (not before)
    append_rows(path, [{"run": 7, "x": 1.125, "w": 0.25}], ["x", "w"])
    assert path.read_bytes().decode() == before + added
    table = Table.of(path, ["x", "w"])
    assert [table.numbers("x")[-1], table.numbers("w")[-1]] == [1.125, 0.25]


@pytest.mark.parametrize("choice", ["=A1", " =A1", "\t=A1", " @A1", "-"])
def test_a_choice_that_a_spreadsheet_would_run_gets_an_apostrophe_and_is_read_again(choice, tmp_path):
    task = problem(decisions={"x": (0, 1), "kind": rb.Choice([choice, "plain"])})
    (first := study(task)).sync(path := tmp_path / "log.csv", plan=4)
    with path.open(newline="") as file:
        assert {row["kind"] for row in csv.DictReader(file)} == {f"'{choice}", "plain"}
    (second := study(task)).sync(path)
    assert second.pending == first.pending


def test_nothing_is_written_if_the_encoding_lacks_a_letter(tmp_path):
    (path := tmp_path / "log.csv").write_bytes(before := "site,x\nZürich,1\n".encode("cp1252"))
    with pytest.raises(ValueError, match="cp1252, which has no 'Ł'. Nothing was written"):
        append_rows(path, [{"site": "Bern", "x": 2}, {"site": "Łodz", "x": 3}], [])
    assert path.read_bytes() == before
