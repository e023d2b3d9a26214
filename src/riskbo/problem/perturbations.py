"""Decisions that are not built as they were chosen."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from riskbo.problem.environment import Distributions
from riskbo.problem.space import Choice, Range, Space

BUILT = "_built"  # after a perturbed decision's name, it gives a formula the value as built
SMALLEST = 1e-6  # of its lower bound: the least that a decision on a log scale is taken to be built as
RARE = 1e-6  # the chance under which such a decision may be built as negative


@dataclass(frozen=True)
class Relative:
    """An error that is a share of the decision, and has the distribution `law`. It is built as decision * (1 + error).

    Example:
        >>> from scipy import stats
        >>> rb.Problem({"r": (1, 9)}, perturbations={"r": rb.Relative(stats.norm(0, 0.05))}).uncertainty.names
        ['r']
    """

    law: Any


class Perturbations:
    """Each perturbed decision's error has a law. The errors are independent of each other and of the environment."""

    def __init__(
        self, given: Mapping[str, Any], decisions: Mapping[str, Range | Choice], space: Space
    ) -> None:
        names = [name for name in decisions if name in given]
        for name in given:
            _check_served(name, decisions)
        self.space, self.columns = space, [list(decisions).index(name) for name in names]
        self.relative = np.array([isinstance(given[name], Relative) for name in names])
        self.errors = Distributions(
            {name: given[name].law if r else given[name] for name, r in zip(names, self.relative)}
        )
        for name, column, relative, law in zip(names, self.columns, self.relative, self.errors.marginals):
            if space.log[column] and law.quantile(np.array([RARE]))[0] <= (
                -1 if relative else -space.least[column]
            ):
                raise ValueError(
                    f"{name!r} is on a log scale, but its perturbation can make it negative. Drop log=True, or "
                    "give it a narrower law."
                )

    def built(self, x: np.ndarray, errors: np.ndarray) -> np.ndarray:
        """Unit decisions as they are built with these unit errors, which broadcast. They may leave the cube."""
        chosen, errors = self.space.relaxed(x)[..., self.columns], self.errors.from_unit(errors)
        values = chosen + errors * np.where(self.relative, chosen, 1)
        lowest = np.where(self.space.log, SMALLEST * self.space.least, -np.inf)[self.columns]
        built = np.broadcast_to(x, (*values.shape[:-1], x.shape[-1])).copy()
        built[..., self.columns] = self.space.to_unit(np.maximum(values, lowest), self.columns)
        return built


def _check_served(name: str, decisions: Mapping[str, Range | Choice]) -> None:
    if name not in decisions:
        raise ValueError(f"perturbations names {name!r}, but the decisions are {list(decisions)}.")
    bounds = decisions[name]
    if isinstance(bounds, Choice) or bounds.integer:
        kind = "an rb.Choice" if isinstance(bounds, Choice) else "an integer"
        raise ValueError(
            f"{name!r} is {kind}, which cannot be perturbed. For sizes that are bought in steps and built with an "
            "error, use rb.Range(low, high, step=)."
        )
