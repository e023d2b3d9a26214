"""Two-time-scale search (the paper's section 5.3), for any acquisition with an optimisation inside it."""

import math
from typing import Any, Protocol

import numpy as np
import torch
from torch import Tensor

from rhokg.numerics.descent import Array, Descent, Objective
from rhokg.numerics.device import to_tensor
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
        """Solve the inner problems.

        Args:
            points: The candidates at which to solve them, b x d.

        Returns:
            The acquisition with those solutions held fixed, as a function of moved points and of which
            rows of `points` they came from.
        """


def two_time_scale(
    acquisition: Nested,
    starts: Array,
    region: Any,
    *,
    period: int,
    steps: int,
    rough: Nested | None = None,
) -> Array:
    """Maximise an acquisition, solving its inner problems only now and then.

    Args:
        acquisition: The acquisition to maximise, which is any `Nested`.
        starts: The points to climb from, b x d. For a batch, each row holds its q points in turn.
        region: The lower and the upper bounds of those rows.
        period: The number of steps between two solutions of the inner problems. With 1 it is the plain search.
        steps: The largest number of steps in a climb.
        rough: A cheaper acquisition for the first of several rounds, which most restarts do not survive.

    Returns:
        The ends of the climbs (b x d), best first: a NumPy array, or a tensor if `starts` is one on a GPU.

    Example:
        >>> acquisition = rhokg.RhoKGApx(model, rhokg.CVaR(0.6), w)
        >>> rhokg.two_time_scale(acquisition, [[0.4, 0.9]], [[0, 0], [1, 1]], period=10, steps=20).shape
        (1, 2)
    """
    search = Descent(starts, as_region(region, len(starts[0])), tolerance=SETTLED)
    solved_at = search.points + np.inf
    contenders = search.values > 0
    for step in range(steps):
        if step and step % ROUND == 0:
            kept = max(math.ceil(contenders.sum() / 3), 2)
            contenders = search.values.argsort(stable=True).argsort() < kept
            search.moving &= contenders
        if handover := rough is not None and step == ROUND:
            solved_at[:] = np.inf  # rough values cannot be ranked beside the others
        if handover or step % period == 0:
            # A restart that came to rest on stale inner solutions may have further to go.
            search.wake(contenders & (abs(search.points - solved_at) > SETTLED).any(1))
            if not search.moving.any():
                break
            solved_at[search.moving] = search.points[search.moving]
            climbed = rough if rough and step < ROUND < steps else acquisition
            search.aim(_negated(climbed, to_tensor(search.points), to_tensor(search.rows)))
        search.run(1)
    return search.points[search.values.argsort(stable=True)]


def _negated(acquisition: Nested, points: Tensor, solved: Tensor) -> Objective:
    value = acquisition.fix_inner(points[solved])
    return lambda moved, rows: -value(moved, torch.searchsorted(solved, rows))
