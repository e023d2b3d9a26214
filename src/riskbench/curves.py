"""From the stored runs of the paper's experiments to curves, and to the numbers that compare them.

A *score* is what Figure 2 plots: log10 of the gap on a synthetic problem, and the true risk in an application.
The examples use these:

>>> import pandas as pd
>>> from riskbench import curves, portfolio, style
>>> problem = "branin-williams-var"
>>> runs = riskbench.Report("paper").runs_on([problem])
"""

from collections.abc import Sequence
from itertools import product

import numpy as np
import pandas as pd

from riskbench import benchmarks
from riskbench.figures import APPLICATIONS, convergence, panels, risk_slices
from riskbench.methods.paper import BASELINES, PAPER_METHODS
from riskbench.running.profiles import BUDGETS, TIMED_PROBLEMS
from riskbench.scoring.score import LEAST_GAP, last_rows

__all__ = """
    BASELINES BUDGETS PAPER_METHODS TIMED_PROBLEMS arrival best_baseline break_even by_seed convergence cost_to_reach
    final_values last_rows losses_and_seconds matching panels risk_slices scored shares_to_match timed
""".split()  # noqa: SIM905
MARGIN = 2.0  # scoring errors within which two risks match
Timed = tuple[pd.DataFrame, pd.DataFrame]  # losses and seconds, by seed


def scored(runs: pd.DataFrame) -> pd.DataFrame:
    """Adds `gap`, `score`, and `loss`: the score with the sign that makes lower better.

    >>> {"gap", "score", "loss"} <= set(curves.scored(runs))
    True
    """
    parts = []
    levels = runs.reindex(columns=["level"])["level"].to_numpy()
    for (problem, level), rows in runs.groupby(["problem", levels], sort=False, dropna=False):
        bench = benchmarks.load(problem, None if pd.isna(level) else level)
        gap = bench.gap(rows["true_risk"]).clip(lower=LEAST_GAP)
        score = rows["true_risk"] if problem in APPLICATIONS else np.log10(gap)
        sign = bench.sign if problem in APPLICATIONS else 1
        parts.append(rows.assign(gap=gap, score=score, loss=sign * score))
    return pd.concat(parts)


def by_seed(
    runs: pd.DataFrame, problem: str, method: str, column: str = "loss", along: str = "evaluations"
) -> pd.DataFrame:
    """Of one `problem` and `method`: the `column`, with a row for each seed and a column for each step `along`.

    >>> curves.by_seed(runs, problem, "ei").shape
    (30, 21)
    """
    rows = runs[(runs["problem"] == problem) & (runs["method"] == method)]
    return rows.pivot(index="seed", columns=along, values=column).dropna(axis=1)


def final_values(runs: pd.DataFrame) -> pd.DataFrame:
    """By problem, or case, and by method: the last mean score, its standard error, and the median gap.

    >>> curves.final_values(runs).loc[(problem, "ei"), "seeds"].item()
    30
    """
    columns = {
        "evaluations": ("evaluations", "max"),
        "seeds": ("seed", "size"),
        "mean score": ("score", "mean"),
        "standard error": ("score", "sem"),
        "median gap": ("gap", "median"),
    }
    key = "case" if "case" in runs else "problem"
    return last_rows(runs).groupby([key, "method"], sort=False).agg(**columns)


def timed(runs: pd.DataFrame) -> pd.DataFrame:
    """Those `runs` whose seed has times for all of a problem's methods, and so met like hosts.

    >>> curves.timed(runs[runs["method"].isin(curves.PAPER_METHODS)])["seed"].nunique()
    30
    """
    runs = runs.dropna(subset="seconds")
    methods = runs.groupby(["problem", "seed"])["method"].transform("nunique")
    return runs[methods == methods.groupby(runs["problem"]).transform("max")]


def losses_and_seconds(runs: pd.DataFrame, problem: str, method: str) -> Timed:
    """`by_seed` of the losses of every seed, and of the seconds of those that are `timed` with the paper's methods.

    >>> losses, seconds = curves.losses_and_seconds(runs, problem, method="ei")
    """
    rivals = runs[(runs["problem"] == problem) & runs["method"].isin([method, *PAPER_METHODS])]
    return by_seed(rivals, problem, method), by_seed(timed(rivals), problem, method, "seconds")


def arrival(losses: pd.DataFrame, target: float) -> float:
    """The evaluations after which the mean curve is first at or under `target`.

    >>> curves.arrival(losses=pd.DataFrame([[3, 2, 1]]), target=2)
    1.0
    """
    under = losses.columns[losses.to_numpy().mean(0) <= target + 1e-12]
    return float(min(under, default=np.inf))


def matching(problem: str, loss: float) -> float:
    """On a `problem`, the worst loss that still matches `loss`: one whose risk is MARGIN scoring errors higher.

    >>> round(curves.matching("branin-williams-var", 1.0), 6)  # its risks are exact
    1.0
    """
    margin = MARGIN * benchmarks.load(problem).scoring_error
    return loss + margin if problem in APPLICATIONS else float(np.log10(10**loss + margin))


def shares_to_match(runs: pd.DataFrame, methods: Sequence[str]) -> pd.DataFrame:
    """The evaluations that match the best baseline's final mean, and their share of that baseline's own.

    >>> curves.shares_to_match(runs, methods=["rhokg"])["share"].item() < 0.5
    True
    """
    rows = {}
    for problem, method in product([p for p in benchmarks.PAPER if p in set(runs["problem"])], methods):
        best = best_baseline(runs, problem)
        initial = BUDGETS[problem].initial
        theirs = by_seed(runs, problem, best)
        ours = by_seed(runs, problem, method)
        needed = arrival(ours, matching(problem, theirs.iloc[:, -1].mean()))
        budget = theirs.columns[-1]
        rows[problem, method] = {
            "best baseline": best,
            "evaluations": needed,
            "share": needed / budget,
            "share with the design": (initial + needed) / (initial + budget),
        }
    return pd.DataFrame.from_dict(rows, "index")


def best_baseline(runs: pd.DataFrame, problem: str) -> str:
    """The one with the best final mean.

    >>> curves.best_baseline(runs, problem) in curves.BASELINES
    True
    """
    finals = last_rows(runs[(runs["problem"] == problem) & runs["method"].isin(BASELINES)])
    return finals.groupby("method")["loss"].mean().idxmin()


def cost_to_reach(losses: pd.DataFrame, seconds: pd.DataFrame, target: float) -> tuple[float, float]:
    """The evaluations, and the method's own seconds, until the `arrival` of the mean of `losses`.

    >>> curves.cost_to_reach(pd.DataFrame([[3, 2, 1]]), seconds=pd.DataFrame([[0, 5, 9]]), target=2)
    (1.0, np.float64(5.0))
    """
    evaluations = arrival(losses, target)
    return evaluations, seconds[evaluations].mean() if np.isfinite(evaluations) else np.inf


def break_even(ours: Timed, theirs: Timed, problem: str = "") -> float:
    """The seconds an evaluation must cost for us to reach their final mean sooner.

    Given the `problem`, either side need only match that mean.

    >>> ours, theirs = (curves.losses_and_seconds(runs, problem, method) for method in ("rhokg", "ei"))
    >>> bool(curves.break_even(ours, theirs) < 60)
    True
    """
    target = theirs[0].iloc[:, -1].mean()
    target = matching(problem, target) if problem else target
    our_count, our_time = cost_to_reach(*ours, target)
    their_count, their_time = cost_to_reach(*theirs, target)
    return max(our_time - their_time, 0) / (their_count - our_count) if our_count < their_count else np.inf
