"""Runs on the calibration suite: all that a result says of itself, beside the truth."""

from dataclasses import replace
from functools import partial

import numpy as np

import riskbo as rb
from riskbo.benchmarks.calibration import Case, generate
from riskbo.experiments.running import released
from riskbo.experiments.running.runs import Row
from riskbo.problem.description import describe
from riskbo.support.files import CHECKOUT

BLOCK = 20  # problems in one stored file
FIRST_TUNING_BLOCK = 50  # the defaults were chosen on blocks from this one up


def calibration_run(method: str, seed: int) -> list[Row]:
    """The block `seed` of problems. `method` is "default" or "second-release"."""
    return [judged(generate(number), method) for number in range(seed * BLOCK, (seed + 1) * BLOCK)]


def judged(case: Case, method: str = "default") -> Row:
    said = _default(case) if method == "default" else _second_release(case)
    risks, criteria = case.true_risks(said["decision"]), case.stated.criteria
    return {
        "number": case.seed,
        "trait": case.trait,
        "measure": str(case.stated.risk),
        "formulas": case.with_formulas,
        "limits": len(criteria) - 1,
        "true_risk": risks[0],
        "truly_feasible": bool((risks <= np.array([c.bound for c in criteria]) + 1e-12).all()),
        **case.yardstick,
        **{name: said[name] for name in ("risk", "regret", "feasible", "cautions")},
        **dict(zip(("low", "high"), said["interval"])),
    }


def _default(case: Case) -> Row:
    result = rb.optimize(case.simulator(), case.problem, case.budget, seed=case.seed, progress=False)
    return {
        name: getattr(result, name)
        for name in ("decision", "risk", "interval", "regret", "feasible", "cautions")
    }


def _second_release(case: Case) -> Row:
    """It has no formulas, and it calls the mean CVaR(0)."""
    case, call = (
        replace(case, with_formulas=False),
        partial(released.call, CHECKOUT, release=released.SECOND_RELEASE),
    )
    description, simulate = describe(case.problem), case.simulator()
    for holder in (description, *description["constraints"]):
        if holder["risk"]["measure"] in ("Mean", "Probability"):
            holder["risk"] = {"measure": "CVaR", "alpha": 0}
    call("begin", description, "auto", case.seed)
    for _ in range(case.budget):
        point = call("ask")
        call("tell", point, simulate(**point))
    return call("verdict")
