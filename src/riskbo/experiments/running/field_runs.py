"""Runs that judge our default: on the field suite, on formulas, with limits and choices, and far in the tail."""

import json
import subprocess
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

import numpy as np

import riskbo as rb
from riskbo import benchmarks
from riskbo.benchmarks import field
from riskbo.benchmarks.far_tail import FAR_TAIL
from riskbo.benchmarks.field.simulation import Simulation, yardstick
from riskbo.benchmarks.stated import CHOICES, LIMITED, penalised
from riskbo.experiments.running.released import RELEASE
from riskbo.experiments.running.rivals import RIVALS
from riskbo.experiments.running.runs import Row
from riskbo.support.files import CHECKOUT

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


@cache
def load(problem: str) -> Simulation | benchmarks.Benchmark:
    stated = LIMITED | CHOICES | FAR_TAIL
    if problem in stated:
        return stated[problem]()
    return benchmarks.load(problem) if problem in FORMULAS else field.load(problem)


def truth(problem: str, seed: int) -> list[Row]:
    """The best risk, and the median risk of a random decision."""
    case = load(problem)
    if isinstance(case, Simulation):
        return [yardstick(case.problem, case.true_risks)]
    decisions = map(case.problem.decision_from_unit, case.problem.space.sample(100, np.random.default_rng(0)))
    return [{"best": case.best_risk, "random": np.median([case.true_risk(x) for x in decisions])}]


def rival_run(problem: str, method: str, seed: int) -> list[Row]:
    case = load(problem)
    if isinstance(case, Simulation) and case.problem.formulas and method != "botorch-composite":
        case = case.as_one_number()
    return [
        {"total": total, "true_risk": case.true_risk(decision), "decision": decision}
        | dict(zip(("low", "high"), interval or ()))
        for total, decision, interval in RIVALS[method](case.problem, case.simulator(seed), seed, CHECKPOINTS)
    ]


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
    """The recommendations on the way; and at the end all that a result says of itself, and its confirmation."""
    case, rows = load(problem), []
    optimizer, simulate = rb.Optimizer(case.problem, seed=seed), case.simulator(seed)
    for total in range(1, checkpoints[-1] + 1):
        optimizer.tell(point := optimizer.ask(), simulate(**point))
        if total in checkpoints[:-1] and problem not in FORMULAS:
            rows.append({"total": total, "true_risk": case.true_risk(optimizer.best_decision())})
    result = optimizer.recommend()
    confirmed = dict(
        zip(("confirmed_low", "confirmed_high"), rb.confirm(simulate, result, CONFIRMING).interval)
    )
    return [
        *rows,
        _last_row(case, result) | confirmed | {"regret": result.regret, "cautions": result.cautions},
    ]


def search_run(problem: str, seed: int) -> list[Row]:
    """The default's recommendations after 40 and 80 evaluations, with the interval of the last."""
    case = load(problem)
    optimizer, simulate = rb.Optimizer(case.problem, seed=seed), case.simulator(seed)
    _advance(optimizer, simulate, 40)
    halfway = {"total": 40, "true_risk": case.true_risk(optimizer.best_decision())}
    _advance(optimizer, simulate, 80)
    return [halfway, _last_row(case, optimizer.recommend())]


def variant_run(problem: str, method: str, seed: int) -> list[Row]:
    case, (search, without) = load(problem), VARIANTS[method]
    optimizer = rb.Optimizer(
        case.problem, search, seed, settings=rb.Settings(without=without, explore=search == "auto")
    )
    simulate, rows = case.simulator(seed), []
    for total in ABLATION_CHECKPOINTS:
        _advance(optimizer, simulate, total)
        rows.append({"total": total, "true_risk": case.true_risk(optimizer.best_decision())})
    return rows


def _advance(optimizer: rb.Optimizer, simulate: Callable[..., Any], total: int) -> None:
    while len(optimizer) < total:
        optimizer.tell(point := optimizer.ask(), simulate(**point))


def stated_run(problem: str, method: str, budget: int, seed: int) -> list[Row]:
    """`method` is "stated", or "penalty": a broken limit then costs the whole range of the objective."""
    case = load(problem)
    assert isinstance(case, Simulation)
    task, simulate = case.problem, case.simulator(seed)
    if method == "penalty":
        points = map(task.from_unit, task.sample(64, np.random.default_rng(0)))
        task, simulate = penalised(case, np.ptp([simulate(**point)[task.objective] for point in points]))
    result = rb.optimize(simulate, task, budget, seed=seed, progress=False)
    keeps = (
        case.true_risks(result.decision) <= [criterion.bound for criterion in case.problem.criteria]
    ).all()
    return [_last_row(case, result) | {"marked": result.feasible, "feasible": bool(keeps)}]


def stopping_run(problem: str, seed: int) -> list[Row]:
    """When a tolerance of 5% of the way stops a run; and from when its recommendation truly stayed within that."""
    case, (ends,) = load(problem), truth(problem, 0)
    tolerance = 0.05 * abs(ends["random"] - ends["best"])
    result = rb.optimize(
        case.simulator(seed), case.problem, 120, seed=seed, tolerance=tolerance, progress=False
    )
    arrived = None
    for count in range(len(result.history), 1, -1):
        earlier = rb.Optimizer(case.problem, seed=seed)
        earlier.tell_table(result.history[:count])
        if abs(case.true_risk(earlier.best_decision()) - ends["best"]) > tolerance:
            break
        arrived = count
    return [_last_row(case, result) | {"arrived": arrived}]


def _last_row(case: Simulation | benchmarks.Benchmark, result: rb.Result) -> Row:
    return {
        "total": len(result.history),
        "true_risk": case.true_risk(result.decision),
        "decision": result.decision,
        "risk": result.risk,
        **dict(zip(("low", "high"), result.interval)),
    }
