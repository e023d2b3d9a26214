"""Rows of a spreadsheet that may sum up other rows. They are refused, since only the user can tell."""

import re

import numpy as np
import pandas as pd

SUM = r"(sub|grand )?-?totals?|sum|(zwischen|gesamt)?summe|gesamt|somme|totale|suma|totaal"
MEAN = r"average|avg|mean|mittelwert|durchschnitt|moyenne"
CLOSE = 1e-3  # the relative error of a total whose terms were rounded to four digits
LEAST_UNLABELLED = 5  # numbers above a last row with no label, which would seldom add up to it by chance


def possible_totals(numbers: pd.DataFrame, texts: pd.DataFrame) -> np.ndarray:
    """For each row, whether its label and its numbers suggest that it is the sum or the mean of the rows above.

    The less a label says, the more the numbers must. Under a lone "Total", one number that agrees is enough. With
    that word in a phrase or in several rows, all must agree. With no label, all must be sums.
    """
    says_sum = _has_word(texts, SUM)
    says_mean = _has_word(texts, MEAN)
    worded = says_sum | says_mean
    lone = _has_lone_word(texts)
    if len(lone) > 2 and lone[-2:].all():
        return lone

    values = numbers.to_numpy(float)
    data = np.isfinite(values) & ~worded[:, None]
    sums = _above(np.where(data, values, 0))
    counts = _above(data)
    means = sums / np.maximum(counts, 1)
    filled = np.isfinite(values) & (values != 0) & (counts > 1)
    is_sum = filled & np.isclose(values, sums, CLOSE, 0)
    is_mean = filled & np.isclose(values, means, CLOSE, 0)
    for decimals in range(4):  # a sheet shows a mean rounded
        is_mean[lone] |= filled[lone] & (means[lone].round(decimals) == values[lone])

    # A spreadsheet's row "Total" may hold means too.
    agrees = (
        (is_sum & says_sum[:, None]) | (is_mean & worded[:, None]) | (is_sum & _unlabelled(texts, values))
    )
    found = agrees.any(1) & (lone | (agrees == filled).all(1))
    # A later subtotal is not the sum of all the rows above it.
    return found | says_sum if found.any() else found


def _above(values: np.ndarray) -> np.ndarray:
    """For each cell, the sum of those above it."""
    sums = np.zeros(values.shape)
    sums[1:] = values[:-1].cumsum(0)
    return sums


def _has_word(texts: pd.DataFrame, words: str) -> np.ndarray:
    pattern = re.compile(rf"(^| )({words})\.?:?( |$)", re.IGNORECASE)
    found = np.zeros(len(texts), bool)
    for _, cells in texts.items():
        found |= cells.isin(filter(pattern.search, cells.unique())).to_numpy()
    return found


def _has_lone_word(texts: pd.DataFrame) -> np.ndarray:
    """A cell that is only such a word. One that comes twice in its column may well be a category."""
    pattern = re.compile(rf"({SUM}|{MEAN})\.?:?", re.IGNORECASE)
    found = np.zeros(len(texts), bool)
    for _, cells in texts.items():
        found |= cells.isin(filter(pattern.fullmatch, cells.drop_duplicates(keep=False))).to_numpy()
    return found


def _unlabelled(texts: pd.DataFrame, values: np.ndarray) -> np.ndarray:
    """As a column: the rows with no label where most have one, or else the last row of a long table."""
    blank = (texts == "").to_numpy(bool).all(1)
    if blank.mean() >= 0.5:
        blank[:-1] = False
        blank[-1] &= np.nan_to_num(values[:-1]).any(1).sum() >= LEAST_UNLABELLED
    return blank[:, None]
