"""Two-time-scale search (the paper's section 5.3), for any acquisition with an optimisation inside it."""

import math
from typing import Any, Protocol

import numpy as np
import torch
from torch import Tensor

from rhokg.numerics.descent import Descent, Objective
from rhokg.numerics.region import as_region

ROUND = 10  # steps after which the worse two thirds of the restarts stop
SETTLED = 1e-3  # a shorter move ends a restart


class Nested(Protocol):
    """An acquisition with an optimisation inside it, such as `RhoKG`.

    Example:
        >>> value = rhokg.RhoKGApx(model, rhokg.CVaR(0.6), w).fix_inner(inputs[:3])
        >>> value(inputs[:3] + 0.01, torch.arange(3)).shape
        torch.Size([3])
    """

    def fix_inner(self, points: Tensor) -> Objective:
        """Solve the inner problems at `points` (b x d).

        Returns the acquisition with those solutions held fixed, as a function of moved points and of which
        rows of `points` they came from.
        """


def two_time_scale(
    acquisition: Nested,
    starts: np.ndarray,
    region: Any,
    *,
    period: int,
    steps: int,
    rough: Nested | None = None,
) -> np.ndarray:
    """Maximise an acquisition, solving its inner problems only now and then.

    Args:
        acquisition: any `Nested`.
        starts, region: the points (b x d) to climb from, and their bounds (2 x d).
        period: the steps between two solutions of the inner problems. With 1 it is the plain search.
        steps: the most steps.
        rough: a cheaper acquisition for the first of several rounds, which most restarts do not survive.

    Returns:
        The ends of the climbs (b x d), best first.

    Example:
        >>> acquisition = rhokg.RhoKGApx(model, rhokg.CVaR(0.6), w)
        >>> rhokg.two_time_scale(acquisition, [[0.4, 0.9]], [[0, 0], [1, 1]], period=10, steps=20).shape
        (1, 2)
    """
    starts = np.asarray(starts, float)
    search, solved_at = (
        Descent(starts, as_region(region, starts.shape[1]), tolerance=SETTLED),
        np.full_like(starts, np.inf),
    )
    contenders = search.moving
    for step in range(steps):
        if step and step % ROUND == 0:
            kept = max(math.ceil(len(contenders) / 3), 2)
            contenders = np.sort(search.values.argsort(kind="stable")[:kept])
            search.moving = np.intersect1d(search.moving, contenders)
        if handover := rough is not None and step == ROUND:
            solved_at[:] = np.inf  # rough values cannot be ranked beside the others
        if handover or step % period == 0:
            # A restart that came to rest on stale inner solutions may have further to go.
            stale = np.abs(search.points - solved_at)[contenders].max(1) > SETTLED
            search.wake(contenders[stale])
            if not len(search.moving):
                break
            solved_at[search.moving] = search.points[search.moving]
            climbed = rough if rough and step < ROUND < steps else acquisition
            search.aim(_negated(climbed, search.points, search.moving))
        search.run(1)
    return search.points[search.values.argsort(kind="stable")]


def _negated(acquisition: Nested, points: np.ndarray, moving: np.ndarray) -> Objective:
    value, solved = acquisition.fix_inner(torch.from_numpy(points[moving])), torch.from_numpy(moving)
    return lambda moved, rows: -value(moved, torch.searchsorted(solved, rows))
