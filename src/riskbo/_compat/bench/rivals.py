"""The peers that only a release's notebooks run: our own releases, and BoTorch's knowledge gradient."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from botorch.acquisition import qMultiFidelityKnowledgeGradient
from botorch.models import SingleTaskGP

import riskbo as rb
from riskbench.paths import CHECKOUT
from riskbench.peers.botorch_route import ExactRisk, botorch_route, label_ranges, sampler
from riskbench.peers.stock_steps import maximiser
from riskbench.running.methods import on_one_number
from riskbench.running.trial import Advice, Trial
from riskbo import Problem
from riskbo._compat.bench import released
from riskbo.problem.description import describe
from riskbo.problem.parts import parts_of

# A light search for the knowledge gradient, so that a run takes minutes.
KG_FANTASIES, KG_SAMPLES, KG_RESTARTS, KG_RAW_POINTS, KG_ITERATIONS = 8, 32, 4, 32, 25


def earlier_release(trial: Trial, release: str, method: str, *, design_only: bool = False) -> Advice:
    """`design_only`: a Sobol design and its GP."""
    call, budget = partial(released.call, CHECKOUT, release=release), trial.checkpoints[-1]
    call("begin", describe(trial.problem), method, trial.seed, budget if design_only else None)
    for total in range(1, budget + 1):
        point = call("ask")
        call("tell", point, trial.simulate(**trial.problem.check_point(point)))
        if total in trial.checkpoints:
            decision, (low, high) = call("recommend")
            yield total, decision, {"interval_low": low, "interval_high": high}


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


def knowledge_gradient(
    model: SingleTaskGP, risk: ExactRisk, inputs: np.ndarray, problem: Problem, rng: np.random.Generator
) -> np.ndarray:
    """It chooses the environment too, as BoTorch's tutorial on environmental variables does."""
    dx, environment = len(problem.decisions), problem.environment
    acquisition = qMultiFidelityKnowledgeGradient(
        model, KG_FANTASIES, objective=risk, inner_sampler=sampler(KG_SAMPLES), project=lambda z: z[..., :dx]
    )
    found = maximiser(acquisition, inputs.shape[1], KG_RESTARTS, KG_RAW_POINTS, maxiter=KG_ITERATIONS)
    w = environment.to_unit(environment.from_unit(found[None, dx:] * label_ranges(problem)))
    return np.append(problem.space.snap(found[None, :dx]), w)


first_release = partial(earlier_release, release=released.RELEASE, method="rhokg-apx")
_WITHOUT_FORMULAS: dict[str, Callable[[Trial], Advice]] = {
    "botorch-kg": partial(botorch_route, propose=knowledge_gradient),
    "released": first_release,
    "space-filling": partial(first_release, design_only=True),
    "second-release": partial(earlier_release, release=released.SECOND_RELEASE, method="auto"),
}
RIVALS: dict[str, Callable[[Trial], Advice]] = {
    **{name: partial(on_one_number, method) for name, method in _WITHOUT_FORMULAS.items()},
    "tolerances-by-hand": tolerances_by_hand,
}
