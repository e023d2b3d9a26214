"""The levels of accuracy at which a simulator can be run, and what a run costs at each."""

from collections.abc import Mapping
from itertools import pairwise
from typing import Annotated, Any

import numpy as np
from pydantic import InstanceOf

from riskbo.problem.environment import Environment
from riskbo.problem.levels import Levels, tagged, untagged
from riskbo.problem.schema import Name, Number, Plain, Stored, expecting, validated

MOST_LEVELS = 8
Costs = Annotated[Mapping[Any, Number], expecting("a dict of level: cost, coarsest first")]


class Fidelity(Environment):
    """An argument of the simulator that trades accuracy for cost, such as a mesh size or a time step.

    The last level is the truth, and a result speaks only of it. The others are run where they help to find its best.
    The model takes a coarse result for a multiple of the finest result, plus an error whose size it learns.

    The initial points are run at the coarsest level, and three of them also at the finest. After that, at least one
    run in twelve is at the finest level. Choosing a point takes a tenth of a second or more, so leave out any level
    that runs faster than that. A point that you tell needs a level too, and a formula cannot read the level.

    Args:
        name: the argument by which `simulate` gets the level, and its column in the history.
        costs: for each level, coarsest first, what a run costs. Any unit will do; `max_cost` is in the same one.

    Example:
        >>> rb.Fidelity("mesh", {2: 0.08, 4: 0.28, 8: 1}).finest
        8
    """

    # To the rest of riskbo it is one more column of a point, which holds the level's place.
    nominal = np.array([True])
    feature_map = np.eye(0), np.empty(0)
    dimension = 1

    def __init__(self, name: Name, costs: Costs) -> None:
        self.name = validated("name", Name, name)
        prices = list(validated("costs", Costs, costs).values())
        if not 2 <= len(prices) <= MOST_LEVELS:
            raise ValueError(f"A fidelity needs 2 to {MOST_LEVELS} levels, not {len(prices)}.")
        if any(price >= next_price for price, next_price in pairwise([0, *prices])):
            raise ValueError(
                "The costs must be positive and rise from each level to the next. List the coarsest level first, "
                "and the truth last."
            )
        levels = Levels(repr(name), costs)
        self.costs = dict(zip(levels.values, prices))
        self.finest = levels.values[-1]
        self.names = [name]
        self.integers = []
        self.levels = {name: levels}

    def __repr__(self) -> str:
        return f"Fidelity({self.name!r}, {self.costs})"

    def __len__(self) -> int:
        return len(self.costs)

    def to_unit(self, values: np.ndarray) -> np.ndarray:
        return values

    from_unit = values_at = to_unit

    def at_levels(self, levels: np.ndarray) -> np.ndarray:
        """A point that is drawn at random is of the finest level."""
        return np.full((len(levels), 1), len(self) - 1.0)

    def can_give(self, values: Mapping[str, Any]) -> bool:
        return True


def _write(fidelity: Fidelity) -> Plain:
    return {"name": fidelity.name, "costs": [[tagged(level), cost] for level, cost in fidelity.costs.items()]}


def _read(plain: Plain) -> Fidelity:
    return Fidelity(plain["name"], dict(untagged(plain["costs"])))


StoredFidelity = Annotated[
    InstanceOf[Fidelity], expecting("rb.Fidelity(name, {level: cost})"), Stored(_write, _read)
]
