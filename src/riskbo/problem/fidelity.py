"""The levels of accuracy at which a simulator can be run, and what a run costs at each."""

from collections.abc import Mapping
from itertools import pairwise
from typing import Any

import numpy as np

from riskbo.problem.environment import Environment
from riskbo.problem.levels import Levels
from riskbo.utils.checks import finite

MOST_LEVELS = 8


class Fidelity(Environment):
    """An argument of the simulator that trades accuracy for cost, such as a mesh size or a time step.

    The last level is the truth, and a result speaks only of it. The others are run where they help to find its best.

    Args:
        name: the argument by which `simulate` gets the level, and its column in the history.
        costs: for each level, coarsest first, what a run costs. Any unit will do; `max_cost` is in the same one.

    Example:
        >>> rb.Fidelity("mesh", {2: 0.08, 4: 0.28, 8: 1}).finest
        8
    """

    # To the rest of riskbo it is one more column of a point, which holds the level's place.
    dimension, nominal, feature_map = 1, np.array([True]), (np.eye(0), np.empty(0))

    def __init__(self, name: str, costs: Mapping[Any, float]) -> None:
        if not isinstance(name, str) or not name.strip():
            raise TypeError(f"A fidelity's name must be text, not {name!r:.80}.")
        if not isinstance(costs, Mapping):
            raise TypeError(f"costs must be a dict of level: cost, coarsest first, not {costs!r:.80}.")
        if not 2 <= len(costs) <= MOST_LEVELS:
            raise ValueError(f"A fidelity needs 2 to {MOST_LEVELS} levels, not {len(costs)}.")
        levels = Levels(repr(name), costs)
        prices = [finite(f"The cost of level {level!r}", cost) for level, cost in costs.items()]
        if not all(lower < higher for lower, higher in pairwise([0, *prices])):
            raise ValueError(
                f"The costs must be positive and rise from each level to the next, but they are {prices}. "
                "List the coarsest level first, and the truth last."
            )
        self.name, self.costs = name, dict(zip(levels.values, prices))
        self.names, self.integers, self.levels = [name], [], {name: levels}

    def __repr__(self) -> str:
        return f"Fidelity({self.name!r}, {self.costs})"

    def __len__(self) -> int:
        return len(self.costs)

    @property
    def finest(self) -> Any:
        """The level that is the truth."""
        return list(self.costs)[-1]

    def to_unit(self, values: np.ndarray) -> np.ndarray:
        return values

    from_unit = values_at = to_unit

    def at_levels(self, levels: np.ndarray) -> np.ndarray:
        """A point that is drawn at random is of the finest level."""
        return np.full((len(levels), 1), len(self) - 1.0)

    at_scores = at_levels

    def can_give(self, values: Mapping[str, Any]) -> bool:
        return True
