"""The one place where a pandas object is put in the order of another's labels."""

from typing import Any

import pandas as pd


def labels_of(table: Any) -> pd.Index | None:
    """The row labels of a DataFrame, a Series or a dict of Series. Plain arrays have none, and go by position."""
    if isinstance(table, dict) and any(isinstance(column, pd.Series) for column in table.values()):
        table = pd.DataFrame(
            {name: column for name, column in table.items() if isinstance(column, pd.Series)}
        )
    return table.index if isinstance(table, pd.DataFrame | pd.Series) else None


def aligned(name: str, given: Any, labels: pd.Index | None) -> Any:
    """A Series in the order of `labels`. One that is merely numbered from 0 goes by position, if they are not."""
    if not isinstance(given, pd.Series) or labels is None or given.index.equals(labels):
        return given
    if given.index.is_unique and len(given) == len(labels) and set(given.index) == set(labels):
        return given.reindex(labels)
    if any(index.equals(pd.RangeIndex(len(index))) for index in (given.index, labels)) and len(given) == len(
        labels
    ):
        return given
    raise ValueError(
        f"{name} is a Series with other labels than the rows. Align it, or pass {name}.to_numpy()."
    )
