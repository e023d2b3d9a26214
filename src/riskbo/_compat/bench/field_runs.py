"""`riskbo.experiments.running.field_runs`."""

import json
import subprocess
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

import riskbo as rb
from riskbench import benchmarks
from riskbench.benchmarks.far_tail import FAR_TAIL as FAR_TAIL
from riskbench.benchmarks.stated import CHOICES as CHOICES
from riskbench.benchmarks.stated import LIMITED as LIMITED
from riskbench.benchmarks.task import Row
from riskbench.paths import CHECKOUT
from riskbo._compat.bench.adapting import rows_of
from riskbo._compat.bench.released import RELEASE

CHECKPOINTS = (20, 40, 60, 80)
FORMULAS = (*benchmarks.PAPER, *benchmarks.TUNING)
SMOOTH = ("branin-williams-cvar", "f6", "heavy-tails", "no-noise")
# BoTorch's runs take over ten times as long as ours, so they are made where the comparison counts. The knowledge
# gradient searches w as numbers, and of the problems set aside only this one has a few numbers as its environment.
KG_PROBLEMS, BOTORCH_REVISION = ("pumping",), 2
CONFIRMING = 30  # evaluations
ABLATION_CHECKPOINTS, ABLATION_SEEDS = (40, 60), range(100, 106)
# Each variant of the default: the parts that it leaves out, and the problems with the trait that those are for.
ABLATIONS: dict[str, tuple[tuple[str, ...], tuple[str, ...]]] = {
    "no-main-effects": (("decision", "environment"), ("airfoil", "solar")),
    "no-peculiar-terms": (("peculiar", "peculiar_interplay"), ("digits", "solar")),
    "no-polynomials": (("bowl", "tilt", "trend"), ("airfoil", "solar")),
    "no-uneven-noise": (("slopes",), ("clinic", "airfoil")),
    "no-cliffs": (("cliffs",), ("hill_climb",)),
    "no-warps": (("warps",), ("clinic", "pipes")),
    "no-doubt": (("doubt",), ("airfoil", "clinic", "solar")),
    "no-evolution": (("evolution",), ("airfoil", "hill_climb")),
    "no-gradient": (("gradient",), ("airfoil", "pipes")),
    "no-second-challenger": (("challengers",), ("airfoil", "solar")),
    "no-remote-points": (("remote",), ("airfoil", "solar")),
    "no-verification": (("verification",), ("airfoil", "hill_climb")),
}
# The same as a method and the parts that it leaves out; and the other searches on the default model.
VARIANTS: dict[str, tuple[str, tuple[str, ...]]] = {
    **{name: ("auto", parts) for name, (parts, _) in ABLATIONS.items()},
    "default": ("auto", ()),
    "rhokg-apx": ("rhokg-apx", ()),
    "ucb-risk": ("ucb-risk", ()),
}
load = benchmarks.load


def truth(problem: str, seed: int) -> list[Row]:
    return [load(problem).yardstick()]


def rival_run(problem: str, method: str, seed: int) -> list[Row]:
    return rows_of(problem, method, seed, CHECKPOINTS)


def released_on_formula(problem: str, seed: int) -> list[Row]:
    """From the run that the release stored: its first recommendation after at least as many evaluations.

    Its portfolio was another surrogate, so on that problem the release is run again.
    """
    if problem == "portfolio":
        last = rival_run(problem, "released", seed)[-1]
        return [{"total": last["total"], "true_risk": last["true_risk"]}]
    name = f"{RELEASE}:results/paper/runs/{problem}/default-{seed:02d}.json"
    run = json.loads(
        subprocess.run(["git", "-C", CHECKOUT, "show", name], capture_output=True, check=True).stdout
    )
    rows = [
        {"total": run["specification"]["initial"] + r["evaluations"], "true_risk": r["true_risk"]}
        for r in run["rows"]
    ]
    return [next(row for row in rows if row["total"] >= CHECKPOINTS[-1])]


def default_run(problem: str, seed: int, checkpoints: Sequence[int] = CHECKPOINTS) -> list[Row]:
    return rows_of(
        problem, "default", seed, checkpoints[-1:] if problem in FORMULAS else checkpoints, audit=CONFIRMING
    )


def search_run(problem: str, seed: int) -> list[Row]:
    return rows_of(problem, "default", seed, (40, 80), audit=0)


def variant_run(problem: str, method: str, seed: int) -> list[Row]:
    search, without = VARIANTS[method]
    settings = rb.Settings(without=without, explore=search not in ("rhokg", "rhokg-apx"))
    return rows_of(
        problem, "default" if search == "auto" else search, seed, ABLATION_CHECKPOINTS, settings=settings
    )


def stated_run(problem: str, method: str, budget: int, seed: int) -> list[Row]:
    """`method` is "stated", or "penalty": a broken limit then costs the whole range of the objective."""
    case = load(problem)
    task, simulate = case.problem, case.simulator(seed)
    if method == "penalty":
        points = map(task.from_unit, task.sample(64, np.random.default_rng(0)))
        task, simulate = penalised(case, np.ptp([simulate(**point)[task.objective] for point in points]))
    result = rb.optimize(simulate, task, budget, seed=seed, progress=False)
    truth = case.judged(result.decision)
    row = {"total": budget, "true_risk": truth["true_risk"], "decision": result.decision, "risk": result.risk}
    row |= dict(zip(("low", "high"), result.interval))
    return [row | {"marked": result.feasible, "feasible": truth.get("truly_feasible", True)}]


def stopping_run(problem: str, seed: int) -> list[Row]:
    return rows_of(problem, "stopping", seed, (120,), audit=0)


def penalised(simulation: Any, fine: float) -> tuple[rb.Problem, Callable[..., float]]:
    """The same problem with its limits folded into the loss, as one must without `Limit`.

    A broken limit costs `fine`, and the risk is the limits' own VaR, so the best decision stays the same wherever
    the objective does not depend on the environment.
    """
    objective, *limits = simulation.problem.criteria

    def loss(**point: Any) -> float:
        outputs = simulation.function(**point)
        return outputs[objective.output] + fine * any(c.sign * outputs[c.output] > c.bound for c in limits)

    return replace(simulation.problem, risk=limits[0].risk, objective=None, constraints=()), loss
