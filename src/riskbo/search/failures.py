"""Which failed evaluations mark a region to keep out of, where the paper's GP is all that is known."""

import numpy as np
from scipy.spatial.distance import cdist

from riskbo.models.outputs import FALSE_START

PATIENCE = FALSE_START  # failures in a row, before any success, that stop a run
MEMORY = 12  # evaluations for which a lone failure is shunned


def shunned(inputs: np.ndarray, failed: np.ndarray) -> np.ndarray:
    """The failed rows of `inputs` that are recent, or that have failures as two of their three nearest.

    Any other may have been chance. So may those of a simulator that was broken at first and then mended.
    """
    if failed.all():
        return inputs
    if (false_start := failed.argmin()) >= PATIENCE:
        inputs, failed = inputs[false_start:], failed[false_start:]
    rows = np.flatnonzero(failed)
    neighbours = cdist(inputs[rows], inputs).argsort(1, kind="stable")[:, 1:4]
    return inputs[rows[(rows >= len(inputs) - MEMORY) | (failed[neighbours].sum(1) >= 2)]]
