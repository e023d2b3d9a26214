"""From a user's table to the rows of `Scenarios`: which columns are variables, and what each row weighs."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from rhokg.numerics.aligning import aligned, labels_of
from riskbo.problem.importance import effective_size
from riskbo.problem.levels import Levels
from riskbo.problem.tables.table import Table
from riskbo.utils.checks import MAX_COLUMNS, MAX_SCENARIOS, flag, probabilities


@dataclass(frozen=True)
class Rows:
    """A table as numbers. `values` has a column for each name, in which a label is its place in `levels`."""

    names: list[str]
    values: np.ndarray
    weights: np.ndarray
    levels: dict[str, Levels]
    integers: list[str]
    sample_size: float | None = None
    index: pd.Index | None = None
    left_out: Sequence[str] = ()


def encoded(variables: Mapping[str, Any], labels: Collection[str]) -> tuple[np.ndarray, dict[str, Levels]]:
    """The `values` and the `levels` of these columns."""
    columns = dict(variables)
    levels = {}
    for name in labels:
        levels[name] = Levels(repr(name), sorted(set(columns[name]), key=lambda v: (type(v).__name__, v)))
        columns[name] = list(map(levels[name].find, columns[name]))
    return np.column_stack(list(columns.values())), levels


def read_rows(
    table: Any,
    weights: Any,
    columns: list[str] | None,
    labels: list[str],
    integers: list[str],
    sampled: bool | None,
) -> Rows:
    """The arguments are those of `Scenarios`."""
    source = Table.of(table, [*(columns or ()), *labels], labels)
    count = len(source.frame)
    if not 0 < count <= MAX_SCENARIOS:
        raise ValueError(f"Scenarios need 1 to {MAX_SCENARIOS:,} rows, but {source.origin} has {count:,}.")
    source.refuse_totals()
    weight_column = None
    if isinstance(weights, str):
        weight_column = source.find(weights)
        weights = source.numbers(weights)
    index = labels_of(table)
    weights = aligned("weights", weights, index)
    mass = probabilities(weights, count)

    by_header = {source.header(name): name for name in [*(columns or ()), *integers, *labels]}
    if columns is None:
        wanted = {*source.variable_columns(ignoring=[weight_column, *by_header]), *by_header}
        by_header = {header: by_header.get(header, header) for header in source.frame if header in wanted}
    names = list(by_header.values())
    if not 0 < len(names) <= MAX_COLUMNS:
        raise ValueError(
            f"Scenarios need 1 to {MAX_COLUMNS:,} columns of numbers, or labels=, but {source.origin} has "
            f"{len(names):,}."
        )
    variables = {
        name: source.labels(name) if name in labels else source.numbers(name, whole=name in integers)
        for name in names
    }
    values, levels = encoded(variables, labels)
    whole = [name for name in names if name in integers and name not in labels]
    left_out = [header for header in source.frame if header not in {weight_column, "", *by_header}]
    return Rows(names, values, mass, levels, whole, _sample_size(sampled, weights, mass), index, left_out)


def _sample_size(sampled: bool | None, weights: Any, mass: np.ndarray) -> float | None:
    """The rows that whole weights count; or else as many equally weighted ones as are worth the same.

    It is 0 if the table is no sample, and None if that is unstated and there are no weights.
    """
    if sampled is None and weights is None:
        return None
    if not flag("sampled", sampled or False):
        return 0
    counts = np.ones(len(mass)) if weights is None else np.array(weights, float)
    return effective_size(mass) if (counts % 1).any() else float(counts.sum())
