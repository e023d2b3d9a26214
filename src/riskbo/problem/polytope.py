"""The linear constraints on the decisions, and the ways to reach values that satisfy them."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from scipy import optimize

from rhokg.numerics.region import nearest_in_polytope
from riskbo.problem.decisions import Linear
from riskbo.problem.scales import ScaledBox

SLACK = 1e-10  # by how much of its own scale a constraint may be missed
MOST_STEPS = 3  # by which a quick repair moves a whole decision
TIGHTENING = 1e5  # a factor on the constraints, which makes the integer solver's tolerance less than SLACK


class Polytope:
    """The constraints, as `rows @ fractions <= limits` with rows of length one. Its methods take and give values.

    The *fractions* (value - low) / (high - low) differ from the unit coordinates on a log scale.
    """

    def __init__(self, box: ScaledBox, names: list[str], constraints: Sequence[Linear]) -> None:
        rows = []
        limits = []
        for constraint in constraints:
            row = np.array([constraint.coefficients.get(name, 0.0) for name in names])
            for sign, limit in ((1, constraint.upper), (-1, constraint.lower)):
                if limit is not None:
                    scale = sign / np.linalg.norm(row * box.span)
                    rows.append(scale * row * box.span)
                    limits.append(scale * (limit - row @ box.least))
        self.box = box
        self.rows = np.reshape(rows, (-1, box.size))
        self.limits = np.array(limits)

    def excess(self, values: np.ndarray) -> np.ndarray:
        return self._fractions(values) @ self.rows.T - self.limits

    def holds(self, values: np.ndarray, slack: float = SLACK) -> np.ndarray:
        return np.all(self.excess(values) <= slack, axis=-1)

    def has_equality(self) -> bool:
        are_opposite = self.rows @ self.rows.T < SLACK - 1
        return bool((are_opposite & (np.abs(self.limits[:, None] + self.limits) < SLACK)).any())

    def nearest(self, values: np.ndarray, fixed: Any = False, overshoot: Any = 0.0) -> np.ndarray:
        """The nearest feasible values that keep the `fixed` ones, or `values` if there are none.

        Distance is in unit coordinates, from a point that lies `overshoot` beyond the box.
        """
        box = self.box
        slope = np.where(box.log, values * box.length / box.span, 1.0)
        slope = np.where(fixed, 0.0, slope)
        fractions = nearest_in_polytope(
            self._fractions(values) + slope * overshoot, self.rows, self.limits, slope
        )
        if fractions is None:
            return values
        return np.where(fixed, values, (box.least + fractions * box.span).clip(box.least, box.most))

    def repaired(self, values: np.ndarray) -> np.ndarray:
        """Feasible values near these, which are on the steps. The integer program is slow, so it comes last."""
        box = self.box
        near = self.nearest(values, box.integer)
        if self.holds(near):
            return near
        near = box.on_steps(values + self._short_moves)
        feasible = near[((near >= box.least) & (near <= box.most)).all(1) & self.holds(near)]
        return feasible[0] if len(feasible) else self.nearest_whole(values)

    def nearest_whole(self, values: np.ndarray) -> np.ndarray:
        """The feasible values on the steps with the least total change, by an integer program.

        Its variables are the decisions, as numbers of steps or as fractions, and then the size of each one's change.
        """
        box = self.box
        counts = np.where(box.integer, box.steps, 1.0)
        unit = 1 / counts
        fractions = self._fractions(values)
        change = -np.eye(box.size)
        matrix = np.block(
            [
                [TIGHTENING * self.rows * unit, 0 * self.rows],
                [np.diag(unit), change],
                [-np.diag(unit), change],
            ]
        )
        found = optimize.milp(
            np.repeat([0, 1], box.size),
            constraints=(matrix, -np.inf, np.concatenate([TIGHTENING * self.limits, fractions, -fractions])),
            integrality=np.pad(box.integer, (0, box.size)),
            bounds=(0, np.append(counts, np.full(box.size, np.inf))),
        ).x
        if found is None:
            raise ValueError("No decision within the bounds satisfies the constraints. Loosen one of them.")
        values = box.least + found[: box.size] * np.where(box.integer, box.step, box.span)
        return box.on_steps(values).clip(box.least, box.most)

    @cached_property
    def _short_moves(self) -> np.ndarray:
        """The moves of one or two whole decisions that a constraint holds, the shortest first."""
        box = self.box
        steps = np.diag(box.step)[box.integer & self.rows.any(0)]
        single = np.kron(np.arange(-MOST_STEPS, MOST_STEPS + 1)[:, None], steps)
        moves = np.unique((single[:, None] + single).reshape(-1, box.size), axis=0)
        return moves[np.abs(moves / box.span).sum(1).argsort(kind="stable")]

    def _fractions(self, values: np.ndarray) -> np.ndarray:
        return (values - self.box.least) / self.box.span
