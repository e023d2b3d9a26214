"""`riskbo.experiments.judging.calibration_scores`."""

import pandas as pd

from riskbench.scoring.score import GOOD, score, trust
from riskbo._compat.bench.adapting import RENAMED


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
