"""The table of a result's efficient decisions."""

import numpy as np
import pandas as pd

from riskbo.result.default import Inference
from riskbo.result.recommendation import FAR
from riskbo.result.summaries import summary
from riskbo.search.default import descent_batches
from riskbo.search.frontier import criteria_for, is_efficient, traced
from riskbo.search.goals import SURE
from riskbo.search.options import RECOMMENDATION
from riskbo.search.pool import CandidatePool

TIE = 1e-3  # of the frontier's extent
CLEAR = 50  # times that


def frontier(inference: Inference) -> pd.DataFrame:
    """Sorted by the first objective. Each point is looked at more finely than the pool could, and kept if it stands."""
    problem, state = inference.problem, inference.state(RECOMMENDATION)
    objectives, limits = problem.objective_criteria, problem.criteria[1:]
    pool = CandidatePool(
        state, nodes=96, samples=32, population=2048, criteria=criteria_for(state), radius=FAR
    )
    rows, losses = [], []
    for x in traced(pool, descent_batches(pool)):
        if not np.prod([inference.judge(x, limit, 2).chance_to_hold for limit in limits]) >= SURE:
            continue
        row, judged = problem.decision_from_unit(x), [inference.judge(x, each, 2) for each in objectives]
        for objective, (risk, (low, high)) in zip(problem.objectives, (each.summary for each in judged)):
            row |= {objective.title: risk, f"{objective.title}_low": low, f"{objective.title}_high": high}
        rows.append(row)
        losses.append([summary(each.samples)[0] for each in judged])
    columns = [
        *problem.decisions,
        *(item.title + end for item in problem.objectives for end in ("", "_low", "_high")),
    ]
    table = pd.DataFrame(rows, columns=columns)[_stands(np.reshape(losses, (-1, len(objectives))))]
    return table.sort_values(problem.objectives[0].title, ascending=not problem.maximize, ignore_index=True)


def _stands(losses: np.ndarray) -> np.ndarray:
    """Which rows are not dominated. A lead that is only the models' rounding does not save one."""
    gaps, tie = losses[:, None] - losses, TIE * np.ptp(losses, axis=0) if len(losses) else 0
    return is_efficient(losses) & ~((gaps >= -tie).all(-1) & (gaps > CLEAR * tie).any(-1)).any(1)
