"""The measured figures that the README and the manual quote, computed from the stored results.

A page holds one as <!--name-->figure<!--/-->, where the name is a method of `Facts`. `make figures` writes them
all again, and a test fails if any is out of date.
"""

import re
from collections.abc import Iterator, Sequence
from functools import cached_property
from pathlib import Path

import pandas as pd

from riskbench.benchmarks import GENERATED, field, names
from riskbench.drawing import style
from riskbench.drawing.report import BENCHMARK, FIELD
from riskbench.measuring import demands
from riskbench.paths import CHECKOUT
from riskbench.peers.baselines import BASELINES
from riskbench.running import store
from riskbench.scoring import curves, verdicts
from riskbench.scoring.score import FLOOR, KEYS, WRONG, geometric_mean, last_rows, load_scores, trust
from riskbo.support.durable import write_atomically

PAPER = CHECKOUT / "results" / "paper"
_QUOTED = re.compile(r"<!--(\w+)-->.*?<!--/-->", re.DOTALL)
PEERS = ["default", "botorch", "botorch-kg", "optuna-short-start", "optuna", "space-filling"]
REPORTED_SEEDS = 100  # those from here on were tuned on
NEAR = 0.01  # of the least cost: a safe design so near has arrived
NEGLIGIBLE = 1e-6  # plain sampling cannot tell a smaller chance from none
# Each feature's problems, our method and the usual one, and the measure with its column and its format.
_PROJECTS = {
    "whole-table": (
        names("whole tables"),
        "default",
        "gp-on-the-risk",
        "normalised regret after 40 calls",
        "raw_regret",
    ),
    "frontier": (
        names("frontiers"),
        "default",
        "separate-studies",
        "share of the true hypervolume after 80",
        "true_risk",
    ),
    "observed": (["coating"], "default", "random-experiments", "normalised regret after 50", "raw_regret"),
    "amended": (["coating-in-a-chamber"], "amended", "default", "new evaluations to a regret of 5%", "total"),
}
_FORMATS = {"raw_regret": "{:.2%}", "true_risk": "{:.1%}", "total": "{:.0f}"}
_TIMED = {"branin-williams-cvar": "Branin-Williams", "f6": "f6"}


def refreshed_pages() -> Iterator[tuple[Path, str]]:
    """Each page, and its text with the figures as they now are."""
    facts = Facts()

    def quoted(match: re.Match) -> str:
        fact = getattr(facts, match[1])()
        return f"<!--{match[1]}-->{fact if isinstance(fact, str) else _markdown(fact)}<!--/-->"

    for page in (CHECKOUT / "README.md", *sorted(CHECKOUT.glob("docs/*.md"))):
        yield page, _QUOTED.sub(quoted, page.read_text(encoding="utf-8"))


def refresh_pages() -> None:
    for page, text in refreshed_pages():
        write_atomically(page, text)


class Facts:
    """The numbers that the manual quotes. Each method gives a phrase, or a table that is ready to be shown.

    Attributes:
        runs: the stored runs of `make field`, scored, with no regret under 1%.

    Example:
        >>> riskbench.Facts().set_aside().columns[0]
        'normalised regret'
    """

    def __init__(self) -> None:
        runs = load_scores(CHECKOUT / FIELD)
        self.runs = runs.assign(regret=runs["regret"].clip(lower=FLOOR))

    def core_hours(self) -> str:
        return f"{store.core_hours(PAPER):.0f}"

    def shares(self) -> pd.DataFrame:
        rows = self._verdicts.dropna(subset="with_design")
        cells = [
            f"{share:.0%} ({counted:.0%})" for share, counted in zip(rows["figure"], rows["with_design"])
        ]
        cases = pd.MultiIndex.from_tuples([tuple(case.split(": ")) for case in rows["case"]])
        return pd.Series(cells, cases).unstack(sort=False)

    def verdict_counts(self) -> pd.DataFrame:
        return verdicts.in_brief(self._verdicts).replace(0, "")

    def portfolio_lead(self) -> str:
        runs = store.runs_in(store.planned(PAPER / "runs" / "portfolio"), PAPER)
        table = curves.real_and_surrogate(runs, store.load_measurements(PAPER, "real-backtests"))
        lead = table.loc["rhokg"] - table.loc[list(BASELINES)].max()
        return (
            "{surrogate:.1f} points of return on the surrogate, and by {real:z.1f} on real back-tests".format(
                **lead
            )
        )

    def set_aside(self) -> pd.DataFrame:
        regret = geometric_mean(self._medians(field.SET_ASIDE)).dropna()
        bad = (self._ends(field.SET_ASIDE).set_index("method")["regret"] > WRONG).groupby("method")
        columns = {
            "normalised regret": regret.map("{:.1%}".format),
            "seeds": bad.size() // len(field.SET_ASIDE),
            f"runs that end over {WRONG:.0%}": bad.sum().astype(str) + " of " + bad.size().astype(str),
        }
        return pd.DataFrame(columns).loc[regret.index].rename(style.LABELS)

    def by_simulator(self) -> pd.DataFrame:
        groups = {"tuned on": field.TUNED_ON, "set aside": field.SET_ASIDE, "all nine": field.NAMES}
        ours = self._ends(field.NAMES, "default")
        bad = (ours["regret"] > WRONG).groupby(ours["problem"]).sum().astype(object)
        table = _with_means(self._medians(field.NAMES), groups).assign(
            **{f"our runs over {WRONG:.0%}, of 10": bad}
        )
        return table.fillna("").rename({name: f"{name}, set aside" for name in field.SET_ASIDE})

    def formulas(self) -> pd.DataFrame:
        shown = [("default", 40), ("default", 80), ("botorch-composite", 80), ("second-release", 80)]
        table = self.runs.pivot_table("regret", "problem", ["method", "total"], "median").loc[
            list(field.COMPOSITE), shown
        ]
        table.columns = [f"{style.LABELS[method]}, after {total}" for method, total in shown]
        groups = {
            "tuned on": field.COMPOSITE_TUNED_ON,
            "set aside": field.COMPOSITE_SET_ASIDE,
            "all five": field.COMPOSITE,
        }
        return _with_means(table, groups).rename(
            {name: f"{name}, set aside" for name in field.COMPOSITE_SET_ASIDE}
        )

    def calibration(self) -> pd.DataFrame:
        traits = self._calibration.groupby("trait").apply(trust).iloc[:, :5]
        worst = pd.concat([traits.iloc[:, :3].idxmin(), traits.iloc[:, 3:].idxmax()])
        columns = {
            f"all {len(self._calibration)} problems": trust(self._calibration)[worst.index].map(
                "{:.1%}".format
            ),
            "the worst trait": [
                f"{traits.loc[trait, name]:.1%}, {trait}" if traits[name].nunique() > 1 else ""
                for name, trait in worst.items()
            ],
        }
        return pd.DataFrame(columns)

    def calibration_by_trait(self) -> pd.DataFrame:
        table = self._calibration.groupby("trait").apply(trust)
        table.loc[f"all {len(self._calibration)}"] = trust(self._calibration)
        return _percent(table)

    def trust(self) -> pd.DataFrame:
        runs = self._ends(field.NAMES, "default")
        held = runs[["interval_holds", "regret_holds", "confirmation_holds"]].sum().astype(int)
        return (
            (held.astype(str) + f" of {len(runs)}")
            .rename(lambda name: name.replace("_", " "))
            .to_frame("runs")
        )

    def stopping(self) -> pd.DataFrame:
        table = self.runs.query("method == 'stopping'").groupby("problem")[["total", "settled"]].median()
        return table.rename(columns={"total": "stopped", "settled": "arrived"}).rename_axis(None)

    def limits(self) -> pd.DataFrame:
        runs = self._ends(names("limits", "choices", "far tail"), "default").groupby("problem")
        columns = {
            "median normalised regret": runs["regret"].median().map("{:.1%}".format),
            "runs": runs.size(),
            "marked feasible": runs["feasible"].sum(),
            "truly feasible": runs["keeps_limits"].sum(),
        }
        return pd.DataFrame(columns).rename_axis(None)

    def designs(self) -> pd.DataFrame:
        last = self._ends(names("designs"), "default")
        runs = last.assign(held=last.apply(_chances_held, axis=1)).groupby("problem")
        columns = {
            "runs": runs.size(),
            "evaluations": runs["total"].max().astype(int),
            "median distance from the best (%)": (100 * runs["raw_regret"].median()).round(2),
            "safe": runs["keeps_limits"].sum(),
            "intervals hold": runs["held"].sum(),
        }
        return pd.DataFrame(columns).astype(object).rename(_design).rename_axis(None)

    def arrivals(self) -> pd.DataFrame:
        """The median evaluations until a safe design near the least cost. A run that never is counts with all."""
        runs = self.runs[self.runs["problem"].isin(names("designs")) & self.runs["truly_feasible"].notna()]
        runs = runs.assign(first=runs["total"].where(runs["keeps_limits"] & (runs["raw_regret"] <= NEAR)))
        each = runs.groupby(KEYS).agg(first=("first", "min"), last=("total", "max"))
        calls = each["first"].fillna(each["last"]).groupby(KEYS[:2]).median().unstack()
        shares = each["first"].notna().groupby(KEYS[:2]).mean().unstack()
        table = calls.map("{:,.0f}".format) + shares.map(" ({:.0%})".format)
        table.loc["geometric mean"] = geometric_mean(calls).map("{:,.0f}".format)
        shown = {"default": "default", "tolerances-by-hand": "tolerances by hand", "openturns": "OpenTURNS"}
        return table[list(shown)].rename(index=_design, columns=shown).rename_axis(index=None, columns=None)

    def projects(self) -> pd.DataFrame:
        rows = {}
        for feature, (problems, ours, usual, measure, column) in _PROJECTS.items():
            for problem, runs in self._ends(problems).groupby("problem"):
                medians = runs.groupby("method")[column].median()[[ours, usual]].map(_FORMATS[column].format)
                peer = "a fresh study" if usual == "default" else style.LABELS[usual]
                rows[f"{feature}: {problem}"] = measure, *medians, peer
        return pd.DataFrame(rows, ["measure", "ours", "the usual way", "which is"]).T

    def speed(self) -> pd.DataFrame:
        steps = _timings("steps").pivot_table("ei_steps", "method", "problem", "median")
        table = steps.rename(lambda method: f"A proposal of {style.LABELS[method]}, in EI steps").map(
            "{:.1f}".format
        )
        jobs = {
            "stock-rhokg": "A proposal of ρKG, times faster than BoTorch's knowledge gradient",
            "fantasize": "A value of ρKG-apx, times faster than by `fantasize`",
        }
        for kind, label in jobs.items():
            ratios = _timings(kind).eval("ratio = theirs / ours").groupby("problem")["ratio"].median()
            table.loc[label] = ratios.map(lambda ratio: f"{float(f'{ratio:.2g}'):,.0f}")
        return table.rename(columns=_TIMED)

    def demands(self) -> pd.DataFrame:
        return demands.ratios(_timings("demands")).map("{:.1f}".format).to_frame("times as long")

    def first_minute(self) -> str:
        warm, cold = (
            _timings(kind).groupby("seed")["seconds"].sum().median()
            for kind in ("first-minute", "first-call")
        )
        return f"{cold:.0f} seconds the first time, and {warm:.0f} afterwards"

    def sizes(self) -> pd.DataFrame:
        cases = {
            "n=120": "The base case",
            "n=1500": "1,500 observations",
            "d=20": "20 inputs",
            "L=400": "400 environment points",
        }
        table = _costs("growth", "change", "method").loc[list(cases)]
        return table[["default", "rhokg-apx", "rhokg"]].rename(index=cases, columns=style.LABELS)

    def reading(self) -> pd.DataFrame:
        return _costs("reading", "megabytes", "reader").rename(lambda size: f"{size} MB")

    @cached_property
    def _verdicts(self) -> pd.DataFrame:
        return pd.read_csv(PAPER / "verdicts.csv")

    @cached_property
    def _calibration(self) -> pd.DataFrame:
        return self.runs[self.runs["problem"].str.startswith(GENERATED) & (self.runs["method"] == "default")]

    def _ends(self, problems: Sequence[str], method: str | None = None) -> pd.DataFrame:
        runs = self.runs[self.runs["problem"].isin(problems) & (self.runs["seed"] < REPORTED_SEEDS)]
        return last_rows(runs[runs["method"] == method] if method else runs)

    def _medians(self, problems: Sequence[str]) -> pd.DataFrame:
        return (
            self._ends(problems)
            .pivot_table("regret", "problem", "method", "median")
            .reindex(index=problems, columns=PEERS)
        )


def _with_means(medians: pd.DataFrame, groups: dict[str, tuple[str, ...]]) -> pd.DataFrame:
    means = {name: geometric_mean(medians.loc[list(group)]) for name, group in groups.items()}
    return _percent(pd.concat([medians, pd.DataFrame(means).T]))


def _chances_held(run: pd.Series) -> bool:
    """Whether the interval of each limit's chance holds; or of the yield, where there are no limits."""
    if not isinstance(run["true_limits"], list):
        return run["interval_holds"]
    pairs = zip(run["true_limits"], run["limit_intervals"])
    return all(low <= chance <= high or max(high, chance) < NEGLIGIBLE for chance, (low, high) in pairs)


def _design(problem: str) -> str:
    return problem.removeprefix("design-")


def _timings(kind: str) -> pd.DataFrame:
    return store.load_measurements(CHECKOUT / BENCHMARK, kind)


def _costs(kind: str, rows: str, columns: str) -> pd.DataFrame:
    runs = _timings(kind)
    runs["cell"] = [
        f"{seconds:.1f} s, {size:.1f} GB" for seconds, size in zip(runs["seconds"], runs["gigabytes"])
    ]
    return runs.pivot(index=rows, columns=columns, values="cell")


def _percent(table: pd.DataFrame) -> pd.DataFrame:
    shown = (100 * table).map("{:.1f}".format, na_action="ignore").astype(object).fillna("")
    return shown.rename(columns=style.LABELS).rename_axis(index=None, columns=None)


def _markdown(table: pd.DataFrame) -> str:
    rows = [["", *table.columns], ["---"] * (1 + table.shape[1]), *table.itertuples()]
    return "\n\n" + "".join(f"| {' | '.join(map(str, row))} |\n" for row in rows) + "\n"
