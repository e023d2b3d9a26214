"""No row is left out as a total. A row that may be one is refused by its number, and the rest are read."""

import openpyxl
import pytest
from helpers import problem

import riskbo as rb


def written(folder, rows):
    path = folder / "table.csv"
    path.write_text(rows.replace("|", "\n"))
    return path


@pytest.mark.parametrize("columns", [None, ["load"]])
@pytest.mark.parametrize(
    "rows, named",
    [
        ("site,load|A,10|B,20|C,60|Sum,90", "Row 5"),
        ("site,load|A,10|B,20|C,60|Sum,90|Average,30", "Rows 5, 6"),
        ("site,load|A,10|B,20|C,60|Sum,75|Average,25", "Rows 5, 6"),
        ("site,load|A,10|B,20|C,61|Mean:,30.3", "Row 5"),
        ("site,load|A,10|B,20|Subtotal,30|C,60|Subtotal,60|Summe,90", "Rows 4, 6, 7"),
        ("site,load|A,10|B,20|C,60|Total of all sites,90", "Row 5"),
        ("site,load|A,10|B,20|C,60|total,90", "Row 5"),
        ("site,load|A,10|B,20|C,60|Average,30|Min,10|Max,60", "Row 5"),
        ("site,count,load|A,7,10|B,8,20|Total,2,30", "Row 4"),
        ("Tilt:,20||year,a,load|2001,1,5|2002,2,7|Totals,3,12", "Row 6"),
        ("year,site,load|2001,A,5|2001,B,7|2001,Grand Total,11", "Row 4"),
    ],
)
def test_a_row_that_may_be_a_total_is_refused_by_its_number(rows, named, columns, tmp_path):
    with pytest.raises(ValueError, match=f"^{named} of .*table.csv may sum up other rows"):
        rb.Scenarios.from_csv(written(tmp_path, rows), columns=columns)


@pytest.mark.parametrize("rows", ["site,load|A,10|B,20|C,60|,90", "load|1.5|2|3|6.5"])
def test_an_unlabelled_last_row_that_is_a_sum_is_read_with_a_warning(rows, tmp_path):
    with pytest.warns(UserWarning, match="^Row 5, column 'load' .* is the sum of the rows above"):
        assert len(rb.Scenarios.from_csv(written(tmp_path, rows))) == 4


def test_a_workbook_s_closing_rows_are_refused(tmp_path):
    book = openpyxl.Workbook()
    for row in [["run", "load"], [1, 10], [2, 20], [3, 60], [], ["Sum", 90], ["Average", 30]]:
        book.active.append(row)
    book.save(tmp_path / "days.xlsx")
    with pytest.raises(ValueError, match="^Rows 6, 7 of"):
        rb.Scenarios.from_csv(tmp_path / "days.xlsx", columns=["load"])


@pytest.mark.parametrize(
    "rows",
    [
        "load|0|0|0|1|1|2",
        "demand,load|least,1|low,2|average,3|high,4",
        "demand,load|low,10|average,10|high,30",
        "demand,load|low,10|high,30|average,20",
        "event,load|Calm,1|Storm,2|Flood,4|Total loss,9",
        "year,load|poor,10|good,31|average,20|poor,12|average,18",
        "note,a,load|,5,1|,5,2|mean flow was unstable,5,7",
    ],
)
@pytest.mark.filterwarnings("error")
def test_scenarios_that_only_resemble_a_total_are_all_read(rows, tmp_path):
    table = rb.Scenarios.from_csv(written(tmp_path, rows), columns=["load"])
    loads = [float(row.split(",")[-1]) for row in rows.split("|")[1:]]
    assert table.values[table.rows, 0].tolist() == loads


@pytest.mark.parametrize("read", [rb.Optimizer.tell_table, rb.Optimizer.sync])
def test_a_log_keeps_a_choice_called_average_and_refuses_a_total(read, tmp_path):
    task = problem(decisions={"grade": rb.Choice(["low", "average", "high"])})
    rows = "grade,w,value|low,0.3,1|high,0.3,3|low,1,2|Average,0.3,2"
    study = rb.Optimizer(task)
    with pytest.raises(ValueError, match="^Row 6 of .* may sum up other rows"):
        read(study, written(tmp_path, f"{rows}|Total,0.9,6"))
    read(study, written(tmp_path, rows))
    assert study.history[["grade", "value"]].to_numpy().tolist() == [
        ["low", 1],
        ["high", 3],
        ["low", 2],
        ["average", 2],
    ]
