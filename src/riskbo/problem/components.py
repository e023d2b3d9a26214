"""A wide table's few directions, which the model sees in place of its many columns."""

import math

import numpy as np

NARROW = 6  # a table of up to this many columns is always left as it is
MOST = 10
EXPLAINED = 0.9
MOST_ROWS = 5000  # from which the components are found


def principal_map(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A matrix A and a vector b such that `points @ A + b` are the model's inputs, within the unit cube.

    Components are kept until *every* column is EXPLAINED, so that one column of its own kind is not lost
    among many that move together. Columns are kept instead if that would not halve a modest number of them.
    """
    width = points.shape[1]
    unchanged = np.eye(width), np.zeros(width)
    if width <= NARROW:
        return unchanged
    rows = points[:: math.ceil(len(points) / MOST_ROWS)]
    _, sizes, directions = np.linalg.svd(rows - rows.mean(0), full_matrices=False)
    explained = np.square(sizes[:, None] * directions).cumsum(0)
    needed = 1 + int((explained < EXPLAINED * explained[-1]).any(1).sum())
    if width <= 2 * min(needed, MOST):
        return unchanged
    directions = directions[: min(needed, MOST)].T
    scores = points @ directions
    spans = np.ptp(scores, axis=0)
    scale = 1 / np.sqrt(spans * spans.max())  # a lesser component starts out as a lesser input
    return directions * scale, 0.5 - scale * (scores.min(0) + spans / 2)
