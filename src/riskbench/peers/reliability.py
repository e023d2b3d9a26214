"""Two other ways to a design with tolerances: riskbo 4bb1341 with each written by hand, and FORM by OpenTURNS."""

from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

import riskbo as rb
from riskbench.paths import CHECKOUT
from riskbench.peers import released
from riskbench.running.trial import Advice, Trial
from riskbo.problem.definition import Point
from riskbo.problem.description import describe
from riskbo.problem.parts import marginals_of, parts_of


def tolerances_by_hand(trial: Trial) -> Advice:
    """Each tolerance is a variable of the environment, and each chance a limit on the VaR of its margin."""
    design = trial.task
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
    call("begin", describe(by_hand), "auto", trial.seed)
    for total in range(1, trial.checkpoints[-1] + 1):
        point = call("ask")
        draws = {
            name: np.array([point.get(f"{name}_error", point[name])]) for name in stated.uncertainty.names
        }
        values = design.values({name: point[name] for name in stated.decisions}, draws)
        call("tell", point, {name: values[name].item() for name in ("cost", *design.margins)})
        if total in trial.checkpoints and total > stated.rank:
            yield total, call("best_decision"), {}


def openturns(trial: Trial) -> Advice:
    """Cobyla over the decisions, from a random one, with each reliability index by FORM. A repeated call is free."""
    import openturns as ot  # of the `field` extra

    ot.Log.Show(ot.Log.NONE)
    design, arrivals = trial.task, list[tuple[int, Point, dict]]()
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
        if margins.cache_info().currsize >= trial.checkpoints[-1] or arrivals:
            raise RuntimeError("The run is over.")
        indices = [index(partial(margin, i, tuple(x))) for i in range(len(design.margins))]
        found = (indices + ndtri(list(design.margins.values()))).tolist()
        decision = stated.decision_from_unit(np.array(x))
        if min(found) > -0.5 and trial.arrived(decision):
            arrivals.append((margins.cache_info().currsize, decision, {}))
        return [*found, *-stated.space.excess(np.array([x]))[0]]

    dx, unit = len(stated.decisions), design.best()  # the solver's tolerances suit an objective near one
    task = ot.OptimizationProblem(
        ot.PythonFunction(dx, 1, lambda x: [design.cost(stated.decision_from_unit(np.array(x))) / unit])
    )
    task.setInequalityConstraint(
        ot.PythonFunction(dx, len(design.margins) + len(stated.space.rows), constraints)
    )
    task.setBounds(ot.Interval(dx))
    solver, x = ot.Cobyla(task), stated.space.sample(1, np.random.default_rng(trial.seed))[0]
    solver.setStartingPoint(x)
    solver.setMaximumCallsNumber(300)
    with suppress(Exception):  # a run that stops early counts with the calls that it has made
        solver.run()
        x = np.array(solver.getResult().getOptimalPoint())
    yield arrivals[0] if arrivals else (margins.cache_info().currsize, stated.decision_from_unit(x), {})
