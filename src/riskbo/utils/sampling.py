"""Choosing points and rows: grids, even spacing and antithetic pairs."""

import numpy as np

from rhokg.numerics.sampling import sobol as sobol
from rhokg.numerics.sampling import symmetric_normals as symmetric_normals


def grid(decisions: np.ndarray, w: np.ndarray) -> np.ndarray:
    """Every decision beside every environment point (X L x d)."""
    return np.hstack([decisions.repeat(len(w), 0), np.tile(w, (len(decisions), 1))])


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
