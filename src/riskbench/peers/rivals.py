"""Our own releases as peers, each driven in a process of its own."""

from functools import partial

from riskbench.paths import CHECKOUT
from riskbench.peers import released
from riskbench.running.trial import Advice, Trial
from riskbo.problem.description import describe


def first_release(trial: Trial, *, design_only: bool = False) -> Advice:
    """Its default, which takes labels for numbers. `design_only`: a Sobol design and its GP."""
    call, budget = partial(released.call, CHECKOUT), trial.checkpoints[-1]
    call("begin", describe(trial.problem), "rhokg-apx", trial.seed, budget if design_only else None)
    for total in range(1, budget + 1):
        point = call("ask")
        call("tell", point, trial.simulate(**trial.problem.check_point(point)))
        if total in trial.checkpoints:
            decision, (low, high) = call("recommend")
            yield total, decision, {"interval_low": low, "interval_high": high}


def later_release(trial: Trial, release: str) -> Advice:
    call = partial(released.call, CHECKOUT, release=release)
    call("begin", describe(trial.problem), "auto", trial.seed)
    for total in range(1, trial.checkpoints[-1] + 1):
        point = call("ask")
        call("tell", point, trial.simulate(**point))
        if total in trial.checkpoints:
            yield total, call("best_decision"), {}
