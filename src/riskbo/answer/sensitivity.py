"""Which variables matter at the recommendation, by the models' mean."""

import numpy as np
import pandas as pd

from riskbo.inference.default import Inference
from riskbo.models import sampling
from riskbo.problem.space import Choice

DRAWS = 4096
BINS = 32
NUDGE = 0.1  # of a decision's range


def sensitivity(inference: Inference, x: np.ndarray) -> pd.DataFrame:
    """An uncertain variable's `share` is its first-order Sobol index: the variance of the objective's mean given
    that variable, over the whole variance. Shares fall short of one where variables act together, and overlap
    where they are correlated. A decision's `effect` is the most that the risk changes within a tenth of its range.
    """
    problem, rng = inference.problem, np.random.default_rng(0)
    objective, uncertainty = problem.criteria[0], problem.uncertainty
    nodes, weights = uncertainty.represent(DRAWS, rng)
    samples = inference.models.samples(sampling.Sampler(sampling.mean, nodes, 1, rng), [objective])(x[None])
    losses = np.broadcast_to(inference.models.losses(samples, objective).ravel(), len(nodes))
    shares = [_first_order(column, losses, weights) for column in uncertainty.values_at(nodes).T]
    kinds = ["perturbation" if name in problem.decisions else "environment" for name in uncertainty.names]
    table = pd.DataFrame({"kind": kinds, "share": shares}, uncertainty.names, dtype=object).astype(
        {"share": float}
    )
    effects = pd.Series(_effects(inference, x, rng), list(problem.decisions))
    fixed = pd.DataFrame(
        {"kind": "decision"}, [name for name in problem.decisions if name not in table.index]
    )
    table = pd.concat([table.sort_values("share", ascending=False, kind="stable"), fixed])
    return table.assign(effect=effects).rename_axis("variable")


def _first_order(variable: np.ndarray, losses: np.ndarray, weights: np.ndarray) -> float:
    """The variance between groups of neighbouring values, less what chance alone would put there (omega squared)."""
    distinct, groups = np.unique(variable, return_inverse=True)
    centred = losses - weights @ losses
    if (total := weights @ centred**2) <= 1e-24 * np.abs(losses).max() ** 2:
        return 0.0
    count, grouped = min(BINS, max(int(np.sqrt(len(losses))), 2)), len(distinct) > max(BINS, len(losses) // 2)
    grouped = grouped or len(distinct) == len(losses) > 2
    if grouped:
        mass = np.bincount(groups, weights)
        groups = ((mass.cumsum() - mass / 2) * count).astype(int)[groups]
    between = (
        np.bincount(groups, weights * centred) ** 2 / np.bincount(groups, weights).clip(1e-300)
    ).sum() / total
    by_chance = (count - 1) / (len(losses) - 1) if grouped else 0.0
    return float(np.clip((between - by_chance) / (1 - by_chance), 0, 1))


def _effects(inference: Inference, x: np.ndarray, rng: np.random.Generator) -> list[float]:
    problem, effects = inference.problem, []
    estimator = inference.estimator(rng, problem.criteria[:1])
    for place, bounds in enumerate(problem.decisions.values()):
        reach = max(NUDGE, problem.space.integer[place] / problem.space.steps[place])
        values = (
            np.linspace(0, 1, len(bounds.values))
            if isinstance(bounds, Choice)
            else x[place] + np.linspace(-reach, reach, 5)
        )
        moved = np.tile(x, (len(values) + 1, 1))
        moved[1:, place] = values.clip(0, 1)
        risks = estimator.plug_in(moved)[:, 0]
        effects.append(float(np.abs(risks - risks[0]).max()))
    return effects
