"""What a practitioner could use instead of riskbo, each as its own documentation advises.

A rival yields (evaluations, recommended decision, 95% interval or None) at each checkpoint.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
import torch
from botorch.acquisition import qLogExpectedImprovement, qMultiFidelityKnowledgeGradient, qSimpleRegret
from botorch.acquisition.risk_measures import RiskMeasureMCObjective
from botorch.models import SingleTaskGP
from botorch.models.transforms.input import AppendFeatures
from botorch.sampling import SobolQMCNormalSampler
from torch import Tensor

from riskbench.paths import CHECKOUT
from riskbench.peers import released
from riskbench.peers.composite import botorch_composite
from riskbench.peers.stock_steps import default_gp, maximiser, seeded
from riskbo import Problem
from riskbo.problem.definition import Point
from riskbo.problem.description import describe
from riskbo.problem.risk import RiskMeasure

Advice = Iterator[tuple[int, Point, tuple[float, float] | None]]
Simulate = Callable[..., Any]
FIXED_SCENARIOS, APPENDED_SCENARIOS = 5, 16
REPLICATIONS = 10  # in place of the fixed scenarios, if the simulator is random
# A light search, so that a run takes minutes.
KG_FANTASIES, KG_SAMPLES, KG_RESTARTS, KG_RAW_POINTS, KG_ITERATIONS = 8, 32, 4, 32, 25


class ExactRisk(RiskMeasureMCObjective):
    """The very risk that a run is scored by, of rewards. BoTorch's own CVaR averages up to one value more."""

    def __init__(self, risk: RiskMeasure, weights: np.ndarray) -> None:
        super().__init__(n_w=len(weights))
        self.risk, self.weights = risk, weights

    def forward(self, samples: Tensor, X: Tensor | None = None) -> Tensor:
        return -self.risk(-self._prepare_samples(samples), self.weights)


def optuna_gp(
    problem: Problem, simulate: Simulate, seed: int, checkpoints: Sequence[int], *, random_trials: int = 10
) -> Advice:
    """Optuna's GP sampler, whose own default is ten random trials. A trial is the risk over the same few scenarios."""
    import optuna  # of the `field` extra

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    size = REPLICATIONS if problem.stochastic else FIXED_SCENARIOS
    w = problem.environment.sample(size, np.random.default_rng(seed))

    def risk(trial: optuna.Trial) -> float:
        x = [trial.suggest_float(name, 0, 1) for name in problem.decisions]
        return problem.risk([problem.sign * simulate(**problem.from_unit(np.append(x, row))) for row in w])

    study = optuna.create_study(sampler=optuna.samplers.GPSampler(seed=seed, n_startup_trials=random_trials))
    for total in checkpoints:
        with seeded(seed):
            study.optimize(risk, total // size - len(study.trials))
        yield total, problem.decision_from_unit(np.array(list(study.best_params.values()))), None


def botorch_risk(
    problem: Problem,
    simulate: Simulate,
    seed: int,
    checkpoints: Sequence[int],
    *,
    knowledge_gradient: bool = False,
) -> Advice:
    """BoTorch's default GP on (x, w), with the risk over appended scenarios as its objective.

    It searches by qLogEI with a random w. With `knowledge_gradient` it chooses w too, as BoTorch's tutorial on
    environmental variables does. It recommends the best posterior mean of the risk, on up to 64 scenarios.
    """
    rng, dx = np.random.default_rng(seed), len(problem.decisions)
    scale = (
        np.ptp(problem.environment.sample(1000, np.random.default_rng(0)), axis=0)
        ** problem.environment.nominal
    )
    inputs, rewards = problem.sample(2 * dx + 6, rng), list[float]()

    def objective(model: SingleTaskGP, w: np.ndarray, weights: np.ndarray) -> ExactRisk:
        model.input_transform = AppendFeatures(torch.from_numpy(w / scale)).eval()
        return ExactRisk(problem.risk, weights)

    def search(model: SingleTaskGP, risk: ExactRisk, *, improve: bool) -> np.ndarray:
        shared = {"sampler": SobolQMCNormalSampler(torch.Size([128])), "objective": risk}
        acquisition = qSimpleRegret(model, **shared)
        if improve:
            best = acquisition(torch.from_numpy(inputs[:, None, :dx])).max()
            acquisition = qLogExpectedImprovement(model, best, **shared)
        return maximiser(acquisition, dx, 10, 128, maxiter=50)

    def look_ahead(model: SingleTaskGP, risk: ExactRisk) -> np.ndarray:
        sampler = SobolQMCNormalSampler(torch.Size([KG_SAMPLES]))
        acquisition = qMultiFidelityKnowledgeGradient(
            model,
            KG_FANTASIES,
            objective=risk,
            inner_sampler=sampler,
            project=lambda points: points[..., :dx],
        )
        found = maximiser(acquisition, inputs.shape[1], KG_RESTARTS, KG_RAW_POINTS, maxiter=KG_ITERATIONS)
        x, w = np.split(found, [dx])
        return np.append(x, problem.environment.to_unit(problem.environment.from_unit(w[None] * scale)))

    while True:
        rewards += [-problem.sign * simulate(**problem.from_unit(row)) for row in inputs[len(rewards) :]]
        with seeded(rng.integers(2**31)):
            model = default_gp(inputs / np.append(np.ones(dx), scale), np.array(rewards))
            if len(rewards) in checkpoints:
                risk = objective(model, *problem.environment.represent(64, rng))
                yield len(rewards), problem.decision_from_unit(search(model, risk, improve=False)), None
            if len(rewards) >= checkpoints[-1]:
                return
            w = problem.environment.sample(APPENDED_SCENARIOS, rng)
            risk = objective(model, w, np.ones(len(w)))
            if knowledge_gradient:
                point = look_ahead(model, risk)
            else:
                point = np.append(
                    search(model, risk, improve=True), problem.environment.sample(1, rng, even=False)
                )
        inputs = np.vstack([inputs, point])


def first_release(
    problem: Problem, simulate: Simulate, seed: int, checkpoints: Sequence[int], *, design_only: bool = False
) -> Advice:
    """Our default as released, which takes labels for numbers. `design_only`: a Sobol design and its GP."""
    call = partial(released.call, CHECKOUT)
    call("begin", describe(problem), "rhokg-apx", seed, checkpoints[-1] if design_only else None)
    for total in range(1, checkpoints[-1] + 1):
        point = call("ask")
        call("tell", point, simulate(**problem.check_point(point)))
        if total in checkpoints:
            decision, interval = call("recommend")
            yield total, decision, interval


def second_release(
    problem: Problem,
    simulate: Simulate,
    seed: int,
    checkpoints: Sequence[int],
    *,
    release: str = released.SECOND_RELEASE,
) -> Advice:
    """The default of the release before formulas, or of a later `release`."""
    call = partial(released.call, CHECKOUT, release=release)
    call("begin", describe(problem), "auto", seed)
    for total in range(1, checkpoints[-1] + 1):
        point = call("ask")
        call("tell", point, simulate(**point))
        if total in checkpoints:
            yield total, call("best_decision"), None


RIVALS: dict[str, Callable[..., Advice]] = {
    "released": first_release,
    "space-filling": partial(first_release, design_only=True),
    "second-release": second_release,
    "third-release": partial(second_release, release=released.THIRD_RELEASE),
    "optuna": optuna_gp,
    "optuna-short-start": partial(optuna_gp, random_trials=4),
    "botorch-composite": botorch_composite,
    "botorch": botorch_risk,
    "botorch-kg": partial(botorch_risk, knowledge_gradient=True),
}
