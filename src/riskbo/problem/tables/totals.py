"""Rows that may sum up other rows. Only a label gets a row refused, since data can add up by chance."""

import math
import re

import numpy as np
import pandas as pd

SUM = (
    r"(\w+ )?(Total[es]?|TOTALS?|Sub-?[Tt]otals?|SUBTOTALS?|Grand total|Sum|SUM|Summe|(Zwischen|Gesamt)summe|Gesamt"
    r"|Somme|Suma|Totaal)( (of|for|all) .*)?\.?:?"
)
MEAN = r"(average|avg|mean|mittelwert|durchschnitt|moyenne)\.?:?"
LABEL_COLUMNS = 2  # a label is at the left; cells further right may be notes
TAIL = 1_000  # rows that are looked at: a table with totals has one near its end
CATEGORIES = 3  # rows at the top that may well be "low, high, average" or "none, part, total"


def may_be_total(labels: pd.Series) -> pd.Series:
    """For each cell of a column, whether it calls its row a total or an average."""
    is_word = labels.str.fullmatch(f"{SUM}|{MEAN}", flags=re.IGNORECASE)
    is_word.iloc[:CATEGORIES] = False
    return labels.str.fullmatch(SUM) | (is_word & ~labels.duplicated(keep=False))


def ends_in_sum(values: np.ndarray) -> bool:
    """Whether the last number is the sum of three or more others, even if those were rounded to four digits."""
    return bool(np.count_nonzero(values) > 3 and math.isclose(values[-1], values[:-1].sum(), rel_tol=1e-3))
