"""A table means the same from a DataFrame, a CSV file of any size, and an xlsx file."""

import io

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
LONG = "site,load,code\n" + "".join(f"s{row},{row}.5,{row}\n" for row in range(300))  # more than is sampled


def meaning(scenarios):
    return scenarios.to_frame().to_dict("list"), scenarios.weights.round(12).tolist()


@settings(max_examples=30, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(rows=st.lists(ROWS, min_size=1, max_size=8), dialect=st.sampled_from([",.", ";,", "\t.", "|."]))
def test_every_form_of_a_table_means_the_same(rows, dialect, tmp_path):
    frame = pd.DataFrame([(0.25, 1, True, "South"), *rows], columns=["load", "count", "wet", "site"])
    frame.to_csv(tmp_path / "table.csv", index=False, sep=dialect[0], decimal=dialect[1])
    frame.to_excel(tmp_path / "table.xlsx", index=False)
    options = {"labels": ["site"], "integers": ["count"]}
    expected = meaning(rb.Scenarios(frame, **options))
    assert len(expected[1]) == len(frame.drop_duplicates())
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
    ["\n\ne,7.5,5\r\n,,\n", "e,$7.50,5\n", "e,750%,5\n\x1a", "e, 7.5 ,005,,\n", "e,75e-1,5"],
)
def test_another_spelling_late_in_a_long_file_is_read(late, tmp_path):
    (path := tmp_path / "table.csv").write_text(f"\ufeff{LONG}{late}", encoding="utf-8")
    clean = pd.read_csv(io.StringIO(f"{LONG}e,7.5,5"))
    for options in ({}, {"labels": ["Site"]}):
        assert meaning(rb.Scenarios(path, **options)) == meaning(rb.Scenarios(clean, **options))


@pytest.mark.parametrize(
    "late, message",
    [
        ("\ne,#N/A,5", "Row 303, column 'load'.*empty"),
        ("e,ten,5", "Row 302, column 'load'.*'ten'"),
        ("e,7,5,5", "Row 302.*4 cells"),
        ("Total,11,10", "Row 302 .* may sum up"),
        ("7,5", "Row 302.*2 cells"),
        ('"e,7,5', "Check its quotes"),
    ],
)
def test_a_late_fault_in_a_long_file_is_named_by_its_row(late, message, tmp_path):
    (path := tmp_path / "table.csv").write_text(f"{LONG}{late}\n")
    with pytest.raises(ValueError, match=message):
        rb.Scenarios(path, columns=["load"])


@given(st.lists(st.lists(st.integers(-1, 1), min_size=3, max_size=3), min_size=1, max_size=30))
def test_repeated_scenarios_are_merged_as_numpy_merges_them(rows):
    distinct, places = np.unique(rows, axis=0, return_inverse=True)
    table = rb.Scenarios(pd.DataFrame(rows, columns=list("abc")))
    assert (table.values.tolist(), table.rows.tolist()) == (distinct.tolist(), places.ravel().tolist())
