"""Two-time-scale search (the paper's section 5.3), for any acquisition with an optimisation inside it."""

import math
from collections.abc import Callable
from typing import Protocol

import numpy as np
import torch
from torch import Tensor

from riskbo.acquisition.descent import Descent, Objective
from riskbo.problem.space import Box

ROUND = 10  # steps after which the worse two thirds of the restarts stop
SETTLED = 1e-3  # a shorter move ends a restart
FixInner = Callable[[Tensor], Objective]


class Nested(Protocol):
    def fix_inner(self, points: Tensor) -> Objective:
        """Solve the inner problems at `points` (b x d).

        Returns the acquisition with those solutions held fixed, as a function of moved points and of which
        rows of `points` they came from.
        """


def two_time_scale(
    acquisition: Nested,
    starts: np.ndarray,
    region: Box,
    *,
    period: int,
    steps: int,
    rough: FixInner | None = None,
) -> np.ndarray:
    """Climb from each start, solving the inner problems every `period` steps. Returns the ends, best first.

    A period of 1 is the plain nested search. `rough` is a cheaper `fix_inner` for the first of several rounds,
    which most restarts do not survive.
    """
    search, solved_at = Descent(starts, region, tolerance=SETTLED), np.full_like(starts, np.inf)
    contenders = search.moving
    for step in range(steps):
        if step and step % ROUND == 0:
            kept = max(math.ceil(len(contenders) / 3), 2)
            contenders = np.sort(search.values.argsort(kind="stable")[:kept])
            search.moving = np.intersect1d(search.moving, contenders)
        if step % period == 0:
            # A restart that came to rest on stale inner solutions may have further to go.
            stale = np.abs(search.points - solved_at)[contenders].max(1) > SETTLED
            search.wake(contenders[stale])
            if not len(search.moving):
                break
            solved_at[search.moving] = search.points[search.moving]
            fix_inner = rough if rough and step < ROUND < steps else acquisition.fix_inner
            search.aim(_negated(fix_inner, search.points, search.moving))
        search.run(1)
    return search.points[search.values.argsort(kind="stable")]


def _negated(fix_inner: FixInner, points: np.ndarray, moving: np.ndarray) -> Objective:
    value, solved = fix_inner(torch.from_numpy(points[moving])), torch.from_numpy(moving)
    return lambda moved, rows: -value(moved, torch.searchsorted(solved, rows))
