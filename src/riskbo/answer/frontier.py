"""The table of a result's efficient decisions."""

import numpy as np
import pandas as pd

from riskbo.inference.default import Inference
from riskbo.inference.recommendation import FAR
from riskbo.inference.summaries import chance_to_hold, summary
from riskbo.options import RECOMMENDATION
from riskbo.search.default import descent_batches
from riskbo.search.frontier import criteria_for, is_efficient, traced
from riskbo.search.goals import SURE
from riskbo.search.pool import CandidatePool


def frontier(inference: Inference) -> pd.DataFrame:
    """Sorted by the first objective. Each point is looked at more finely than the pool could, and kept if it stands."""
    problem, state = inference.problem, inference.state(RECOMMENDATION)
    objectives, limits = problem.objective_criteria, problem.criteria[1:]
    pool = CandidatePool(
        state, nodes=96, samples=32, population=2048, criteria=criteria_for(state), radius=FAR
    )
    rows, losses = [], []
    for x in traced(pool, descent_batches(pool)):
        if limits and chance_to_hold(inference.risks(x[None], limits, 2)[0], limits) < SURE:
            continue
        row, samples = problem.decision_from_unit(x), inference.risks(x[None], objectives, 2)[0]
        for objective, criterion, risks in zip(problem.objectives, objectives, samples):
            risk, (low, high) = summary(criterion.sign * risks)
            row |= {objective.title: risk, f"{objective.title}_low": low, f"{objective.title}_high": high}
        rows.append(row)
        losses.append(
            [
                criterion.sign * row[objective.title]
                for objective, criterion in zip(problem.objectives, objectives)
            ]
        )
    columns = [
        *problem.decisions,
        *(item.title + end for item in problem.objectives for end in ("", "_low", "_high")),
    ]
    table = pd.DataFrame(rows, columns=columns)[is_efficient(np.reshape(losses, (-1, len(objectives))))]
    return table.sort_values(problem.objectives[0].title, ascending=not problem.maximize, ignore_index=True)
