"""Which variables and which specifications matter at a decision, by the models' mean."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import ndtri

from rhokg.numerics.threads import one_thread
from riskbo.models.estimator import RiskEstimator
from riskbo.problem.decisions import Choice
from riskbo.problem.environment import Distributions, Scenarios
from riskbo.problem.parts import parts_of
from riskbo.problem.randomness import NAME, Randomness
from riskbo.result.posterior import POPULATION, PosteriorRisk
from riskbo.utils.sampling import sobol

NUDGE = 0.1  # of a decision's range
DRAWS = 2048  # behind each Sobol index
CONSTANT = "By the model, the objective is the same in every outcome here."


@one_thread()
def sensitivity(risk: PosteriorRisk) -> pd.DataFrame:
    """An uncertain variable's `share` is its first-order Sobol index, and a decision's `effect` a change in risk."""
    problem = risk.models.data.problem
    rng = np.random.default_rng(0)
    estimator = RiskEstimator(risk.models, [risk.criterion], rng, population=POPULATION, precise=True)
    estimator.reach_tails(risk.x)
    shares = _first_order_shares(estimator, risk.x)
    effects = pd.Series(_effects(estimator, risk.x), list(problem.decisions))
    table = pd.DataFrame({"share": shares, "effect": effects}, shares.index.union(effects.index, sort=False))
    kinds = dict.fromkeys(problem.decisions, "decision")
    kinds |= dict.fromkeys(problem.perturbations, "perturbation")
    kinds[NAME] = "simulator"
    table.insert(0, "kind", [kinds.get(name, "environment") for name in table.index])
    if shares.isna().any():
        table["note"] = np.where(table.index.isin(shares.index), CONSTANT, "")
    return table.rename_axis("variable").sort_values("share", ascending=False, kind="stable")


@one_thread()
def specifications(risks: Sequence[PosteriorRisk]) -> pd.DataFrame:
    """Each comparison's share of the bad outcomes of a probability: those in which it is the worst."""
    rows = []
    for risk in risks:
        if not risk.models.margins.cover(risk.criterion):
            continue
        bad = risk.estimator.mass * (risk.severity > 0)
        name = risk.criterion.output
        shares = pd.Series(dtype=float)
        for wording, margins in risk.models.margins.comparisons(risk.estimator.mean(risk.x[None]), name):
            decides = np.isclose(
                np.abs(margins.reshape(len(bad), -1)), np.abs(risk.severity)[:, None], 1e-9, 0
            )
            shares[wording] = shares.get(wording, 0) + bad @ decides.any(1) / (bad.sum() or 1)
        rows += [(name, *item) for item in shares.sort_values(ascending=False, kind="stable").items()]
    return pd.DataFrame(rows, columns=["formula", "specification", "share"])


def _first_order_shares(estimator: RiskEstimator, x: np.ndarray) -> pd.Series:
    """Var E[loss | group] / Var loss, for each independent group of variables. For a chance, of its margin."""
    uncertainty = estimator.data.problem.uncertainty
    names = [name for part in parts_of(uncertainty) for name in _score_names(part)]
    groups = list(dict.fromkeys(names))
    shares = pd.Series(np.nan, groups)
    if not groups:
        return shares

    def losses(scores: np.ndarray) -> np.ndarray:
        return estimator.mean_severity(estimator.criteria, x, uncertainty.at_scores(scores))

    a, b = np.hsplit(ndtri(sobol(DRAWS, 2 * len(names), estimator.rng)), 2)
    found = {"f_A": losses(a), "f_B": losses(b)}
    if found["f_A"].std() <= 1e-12 * np.abs(found["f_A"]).max():
        return shares
    if len(groups) == 1:
        return shares.fillna(1.0)
    found["f_AB"] = np.array([losses(np.where(np.equal(names, group), b, a)) for group in groups])
    return pd.Series(stats.sobol_indices(func=found, n=DRAWS).first_order, groups).clip(0, 1)


def _score_names(part: Scenarios | Distributions) -> list[str]:
    """For each normal score that drives a part of the uncertainty, the name of its group.

    A table is one group, and so are variables that are correlated, directly or through others.
    """
    if isinstance(part, Randomness):
        return [NAME] * part.dimension
    if isinstance(part, Scenarios):
        return [", ".join(part.names)]
    if part.correlation is None:
        return part.names
    are_linked = np.linalg.matrix_power(part.correlation != 0, part.dimension)
    return [", ".join(np.compress(linked, part.names)) for linked in are_linked]


def _effects(estimator: RiskEstimator, x: np.ndarray) -> Iterator[float]:
    """For each decision, the most that the risk changes as it moves a little, or to any other choice."""
    problem = estimator.data.problem
    for place, bounds in enumerate(problem.decisions.values()):
        reach = max(NUDGE, problem.space.integer[place] / problem.space.steps[place])
        values = x[place] + np.linspace(-reach, reach, 5)
        if isinstance(bounds, Choice):
            values = np.linspace(0, 1, len(bounds.values))
        decisions = np.tile(x, (len(values) + 1, 1))
        decisions[1:, place] = values.clip(0, 1)
        risks = estimator.plug_in(decisions)
        yield np.abs(risks - risks[0]).max()
