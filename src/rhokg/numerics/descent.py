"""Many small minimisations as one batch: projected BFGS in a trust region.

Unlike L-BFGS-B, it takes linear constraints through a projection, and keeps its curvature when the objective
is replaced between two steps, which the two-time-scale search needs.

A search holds its points as NumPy arrays, or as tensors on a GPU. `xp` is their library, and only calls that both
have are used.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import torch
from torch import Tensor

from rhokg.numerics.device import is_compiled, to_native, to_tensor
from rhokg.numerics.region import Box

# Points (b x d) and which restarts they are (b), to values (b).
Objective = Callable[[Tensor, Tensor], Tensor]
Array = Any
_PROBE = 1e-5  # the length of the step that finds which part of a gradient stays in the region


def project(region: Box, points: Tensor) -> Tensor:
    """`region.project` for a tensor. Only a projection onto constraints leaves a GPU."""
    if region.constrained or is_compiled(points):
        return points.new_tensor(region.project(points.numpy(force=True)))
    return points.clip(points.new_tensor(region.low), points.new_tensor(region.high))


def _like(tensor: Tensor, array: Array) -> Array:
    return tensor.detach() if isinstance(array, Tensor) else tensor.detach().numpy()


class Descent:
    """Restarts that each move downhill in `region`. Steps are measured in the region's widths."""

    def __init__(self, starts: Array, region: Box, *, radius: float = 0.05, tolerance: float = 1e-4) -> None:
        starts = to_native(starts) if isinstance(starts, Tensor) else np.asarray(starts, float)
        self._xp = xp = torch if isinstance(starts, Tensor) else np
        self._project = region.project if xp is np else partial(project, region)
        self._norms = partial(xp.linalg.norm, axis=1)
        self.points = xp.asarray(starts, copy=True, device=starts.device)
        self.tolerance = tolerance
        self.values = xp.full_like(starts[:, 0], np.inf)
        self.gradients = xp.zeros_like(starts)
        self.moving = self.values > 0
        self._fresh = self.values > 0  # no curvature is known yet
        self._radius = xp.full_like(self.values, radius)
        self._identity = xp.diag(xp.ones_like(starts[0]))
        self._inverse = xp.tile(self._identity, (len(starts), 1, 1))
        self._width = xp.asarray(region.width, device=starts.device)
        self._unit = xp.where(self._width > 0, self._width, 1.0)

    @property
    def rows(self) -> Array:
        """The restarts that still move."""
        return self._xp.where(self.moving)[0]

    def aim(self, objective: Objective) -> "Descent":
        """Set or replace the objective of the restarts that still move."""
        self._objective = objective
        self.values[self.moving], self.gradients[self.moving] = self._evaluate(self.points[self.moving])
        return self

    def wake(self, which: Array) -> None:
        """Let restarts that have come to rest move again."""
        self._radius[which & ~self.moving] = 10 * self.tolerance
        self.moving |= which

    def run(self, steps: int) -> "Descent":
        for _ in range(steps):
            if self.moving.any():
                self._step(self.rows)
        return self

    def _step(self, rows: Array) -> None:
        xp = self._xp
        points = self.points[rows]
        gradients = self.gradients[rows]
        direction = -xp.einsum("bij,bj->bi", self._inverse[rows], gradients) * (gradients != 0)
        length = self._norms(direction) + 1e-300
        direction /= length[:, None]
        length = xp.where(self._fresh[rows], np.inf, length).clip(max=self._radius[rows])
        trials = self._project(points + length[:, None] * direction * self._width)
        values, slopes = self._evaluate(trials)
        moves = (trials - points) / self._unit
        better = values < self.values[rows]
        self._learn(rows, moves, slopes - gradients, better)
        uphill = rows[(moves * gradients).sum(1) >= 0]
        self._inverse[uphill] = self._identity
        self._fresh[uphill] = True
        self._radius[rows] = xp.where(better, self._radius[rows].clip(2 * length), 0.4 * length)
        won = rows[better]
        self.points[won] = trials[better]
        self.values[won] = values[better]
        self.gradients[won] = slopes[better]
        self.moving[rows] = (length > self.tolerance) & self.gradients[rows].any(1)

    def _learn(self, rows: Array, moves: Array, changes: Array, better: Array) -> None:
        """The BFGS update of the inverse Hessian. Refused steps teach as much as accepted ones."""
        curvature = (moves * changes).sum(1)
        convex = curvature > 1e-8 * self._norms(moves) * self._norms(changes)
        self._inverse[rows[better & ~convex]] *= 3
        rows = rows[convex]
        s = moves[convex, :, None]
        y = changes[convex, None]
        sy = curvature[convex, None, None]
        first = self._identity * sy / (y * y).sum(2, keepdims=True)
        inverse = self._xp.where(self._fresh[rows, None, None], first, self._inverse[rows])
        turn = self._identity - s * y / sy
        self._inverse[rows] = turn @ inverse @ turn.mT + s * s.mT / sy
        self._fresh[rows] = False

    @torch.enable_grad()
    def _evaluate(self, points: Array) -> tuple[Array, Array]:
        """Values, and the part of each gradient that does not push out of the region."""
        tensor = to_tensor(points).detach().requires_grad_()
        values = self._objective(tensor, to_tensor(self.rows))
        (slopes,) = torch.autograd.grad(values.sum(), tensor)
        gradients = _like(slopes.nan_to_num(0, 0, 0), points) * self._width
        size = self._norms(gradients)[:, None] + 1e-300
        probes = self._project(points - _PROBE * gradients / size * self._width)
        return _like(values, points), (points - probes) / self._unit * size / _PROBE


@torch.no_grad()
def minimise(
    function: Callable[[Tensor], Tensor], raw: Array, region: Box, *, restarts: int, steps: int
) -> tuple[Array, Array]:
    """Descend from the best `restarts` of the `raw` points. Returns feasible points and values, best first.

    Both are tensors if `raw` is one, and otherwise NumPy arrays.
    """
    points = to_tensor(raw)
    starts = points[function(points).argsort(stable=True)[:restarts]]
    search = Descent(starts, region).aim(lambda points, _: function(points)).run(steps)
    ends = region.snap(search.points) if is_compiled(starts) else search.points
    points = torch.cat([to_tensor(ends), starts[:1]])  # rounding may undo the descent
    values, order = function(points).sort(stable=True)
    return _like(points[order], raw), _like(values, raw)


def around(centres: Tensor, count: int, region: Box, rng: np.random.Generator) -> Tensor:
    """Points near the centres, at distances from a thousandth to a fifth of the region's width."""
    scales = np.exp(rng.uniform(np.log(0.001), np.log(0.2), (count, 1))) * region.width
    offsets = centres.new_tensor(scales * rng.standard_normal(scales.shape))
    return project(region, centres.repeat(count, 1)[:count] + offsets)
