"""Advice for a misspelt name."""

from collections.abc import Iterable
from difflib import get_close_matches


def did_you_mean(name: str, known: Iterable[str]) -> str:
    by_case = {str(other).lower(): other for other in known}
    nearest = get_close_matches(str(name).lower(), by_case, 1)
    return (
        f"Did you mean {by_case[nearest[0]]!r}?" if nearest else f"Use one of {list(by_case.values())[:30]}."
    )
