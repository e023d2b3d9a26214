"""Decisions that are not built as they were chosen."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from riskbo.problem.decisions import Choice, Range
from riskbo.problem.environment import Distributions
from riskbo.problem.space import Space

BUILT = "_built"  # after a perturbed decision's name, it gives a formula the value as built
SMALLEST = 1e-6  # of its lower bound: the least that a decision on a log scale is taken to be built as
RARE = 1e-6  # the chance under which such a decision may be built as negative


@dataclass(frozen=True)
class Relative:
    """An error that is a share of the decision, which is built as decision * (1 + error).

    Args:
        law: the error's frozen SciPy distribution.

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
        laws = {name: given[name] for name in decisions if name in given}
        self.space = space
        self.columns = [list(decisions).index(name) for name in laws]
        self.relative = [isinstance(law, Relative) for law in laws.values()]
        self.errors = Distributions(
            {name: law.law if isinstance(law, Relative) else law for name, law in laws.items()}
        )
        for name, marginal, relative in zip(laws, self.errors.marginals, self.relative):
            bounds = decisions[name]
            if isinstance(bounds, Choice) or bounds.integer:
                raise ValueError(
                    f"{name!r} is an rb.Choice or an integer, which cannot be perturbed. For sizes that are bought "
                    "in steps and built with an error, use a range with a step."
                )
            if bounds.log and marginal.quantile(np.array(RARE)) <= (-1 if relative else -bounds.low):
                raise ValueError(
                    f"{name!r} is on a log scale, but its perturbation can make it negative. Leave out log, or "
                    "give it a narrower distribution."
                )

    def built(self, x: np.ndarray, errors: np.ndarray) -> np.ndarray:
        """Unit decisions as they are built with these unit errors, which broadcast. They may leave the cube."""
        space = self.space
        chosen = space.relaxed(x)[..., self.columns]
        values = chosen + self.errors.from_unit(errors) * np.where(self.relative, chosen, 1)
        lowest = np.where(space.log, SMALLEST * space.least, -np.inf)[self.columns]
        built = np.broadcast_to(x, (*values.shape[:-1], space.size)).copy()
        built[..., self.columns] = space.to_unit(np.maximum(values, lowest), self.columns)
        return built
