"""Minimising over the decisions without a gradient, in a few batches. It takes choices, jumps and constraints."""

from collections.abc import Callable

import numpy as np

from riskbo.problem.space import Space

ELITE = 6


def evolve(
    evaluate: Callable[[np.ndarray], np.ndarray],
    score: Callable[[np.ndarray], np.ndarray],
    pool: tuple[np.ndarray, np.ndarray],
    space: Space,
    rng: np.random.Generator,
    *,
    rounds: int,
    brood: int = 32,
) -> tuple[np.ndarray, np.ndarray]:
    """Grow a pool of decisions and their `evaluate`d outcomes around those of least `score`, and sort it by that."""
    points, outcomes = pool
    for _ in range(rounds):
        scores = score(outcomes)
        order = scores.argsort(kind="stable")
        children = space.snap_most(_offspring(points[order], scores[order], brood, space, rng))
        points, outcomes = np.concatenate([points, children]), np.concatenate([outcomes, evaluate(children)])
    order = score(outcomes).argsort(kind="stable")
    order = order[np.sort(np.unique(points[order], axis=0, return_index=True)[1])]
    return points[order], outcomes[order]


def _offspring(
    ranked: np.ndarray, scores: np.ndarray, count: int, space: Space, rng: np.random.Generator
) -> np.ndarray:
    """Mutations of the elite; steps along their differences; and steps down the slope around the best."""
    elite, size, quarter = ranked[:ELITE], ranked.shape[1], count // 4
    parents = elite[(rng.geometric(0.5, 2 * quarter) - 1) % len(elite)]
    distances = np.linalg.norm(ranked - ranked[0], axis=1)
    near = distances.argsort(kind="stable")[: 2 * size + 3]
    reach = max(distances[near].max(), 1e-6)
    steps = np.exp(rng.uniform(np.log(min(reach / 10, 0.03)), np.log(0.3), (len(parents), 1)))
    moved = rng.random(parents.shape) < rng.uniform(1 / size, 1.5, (len(parents), 1))
    mutants = parents + moved * steps * rng.standard_normal(parents.shape)
    leaps = space.integer & (rng.random(parents.shape) < 0.5 / size)
    hops = np.where(
        space.nominal,
        rng.uniform(-0.1, 1.1, parents.shape),
        parents + rng.choice([-1, 1], parents.shape) / space.span,
    )
    a, b = elite[rng.integers(len(elite), size=(2, quarter))]
    crossed = ranked[0] + rng.uniform(0.3, 1.2, (quarter, 1)) * (a - b)
    heights = scores[near] - scores[0]
    slope = np.linalg.lstsq(ranked[near] - ranked[near].mean(0), heights - heights.mean(), rcond=1e-3)[0]
    slope = slope * ~space.nominal
    downhill = ranked[0] - np.geomspace(0.03, 4, quarter)[:, None] * reach * slope / (
        np.linalg.norm(slope) or 1
    )
    return np.concatenate([np.where(leaps, hops, mutants), crossed, downhill])
