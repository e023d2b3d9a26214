"""The recommendation (the paper's equation 4): the decision with the least expected risk."""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from rhokg.numerics.descent import minimise
from rhokg.numerics.region import as_region
from rhokg.risk_posterior import RiskPosterior

RAW_POINTS, RESTARTS, STEPS = 25, 5, 30  # the first two are for each decision variable


def recommend(belief: RiskPosterior, bounds: Any, seed: int = 0) -> Tensor:
    """Minimise r_n(x), the posterior mean of the risk.

    Args:
        belief: the posterior of the risk, such as an acquisition's attribute of that name.
        bounds: of the decisions, 2 x dx.
        seed: fixes the points from which the search starts.

    Returns:
        The decision (dx).

    Example:
        >>> belief = rhokg.RiskPosterior(model, rhokg.CVaR(0.6), w)
        >>> round(rhokg.recommend(belief, [[0], [1]]).item(), 1)
        0.5
    """
    region = as_region(bounds, belief.dx)
    raw = region.sample(RAW_POINTS * belief.dx, np.random.default_rng(seed))
    best, _ = minimise(belief.expected_risk, raw, region, restarts=RESTARTS * belief.dx, steps=STEPS)
    return torch.from_numpy(best[0])
