"""The Matern 5/2 and RBF correlations in one compiled pass, with their gradient."""

import numpy as np
from numba import njit
from scipy.special import factorial

from rhokg.numerics.compiling import compiled

_SERIES = 1 / factorial(np.arange(11, 1, -1))  # the coefficients of exp's series, from y^11 down to y^2


@njit(inline="always", fastmath={"contract", "nnan", "nsz", "arcp"})
def expm1(x: float) -> float:
    """exp(x) - 1 for |x| <= 40, as arithmetic that the compiler vectorises: a series, then eight doublings."""
    y = min(max(x, -40.0), 40.0) / 256
    m = 0.0
    for coefficient in _SERIES:
        m = coefficient + y * m
    m = y + y * y * m
    for _ in range(8):
        m = m * (m + 2)
    return m


@compiled(fastmath={"contract", "nnan", "nsz", "arcp"}, error_model="numpy")
def _fill(a: np.ndarray, b: np.ndarray, matern: bool, values: np.ndarray, slopes: np.ndarray) -> None:
    count = b.shape[2]
    squares = np.empty(count)
    spare = np.empty(count)
    for g in range(a.shape[0]):
        for i in range(a.shape[1]):
            squares[:] = 0.0
            for k in range(a.shape[2]):
                here = a[g, i, k]
                there = b[g, k]
                for j in range(count):
                    squares[j] += (here - there[j]) ** 2
            value = values[g, i]
            slope = slopes[g, i] if len(slopes) else spare
            if matern:
                for j in range(count):
                    r = np.sqrt(5 * squares[j])
                    decay = expm1(-r) + 1
                    value[j] = (1 + r + r * r / 3) * decay
                    slope[j] = -5 / 6 * (1 + r) * decay
            else:
                for j in range(count):
                    decay = expm1(-squares[j] / 2) + 1
                    value[j] = decay
                    slope[j] = -decay / 2


def correlation_and_slope(
    a: np.ndarray, b: np.ndarray, matern: bool, *, slope: bool = True
) -> tuple[np.ndarray, np.ndarray]:
    """Correlations (g x m x n) of a (g x m x d) with b (g x n x d), and their slopes in the squared distance.

    The points are already divided by the lengthscales.
    """
    values = np.empty((*a.shape[:2], b.shape[1]))
    slopes = np.empty_like(values if slope else values[:0])
    _fill(np.ascontiguousarray(a), np.ascontiguousarray(b.mT), matern, values, slopes)
    return values, slopes
