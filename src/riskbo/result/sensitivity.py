"""Which variables matter at the recommendation, by the models' mean."""

import numpy as np
import pandas as pd

from riskbo.problem.randomness import NAME
from riskbo.problem.space import Choice
from riskbo.result.default import Inference
from riskbo.result.sobol import first_order_shares

NUDGE = 0.1  # of a decision's range
POPULATION = 4096


def sensitivity(inference: Inference, x: np.ndarray) -> pd.DataFrame:
    """An uncertain variable's `share` is its first-order Sobol index: the variance of the objective's mean given
    that variable, over the whole variance. Shares fall short of one where variables act together, and overlap
    where they are dependent. One that cannot be estimated is NaN, and a column `note` says why.
    A decision's `effect` is the most that the risk changes within a tenth of its range.
    """
    problem, rng = inference.problem, np.random.default_rng(0)
    estimator = inference.estimator(rng, problem.criteria[:1], population=POPULATION, precise=True)
    estimator.focus(x[None])
    shares = first_order_shares(estimator, x)
    kinds = dict.fromkeys(problem.decisions, "perturbation") | {NAME: "simulator"}
    rows = {name: (kinds.get(name, "environment"), *share) for name, share in shares.items()}
    rows |= {name: ("decision", np.nan, "") for name in problem.decisions if name not in rows}
    table = pd.DataFrame(rows.values(), pd.Index(rows, name="variable"), ["kind", "share", "note"])
    effects = [np.abs(risks - risks[0]).max() for risks in map(estimator.plug_in, _nudged(inference, x))]
    table.insert(2, "effect", pd.Series(effects, list(problem.decisions)))
    table = table.sort_values("share", ascending=False, kind="stable")
    return table if table["note"].any() else table.drop(columns="note")


def _nudged(inference: Inference, x: np.ndarray) -> list[np.ndarray]:
    """For each decision: `x`, and then `x` with that decision moved a little, or to each other choice."""
    space, found = inference.problem.space, []
    for place, bounds in enumerate(inference.problem.decisions.values()):
        reach = max(NUDGE, space.integer[place] / space.steps[place])
        is_choice = isinstance(bounds, Choice)
        values = (
            np.linspace(0, 1, len(bounds.values)) if is_choice else x[place] + np.linspace(-reach, reach, 5)
        )
        found.append(np.tile(x, (len(values) + 1, 1)))
        found[-1][1:, place] = values.clip(0, 1)
    return found
