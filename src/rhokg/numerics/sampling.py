"""Quasi-random numbers that never touch the global random state."""

from functools import cache, lru_cache

import numpy as np
from scipy.special import ndtri
from scipy.stats import qmc

_BITS = 30


def sobol(count: int, dimension: int, rng: np.random.Generator) -> np.ndarray:
    """Scrambled Sobol points (count x dimension), strictly inside the unit cube.

    The scrambling is Matousek's: a random triangular matrix times each point's binary digits, plus a random shift.
    Its bits are drawn in torch's order, so these are the points of BoTorch's samplers, without importing torch.
    """
    if count == 0 or dimension == 0:
        return np.empty((count, dimension))
    twister = np.random.RandomState(rng.integers(2**31))
    places = np.arange(_BITS)
    shifts = twister.randint(2, size=(dimension, _BITS)) @ (1 << places)
    matrices = np.tril(twister.randint(2, size=(dimension, _BITS, _BITS)), -1) + np.eye(_BITS, dtype=int)
    columns = (1 << places[::-1]) @ matrices
    digits = (int(count) - 1).bit_length()  # the later ones are zero in so few points
    plain = _plain_sobol(digits, dimension)[:count]
    scrambled = np.tile(shifts, (count, 1))
    for digit in range(digits):
        scrambled ^= (plain >> (_BITS - 1 - digit) & 1) * columns[:, digit]
    points = scrambled / 2**_BITS
    points[0] = points[0].astype(np.float32)  # as torch rounds it
    return points.clip(1e-9, 1 - 1e-9)


@lru_cache(16)
def _plain_sobol(digits: int, dimension: int) -> np.ndarray:
    return (qmc.Sobol(dimension, scramble=False, bits=_BITS).random_base2(digits) * 2**_BITS).astype(np.int64)


def antithetic_normals(count: int, dimension: int, rng: np.random.Generator) -> np.ndarray:
    """Sobol normals (count x dimension) in opposite pairs, so that their mean is exactly zero."""
    half = ndtri(sobol(count // 2, dimension, rng))
    return np.concatenate([half, -half, np.zeros((count % 2, dimension))])


def symmetric_normals(count: int) -> np.ndarray:
    """Evenly spaced normal quantiles, scaled to a variance of exactly one."""
    quantiles = ndtri((np.arange(count) + 0.5) / count)
    return quantiles / quantiles.std()


@cache
def batch_normals(count: int, q: int) -> np.ndarray:
    """Sobol normals (q x count) in opposite pairs. If there are q pairs, their covariance is exactly the identity."""
    left, sizes, right = np.linalg.svd(
        antithetic_normals(count, q, np.random.default_rng(0)).T, full_matrices=False
    )
    normals = left * (sizes > 1e-9) @ right
    return normals / normals.std(1, keepdims=True)
