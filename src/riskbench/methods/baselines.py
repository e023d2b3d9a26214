"""The baselines: BoTorch's acquisitions and its search, on a GP of the empirical risk over the decisions alone.

BoTorch maximises, so the GP is of a *reward*: minus the risk.
"""

import numpy as np
import torch
from botorch import acquisition as acquisitions
from botorch.models.model import Model
from botorch.optim import optimize_acqf
from torch import Tensor

from rhokg.decisions import Decisions
from rhokg.environment import Table
from rhokg.numerics.descent import minimise
from riskbench.methods.quick_gp import QuickGP
from riskbench.methods.stock_steps import seeded
from riskbench.methods.trial import Advice, Trial

UCB_BETA = 0.2


def run_baseline(name: str, trial: Trial) -> Advice:
    """Standard Bayesian optimisation. Each observation costs `trial.step` evaluations of F."""
    rng = np.random.default_rng(trial.seed)
    space = trial.task.domain.decisions
    design = space.sample(trial.initial // trial.step, rng, even=False)
    decisions = design
    rewards = [_observe(x, trial, rng) for x in design]
    for total in trial.checkpoints:
        with seeded(rng.integers(2**31)):
            model = QuickGP.fit(decisions, np.array(rewards))
            best = _recommend(name, model, trial, rng)
        yield total, trial.task.decision_at(best), {}
        if total < trial.checkpoints[-1]:
            x = _propose(name, model, design.mean(0), trial, rng)
            decisions = np.vstack([decisions, x])
            rewards.append(_observe(x, trial, rng))


def _observe(x: np.ndarray, trial: Trial, rng: np.random.Generator) -> float:
    """The reward on all of a small table. Otherwise on a stratified draw, which is less noisy than a plain one."""
    domain = trial.task.domain
    environment = domain.environment
    with trial.clock.stopped():
        if isinstance(environment, Table) and len(environment.values) == trial.step:
            scenarios = environment.values
            weights = environment.weights
        else:
            scenarios = environment.from_unit(environment.sample(trial.step, rng))
            weights = None
        return -trial.task.risk([trial.loss(domain.decisions.from_unit(x), w) for w in scenarios], weights)


def _recommend(name: str, model: QuickGP, trial: Trial, rng: np.random.Generator) -> np.ndarray:
    """The best posterior mean: over the evaluated decisions for EI, and over all of them for the rest."""
    settings = trial.settings
    space = trial.task.domain.decisions
    (evaluated,) = model.train_inputs
    if name == "ei" and settings.evaluated_only:
        return evaluated[_mean(model, evaluated).argmax()].numpy()
    raw = np.vstack([space.sample(settings.inner_raw_points * space.size, rng), evaluated.numpy()])
    restarts = settings.inner_restarts * space.size
    return minimise(lambda x: -_mean(model, x), raw, space, restarts=restarts, steps=30)[0][0]


def _propose(
    name: str, model: QuickGP, centre: np.ndarray, trial: Trial, rng: np.random.Generator
) -> np.ndarray:
    settings = trial.settings
    domain = trial.task.domain
    space = domain.decisions
    if name == "random":
        return space.sample(1, rng, even=False)[0]
    with seeded(rng.integers(2**31)):
        acquisition = _acquisition(name, model, trial, rng)
        acquisition.register_forward_pre_hook(lambda _, inputs: _pull_inside(inputs[0], space, centre))
        best, _ = optimize_acqf(
            acquisition,
            torch.from_numpy(np.stack([space.low, space.high])),
            q=1,
            num_restarts=settings.restarts * domain.size,
            raw_samples=settings.raw_points * domain.size,
            options={"maxiter": 5 * settings.steps, "init_batch_limit": 200},
            retry_on_optimization_warning=False,
        )
    return space.snap(_pull_inside(best, space, centre).numpy())[0]


def _acquisition(
    name: str, model: QuickGP, trial: Trial, rng: np.random.Generator
) -> acquisitions.AcquisitionFunction:
    if name == "ei":
        return acquisitions.LogExpectedImprovement(model, best_f=_mean(model, *model.train_inputs).max())
    if name == "ucb":
        return acquisitions.UpperConfidenceBound(model, beta=UCB_BETA)
    if name == "kg":
        return acquisitions.qKnowledgeGradient(model, num_fantasies=trial.settings.num_fantasies)
    space = trial.task.domain.decisions
    grid = space.sample(trial.settings.raw_points * space.size, rng)
    return acquisitions.qMaxValueEntropy(model, torch.from_numpy(grid))


def _mean(model: Model, decisions: Tensor) -> Tensor:
    return model.posterior(decisions[:, None]).mean[:, 0, 0]


def _pull_inside(points: Tensor, space: Decisions, centre: np.ndarray) -> Tensor:
    """Move infeasible points onto the boundary, towards a feasible `centre`.

    BoTorch can then search the whole box in one batch. Its own route for constraints, SLSQP, makes a step
    of KG many times slower, which would flatter our methods' run times.
    """
    if not len(space.rows):
        return points
    middle, rows, limits = map(torch.from_numpy, (centre, space.rows, space.limits))
    excess = ((points - middle) @ rows.T / (limits - rows @ middle)).amax(-1, keepdim=True)
    return middle + (points - middle) / excess.clamp_min(1)
