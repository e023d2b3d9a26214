"""The usual way to a design with tolerances: the first-order reliability method (FORM), by OpenTURNS."""

from contextlib import suppress
from functools import cache, partial
from typing import Any

import numpy as np
from scipy.special import ndtri

from riskbench.running.trial import Advice, Trial
from riskbo.problem.definition import Point
from riskbo.problem.parts import marginals_of

DIFFERENCE = 1e-4  # of a normal score
FORM_STEPS, FAR = 20, 30.0  # the most steps towards a design point, and the greatest index
TOLERANCE = 1e-3  # of both solvers, in place of their 1e-5


def openturns(trial: Trial) -> Advice:
    """Cobyla over the decisions, from a random one, with each signed reliability index by FORM.

    FORM takes forward differences, and starts from its last design point. A repeated call is free.
    """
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

    starts = [ot.Point(size)] * len(design.margins)

    def index(place: int, x: tuple) -> float:
        function = ot.PythonFunction(size, 1, partial(margin, place, x))
        function.setGradient(ot.NonCenteredFiniteDifferenceGradient(DIFFERENCE, function.getEvaluation()))
        outcome = ot.CompositeRandomVector(function, ot.RandomVector(ot.Normal(size)))
        solver = loosened(ot.AbdoRackwitz())
        solver.setStartingPoint(starts[place])
        solver.setCheckStatus(False)
        solver.setMaximumIterationNumber(FORM_STEPS)
        form = ot.FORM(solver, ot.ThresholdEvent(outcome, ot.Greater(), 0.0))
        try:
            form.run()
        except Exception:  # no design point within reach: the margin has one sign everywhere
            starts[place] = ot.Point(size)
            return -FAR * np.sign(function(starts[place])[0])
        found = form.getResult()
        distance, fails = found.getHasoferReliabilityIndex(), found.getIsStandardPointOriginInFailureSpace()
        starts[place] = found.getStandardSpaceDesignPoint() if distance < FAR else ot.Point(size)
        return float(min(distance, FAR) * (-1 if fails else 1))

    def constraints(x: Any) -> list[float]:
        if margins.cache_info().currsize >= trial.checkpoints[-1] or arrivals:
            raise RuntimeError("The run is over.")
        indices = [index(i, tuple(x)) for i in range(len(design.margins))]
        found = (indices + ndtri(list(design.margins.values()))).tolist()
        decision = stated.decision_from_unit(np.array(x))
        if min(found) > -0.5 and trial.arrived(decision):
            arrivals.append((margins.cache_info().currsize, decision, {}))
        return [*found, *-stated.space.excess(np.array([x]))[0]]

    dx = len(stated.decisions)
    unit = design.cost(
        stated.decision_from_unit(np.full(dx, 0.5))
    )  # the tolerances suit an objective near one
    task = ot.OptimizationProblem(
        ot.PythonFunction(dx, 1, lambda x: [design.cost(stated.decision_from_unit(np.array(x))) / unit])
    )
    task.setInequalityConstraint(
        ot.PythonFunction(dx, len(design.margins) + len(stated.space.rows), constraints)
    )
    task.setBounds(ot.Interval(dx))
    solver, x = loosened(ot.Cobyla(task)), stated.space.sample(1, np.random.default_rng(trial.seed))[0]
    solver.setStartingPoint(x)
    solver.setMaximumCallsNumber(300)
    with suppress(Exception):  # a run that stops early counts with the calls that it has made
        solver.run()
        x = np.array(solver.getResult().getOptimalPoint())
    yield arrivals[0] if arrivals else (margins.cache_info().currsize, stated.decision_from_unit(x), {})


def loosened(solver: Any) -> Any:
    for error in ("Absolute", "Relative", "Residual", "Constraint"):
        getattr(solver, f"setMaximum{error}Error")(TOLERANCE)
    return solver
