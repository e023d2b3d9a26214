"""The recommendation (the paper's equation 4): the decision with the least expected risk."""

import copy
from typing import Any

import numpy as np
import torch
from torch import Tensor

from rhokg.numerics.descent import minimise, project
from rhokg.numerics.region import as_region
from rhokg.risk_posterior import RiskPosterior
from rhokg.screening import promising

STEPS = 30  # of a descent
LATEST = 200  # evaluations whose decisions are among the starts of the search


def recommend(
    belief: RiskPosterior,
    bounds: Any,
    seed: int | np.random.Generator = 0,
    *,
    maximize: bool = False,
    raw_points: int = 25,
    restarts: int = 5,
) -> Tensor:
    """Minimise r_n(x), the posterior mean of the risk.

    Args:
        belief: The posterior of the risk, such as an acquisition's attribute of that name.
        bounds: The lower and the upper bounds of the decisions, 2 x dx.
        seed: The seed of the points from which the search starts.
        maximize: Whether the model is of a reward. A belief that was built with `maximize` knows that already.
        raw_points: The number of random starts, for each decision variable. The latest evaluations join them.
        restarts: The number of descents from the best starts, for each decision variable.

    Returns:
        The decision (dx), on the model's device.

    Example:
        >>> belief = rhokg.RiskPosterior(model, rhokg.CVaR(0.6), w)
        >>> round(rhokg.recommend(belief, [[0], [1]]).item(), 1)
        0.5
    """
    belief = copy.copy(belief)
    belief.maximize |= maximize
    region = as_region(bounds, belief.dx)
    fresh = belief.w.new_tensor(region.sample(raw_points * belief.dx, np.random.default_rng(seed)))
    evaluated = belief.posterior.inputs[-LATEST:, : belief.dx].unique(dim=0)
    raw = torch.cat([fresh, project(region, evaluated)])
    best, _ = minimise(belief.expected_risk, raw, region, restarts=restarts * belief.dx, steps=STEPS)
    return best[0]


@torch.no_grad()
def best_evaluated(belief: RiskPosterior, *, exact: bool = True) -> Tensor:
    """The evaluated decision (dx) with the least expected risk. Unless `exact`, only promising ones are valued."""
    evaluated = belief.posterior.inputs[:, : belief.dx].unique(dim=0)
    if not exact:
        evaluated = promising(belief, evaluated)
    return evaluated[belief.expected_risk(evaluated).argmin()]
