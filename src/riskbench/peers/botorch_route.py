"""BoTorch's own route to a risk: its default GP on (x, w), with the risk over appended scenarios as the objective."""

from collections.abc import Callable

import numpy as np
import torch
from botorch.acquisition import qLogNoisyExpectedImprovement, qSimpleRegret
from botorch.acquisition.risk_measures import RiskMeasureMCObjective
from botorch.models import SingleTaskGP
from botorch.models.transforms.input import AppendFeatures
from botorch.sampling import SobolQMCNormalSampler
from torch import Tensor

from riskbench.peers.stock_steps import default_gp, maximiser, seeded
from riskbench.running.trial import Advice, Trial
from riskbo import Problem
from riskbo.problem.risk import RiskMeasure

# As in BoTorch's two tutorials on risk.
SCENARIOS, SAMPLES, RESTARTS, RAW_POINTS = 16, 128, 10, 128
FINAL_SCENARIOS = 64  # at most, behind a recommendation


class ExactRisk(RiskMeasureMCObjective):
    """The very risk that a run is scored by, of rewards. BoTorch's own CVaR averages up to one value more."""

    def __init__(self, risk: RiskMeasure, weights: np.ndarray) -> None:
        super().__init__(n_w=len(weights))
        self.risk, self.weights = risk, weights

    def forward(self, samples: Tensor, X: Tensor | None = None) -> Tensor:
        return -self.risk(-self._prepare_samples(samples), self.weights)


def noisy_ei(
    model: SingleTaskGP, risk: ExactRisk, inputs: np.ndarray, problem: Problem, rng: np.random.Generator
) -> np.ndarray:
    """The risk is never observed, so BoTorch advises noisy EI with a pruned baseline. The environment is random."""
    dx = len(problem.decisions)
    baseline = torch.from_numpy(np.unique(inputs[:, :dx], axis=0))
    acquisition = qLogNoisyExpectedImprovement(model, baseline, sampler(SAMPLES), risk, prune_baseline=True)
    return np.append(_best(acquisition, problem), problem.environment.sample(1, rng, even=False))


def botorch_route(trial: Trial, propose: Callable[..., np.ndarray] = noisy_ei) -> Advice:
    """From 2 dx + 6 Sobol points. It recommends the best posterior mean of the risk."""
    problem, rng = trial.problem, np.random.default_rng(trial.seed)
    dx, scale = len(problem.decisions), label_ranges(problem)
    inputs, rewards = problem.sample(min(2 * dx + 6, trial.checkpoints[0]), rng), list[float]()

    def risk_over(model: SingleTaskGP, w: np.ndarray, weights: np.ndarray) -> ExactRisk:
        model.input_transform = AppendFeatures(torch.from_numpy(w / scale)).eval()
        return ExactRisk(problem.risk, weights)

    while True:
        rewards += [-problem.sign * trial.simulate(**problem.from_unit(z)) for z in inputs[len(rewards) :]]
        with seeded(rng.integers(2**31)):
            model = default_gp(inputs / np.append(np.ones(dx), scale), np.array(rewards))
            if len(rewards) in trial.checkpoints:
                risk = risk_over(model, *problem.environment.represent(FINAL_SCENARIOS, rng))
                best = _best(qSimpleRegret(model, sampler(SAMPLES), risk), problem)
                yield len(rewards), problem.decision_from_unit(best), {}
            if len(rewards) >= trial.checkpoints[-1]:
                return
            risk = risk_over(model, *problem.environment.represent(SCENARIOS, rng))
            inputs = np.vstack([inputs, propose(model, risk, inputs, problem, rng)])


def _best(acquisition: object, problem: Problem) -> np.ndarray:
    return problem.space.snap(maximiser(acquisition, len(problem.decisions), RESTARTS, RAW_POINTS)[None])[0]


def sampler(samples: int) -> SobolQMCNormalSampler:
    return SobolQMCNormalSampler(torch.Size([samples]))


def label_ranges(problem: Problem) -> np.ndarray:
    """What puts each column of the environment on the unit cube. Only labels are not there already."""
    environment = problem.environment
    return np.ptp(environment.sample(1000, np.random.default_rng(0)), axis=0) ** environment.nominal
