"""Timing our proposals beside stock BoTorch's. The things that a ratio compares are timed in one job."""

import cProfile
import pstats
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import torch

from riskbench import benchmarks
from riskbench.benchmarks.task import Row
from riskbench.measuring.snapshot import Snapshot
from riskbench.peers import stock_botorch
from riskbench.peers.baselines import Baseline, fit_paper_gp
from riskbench.peers.stock_steps import seeded
from riskbench.running.profiles import BUDGETS
from riskbench.running.trial import Clock
from riskbo import Scenarios, Settings

COUNT = 120
STAGES = {
    "fit": ("fit.py", "fit"),
    "the default model's fit": ("fitting.py", "model"),
    "incumbent and challengers": ("default.py", "contenders"),
    "their exact joint samples": ("estimator.py", "joint"),
    "scoring raw points": ("acquisition.py", "scan"),
    "inner problems": ("acquisition.py", "fix_inner"),
    "outer search, with its inner problems": ("time_scales.py", "two_time_scale"),
    "the risk kernel, in all of these": ("tail.py", "forward"),
    "gradients, in all of these": ("graph.py", "_engine_run_backward"),
}


def timed(function: Callable[[], Any], seed: int) -> tuple[Any, float]:
    clock = Clock()
    with seeded(seed), clock.running():
        result = function()
    return result, clock.seconds


def ei_seconds(snapshot: Snapshot, settings: Settings, repeats: int = 3) -> float:
    step = partial(
        stock_botorch.ei_step, torch.tensor(snapshot.inputs), torch.tensor(snapshot.losses), settings
    )
    return float(np.median([timed(step, repeat)[1] for repeat in range(repeats)]))


def baseline_seconds(problem: str, settings: Settings, seed: int) -> float:
    """A step of the paper's EI baseline, which has seen one risk for every several of the COUNT evaluations."""
    bench, cost = benchmarks.load(problem), BUDGETS[problem].step
    baseline, simulate = (
        Baseline(bench.problem, "ei", seed, cost, settings, stock=True),
        bench.simulator(seed),
    )
    for x in bench.problem.space.sample(COUNT // cost, np.random.default_rng(seed), even=False):
        baseline.observe(x, simulate)
    return float(
        np.median([timed(lambda: (baseline.fit_and_recommend(), baseline.ask()), i)[1] for i in range(3)])
    )


def contenders(settings: Settings, defaults: Settings) -> dict[str, tuple[str, Settings]]:
    return {
        "rhokg": ("rhokg", settings),
        "rhokg-apx": ("rhokg-apx", settings),
        "default": ("auto", defaults),
    }


def steps(problem: str, settings: Settings, defaults: Settings, seed: int) -> list[Row]:
    """Our proposals in EI steps, on the problem as it is; and, from a second run, the share of each stage."""
    snapshot, rows = Snapshot(benchmarks.load(problem), COUNT, seed), []
    unit, baseline = ei_seconds(snapshot, settings), baseline_seconds(problem, settings, seed)
    for name, arguments in contenders(settings, defaults).items():
        seconds = snapshot.propose(*arguments)[1]
        row = {"method": name, "seconds": seconds, "ei_seconds": unit, "ei_steps": seconds / unit}
        row |= {"baseline_seconds": baseline, "baseline_steps": seconds / baseline}
        rows.append(row | _stages(snapshot, *arguments))
    return rows


def against_stock_rhokg(problem: str, settings: Settings, seed: int) -> list[Row]:
    snapshot, w = _equally_weighted(problem, settings, seed)
    data = torch.tensor(snapshot.inputs), torch.tensor(snapshot.losses)
    theirs, their_seconds = timed(
        partial(stock_botorch.stock_rhokg, *data, w, snapshot.problem.risk.alpha, settings), seed
    )
    ours, our_seconds = snapshot.propose("rhokg", settings)
    theirs = snapshot.problem.to_unit([snapshot.problem.from_unit(theirs)])[0]  # onto the nearest scenario
    our_score, their_score = snapshot.score("rhokg", settings, [ours, theirs])
    return [
        {"ours": our_seconds, "theirs": their_seconds, "our_score": our_score, "their_score": their_score}
    ]


def against_fantasize(problem: str, settings: Settings, seed: int) -> list[Row]:
    """Seconds for one value of rhoKG-apx. `fantasize` gets the fastest of several batch sizes."""
    snapshot, w = _equally_weighted(problem, settings, seed)
    points = torch.from_numpy(
        snapshot.problem.sample(2 * settings.raw_points, np.random.default_rng([seed, 3]))
    )
    with seeded(seed):
        model = fit_paper_gp(torch.tensor(snapshot.inputs), -torch.tensor(snapshot.losses))
        slow = stock_botorch.FantasizeApx(model, w, snapshot.problem.risk.alpha, settings)
    theirs = min(timed(partial(slow, points[:size]), seed)[1] / size for size in (1, 1, 2, 4))
    fast = snapshot.acquisition("rhokg-apx", settings).forward
    fast(points[:8, None])
    return [{"ours": timed(partial(fast, points[:, None]), seed)[1] / len(points), "theirs": theirs}]


def _equally_weighted(problem: str, settings: Settings, seed: int) -> tuple[Snapshot, torch.Tensor]:
    """BoTorch's CVaR takes no weights."""
    bench = benchmarks.load(problem)
    environment = bench.problem.environment
    if isinstance(environment, Scenarios):
        environment = Scenarios(environment.to_frame())
    snapshot = Snapshot(replace(bench, problem=replace(bench.problem, environment=environment)), COUNT, seed)
    w, _ = environment.represent(settings.num_environment, np.random.default_rng([seed, 4]))
    return snapshot, torch.from_numpy(w)


def _stages(snapshot: Snapshot, method: str, settings: Settings) -> Row:
    profiler = cProfile.Profile()
    profiler.runcall(snapshot.optimizer(method, settings).ask)
    entries = pstats.Stats(profiler).stats  # type: ignore[attr-defined]

    def seconds(file: str, function: str) -> float:
        return sum(
            entry[3] for (path, _, name), entry in entries.items() if name == function and path.endswith(file)
        )

    return {stage: seconds(*place) / seconds("optimizer.py", "ask") for stage, place in STAGES.items()}
