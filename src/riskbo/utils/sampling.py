"""Choosing points and rows: grids, strata and opposite pairs."""

import numpy as np

from rhokg.numerics.sampling import sobol as sobol
from rhokg.numerics.sampling import symmetric_normals as symmetric_normals


def grid(decisions: np.ndarray, w: np.ndarray) -> np.ndarray:
    """Every decision beside every environment point (X L x d)."""
    return np.hstack([decisions.repeat(len(w), 0), np.tile(w, (len(decisions), 1))])


def tail_strata(
    worst_first: np.ndarray,
    weights: np.ndarray,
    alpha: float,
    count: int,
    rng: np.random.Generator,
    *,
    even: float = 0.15,
) -> tuple[np.ndarray, np.ndarray]:
    """Up to `count` rows that stand for all, and their weights: one from each stratum of a ranking.

    With u the probability of being worse, strata have the density 1 / max(u, 1 - alpha)^2, which puts half of
    them beyond `alpha` and most others close to it. The share `even` is spread over everything instead.
    """
    tail = 1 - alpha
    grid = np.append(0, np.geomspace(1 - alpha, 1, 200))
    focus = np.append(0, 2 - tail / grid[1:]) / (2 - tail)
    edges = np.interp(np.linspace(0, 1, count + 1), even * grid + (1 - even) * focus, grid)
    return from_strata(worst_first, weights, edges, rng)


def from_strata(
    order: np.ndarray, weights: np.ndarray, edges: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """A random row from each stratum of a ranking, which is cut at the probabilities `edges`; and their weights."""
    levels = edges[:-1] + rng.random(len(edges) - 1) * np.diff(edges)
    members = order[np.searchsorted(weights[order].cumsum(), levels).clip(max=len(weights) - 1)]
    rows, merged = np.unique(members, return_inverse=True)
    return rows, np.bincount(merged, np.diff(edges))


def paired_normals(shape: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
    """Normals whose last axis, of even length, holds opposite pairs."""
    half = rng.standard_normal((*shape[:-1], shape[-1] // 2))
    return np.concatenate([half, -half], -1)


def evenly_spaced(length: int, most: int) -> np.ndarray:
    """Up to `most` of `length` rows, the first and the last among them."""
    return np.linspace(0, length - 1, min(length, most)).round().astype(int)


def share_above(scores: np.ndarray, mass: np.ndarray) -> np.ndarray:
    """For each point, the probability of a higher score."""
    order = (-scores).argsort(kind="stable")
    shares = np.empty(len(scores))
    shares[order] = mass[order].cumsum() - mass[order]
    return shares
