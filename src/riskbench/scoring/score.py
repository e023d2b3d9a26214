"""The one score: a recommendation's *normalised regret*, and whether what was said of it is true.

The regret is 0 at the best known decision and 1 at the median random one. The best is the better of what a long
search found, and what any run did. A recommendation that breaks a limit is as bad as a random one.
"""

from collections.abc import Mapping, Sequence
from itertools import chain
from pathlib import Path

import numpy as np
import pandas as pd

from riskbench.benchmarks.truth import Row
from riskbench.paths import FIELD
from riskbench.running import store

KEYS = ["problem", "method", "seed"]
ROUNDING = 1e-9
LEAST_GAP = 1e-9  # in a logarithm
_SAID = ("interval_low", "interval_high", "regret_bound")


def load_scores(folder: str | Path, paths: Sequence[Path] | None = None) -> pd.DataFrame:
    """The runs of the suites in `folder`, scored. `paths` are the files of runs to take, in place of all.

    Returns:
        A row for each recommendation, with `problem`, `method`, `seed`, `total` (evaluations) and `regret`. Where
        a result said more, also `interval_holds` and `regret_holds`.

    Example:
        >>> runs = riskbench.load_scores(riskbench.CHECKOUT / "results/field")
        >>> runs.query("problem == 'airfoil' and method == 'optuna'")["seed"].nunique() >= 5
        True
    """
    paths = store.planned(Path(folder, "runs")) if paths is None else paths
    return score(store.runs_in(paths, Path(folder, "runs")), stored_references(folder))


def stored_references(*folders: str | Path) -> dict[str, Row]:
    """Those of the checkout's field suite, since some take minutes to find, and of these folders."""
    paths = [store.planned(Path(folder, "measurements", "truth")) for folder in (FIELD, *folders)]
    return {
        stored["specification"]["problem"]: stored["rows"][0] for stored in map(store.read, chain(*paths))
    }


def score(runs: pd.DataFrame, references: Mapping[str, Row]) -> pd.DataFrame:
    """`raw_regret` is against the reference alone, whatever the limits. `span` is the risk that a regret of 1 is."""
    ends = pd.DataFrame([references.get(problem, {}) for problem in runs["problem"]], runs.index)
    ends = ends.drop(columns="decision", errors="ignore")
    runs = runs.assign(**ends, **{name: runs.get(name, np.nan) for name in (*_SAID, "truly_feasible")})
    span = (runs["random"] - runs["best"]).mask(lambda span: span.abs() < ROUNDING, ROUNDING)
    raw = (runs["true_risk"] - runs["best"]) / span
    allowed = runs["truly_feasible"].ne(False)
    least = raw.where(allowed).groupby(runs["problem"]).transform("min").clip(upper=0).fillna(0)
    regret = (raw - least) / (1 - least)
    full_span = span.abs() * (1 - least)
    low, high, bound = (runs[name].astype(float) for name in _SAID)
    return runs.assign(
        keeps_limits=allowed,
        gap=raw * span.abs(),
        raw_regret=raw,
        regret=regret.where(allowed, 1.0),
        span=full_span,
        interval_holds=runs["true_risk"].between(low - ROUNDING, high + ROUNDING).where(low.notna()),
        regret_holds=(regret * full_span <= bound + ROUNDING).where(bound.notna()),
    )


def last_rows(runs: pd.DataFrame) -> pd.DataFrame:
    """The last recommendation of each of the `runs`.

    >>> len(curves.last_rows(runs.query("method == 'ei'")))
    30
    """
    keys = [*KEYS, "case"] if "case" in runs else KEYS
    order = "total" if "total" in runs else "evaluations"
    return runs.sort_values(order, kind="stable", na_position="first").groupby(keys).tail(1).sort_index()
