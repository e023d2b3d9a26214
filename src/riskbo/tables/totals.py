"""Rows of a spreadsheet that sum up other rows, and so are no data."""

import re

import numpy as np
import pandas as pd

_SUM = r"(sub|grand )?-?totals?|(zwischen|gesamt)?summe?|gesamt|somme|totale|suma|totaal"
_MEAN = r"average|avg|mean|mittelwert|durchschnitt|moyenne"
_LABEL = re.compile(rf"(?:^| )(?:{_SUM}|{_MEAN})\.?:?(?: |$)", re.IGNORECASE)
ROUNDING = 1e-3
LEAST_UNLABELLED = 5  # rows above a bare last row, which would seldom add up to it by chance


def summary_rows(numbers: pd.DataFrame, texts: pd.DataFrame) -> list[int]:
    """The places of rows that are the sum or the mean of the rows above, or of those since the last such row.

    A row must say so in a word, or have no label where the others have one. In a table with no labels, only a last
    row counts, and only if it is the sum in every column.
    """
    found = list[int]()
    worded = np.any([np.zeros(len(texts), bool), *(_says_total(column) for _, column in texts.items())], 0)
    blank = (texts == "").to_numpy(bool).all(1)
    last = np.arange(len(numbers)) == max(len(numbers) - 1, LEAST_UNLABELLED)
    values, start = numbers.to_numpy(float), 0
    # The first row is of all the data above, and the second of those since the last total.
    sums, counts = np.zeros((2, values.shape[1])), np.zeros(2)
    for place in np.flatnonzero(worded | (blank if blank.mean() < 0.5 else last)).tolist():
        sums, counts, start = sums + np.nansum(values[start:place], 0), counts + place - start, place
        enough = counts > (0 if worded[place] else 1)
        if any(_sums_up(values[place], *above, worded[place]) for above in zip(sums[enough], counts[enough])):
            found.append(place)
            sums[1], counts[1], start = 0, 0, place + 1
    return found


def _says_total(column: pd.Series) -> np.ndarray:
    return column.isin([text for text in column.unique() if _LABEL.search(text)]).to_numpy()


def _sums_up(row: np.ndarray, sums: np.ndarray, count: float, worded: bool) -> bool:
    filled = np.isfinite(row) & (row != 0)
    is_sum, is_mean = (
        np.abs(sums / parts - row)[filled] <= ROUNDING * np.abs(row[filled]) for parts in (1, count)
    )
    return bool((is_sum | is_mean).any() if worded else filled.any() and is_sum.all())
