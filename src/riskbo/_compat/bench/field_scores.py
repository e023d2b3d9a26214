"""`riskbo.experiments.judging.field_scores`: tables of what `field_runs` stores. Its *gap* is the regret."""

from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd

from riskbench.running.store import load_measurements
from riskbench.scoring.score import score
from riskbo._compat.bench import field_groups as field
from riskbo._compat.bench.adapting import RENAMED

FLOOR = 0.01
BAD = 0.25  # a run that ends with a larger gap has gone badly
GROUPS = {"tuned on": field.TUNED_ON, "set aside": field.SET_ASIDE, "all nine": field.NAMES}
METHODS = ["default", "botorch", "botorch-kg", "optuna-short-start", "optuna", "space-filling"]


def geometric_mean(values: pd.DataFrame | pd.Series) -> pd.Series:
    return np.exp(np.log(values).mean(skipna=False))


class Scores:
    """It also reads a folder that release 4bb1341 filled, which has the kinds "released-formulas" and "variants"."""

    def __init__(self, folder: str | Path) -> None:
        self.folder = folder

    @cached_property
    def runs(self) -> pd.DataFrame:
        """Every recommendation on the simulators that give one number."""
        parts = [self._load("default").assign(method="default"), self._load("rivals")]
        if self._holds("released-formulas"):
            parts.append(self._load("released-formulas").assign(method="released"))
        if self._holds("variants"):
            parts.append(self._load("variants"))
        runs = pd.concat(parts, ignore_index=True)
        return self._scored(runs[~runs["problem"].isin(field.COMPOSITE)])

    @cached_property
    def ends(self) -> pd.DataFrame:
        return self.runs.sort_values("total").groupby(["problem", "method", "seed"]).tail(1).sort_index()

    def medians(self, problems: tuple[str, ...], methods: list[str]) -> pd.DataFrame:
        return self.ends.pivot_table("gap", "problem", "method", "median").reindex(
            index=problems, columns=methods
        )

    def overall(self) -> pd.DataFrame:
        """The geometric mean of the median gaps, for each group of problems."""
        methods = [*METHODS, "released"]
        return pd.DataFrame(
            {name: geometric_mean(self.medians(group, methods)) for name, group in GROUPS.items()}
        ).T

    def bad_runs(self, problems: tuple[str, ...]) -> pd.DataFrame:
        """For each method: its runs on these problems, and how many ended with a gap over BAD."""
        ends = self.ends[self.ends["problem"].isin(problems)]
        return (ends["gap"] > BAD).groupby(ends["method"]).agg(runs="size", bad="sum")

    @cached_property
    def searches(self) -> pd.DataFrame:
        """On the simulators whose loss is a formula: the default, and its peers with and without the formula."""
        rivals = self._load("rivals")
        parts = [
            self._load("search").assign(method="default"),
            rivals[rivals["problem"].isin(field.COMPOSITE)],
        ]
        runs = pd.concat(parts, ignore_index=True)
        return self._scored(runs[runs["total"].isin([40, 80])])

    def search_medians(self, groups: dict[str, tuple[str, ...]]) -> pd.DataFrame:
        """Median gaps by method and evaluations: of the last group's problems, then each group's geometric mean."""
        table = self.searches.pivot_table("gap", "problem", ["method", "total"], "median")
        problems = table.reindex(list(groups.values())[-1]).dropna(axis=1, how="all")
        means = {name: geometric_mean(problems.loc[list(group)]) for name, group in groups.items()}
        return pd.concat([problems, pd.DataFrame(means).T])

    def ablation(self) -> pd.DataFrame:
        """Each variant's gap over the default's, on the same seeds and checkpoints: geometric means."""
        if self._holds("ablation"):
            runs = self._scored(self._load("ablation"))
        else:
            variants = self._load("variants")
            runs = self.ends[self.ends["method"].isin(["default", *variants["method"]])]
            runs = runs.merge(variants[["problem", "seed"]].drop_duplicates())
        gaps = np.log(runs["gap"]).groupby([runs["problem"], runs["seed"], runs["method"]]).mean().unstack()
        logs = gaps.sub(gaps["default"], axis=0).drop(columns="default")
        table = np.exp(logs.groupby("problem").mean()).T
        return table.assign(all=np.exp(logs.mean()), error=np.exp(2 * logs.sem()))

    def trust(self) -> pd.DataFrame:
        """For each run of the default, whether each statement of its result was true."""
        last = self.ends[self.ends["method"] == "default"].set_index("problem")
        slack = 1e-9 * last["span"]
        return pd.DataFrame(
            {
                "interval holds": last["held"].astype(bool),
                "regret holds": last["regret"] / last["span"] >= last["raw_gap"],
                "confirmation holds": last["true_risk"].between(
                    last["confirmed_low"] - slack, last["confirmed_high"] + slack
                ),
                "any caution": last["cautions"].map(len) > 0,
                "gap under 2%": last["gap"] < 0.02,
            }
        )

    def stated(self) -> pd.DataFrame:
        """Runs with limits, with choices and far in the tail. Breaking a limit is as bad as a random decision."""
        runs = self._scored(self._load("stated"))
        best = runs["problem"].map(self._load("truth").set_index("problem")["decision"])
        chosen = [
            all(a[k] == b[k] for k in b if isinstance(b[k], str)) for a, b in zip(runs["decision"], best)
        ]
        error = (runs["risk"] / runs["true_risk"] - 1).abs()
        return runs.assign(gap=runs["gap"].where(runs["feasible"], 1.0), best_choice=chosen, error=error)

    def stopping(self) -> pd.DataFrame:
        runs = self._scored(self._load("stopping"))
        return runs.assign(in_time=runs["total"] <= 2 * runs["arrived"].astype(float))

    def _load(self, kind: str) -> pd.DataFrame:
        return load_measurements(self.folder, kind)

    def _holds(self, kind: str) -> bool:
        return Path(self.folder, "measurements", kind).exists()

    def _scored(self, runs: pd.DataFrame) -> pd.DataFrame:
        truth = self._load("truth").set_index("problem")[["best", "random"]].to_dict("index")
        names = {old: new for new, old in RENAMED.items()}
        names |= {"feasible": "truly_feasible"} if "marked" in runs else {}
        scored = score(runs.rename(columns=names), truth)
        gaps = {"raw_gap": scored["regret"], "gap": scored["regret"].clip(lower=FLOOR)}
        ends = {
            "low": scored["interval_low"],
            "high": scored["interval_high"],
            "held": scored["interval_holds"],
        }
        return runs.assign(**gaps, **ends, span=scored["span"], width=scored["width"])
