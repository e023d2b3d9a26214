"""A table means the same from a DataFrame, a CSV file of any size, and an xlsx file."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import riskbo as rb

NUMBERS = st.floats(-1e9, 1e9).map(lambda number: float(f"{number:.15g}"))  # a workbook keeps 15 digits
ROWS = st.tuples(
    NUMBERS,
    st.integers(-9, 9),
    st.booleans(),
    st.sampled_from(["North", "a, b", 'the "old"', "Zürich", "007"]),
)


@pytest.fixture
def in_bulk(monkeypatch):
    """Reads a file as a large one is read, where only its first three rows show what it is like."""

    def read(path, **options):
        with monkeypatch.context() as patch:
            patch.setattr("riskbo.problem.tables.table.LARGE", 0)
            patch.setattr("riskbo.problem.tables.csv_file.HEAD", 4)
            return rb.Scenarios(path, **options)

    return read


def meaning(scenarios):
    return scenarios.to_frame().to_dict("list"), scenarios.weights.round(12).tolist()


@settings(max_examples=30, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(rows=st.lists(ROWS, min_size=1, max_size=8), dialect=st.sampled_from([",.", ";,", "\t.", "|."]))
def test_every_form_of_a_table_means_the_same(rows, dialect, tmp_path, in_bulk):
    frame = pd.DataFrame([(0.25, 1, True, "South"), *rows], columns=["load", "count", "wet", "site"])
    frame.to_csv(tmp_path / "table.csv", index=False, sep=dialect[0], decimal=dialect[1])
    frame.to_excel(tmp_path / "table.xlsx", index=False)
    options = {"labels": ["site"], "integers": ["count"]}
    expected = meaning(rb.Scenarios(frame, **options))
    assert len(expected[1]) == len(frame.drop_duplicates())
    assert meaning(in_bulk(tmp_path / "table.csv", **options)) == expected
    histories = []
    for source in (frame, tmp_path / "table.csv", tmp_path / "table.xlsx"):
        assert meaning(rb.Scenarios(source, **options)) == expected
        environment = rb.Scenarios(frame, columns=["wet"], labels=["site"])
        study = rb.Optimizer(rb.Problem({"count": (-9, 9)}, environment, rb.Mean(), objective="load"))
        study.tell_table(source)
        histories.append(study.history)
    assert all(history.equals(histories[0]) for history in histories)


@pytest.mark.parametrize(
    "late",
    ["\n\ne,7.5,5\r\n,,\n", "e,$7.50,5\n", "e,750%,5\n\x1a", "e, 7.5 ,005,,\n", "e,1e3,5"],
)
def test_what_comes_late_in_a_large_file_is_read_as_in_a_small_one(late, tmp_path, in_bulk):
    (path := tmp_path / "table.csv").write_text(
        f"\ufeffsite,load,code\na,1.5,1\nb,2.5,2\nc,3,3\nd,4,4\n{late}"
    )
    for options in ({}, {"labels": ["Code"]}):
        assert meaning(in_bulk(path, **options)) == meaning(rb.Scenarios(path, **options))


@pytest.mark.parametrize(
    "late, message",
    [
        ("\ne,#N/A,5", "Row 7, column 'load'.*empty"),
        ("e,ten,5", "Row 6, column 'load'.*'ten'"),
        ("e,7,5,5", "Row 6.*4 cells"),
        ("Total,11,10", "Row 6 .* may sum up"),
        ("7,5", "Row 6.*2 cells"),
    ],
)
def test_a_late_fault_in_a_large_file_is_named_by_its_row(late, message, tmp_path, in_bulk):
    (path := tmp_path / "table.csv").write_text(f"site,load,code\na,1.5,1\nb,2.5,2\nc,3,3\nd,4,4\n{late}\n")
    with pytest.raises(ValueError, match=message):
        in_bulk(path, columns=["load"])


@given(st.lists(st.lists(st.integers(-1, 1), min_size=3, max_size=3), min_size=1, max_size=30))
def test_repeated_scenarios_are_merged_as_numpy_merges_them(rows):
    distinct, places = np.unique(rows, axis=0, return_inverse=True)
    table = rb.Scenarios(pd.DataFrame(rows, columns=list("abc")))
    assert (table.values.tolist(), table.rows.tolist()) == (distinct.tolist(), places.ravel().tolist())
