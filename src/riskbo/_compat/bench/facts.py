"""`riskbo.experiments.drawing.facts`: the numbers that the notebooks now quote themselves."""

from functools import cached_property

import pandas as pd

from riskbench import style
from riskbench.drawing.report import BENCHMARK
from riskbench.paths import CHECKOUT
from riskbench.running import store
from riskbench.running.profiles import BASELINES
from riskbo._compat.bench import calibration_scores, measuring, reliability_scores, single_uses, verdicts
from riskbo._compat.bench import field_groups as field
from riskbo._compat.bench.field_scores import BAD, METHODS, Scores

PAPER = CHECKOUT / "results" / "paper"
_TIMED = {"branin-williams-cvar": "Branin-Williams", "f6": "f6"}


class Facts:
    """Each method gives a phrase, or a table that is ready to be shown."""

    def __init__(self) -> None:
        self.scores = Scores(CHECKOUT / "results" / "field")

    def core_hours(self) -> str:
        return f"{single_uses.core_hours(PAPER):.0f}"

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
        table = single_uses.real_and_surrogate(runs, store.load_measurements(PAPER, "real-backtests"))
        lead = table.loc["rhokg"] - table.loc[list(BASELINES)].max()
        return (
            "{surrogate:.1f} points of return on the surrogate, and by {real:z.1f} on real back-tests".format(
                **lead
            )
        )

    def set_aside(self) -> pd.DataFrame:
        regret = self.scores.overall().loc["set aside", METHODS].dropna()
        runs = self.scores.bad_runs(field.SET_ASIDE).loc[regret.index]
        columns = {
            "normalised regret": regret.map("{:.1%}".format),
            "seeds": runs["runs"] // len(field.SET_ASIDE),
            f"runs that end over {BAD:.0%}": [f"{bad} of {count}" for count, bad in runs.to_numpy()],
        }
        return pd.DataFrame(columns).rename(style.LABELS)

    def by_simulator(self) -> pd.DataFrame:
        table = pd.concat([self.scores.medians(field.NAMES, METHODS), self.scores.overall()[METHODS]])
        bad = {name: self.scores.bad_runs((name,)).loc["default", "bad"] for name in field.NAMES}
        shown = _percent(table).assign(**{f"our runs over {BAD:.0%}, of 10": pd.Series(bad, dtype=object)})
        return shown.fillna("").rename({name: f"{name}, set aside" for name in field.SET_ASIDE})

    def formulas(self) -> pd.DataFrame:
        groups = {"tuned on": field.COMPOSITE_TUNED_ON, "set aside": field.COMPOSITE_SET_ASIDE}
        table = self.scores.search_medians(groups | {"all five": field.COMPOSITE})
        shown = [("default", 40), ("default", 80), ("botorch-composite", 80), ("second-release", 80)]
        table = table[shown].set_axis(
            [f"{style.LABELS[method]}, after {total}" for method, total in shown], axis=1
        )
        return _percent(table).rename({name: f"{name}, set aside" for name in field.COMPOSITE_SET_ASIDE})

    def calibration(self) -> pd.DataFrame:
        traits = calibration_scores.by_trait(self._calibration).iloc[:, :5]
        worst = pd.concat([traits.iloc[:, :3].idxmin(), traits.iloc[:, 3:].idxmax()])
        columns = {
            f"all {len(self._calibration)} problems": calibration_scores.summary(self._calibration)[
                worst.index
            ].map("{:.1%}".format),
            "the worst trait": [
                f"{traits.loc[trait, name]:.1%}, {trait}" if traits[name].nunique() > 1 else ""
                for name, trait in worst.items()
            ],
        }
        return pd.DataFrame(columns)

    def calibration_by_trait(self) -> pd.DataFrame:
        table = calibration_scores.by_trait(self._calibration)
        table.loc[f"all {len(self._calibration)}"] = calibration_scores.summary(self._calibration)
        return _percent(table)

    def trust(self) -> pd.DataFrame:
        runs = self.scores.trust().iloc[:, :3]
        return (runs.sum().astype(str) + f" of {len(runs)}").to_frame("runs")

    def stopping(self) -> pd.DataFrame:
        table = self.scores.stopping().groupby("problem")[["total", "arrived"]].median()
        return table.rename(columns={"total": "stopped"}).rename_axis(None)

    def limits(self) -> pd.DataFrame:
        runs = self.scores.stated().query("method == 'stated'").groupby("problem")
        columns = {
            "median normalised regret": runs["gap"].median().map("{:.1%}".format),
            "runs": runs.size(),
            "marked feasible": runs["marked"].sum(),
            "truly feasible": runs["feasible"].sum(),
        }
        return pd.DataFrame(columns).rename_axis(None)

    def designs(self) -> pd.DataFrame:
        table = reliability_scores.answers(self.scores.folder).round(2)
        return table.astype(object).rename_axis(None)

    def arrivals(self) -> pd.DataFrame:
        table = reliability_scores.arrivals(self.scores.folder)
        columns = {
            name: table[name].map("{:,.0f}".format)
            + table[f"{name}, share that arrived"].map(" ({:.0%})".format, na_action="ignore").fillna("")
            for name in reliability_scores.KINDS
        }
        return pd.DataFrame(columns).rename_axis(None)

    def projects(self) -> pd.DataFrame:
        measures = {
            "whole-table": (
                "normalised regret after 40 calls",
                "BoTorch's GP on the computed risk",
                "{:.2%}",
            ),
            "frontier": (
                "share of the true hypervolume after 80",
                "five studies of 40 with limits",
                "{:.1%}",
            ),
            "observed": ("normalised regret after 50", "random experiments", "{:.2%}"),
            "amended": ("new evaluations to a regret of 5%", "a fresh study", "{:.0f}"),
        }
        rows = {}
        for kind, (measure, peer, form) in measures.items():
            runs = store.load_measurements(self.scores.folder, kind)
            for problem, own in runs.groupby(runs.get("problem", pd.Series("coating", runs.index))):
                rows[f"{kind}: {problem}"] = measure, *own[["ours", "peer"]].median().map(form.format), peer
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
        return measuring.ratios(_timings("demands")).map("{:.1f}".format).to_frame("times as long")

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
        runs = store.load_measurements(self.scores.folder, "calibration")
        return calibration_scores.judge(runs.query("method == 'default'"))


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
