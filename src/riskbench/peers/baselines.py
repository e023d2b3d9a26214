"""The baselines: BoTorch's acquisitions and search, on a GP of the empirical risk over the decisions alone."""

from collections.abc import Callable

import numpy as np
import torch
from botorch import acquisition as acquisitions
from botorch.models import SingleTaskGP
from botorch.models.utils.gpytorch_modules import (
    get_gaussian_likelihood_with_gamma_prior,
    get_matern_kernel_with_gamma_prior,
)
from botorch.optim import optimize_acqf
from torch import Tensor

from rhokg.numerics.descent import minimise
from riskbench.peers.quick_gp import QuickGP
from riskbench.peers.stock_steps import fitted, seeded
from riskbo import Problem, Scenarios, Settings
from riskbo.problem.definition import Point

UCB_BETA = 0.2


def fit_paper_gp(inputs: Tensor, targets: Tensor) -> SingleTaskGP:
    """The paper's GP, fitted by BoTorch."""
    model = SingleTaskGP(
        inputs,
        targets[:, None],
        likelihood=get_gaussian_likelihood_with_gamma_prior(),
        covar_module=get_matern_kernel_with_gamma_prior(inputs.shape[1]),
    )
    return fitted(model)


class Baseline:
    """One observation is the empirical risk of `cost` evaluations. The GP is of minus the loss.

    With `stock`, BoTorch also fits and evaluates the GP, which is many times slower.
    """

    def __init__(
        self, problem: Problem, method: str, seed: int, cost: int, settings: Settings, *, stock: bool = False
    ) -> None:
        self.stock = stock
        self.problem, self.method, self.cost, self.settings = problem, method, cost, settings
        self.rng, self.dx = np.random.default_rng(seed), len(problem.decisions)
        self.design = problem.space.sample(2 * self.dx + 2, self.rng, even=False)
        self.decisions, self.rewards = torch.empty(0, self.dx).double(), torch.empty(0).double()

    def ask(self) -> np.ndarray:
        space = self.problem.space
        if len(self.rewards) < len(self.design):
            return self.design[len(self.rewards)]
        if self.method == "random":
            return space.sample(1, self.rng, even=False)[0]
        with seeded(self.rng.integers(2**31)):
            acquisition = self._acquisition()
            acquisition.register_forward_pre_hook(lambda _, inputs: self._pull_inside(*inputs))
            best, _ = optimize_acqf(
                acquisition,
                torch.from_numpy(np.stack([space.low, space.high])),
                q=1,
                num_restarts=self.settings.restarts * self.problem.dimension,
                raw_samples=self.settings.raw_points * self.problem.dimension,
                options={"maxiter": 5 * self.settings.steps}
                | ({} if self.stock else {"init_batch_limit": 200}),
                retry_on_optimization_warning=False,
            )
        return space.snap(self._pull_inside(best).numpy())[0]

    def observe(self, x: np.ndarray, simulate: Callable[..., float]) -> None:
        """On all of a small environment. Otherwise on a stratified draw, which is less noisy than a plain one."""
        problem, environment = self.problem, self.problem.environment
        if isinstance(environment, Scenarios) and len(environment) == self.cost:
            w, weights = environment.points, environment.weights
        else:
            w, weights = environment.sample(self.cost, self.rng), None
        losses = [problem.sign * simulate(**problem.from_unit(np.append(x, point))) for point in w]
        self.decisions = torch.cat([self.decisions, torch.from_numpy(x[None])])
        self.rewards = torch.cat([self.rewards, torch.tensor([-problem.risk(losses, weights)])])

    def fit_and_recommend(self) -> Point:
        """The best posterior mean: over the evaluated decisions for EI, over all of them for the rest."""
        space, settings = self.problem.space, self.settings
        with seeded(self.rng.integers(2**31)):
            data = self.decisions, self.rewards
            self.model = fit_paper_gp(*data) if self.stock else QuickGP.fit(*(part.numpy() for part in data))
            best = self.decisions[self._mean(self.decisions).argmax()].numpy()
            if self.method != "ei":
                raw = np.vstack(
                    [space.sample(settings.inner_raw_points * self.dx, self.rng), self.decisions.numpy()]
                )
                restarts = settings.inner_restarts * self.dx
                best = minimise(lambda x: -self._mean(x), raw, space, restarts=restarts, steps=30)[0][0]
        return self.problem.decision_from_unit(best)

    def _pull_inside(self, points: Tensor) -> Tensor:
        """Move infeasible points onto the boundary, towards the middle of the initial design.

        BoTorch can then search the whole box in one batch. Its own route for constraints, SLSQP, makes a step
        of KG many times slower, which would flatter our methods' run times.
        """
        space = self.problem.space
        if not len(space.rows):
            return points
        centre, rows, limits = map(torch.from_numpy, (self.design.mean(0), space.rows, space.limits))
        excess = ((points - centre) @ rows.T / (limits - rows @ centre)).amax(-1, keepdim=True)
        return centre + (points - centre) / excess.clamp_min(1)

    def _mean(self, decisions: Tensor) -> Tensor:
        return self.model.posterior(decisions[:, None]).mean[:, 0, 0]

    def _acquisition(self) -> acquisitions.AcquisitionFunction:
        if self.method == "ei":
            return acquisitions.LogExpectedImprovement(self.model, best_f=self._mean(self.decisions).max())
        if self.method == "ucb":
            return acquisitions.UpperConfidenceBound(self.model, beta=UCB_BETA)
        if self.method == "kg":
            return acquisitions.qKnowledgeGradient(self.model, num_fantasies=self.settings.num_fantasies)
        grid = self.problem.space.sample(self.settings.raw_points * self.dx, self.rng)
        return acquisitions.qMaxValueEntropy(self.model, torch.from_numpy(grid))
