"""`riskbo.experiments.judging.calibration_scores`."""

import pandas as pd

from riskbench.scoring.score import score
from riskbo._compat.bench.adapting import RENAMED

GOOD = 0.02


def judge(runs: pd.DataFrame) -> pd.DataFrame:
    now = runs.rename(columns={old: new for new, old in RENAMED.items()})
    scored = score(now.assign(problem=range(len(runs)), random=runs["best"] + runs["span"]), {})
    verdicts = scored[["interval_holds", "regret_holds", "cautioned", "wrong_in_silence"]].astype(bool)
    good = (scored["raw_regret"] < GOOD) & runs["interior"] & runs["truly_feasible"]
    return runs.assign(gap=scored["raw_regret"], width=scored["width"], good=good, **verdicts)


def summary(judged: pd.DataFrame) -> pd.Series:
    feasible = judged["truly_feasible"].where(judged["limits"] > 0)
    regret = judged["gap"].where(judged["truly_feasible"], 1.0)
    return trust(judged.assign(raw_regret=judged["gap"], regret=regret, truly_feasible=feasible))


def by_trait(judged: pd.DataFrame) -> pd.DataFrame:
    return pd.DataFrame({trait: summary(runs) for trait, runs in judged.groupby("trait")}).T


def trust(runs: pd.DataFrame) -> pd.Series:
    """How often each statement was true, in audited runs. A *good* run's caution is a false alarm."""
    marked = runs[runs["feasible"].eq(True) & runs["truly_feasible"].notna()]
    good = (runs["regret"] < GOOD) & runs["interior"].eq(True)
    shares = {
        "interval holds": runs["interval_holds"],
        "regret holds": runs["regret_holds"],
        "marked feasible, and truly so": marked["truly_feasible"],
        "wrong with no caution": runs["wrong_in_silence"],
        "good runs with a caution": runs.loc[good, "cautioned"],
    }
    medians = {"median width": runs["width"].median(), "median regret": runs["raw_regret"].median()}
    return pd.Series({name: column.astype(float).mean() for name, column in shares.items()} | medians)
