"""Runs on the designs with tolerances: our default, the second release, and FORM inside an optimiser by OpenTURNS."""

from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

import riskbo as rb
from riskbo.benchmarks.reliability import DESIGNS, Design
from riskbo.experiments.running import released
from riskbo.experiments.running.runs import Row
from riskbo.problem.definition import Point
from riskbo.problem.description import describe
from riskbo.problem.parts import marginals_of, parts_of
from riskbo.support.files import CHECKOUT

CHECKPOINTS = (12, 15, 18, 20, 25, 30, 40, 50, 60, 80, 100)
ALWAYS = {"youn-choi": 20, "buckling-column": 18}  # checkpoints that are kept even after a run has arrived
NEAR, SLACK = 1.01, 1.1  # a run has arrived within these factors of the best cost, and of each allowed chance
MOST_CALLS = 20_000
REVISION = 2  # added to the default's, for changes that touch only chances with margins


@cache
def load(problem: str) -> Design:
    return DESIGNS[problem]()


def truth(problem: str, seed: int) -> list[Row]:
    return [{"best": load(problem).best()}]


def default_run(problem: str, best: dict[str, float], seed: int) -> list[Row]:
    """Recommendations until one has arrived, and the whole answer at the design's budget."""
    design, rows = load(problem), list[Row]()
    optimizer = rb.Optimizer(design.problem, seed=seed)
    for total in range(1, design.budget + 1):
        optimizer.tell(point := optimizer.ask(), design.simulate(**point))
        is_due = total in CHECKPOINTS and not design.is_yield and not any(row["arrived"] for row in rows)
        if optimizer.options.initial < total < design.budget and (is_due or total == ALWAYS.get(problem)):
            rows.append(_row(design, best[problem], total, optimizer.best_decision()))
    result = optimizer.recommend()
    intervals = (
        [(1 - result.interval[1], 1 - result.interval[0])]
        if design.is_yield
        else result.limits[["low", "high"]].to_numpy().tolist()
    )
    return [
        *rows,
        _row(design, best[problem], design.budget, result.decision)
        | {"intervals": intervals, "marked": result.feasible},
    ]


def second_release_run(problem: str, best: dict[str, float], seed: int) -> list[Row]:
    """Each tolerance is a variable of the environment, and each chance a limit on the VaR of its margin."""
    design, rows = load(problem), list[Row]()
    call, stated = partial(released.call, CHECKOUT, release=released.SECOND_RELEASE), design.problem
    errors = {
        f"{name}_error": law.law if isinstance(law, rb.Relative) else law
        for name, law in stated.perturbations.items()
    }
    limits = [
        rb.Limit(name, rb.VaR(1 - float(chance or 0)), upper=0) for name, chance in design.margins.items()
    ]
    linear = [item for item in stated.constraints if isinstance(item, rb.Linear)]
    environment: Any = [*parts_of(stated.environment), *([rb.Distributions(errors)] if errors else [])]
    by_hand = rb.Problem(
        stated.decisions, environment, rb.CVaR(0), objective="cost", constraints=[*linear, *limits]
    )
    call("begin", describe(by_hand), "auto", seed)
    for total in range(1, CHECKPOINTS[-1] + 1):
        point = call("ask")
        draws = {
            name: np.array([point.get(f"{name}_error", point[name])]) for name in stated.uncertainty.names
        }
        values = design.values({name: point[name] for name in stated.decisions}, draws)
        call("tell", point, {name: values[name].item() for name in ("cost", *design.margins)})
        if total in CHECKPOINTS and total > stated.rank:
            rows.append(_row(design, best[problem], total, call("best_decision")))
            if rows[-1]["arrived"]:
                break
    return rows


def openturns_run(problem: str, best: dict[str, float], seed: int) -> list[Row]:
    """Cobyla over the decisions, from a random one, with each reliability index by FORM. A repeated call is free."""
    import openturns as ot  # of the `field` extra

    ot.Log.Show(ot.Log.NONE)
    design, rows = load(problem), list[Row]()
    stated, size = design.problem, len(marginals_of(design.problem.uncertainty))

    @cache
    def margins(x: tuple, scores: tuple) -> list[float]:
        draws = stated.uncertainty.from_unit(stated.uncertainty.at_scores(np.array([scores])))  # type: ignore[union-attr]
        values = design.values(
            stated.decision_from_unit(np.array(x)), dict(zip(stated.uncertainty.names, draws.T))
        )
        return [values[name].item() for name in design.margins]

    def margin(place: int, x: tuple, scores: Any) -> list[float]:
        return [margins(x, tuple(scores))[place]]

    def index(function: Callable[[Any], list[float]]) -> float:
        normal = ot.Normal(size)
        outcome = ot.CompositeRandomVector(ot.PythonFunction(size, 1, function), ot.RandomVector(normal))
        solver = ot.AbdoRackwitz()
        solver.setStartingPoint(normal.getMean())
        solver.setCheckStatus(False)
        form = ot.FORM(solver, ot.ThresholdEvent(outcome, ot.Greater(), 0.0))
        try:
            form.run()
        except Exception:  # no design point within reach: the margin has one sign everywhere
            return -10.0 * np.sign(function(normal.getMean())[0])
        return float(
            np.clip(-ndtri(np.clip(form.getResult().getEventProbability(), *ndtr([-10, 8]))), -10, 10)
        )

    def constraints(x: Any) -> list[float]:
        if margins.cache_info().currsize >= MOST_CALLS or any(row["arrived"] for row in rows):
            raise RuntimeError("The run is over.")
        indices = [index(partial(margin, i, tuple(x))) for i in range(len(design.margins))]
        found = (indices + ndtri(list(design.margins.values()))).tolist()
        decision = stated.decision_from_unit(np.array(x))
        if (
            design.cost(decision) <= NEAR * best[problem]
            and min(found) > -0.5
            and not any(row["arrived"] for row in rows)
        ):
            rows.append(_row(design, best[problem], margins.cache_info().currsize, decision))
        return [*found, *-stated.space.excess(np.array([x]))[0]]

    dx = len(stated.decisions)
    task = ot.OptimizationProblem(
        ot.PythonFunction(
            dx, 1, lambda x: [design.cost(stated.decision_from_unit(np.array(x))) / best[problem]]
        )
    )
    task.setInequalityConstraint(
        ot.PythonFunction(dx, len(design.margins) + len(stated.space.rows), constraints)
    )
    task.setBounds(ot.Interval(dx))
    solver, x = ot.Cobyla(task), stated.space.sample(1, np.random.default_rng(seed))[0]
    solver.setStartingPoint(x)
    solver.setMaximumCallsNumber(300)
    with suppress(Exception):  # a run that stops early counts with the calls that it has made
        solver.run()
        x = np.array(solver.getResult().getOptimalPoint())
    last = _row(design, best[problem], margins.cache_info().currsize, stated.decision_from_unit(x))
    return [row for row in rows if row["arrived"]] or [last]


def _row(design: Design, best: float, total: int, decision: Point) -> Row:
    chances = design.chances(decision)
    if design.is_yield:
        return {
            "total": total,
            "chances": chances,
            "over": best - (1 - chances[0]),
            "safe": True,
            "arrived": False,
        }
    over = design.cost(decision) / best
    safe = all(
        chance <= SLACK * float(allowed or 0) for chance, allowed in zip(chances, design.margins.values())
    )
    return {
        "total": total,
        "chances": chances,
        "over": over - 1,
        "safe": safe,
        "arrived": safe and over <= NEAR,
    }
