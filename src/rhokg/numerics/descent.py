"""Many small minimisations as one batch: projected BFGS in a trust region.

Unlike L-BFGS-B, it takes linear constraints through a projection, and keeps its curvature when the objective
is replaced between two steps, which the two-time-scale search needs.
"""

from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor

from rhokg.numerics.region import Box

# Points (b x d) and which restarts they are (b), to values (b).
Objective = Callable[[Tensor, Tensor], Tensor]
_PROBE = 1e-5


class Descent:
    """Restarts that each move downhill in `region`. Steps are measured in the region's widths."""

    def __init__(
        self, starts: np.ndarray, region: Box, *, radius: float = 0.05, tolerance: float = 1e-4
    ) -> None:
        count, size = starts.shape
        self.points, self.region, self.tolerance = starts.copy(), region, tolerance
        self.values, self.gradients = np.full(count, np.inf), np.zeros((count, size))
        self.moving = np.arange(count)
        self._radius, self._inverse = np.full(count, radius), np.tile(np.eye(size), (count, 1, 1))
        self._fresh = np.ones(count, bool)  # no curvature is known yet
        self._width = np.where(region.width > 0, region.width, 1.0)

    def aim(self, objective: Objective) -> "Descent":
        """Set or replace the objective of the restarts that still move."""
        self._objective = objective
        self.values[self.moving], self.gradients[self.moving] = self._evaluate(self.points[self.moving])
        return self

    def wake(self, rows: np.ndarray) -> None:
        """Let restarts that have come to rest move again."""
        self._radius[np.setdiff1d(rows, self.moving)] = 10 * self.tolerance
        self.moving = np.union1d(self.moving, rows)

    def run(self, steps: int) -> "Descent":
        for _ in range(steps):
            if len(self.moving):
                self._step()
        return self

    def _step(self) -> None:
        rows = self.moving
        points, gradients = self.points[rows], self.gradients[rows]
        direction = -np.einsum("bij,bj->bi", self._inverse[rows], gradients) * (gradients != 0)
        length = np.linalg.norm(direction, axis=1) + 1e-300
        length, direction = np.where(self._fresh[rows], np.inf, length), direction / length[:, None]
        length = np.minimum(length, self._radius[rows])
        trials = self.region.project(points + length[:, None] * direction * self.region.width)
        values, slopes = self._evaluate(trials)
        moves, better = (trials - points) / self._width, values < self.values[rows]
        self._learn(moves, slopes - gradients, better, uphill=(moves * gradients).sum(1) >= 0)
        self._radius[rows] = np.where(better, np.maximum(self._radius[rows], 2 * length), 0.4 * length)
        won = rows[better]
        self.points[won], self.values[won], self.gradients[won] = (
            trials[better],
            values[better],
            slopes[better],
        )
        self.moving = rows[(length > self.tolerance) & self.gradients[rows].any(1)]

    def _learn(self, moves: np.ndarray, changes: np.ndarray, better: np.ndarray, uphill: np.ndarray) -> None:
        """The BFGS update of the inverse Hessian. Refused steps teach as much as accepted ones."""
        identity, curvature = np.eye(moves.shape[1]), (moves * changes).sum(1)
        convex = curvature > 1e-8 * np.linalg.norm(moves, axis=1) * np.linalg.norm(changes, axis=1)
        self._inverse[self.moving[better & ~convex]] *= 3
        rows, s, y, sy = self.moving[convex], moves[convex], changes[convex], curvature[convex, None, None]
        first = identity * sy / np.square(y).sum(1)[:, None, None]
        inverse = np.where(self._fresh[rows, None, None], first, self._inverse[rows])
        turn = identity - s[:, :, None] * y[:, None] / sy
        self._inverse[rows] = turn @ inverse @ turn.mT + s[:, :, None] * s[:, None] / sy
        self._fresh[rows] = False
        self._inverse[self.moving[uphill]], self._fresh[self.moving[uphill]] = identity, True

    def _evaluate(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Values, and the part of each gradient that does not push out of the region."""
        with torch.enable_grad():
            tensor = torch.from_numpy(points).requires_grad_()
            values = self._objective(tensor, torch.from_numpy(self.moving))
            gradients = (
                torch.autograd.grad(values.sum(), tensor)[0].nan_to_num(0, 0, 0).numpy() * self.region.width
            )
        size = np.linalg.norm(gradients, axis=1, keepdims=True) + 1e-300
        probes = self.region.project(points - _PROBE * gradients / size * self.region.width)
        return values.detach().numpy(), (points - probes) / self._width * size / _PROBE


def minimise(
    function: Callable[[Tensor], Tensor], raw: np.ndarray, region: Box, *, restarts: int, steps: int
) -> tuple[np.ndarray, np.ndarray]:
    """Descend from the best `restarts` of the `raw` points. Returns feasible points and values, best first."""
    with torch.no_grad():
        starts = raw[function(torch.from_numpy(raw)).numpy().argsort(kind="stable")[:restarts]]
        ends = Descent(starts, region).aim(lambda points, _: function(points)).run(steps).points
        points = np.concatenate([region.snap(ends), starts[:1]])  # rounding may undo the descent
        values = function(torch.from_numpy(points)).numpy()
    order = values.argsort(kind="stable")
    return points[order], values[order]


def around(centres: np.ndarray, count: int, region: Box, rng: np.random.Generator) -> np.ndarray:
    """Points near the centres, at distances from a thousandth to a fifth of the region's width."""
    scales = np.exp(rng.uniform(np.log(0.001), np.log(0.2), (count, 1))) * region.width
    return region.project(np.resize(centres, scales.shape) + scales * rng.standard_normal(scales.shape))
