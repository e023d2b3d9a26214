"""`riskbo.experiments.judging.verdicts`. The tests of the claims now stand in the sixth summary notebook."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd

from riskbench import benchmarks
from riskbench.running.paper import NESTED, TIMED_PROBLEMS, usual_seeds
from riskbench.running.profiles import BASELINES, PROFILES
from riskbench.running.store import load_measurements, planned_runs, with_quiet_times
from riskbench.scoring.claims import LEAST_SEEDS as LEAST_SEEDS
from riskbench.scoring.claims import RESAMPLES as RESAMPLES
from riskbench.scoring.claims import Claim
from riskbench.scoring.curves import (
    arrival,
    best_baseline,
    break_even,
    by_seed,
    losses_and_seconds,
    matching,
    scored,
    shares_to_match,
)
from riskbench.style import LABELS

in_brief = Claim.counts
ALGORITHMS = ("rhokg", "rhokg-apx")
NEARLY = 0.95  # of a proposal's value
AS_GOOD = 2.0  # times the gap at the end of a run
_COMPETITIVE = "6.4", 'Although it evaluates at random, ρ-random is "highly competitive" with the baselines.'
_NO_LOSS = "5.3", "Solving the inner problems only now and then does not make either algorithm perform worse."
# For each of our tests: the section of the paper, and its claim in our words.
CLAIMS = {
    "Matches the best baseline with under half its evaluations": (
        "6.4",
        "On every problem, ρKG and ρKG-apx do as well as any baseline with under half as many evaluations.",
    ),
    "ρ-random beats random": ("6.4", "ρ-random is clearly better than the random baseline."),
    "ρ-random keeps up with a typical baseline": _COMPETITIVE,
    "ρ-random rivals every baseline": _COMPETITIVE,
    "The approximation resembles ρKG": ("5.4", "The map of ρKG-apx looks much like that of ρKG."),
    "Two time scales save time": (
        "5.3",
        "Solving the inner problems only now and then saves much computing.",
    ),
    "Two time scales lose nothing": _NO_LOSS,
    "Two time scales keep a proposal's value": _NO_LOSS,
    "The gradient is consistent": ("5.1", "The gradient's estimate tends to the truth as K, L and M grow."),
    "Choosing w matters": (
        "1",
        "Choosing the environment of each evaluation, and not only the decision, pays.",
    ),
    "Saves time at a few minutes an evaluation": (
        "6.4",
        "Once an evaluation takes a few minutes, the algorithms finish sooner than the baselines.",
    ),
}


def verdicts(folder: str | Path) -> pd.DataFrame:
    """From the runs that the tests were designed for: no reader's variation, and no seed beyond the paper profile's."""
    runs = with_quiet_times(planned_runs(folder), folder)
    seeds = [usual_seeds(p, PROFILES["paper"], m) for p, m in zip(runs["problem"], runs["method"])]
    runs = scored(runs[runs["problem"].isin(benchmarks.PAPER) & (runs["seed"] < seeds)])
    claims = [*_efficiency(runs), *_rho_random(runs), *_parts(folder), *_time_scales(folder)]
    claims += [*_whole_runs(runs), *_choosing_w(runs), *_time(runs)]
    claims.sort(key=lambda claim: list(CLAIMS).index(claim.claim))
    table = pd.DataFrame([claim.judge() for claim in claims])
    return table.join(pd.DataFrame(CLAIMS, ["section", "paper"]).T, "claim")


def _measured(folder: str | Path, name: str) -> pd.DataFrame:
    table = load_measurements(folder, name)
    return table[table["seed"] < PROFILES["paper"].extra_seeds]


def _final(losses: pd.DataFrame) -> float:
    return losses.to_numpy()[:, -1].mean()


def _case(problem: str, method: str = "") -> str:
    return benchmarks.load(problem).title + (f": {LABELS[method]}" if method else "")


def _efficiency(runs: pd.DataFrame) -> Iterator[Claim]:
    def share(problem: str, ours: pd.DataFrame, *baselines: pd.DataFrame) -> float:
        return arrival(ours, matching(problem, min(map(_final, baselines)))) / baselines[0].columns[-1]

    claim, measure = "Matches the best baseline with under half its evaluations", "share of its budget"
    for (problem, method), counted in shares_to_match(runs, ALGORITHMS)["share with the design"].items():
        tables = [by_seed(runs, problem, name) for name in (method, *BASELINES)]
        short = tables[0].columns[-1] < tables[1].columns[-1] / 2
        figure = partial(share, problem)
        yield Claim(claim, _case(problem, method), measure, "under", 0.5, figure, tables, short, counted)


def _lead(ours: pd.DataFrame, rival: pd.DataFrame) -> float:
    return _final(rival) - _final(ours)


def _rho_random(runs: pd.DataFrame) -> Iterator[Claim]:
    """Being "highly competitive" has two readings here: a mild one over the whole run, and a strict one at its end."""

    def beats(problem: str, ours: pd.DataFrame, rival: pd.DataFrame) -> float:
        return _final(rival) - matching(problem, _final(ours))

    def matches(problem: str, ours: pd.DataFrame, *rivals: pd.DataFrame) -> float:
        return matching(problem, min(map(_final, rivals))) - _final(ours)

    def keeps_up(problem: str, ours: pd.DataFrame, *rivals: pd.DataFrame) -> float:
        typical = np.median([rival.to_numpy().mean() for rival in rivals])
        return matching(problem, typical) - ours.to_numpy().mean()

    guided = [method for method in BASELINES if method != "random"]
    claims: list[tuple[str, str, Callable[..., float], Sequence[str]]] = [
        ("beats random", "lead in final score, less the margin", beats, ["random"]),
        (
            "keeps up with a typical baseline",
            "lead in mean score during the run over the median of EI, KG, UCB and MES, plus the margin",
            keeps_up,
            guided,
        ),
        ("rivals every baseline", "lead in final score over the best, plus the margin", matches, BASELINES),
    ]
    for (claim, measure, lead, methods), problem in product(claims, benchmarks.PAPER):
        tables, figure = [by_seed(runs, problem, m) for m in ("rho-random", *methods)], partial(lead, problem)
        yield Claim(f"{LABELS['rho-random']} {claim}", _case(problem), measure, "over", 0, figure, tables)


def _choosing_w(runs: pd.DataFrame) -> Iterator[Claim]:
    for problem in runs[runs["method"] == "random-w"]["problem"].unique():
        tables = [by_seed(runs, problem, method) for method in ("rhokg-apx", "random-w")]
        yield Claim("Choosing w matters", _case(problem), "lead in final score", "over", 0, _lead, tables)


def _whole_runs(runs: pd.DataFrame) -> Iterator[Claim]:
    def ratio(ours: pd.DataFrame, nested: pd.DataFrame) -> float:
        return 10 ** (_final(ours) - _final(nested))

    claim, measure = "Two time scales lose nothing", "gap at the end of a run, T = 10 over T = 1"
    for problem, (nested, method) in product(TIMED_PROBLEMS, NESTED.items()):
        tables = [by_seed(runs, problem, name) for name in (method, nested)]
        if len(shared := tables[0].columns.intersection(tables[1].columns)):
            tables = [table[shared] for table in tables]
            yield Claim(claim, _case(problem, method), measure, "under", AS_GOOD, ratio, tables)


def _time_scales(folder: str | Path) -> Iterator[Claim]:
    def ratio(table: pd.DataFrame) -> float:
        return table[10].sum() / table[1].sum()

    for (problem, method), rows in _measured(folder, "time-scales").groupby(["problem", "method"]):
        table, case = rows.pivot(index="seed", columns="period"), _case(problem, method)
        measure = "of one proposal, T = 10 over T = 1"
        yield Claim(
            "Two time scales save time", case, f"time {measure}", "under", 1, ratio, [table["seconds"]]
        )
        yield Claim(
            "Two time scales keep a proposal's value",
            case,
            f"value {measure}",
            "over",
            NEARLY,
            ratio,
            [table["score"]],
        )


def _parts(folder: str | Path) -> Iterator[Claim]:
    alike = _measured(folder, "resemblance")[["correlation"]]
    yield Claim(
        "The approximation resembles ρKG",
        "Figure 1's problem",
        "rank correlation",
        "over",
        0.8,
        _final,
        [alike],
    )

    errors = _measured(folder, "gradient").query("growing == 'KLM' and sampling == 'qMC'")
    errors = np.log(errors.pivot(index="seed", columns="size", values="error"))

    def slope(table: pd.DataFrame) -> float:
        return np.polyfit(np.log(table.columns), table.mean(), 1)[0]

    yield Claim(
        "The gradient is consistent",
        "K = L = M",
        "power of the size in the error",
        "under",
        -0.25,
        slope,
        [errors],
    )


def _time(runs: pd.DataFrame) -> Iterator[Claim]:
    """The paper claims this of two problems. Only the losses are resampled: the few timed seeds stay as they are."""

    def minutes(problem: str, seconds: Sequence[pd.DataFrame], *losses: pd.DataFrame) -> float:
        ours, theirs = zip(losses, seconds)
        return break_even(ours, theirs, problem) / 60

    claim, measure = "Saves time at a few minutes an evaluation", "break-even cost in minutes"
    for problem, method in product(TIMED_PROBLEMS, ALGORITHMS):
        losses, seconds = zip(
            *(losses_and_seconds(runs, problem, m) for m in (method, best_baseline(runs, problem)))
        )
        short = losses[0].columns[-1] < arrival(losses[1], matching(problem, _final(losses[1])))
        figure = partial(minutes, problem, seconds)
        yield Claim(claim, _case(problem, method), measure, "under", 3, figure, losses, censored=short)
