"""What a practitioner could use instead of riskbo, each as its own documentation advises.

A rival yields (evaluations, recommended decision, 95% interval or None) at each checkpoint.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
import torch
from botorch.acquisition import qLogExpectedImprovement, qSimpleRegret
from botorch.acquisition.risk_measures import CVaR
from botorch.exceptions import ModelFittingError
from botorch.fit import fit_gpytorch_mll
from botorch.models import SingleTaskGP
from botorch.models.transforms.input import AppendFeatures
from botorch.optim import optimize_acqf
from botorch.sampling import SobolQMCNormalSampler
from gpytorch.mlls import ExactMarginalLogLikelihood

from riskbo.experiments.running import released
from riskbo.experiments.running.baselines import seeded
from riskbo.experiments.running.composite import botorch_composite
from riskbo.problem.definition import Point, Problem
from riskbo.problem.description import describe
from riskbo.support.files import CHECKOUT

Advice = Iterator[tuple[int, Point, tuple[float, float] | None]]
Simulate = Callable[..., Any]
FIXED_SCENARIOS, APPENDED_SCENARIOS = 5, 16


def optuna_gp(problem: Problem, simulate: Simulate, seed: int, checkpoints: Sequence[int]) -> Advice:
    """Optuna's GP sampler at its defaults. A trial is the risk over the same few scenarios."""
    import optuna  # of the `field` extra

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    w = problem.environment.sample(FIXED_SCENARIOS, np.random.default_rng(seed))

    def risk(trial: optuna.Trial) -> float:
        x = [trial.suggest_float(name, 0, 1) for name in problem.decisions]
        return problem.risk([problem.sign * simulate(**problem.from_unit(np.append(x, row))) for row in w])

    study = optuna.create_study(sampler=optuna.samplers.GPSampler(seed=seed))
    for total in checkpoints:
        with seeded(seed):
            study.optimize(risk, total // FIXED_SCENARIOS - len(study.trials))
        yield total, problem.decision_from_unit(np.array(list(study.best_params.values()))), None


def botorch_risk(problem: Problem, simulate: Simulate, seed: int, checkpoints: Sequence[int]) -> Advice:
    """BoTorch's route: its default GP on (x, w), and qLogEI of the CVaR over appended scenarios; w is random.

    It recommends the best posterior mean of the CVaR, over all decisions and up to 64 scenarios.
    """
    rng, dx = np.random.default_rng(seed), len(problem.decisions)
    scale = (
        np.ptp(problem.environment.sample(1000, np.random.default_rng(0)), axis=0)
        ** problem.environment.nominal
    )
    cube = torch.tensor([[0.0] * dx, [1.0] * dx]).double()
    inputs, rewards = problem.sample(2 * dx + 6, rng), list[float]()

    def search(model: SingleTaskGP, w: np.ndarray, *, improve: bool) -> np.ndarray:
        model.input_transform = AppendFeatures(torch.from_numpy(w / scale)).eval()
        shared = {
            "sampler": SobolQMCNormalSampler(torch.Size([128])),
            "objective": CVaR(problem.risk.alpha, len(w)),
        }
        acquisition = qSimpleRegret(model, **shared)
        if improve:
            best = acquisition(torch.from_numpy(inputs[:, None, :dx])).max()
            acquisition = qLogExpectedImprovement(model, best, **shared)
        found, _ = optimize_acqf(
            acquisition, cube, 1, 10, 128, {"maxiter": 50}, retry_on_optimization_warning=False
        )
        return found[0].numpy()

    while True:
        rewards += [-problem.sign * simulate(**problem.from_unit(row)) for row in inputs[len(rewards) :]]
        with seeded(rng.integers(2**31)):
            model = default_gp(inputs / np.append(np.ones(dx), scale), np.array(rewards))
            if len(rewards) in checkpoints:
                w, _ = problem.environment.represent(64, rng)
                yield len(rewards), problem.decision_from_unit(search(model, w, improve=False)), None
            if len(rewards) >= checkpoints[-1]:
                return
            x = search(model, problem.environment.sample(APPENDED_SCENARIOS, rng), improve=True)
        inputs = np.vstack([inputs, np.append(x, problem.environment.sample(1, rng, even=False))])


def default_gp(inputs: np.ndarray, rewards: np.ndarray) -> SingleTaskGP:
    model = SingleTaskGP(torch.from_numpy(inputs), torch.from_numpy(rewards[:, None]))
    try:
        fit_gpytorch_mll(ExactMarginalLogLikelihood(model.likelihood, model))
    except ModelFittingError:
        model.eval()
    return model.requires_grad_(False)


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


def second_release(problem: Problem, simulate: Simulate, seed: int, checkpoints: Sequence[int]) -> Advice:
    """The default of the release before formulas."""
    call = partial(released.call, CHECKOUT, release=released.SECOND_RELEASE)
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
    "optuna": optuna_gp,
    "botorch-composite": botorch_composite,
    "botorch": botorch_risk,
}
