"""Every method that a run can name. Each is a function from a `Trial` to its advice."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pkgutil import resolve_name
from typing import Any

import riskbo as rb
from riskbench.benchmarks.task import Row
from riskbench.running.profiles import BASELINES
from riskbench.running.trial import Advice, Trial
from riskbo.evaluation.designs import design_of
from riskbo.study.budget import ROUNDING

STOPPING = 0.05  # the tolerance of "stopping", as a normalised regret
# Each variant of the default, and the parts that it leaves out.
ABLATIONS = {
    "no-main-effects": ("decision", "environment"),
    "no-scenario-effects": ("scenario",),
    "no-polynomials": ("bilinear", "linear", "quadratic", "cubic"),
    "no-uneven-noise": ("slopes",),
    "no-remote-points": ("remote",),
    **{
        f"no-{part}": (part,)
        for part in ("cliffs", "warps", "ensemble", "evolution", "gradient", "verification")
    },
}


def _peer(name: str) -> Callable[..., Any]:
    """It is imported at its first call, since most peers load torch and few notebooks need that."""
    return lambda *arguments, **options: resolve_name(f"riskbench.peers.{name}")(*arguments, **options)


def study(trial: Trial, *, batch: int = 1, without: tuple[str, ...] = (), **arguments: Any) -> Advice:
    """One of riskbo's. `arguments` are those of `rb.Optimizer`."""
    settings = replace(trial.settings, without=without) if without else trial.settings
    optimizer = rb.Optimizer(
        trial.problem, seed=trial.seed, initial=trial.initial, settings=settings, **arguments
    )
    return _driven(optimizer, trial, batch)


def _driven(optimizer: rb.Optimizer, trial: Trial, batch: int = 1) -> Advice:
    """A checkpoint is a cost, which counts evaluations unless there is a fidelity. No run may pass one."""
    cost, spent, last = design_of(trial.problem).cost, 0.0, trial.checkpoints[-1]
    for total in sorted(set(trial.checkpoints)):
        while spent < total - ROUNDING:
            point = (optimizer.pending or optimizer.ask(min(batch, math.ceil(last - spent))))[0]
            if spent + cost(point) > total + ROUNDING:
                break
            value, spent = trial.simulate(**point), spent + cost(point)
            with trial.clock.stopped():
                optimizer.tell(point, value)
        if spent:
            decision = trial.task.recommendation(optimizer)
            with trial.clock.stopped():
                said = _said(optimizer.recommend(), trial) if total == last else {}
            yield total, decision, said


def _said(result: rb.Result, trial: Trial) -> Row:
    row: Row = dict(zip(("interval_low", "interval_high"), result.interval))
    if trial.audit is not None:
        row |= {"risk": result.risk, "regret_bound": result.regret, "feasible": result.feasible}
        row |= {
            "cautions": result.cautions,
            "limit_intervals": result.limits[["low", "high"]].to_numpy().tolist(),
        }
    if trial.audit:
        confirmed = rb.confirm(trial.simulate, result, trial.audit)
        row |= dict(zip(("confirmed_low", "confirmed_high"), confirmed.interval))
    return row


def _stopping(trial: Trial) -> Advice:
    """The default, until its tolerance ends the run; and from when its recommendation truly stayed within that."""
    ends, budget = trial.task.yardstick(), trial.checkpoints[-1]
    tolerance, settled = STOPPING * abs(ends["random"] - ends["best"]), None
    result = rb.optimize(
        trial.simulate, trial.problem, budget, seed=trial.seed, tolerance=tolerance, progress=False
    )
    with trial.clock.stopped():
        for count in range(len(result.history), 1, -1):
            earlier = rb.Optimizer(trial.problem, seed=trial.seed)
            earlier.tell_table(result.history[:count])
            if abs(trial.task.true_risk(earlier.best_decision()) - ends["best"]) > tolerance:
                break
            settled = count
    yield len(result.history), result.decision, _said(result, trial) | {"settled": settled}


def _amended_early(trial: Trial) -> Advice:
    """The default, after a short study of the mean on a part of the first decision's range."""
    problem, (name, bounds) = trial.problem, next(iter(trial.problem.decisions.items()))
    narrower = {**problem.decisions, name: (bounds.low, (bounds.low + bounds.high) / 2)}
    optimizer = rb.Optimizer(replace(problem, decisions=narrower, risk=rb.Mean()), seed=trial.seed)
    for _ in range(trial.initial + 2):
        optimizer.tell(point := optimizer.ask(), trial.simulate(**point))
    optimizer.amend(problem)
    return _driven(optimizer, trial)


def _baseline(name: str, trial: Trial) -> Advice:
    """An observation costs a share of the initial design, which has two for each decision and two more."""
    cost = trial.initial // (2 * len(trial.problem.decisions) + 2)
    baseline = _peer("baselines:Baseline")(trial.problem, name, trial.seed, cost, trial.settings)
    for total in range(cost, trial.checkpoints[-1] + 1, cost):
        x = baseline.ask()
        with trial.clock.stopped():
            baseline.observe(x, trial.simulate)
        if total >= trial.initial:
            yield total, baseline.fit_and_recommend(), {}


def on_one_number(method: Callable[[Trial], Advice], trial: Trial) -> Advice:
    """For a method that can use no formula, and sees only its value."""
    if not trial.problem.formulas:
        return method(trial)
    plain = trial.task.as_one_number()
    return method(replace(trial, task=plain, simulate=trial.clock.excluding(plain.simulator(trial.seed))))


WITHOUT_FORMULAS: dict[str, Callable[[Trial], Advice]] = {
    "optuna": _peer("outer_loop:optuna_gp"),
    "optuna-short-start": partial(_peer("outer_loop:optuna_gp"), random_trials=4),
    "ax": _peer("outer_loop:ax_client"),
    "botorch": _peer("botorch_route:botorch_route"),
}
ON_OUR_MODELS: dict[str, Callable[[Trial], Advice]] = {
    **{name: partial(study, without=parts) for name, parts in ABLATIONS.items()},
    "stopping": _stopping,
    "no-formulas": partial(on_one_number, study),
    "amended-early": _amended_early,
    "random-experiments": partial(study, method="rho-random"),
    "separate-studies": _peer("projects:separate_studies"),
    "amended": lambda trial: _driven(_peer("projects:amended_coating")(trial), trial),
}
METHODS: dict[str, Callable[[Trial], Advice]] = {
    **{
        name: partial(study, method=name)
        for name in ("rhokg", "rhokg-apx", "rho-random", "ucb-risk", "thompson")
    },
    **{name: partial(_baseline, name) for name in BASELINES},
    **{name: partial(on_one_number, method) for name, method in WITHOUT_FORMULAS.items()},
    "botorch-composite": _peer("composite:botorch_composite"),
    **ON_OUR_MODELS,
    "default": study,
    "batch-of-4": partial(study, batch=4),
    # These three differ from their method in their settings alone.
    "random-w": partial(study, method="rhokg-apx"),
    "rhokg-nested": partial(study, method="rhokg"),
    "rhokg-apx-nested": partial(study, method="rhokg-apx"),
    "openturns": _peer("reliability:openturns"),
    "adaptive-kriging": _peer("kriging:adaptive_kriging"),
    "gp-on-the-risk": _peer("projects:gp_on_the_risk"),
}
# Raise a method's revision when its behaviour changes, and its stored runs are made again. A test sees to that.
REVISIONS = {
    **dict.fromkeys(("rhokg-apx", "rho-random", "random-w", "rhokg-apx-nested"), 1),
    **dict.fromkeys(("rhokg", "rhokg-nested", *BASELINES), 2),
    **dict.fromkeys(("ucb-risk", "thompson"), 4),
    **dict.fromkeys(("default", "batch-of-4"), 5),
}
PEER_REVISIONS = {"botorch": 3, "optuna": 2, "optuna-short-start": 2, "openturns": 2}


def revision_of(method: str) -> int:
    return (REVISIONS | PEER_REVISIONS).get("default" if method in ON_OUR_MODELS else method, 1)
