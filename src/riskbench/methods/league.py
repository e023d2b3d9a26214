"""riskbo's methods, as the league runs them. Each is a function from a `Trial` to its advice."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial
from typing import Any

import rhokg
import riskbo as rb
from riskbench.benchmarks.truth import Point, Row
from riskbench.methods.trial import Advice, Method, Trial
from riskbo.problem import calls
from riskbo.study.budget import ROUNDING

# Raise it when the default's behaviour changes, and all runs on its models are made again. A test sees to that.
REVISION = 7


def study(trial: Trial, **arguments: Any) -> Advice:
    """One of riskbo's. `arguments` are those of `rb.Optimizer`.

    A checkpoint is a cost, which counts evaluations unless there is a fidelity. No run may pass one.
    """
    with trial.clock.stopped():
        warm_up()
    optimizer = rb.Optimizer(
        trial.problem, seed=trial.seed, initial=trial.initial, settings=trial.settings, **arguments
    )
    spent = 0.0
    for total in sorted(set(trial.checkpoints)):
        while spent < total - ROUNDING:
            (point,) = optimizer.pending or optimizer.ask(1)
            cost = calls.cost(trial.problem, point)
            if spent + cost > total + ROUNDING:
                break
            value = trial.simulate(**point)
            spent += cost
            with trial.clock.stopped():
                optimizer.tell(point, value)
        if spent:
            decision = _recommendation(optimizer, trial)
            with trial.clock.stopped():
                columns = said(optimizer.recommend(), trial) if total == trial.checkpoints[-1] else {}
            yield total, decision, columns


@cache
def warm_up() -> None:
    """Compile or load riskbo's kernels, so that no run is charged for that."""
    problem = rb.Problem({"x": (0, 1)}, rb.Scenarios({"w": [0, 0.5, 1]}), rb.CVaR(0.7))
    rb.optimize(lambda x, w: (x - w) ** 2, problem, 5, initial=4, progress=False)


def _recommendation(optimizer: rb.Optimizer, trial: Trial) -> Point:
    """A problem that is scored by its hypervolume takes a whole frontier."""
    if hasattr(trial.task, "hypervolume"):
        return {"frontier": optimizer.recommend().frontier[list(trial.problem.decisions)].to_dict("records")}
    if trial.settings.adaptive_model or optimizer.options.model:
        return optimizer.best_decision()
    return _papers_recommendation(optimizer, trial)


def _papers_recommendation(optimizer: rb.Optimizer, trial: Trial) -> Point:
    """Beside the paper's methods, every method is judged by the very rule that they are."""
    from rhokg.fit import Fitter  # which imports torch
    from rhokg.policy import Policy

    problem = trial.problem
    good = optimizer.history.dropna(subset="value")
    fitted = Fitter().fit(problem.to_unit(good.to_dict("records")), problem.sign * good["value"].to_numpy())
    method = "rhokg-apx" if optimizer.options.method in ("auto", "rhokg-apx") else "rhokg"
    policy = Policy(trial.task.domain, problem.risk, method, rhokg.Settings.paper(), trial.seed)
    return problem.decision_from_unit(policy.recommend(fitted.posterior))


def said(result: rb.Result, trial: Trial) -> Row:
    row: Row = dict(zip(("interval_low", "interval_high"), result.interval))
    if trial.audit is not None:
        row |= {"risk": result.risk, "regret_bound": result.regret, "feasible": result.feasible}
        row |= {
            "cautions": result.cautions,
            "limit_intervals": result.limits[["low", "high"]].to_numpy().tolist(),
        }
    if trial.audit is not None and result.baseline:
        truth = trial.task.true_risk(result.decision) - trial.task.true_risk(result.baseline.decision)
        row |= dict(zip(("baseline_low", "baseline_high"), result.baseline.interval), true_difference=truth)
    if trial.audit:
        confirmed = rb.confirm(trial.simulate, result, trial.audit)
        row |= dict(zip(("confirmed_low", "confirmed_high"), confirmed.interval))
    return row


def on_one_number(method: Callable[[Trial], Advice], trial: Trial) -> Advice:
    """For a method that can use no formula, and sees only its value."""
    if not trial.problem.formulas:
        return method(trial)
    plain = trial.task.as_one_number()
    return method(replace(trial, task=plain, simulate=trial.clock.stopped()(plain.simulator(trial.seed))))


_METHODS = [
    Method("default", study, REVISION),
    Method("no-formulas", partial(on_one_number, study), REVISION),
    Method("random-experiments", partial(study, method="rho-random"), REVISION),
    Method("rhokg", partial(study, method="rhokg"), 4),
    Method("rhokg-apx", partial(study, method="rhokg-apx"), 3),
    Method("rho-random", partial(study, method="rho-random"), 3),
    Method("ucb-risk", partial(study, method="ucb-risk"), 6),
    Method("thompson", partial(study, method="thompson"), 6),
]
METHODS = {method.name: method for method in _METHODS}
