"""How far the answers on the calibration suite can be trusted. It reads stored runs."""

import pandas as pd

WRONG = 0.25  # a normalised regret
GOOD = 0.02
ROUNDING = 1e-9
ROUTINE = "bound, "  # marks a caution that is printed however well a run has gone


def judge(runs: pd.DataFrame) -> pd.DataFrame:
    """For each run, whether each statement of its result was true."""
    gap, width = runs["true_risk"] - runs["best"], runs["high"] - runs["low"]
    outside = pd.concat([runs["low"] - runs["true_risk"], runs["true_risk"] - runs["high"]], axis=1).max(
        axis=1
    )
    cautioned = runs["cautions"].map(lambda cautions: any(ROUTINE not in caution for caution in cautions))
    covered, share = gap <= runs["regret"] + ROUNDING, gap / runs["span"].clip(lower=ROUNDING)
    wrong = ((share > WRONG) & ~covered) | (outside > width + ROUNDING)
    return runs.assign(
        gap=share,
        width=width / runs["span"].clip(lower=ROUNDING),
        interval_holds=outside <= ROUNDING,
        regret_holds=covered,
        cautioned=cautioned,
        wrong_in_silence=wrong & ~cautioned,
        good=(share < GOOD) & runs["interior"] & runs["truly_feasible"],
    )


def summary(judged: pd.DataFrame) -> pd.Series:
    marked = judged[judged["feasible"] & (judged["limits"] > 0)]
    return pd.Series(
        {
            "interval holds": judged["interval_holds"].mean(),
            "regret holds": judged["regret_holds"].mean(),
            "marked feasible, and truly so": marked["truly_feasible"].mean(),
            "wrong with no caution": judged["wrong_in_silence"].mean(),
            "good runs with a caution": judged.loc[judged["good"], "cautioned"].mean(),
            "median width": judged["width"].median(),
            "median regret": judged["gap"].median(),
        }
    )


def by_trait(judged: pd.DataFrame) -> pd.DataFrame:
    return pd.DataFrame({trait: summary(runs) for trait, runs in judged.groupby("trait")}).T
