"""`riskbo.experiments.running.calibration_runs`."""

from dataclasses import replace
from functools import partial

from riskbench.benchmarks.calibration import Case, generate
from riskbench.benchmarks.task import Row
from riskbench.paths import CHECKOUT
from riskbo._compat.bench import released
from riskbo._compat.bench.adapting import rows_of
from riskbo.problem.description import describe

BLOCK = 20  # problems in one stored file


def calibration_run(method: str, seed: int) -> list[Row]:
    """The block `seed` of problems. `method` is "default" or "second-release"."""
    return [judged(generate(number), method) for number in range(seed * BLOCK, (seed + 1) * BLOCK)]


def judged(case: Case, method: str = "default") -> Row:
    if method == "default":
        (said,) = rows_of(f"calibration-{case.seed}", method, case.seed, [case.budget], audit=0)
    else:
        said = _second_release(case)
        said |= dict(zip(("low", "high"), said["interval"]))
    ends, truth = case.yardstick(), case.judged(said["decision"])
    return {
        "number": case.seed,
        "measure": str(case.stated.risk),
        "formulas": bool(case.problem.formulas),
        "limits": len(case.stated.criteria) - 1,
        "true_risk": truth["true_risk"],
        "truly_feasible": truth.get("truly_feasible", True),
        "span": ends.pop("random") - ends["best"],
        **ends,
        **{name: said[name] for name in ("risk", "regret", "feasible", "cautions", "low", "high")},
    }


def _second_release(case: Case) -> Row:
    """It has no formulas, and it calls the mean CVaR(0)."""
    case, call = (
        replace(case, problem=replace(case.stated, formulas={})),
        partial(released.call, CHECKOUT, release=released.SECOND_RELEASE),
    )
    description, simulate = describe(case.problem), case.simulator(case.seed)
    for holder in (description, *description["constraints"]):
        if holder["risk"]["measure"] in ("Mean", "Probability"):
            holder["risk"] = {"measure": "CVaR", "alpha": 0}
    call("begin", description, "auto", case.seed)
    for _ in range(case.budget):
        point = call("ask")
        call("tell", point, simulate(**point))
    return call("verdict")
