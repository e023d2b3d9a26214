"""Outputs that take a value exactly, where a formula asks whether they do: `mode == 2`, or `count >= 3`.

A GP's samples never equal anything. So those that lie nearer to such a value than to any other that was seen become it.
"""

from collections.abc import Collection, Mapping
from typing import NamedTuple

import numpy as np

from riskbo.problem.formulas import Formulas, Values

# Of an output's size. A formula that then moves by over JUMP of its own is not continuous there.
NUDGE = 1e-9
JUMP = 1e-4


class Ties(NamedTuple):
    """Samples between each of `lows` and `highs` become the one of `values`."""

    values: np.ndarray
    lows: np.ndarray
    highs: np.ndarray

    def __call__(self, samples: np.ndarray) -> np.ndarray:
        for value, low, high in zip(*self):
            samples = np.where((low < samples) & (samples < high), value, samples)
        return samples


def ties_of(
    formulas: Formulas, evaluated: Values, needed: Collection[str], ranges: Mapping[str, np.ndarray]
) -> dict[str, Ties]:
    """Of the outputs in `ranges` that have any. A model already gives the ends of its range exactly."""
    found = {}
    for name, ends in ranges.items():
        seen = np.unique(evaluated[name])
        is_whole = not (seen % 1).any()
        if evaluated[name].dtype != float or not (is_whole or len(seen) < evaluated[name].size):
            continue
        named = [
            c for text in formulas.texts().values() for n, c in text.equalities if n == name and is_whole
        ]
        values = np.setdiff1d([*_jumps(formulas, evaluated, needed, name), *filter(np.isreal, named)], ends)
        if len(values) and len(seen := np.union1d(seen, values)) > 1:
            edges = np.pad((seen[1:] + seen[:-1]) / 2, 1, constant_values=(2 * seen[0], 2 * seen[-1]))
            edges[[0, -1]] -= edges[[1, -2]]
            places = np.searchsorted(seen, values)
            found[name] = Ties(values, edges[places], edges[places + 1])
    return found


def _jumps(formulas: Formulas, evaluated: Values, needed: Collection[str], name: str) -> np.ndarray:
    """The output's values at which some formula is not continuous."""
    seen = evaluated[name]
    step = NUDGE * (np.abs(seen).max() or 1)
    plain = formulas.apply(evaluated, 3, needed)
    jumps = np.zeros(len(seen), bool)
    for nudged in (formulas.apply(evaluated | {name: seen + side * step}, 3, needed) for side in (-1, 1)):
        for before, after in ((1.0 * plain[key], nudged[key]) for key in formulas.by_name if key in needed):
            moves = np.abs(after - before) > JUMP * np.abs(np.nan_to_num(before)).max()
            jumps |= moves.reshape(len(moves), -1).any(1)
    return seen[jumps].ravel()
