"""The runs of several methods from the same start, as paired ratios and as a figure."""

from dataclasses import dataclass
from itertools import product

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy import stats

from riskbench import figures
from riskbench.scoring.score import last_rows

LEAST_REGRET = 1e-6  # in a logarithm. A regret of 0 only says that a run found the best known decision.


@dataclass(frozen=True, eq=False)
class Comparison:
    """What `compare` returns.

    Attributes:
        runs: a row for each recommendation: `problem`, `method`, `seed`, `evaluations` after the initial design,
            the normalised `regret`, the `true_risk`, the method's `seconds`, and the decision. The regret is 0
            at the best known decision, and 1 at the median random one.
        against: the methods that the others are set against.

    Example:
        >>> comparison.runs.groupby("method")["evaluations"].max().to_dict()
        {'mine': 2, 'rhokg': 2}
    """

    runs: pd.DataFrame
    against: tuple[str, ...]

    def table(self, floor: float = LEAST_REGRET) -> pd.DataFrame:
        """Each method's last regret over that of each one it is set against, paired by seed. Under 1 is better.

        `regret` and `their regret` are medians.
        `ratio` is the geometric mean over seeds, and `low` and `high` its 95% interval, by Student's t. The
        problem "all" has the mean over problems for each seed. A regret under `floor` counts as that; the league
        takes 0.01.

        >>> comparison.table().columns.tolist()
        ['regret', 'their regret', 'ratio', 'low', 'high', 'wins', 'seeds']
        """
        last = last_rows(self.runs).pivot(index=["problem", "seed"], columns="method", values="regret")
        logs = np.log(last.clip(floor))
        groups = {problem: logs.loc[problem] for problem in self.runs["problem"].unique()}
        if len(groups) > 1:
            groups["all"] = logs.groupby("seed").mean()
        methods = list(self.runs["method"].unique())
        against = self.against or methods[-1:]
        pairs = list(product([name for name in methods if name not in against] or methods, against))
        rows = {(name, a, b): _paired(group[a], group[b]) for name, group in groups.items() for a, b in pairs}
        return pd.DataFrame.from_dict(rows, "index").rename_axis(["problem", "method", "against"])

    def plot(self, as_paper: bool = False) -> Figure:
        """A panel for each problem: each method's mean log regret, in a band of one standard error.

        With `as_paper`, the axes are those of Figure 2: the log gap, or in an application the true risk.

        >>> comparison.plot().axes[0].get_ylabel()
        'normalised regret (%)'
        """
        runs = self.runs
        if not as_paper:
            runs = runs.assign(gap=100 * runs["regret"].clip(LEAST_REGRET))
        figure = figures.convergence(runs, list(runs["method"].unique()), gaps=not as_paper)
        for ax in [] if as_paper else figure.axes[: runs["problem"].nunique()]:
            ax.set_ylabel("normalised regret (%)")
            ax.yaxis.set_major_formatter(lambda power, _: f"{10**power:.3g}")
        plt.close(figure)  # a notebook shows what is returned, and would otherwise show it twice
        return figure


def _paired(ours: pd.Series, theirs: pd.Series) -> dict[str, float]:
    """From the logarithms of two methods' regrets, with a row for each seed."""
    differences = ours - theirs
    mean = differences.mean()
    reach = stats.t.ppf(0.975, len(ours) - 1) * differences.sem()
    return {
        "regret": np.exp(ours).median(),
        "their regret": np.exp(theirs).median(),
        "ratio": np.exp(mean),
        "low": np.exp(mean - reach),
        "high": np.exp(mean + reach),
        "wins": int((differences < 0).sum()),
        "seeds": len(ours),
    }
