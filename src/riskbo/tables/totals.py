"""Rows of a spreadsheet that sum up other rows, and so are no data."""

import re

import numpy as np
import pandas as pd

_SUM = r"(sub|grand )?-?totals?|(zwischen|gesamt)?summe?|gesamt|somme|totale|suma|totaal"
_MEAN = r"average|avg|mean|mittelwert|durchschnitt|moyenne"
_LABEL = re.compile(rf"(.* )?({_SUM}|{_MEAN})\.?:?( .*)?", re.IGNORECASE)
ROUNDING = 1e-3
LEAST_UNLABELLED = 5  # rows above a bare last row, which would seldom add up to it by chance


def summary_rows(numbers: pd.DataFrame, texts: pd.DataFrame) -> list[int]:
    """The places of rows that are the sum or the mean of the rows above, or of those since the last such row.

    A row must say so in a word, or have no label where the others have one. In a table with no labels, only a last
    row counts, and only if it is the sum in every column.
    """
    values, found = numbers.to_numpy(float), list[int]()
    worded = texts.apply(lambda column: column.str.fullmatch(_LABEL)).to_numpy(bool).any(1)
    blank = (texts == "").to_numpy(bool).all(1)
    suspects = worded | (
        blank if blank.mean() < 0.5 else np.arange(len(values)) == max(len(values) - 1, LEAST_UNLABELLED)
    )
    for place in np.flatnonzero(suspects):
        above = np.setdiff1d(np.arange(place), found)
        for rows in (above, above[above > max(found, default=-1)]):
            if len(rows) > (0 if worded[place] else 1) and _sums_up(
                values[place], values[rows], worded[place]
            ):
                found.append(int(place))
                break
    return found


def _sums_up(row: np.ndarray, above: np.ndarray, worded: bool) -> bool:
    filled = np.isfinite(row) & (row != 0)
    total = np.nansum(above, 0)[filled]
    is_sum, is_mean = (np.isclose(figure, row[filled], ROUNDING, 0) for figure in (total, total / len(above)))
    return bool((is_sum | is_mean).any() if worded else filled.any() and is_sum.all())
