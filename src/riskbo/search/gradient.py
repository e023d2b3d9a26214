"""A local search over the continuous decisions: SciPy's SLSQP, with each gradient from one batch of differences."""

import warnings
from collections.abc import Callable
from contextlib import suppress

import numpy as np
from scipy import optimize

from riskbo.problem.space import Space

DIFFERENCE = 1e-4  # on the unit cube
FIRST_STEP = 0.1
CLEARANCE = 1e-5  # asked of each constraint, since the solver ends on either side of it


class _Spent(Exception):
    """The batches are used up. SLSQP itself can limit only its iterations, of any number of trials each."""


def descend(
    function: Callable[[np.ndarray], np.ndarray],
    start: np.ndarray,
    space: Space,
    region: np.ndarray,
    batches: int,
) -> np.ndarray:
    """The decisions that were tried on the way down from `start`, within the box `region` (2 x dx).

    `function` maps decisions (X x dx) to an objective and then constraints that must not be positive (X x 1 + J).
    """
    free = space.is_range
    tried = dict[bytes, tuple[np.ndarray, np.ndarray, np.ndarray]]()

    def linearised(moved: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The decision, its values and their Jacobian."""
        if (key := moved.tobytes()) not in tried:
            if len(tried) == batches or not np.isfinite(moved).all():
                raise _Spent
            x = start.copy()
            x[free] = moved.clip(0, 1)
            steps = np.where(x[free] > 0.5, -DIFFERENCE, DIFFERENCE)
            batch = np.vstack([x, x + steps[:, None] * np.eye(len(x))[free]])
            values = function(batch)
            values[:, 1:] += CLEARANCE * (values[:, 1:] != 0)  # a limit that rests on its bound has no slope
            values = np.hstack([values, space.excess(batch)])
            tried[key] = x, values[0], np.ascontiguousarray((values[1:] - values[0]).T / steps)
        return tried[key]

    if not free.any():
        return start[None]
    _, first, jacobian = linearised(start[free])
    # The solver's first step is the gradient itself.
    scale = FIRST_STEP / (np.linalg.norm(jacobian[0]) or 1.0)
    constraints = {
        "type": "ineq",
        "fun": lambda x: -linearised(x)[1][1:],
        "jac": lambda x: -linearised(x)[2][1:],
    }
    with suppress(_Spent), warnings.catch_warnings(action="ignore"):  # of steps that it clips to the bounds
        optimize.minimize(
            lambda x: scale * (linearised(x)[1][0] - first[0]),
            start[free],
            jac=lambda x: scale * linearised(x)[2][0],
            method="SLSQP",
            bounds=optimize.Bounds(*region[:, free]),
            constraints=[constraints] if len(first) > 1 else [],
            options={"ftol": 1e-8},
        )
    return np.array([x for x, _, _ in tried.values()])
