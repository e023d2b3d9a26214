"""Exact samples of a truncated normal, by Hamiltonian motion that reflects at the walls (Pakman and Paninski, 2014)."""

import numpy as np

from rhokg.numerics.compiling import compiled

BURN_IN = 2
MOST_REFLECTIONS = 1500  # in one draw


def positive_normals(
    mean: np.ndarray, factor: np.ndarray, start: np.ndarray, count: int, rng: np.random.Generator
) -> np.ndarray:
    """Draws (count x n) of N(mean, factor factor') given that all are positive, as `start` is."""
    velocities = rng.standard_normal((BURN_IN + count, len(mean))) @ factor.T
    return mean + _reflected_motion(mean, start - mean, velocities, factor @ factor.T)[BURN_IN:]


@compiled(error_model="numpy")
def _reflected_motion(
    mean: np.ndarray, here: np.ndarray, velocities: np.ndarray, covariance: np.ndarray
) -> np.ndarray:
    """Each draw is a quarter turn of here cos t + velocity sin t, which keeps mean + here positive."""
    draws = np.empty_like(velocities)
    here = here.copy()
    for draw in range(len(velocities)):
        velocity = velocities[draw].copy()
        left = np.pi / 2
        for _ in range(MOST_REFLECTIONS):
            wall, turn = _first_wall(mean, here, velocity, left)
            cos = np.cos(turn)
            sin = np.sin(turn)
            for i in range(len(here)):
                moved = max(here[i] * cos + velocity[i] * sin, -mean[i])
                here[i], velocity[i] = moved, velocity[i] * cos - here[i] * sin
            if wall < 0:
                break
            left = max(left - turn, 0.0)
            kick = 2 * velocity[wall] / covariance[wall, wall]
            for i in range(len(here)):
                velocity[i] -= kick * covariance[wall, i]
        draws[draw] = here
    return draws


@compiled(error_model="numpy")
def _first_wall(mean: np.ndarray, here: np.ndarray, velocity: np.ndarray, left: float) -> tuple[int, float]:
    """The wall that is met first within the turn `left`, or -1; and the turn until then.

    With s = tan(t / 2), a wall is met where (mean - here) s^2 + 2 velocity s + (mean + here) falls through zero.
    """
    wall = -1
    soonest = np.tan(left / 2)
    for i in range(len(here)):
        a = mean[i] - here[i]
        b = velocity[i]
        c = mean[i] + here[i]
        discriminant = b * b - a * c
        if discriminant > 0 and (b < 0 or a < 0):
            root = np.sqrt(discriminant)
            s = c / (root - b) if b < 0 else (b + root) / -a
            if s < soonest:
                wall = i
                soonest = s
    return wall, 2 * np.arctan(soonest)
