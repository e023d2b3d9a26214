"""BoTorch's route for a composite loss: a GP for each output, with the formula and the CVaR as its objective."""

from collections.abc import Callable
from functools import partial, reduce
from typing import Any

import numpy as np
import torch
from botorch.acquisition import qLogExpectedImprovement, qSimpleRegret
from botorch.acquisition.objective import GenericMCObjective
from botorch.models import SingleTaskGP
from botorch.models.transforms.input import AppendFeatures
from botorch.sampling import SobolQMCNormalSampler
from torch import Tensor

from riskbench.peers.stock_steps import fitted, maximiser, seeded
from riskbench.running.trial import Advice, Trial
from riskbo import Problem, Scenarios

# BoTorch's tutorials use 10 restarts. With up to 24 outputs a run then takes an hour, so these are fewer.
RESTARTS, RAW_POINTS, ITERATIONS, SAMPLES = 4, 64, 30, 64
REFIT = 5  # evaluations between two fits of the hyperparameters


def botorch_composite(trial: Trial) -> Advice:
    """qLogEI over the whole table, appended to each decision; w is random. It recommends the best posterior mean.

    The problem has text formulas of outputs and of ranges, and a table of scenarios.
    """
    problem, simulate, checkpoints = trial.problem, trial.simulate, trial.checkpoints
    assert isinstance(problem.environment, Scenarios)
    rng, dx, model = np.random.default_rng(trial.seed), len(problem.decisions), None
    inputs, told = problem.sample(2 * dx + 6, rng), list[dict[str, Any]]()
    search = partial(maximiser, size=dx, restarts=RESTARTS, raw_points=RAW_POINTS, init_batch_limit=16)
    while True:
        told += [simulate(**problem.from_unit(row)) for row in inputs[len(told) :]]
        with seeded(rng.integers(2**31)):
            outputs = np.array([np.hstack(list(row.values())) for row in told])
            model = _fitted(inputs, outputs, model, refit=model is None or len(told) % REFIT == 0)
            model.input_transform = AppendFeatures(torch.from_numpy(problem.environment.points)).eval()
            shared = {
                "sampler": SobolQMCNormalSampler(torch.Size([SAMPLES])),
                "objective": _reward(problem, told[0]),
            }
            expected = qSimpleRegret(model, **shared)
            with torch.no_grad():
                tried = torch.from_numpy(inputs[:, None, :dx])
                rewards = torch.cat([expected(part) for part in tried.split(16)])
            if len(told) in checkpoints:
                found = search(expected, maxiter=200)
                reward = expected(torch.from_numpy(found[None, None]))
                best = found if reward > rewards.max() else inputs[int(rewards.argmax()), :dx]
                yield len(told), problem.decision_from_unit(best), {}
            if len(told) >= checkpoints[-1]:
                return
            x = search(qLogExpectedImprovement(model, rewards.max(), **shared), maxiter=ITERATIONS)
        inputs = np.vstack([inputs, np.append(x, problem.environment.sample(1, rng, even=False))])


def _fitted(
    inputs: np.ndarray, outputs: np.ndarray, last: SingleTaskGP | None, *, refit: bool
) -> SingleTaskGP:
    """BoTorch's default GP for each column, starting from the last one's hyperparameters."""
    model = SingleTaskGP(torch.from_numpy(inputs), torch.from_numpy(outputs))
    if last is not None:
        for parameter, earlier in zip(model.parameters(), last.parameters()):
            parameter.data.copy_(earlier)
    return fitted(model) if refit else model.eval().requires_grad_(False)


def _reward(problem: Problem, example: dict[str, Any]) -> GenericMCObjective:
    """Minus the risk (samples x b x 1), from samples of the outputs (samples x b x L x outputs)."""
    widths = [np.size(value) for value in example.values()]
    weights = problem.environment.weights  # type: ignore[union-attr]

    def reward(samples: Tensor, X: Tensor) -> Tensor:
        values = dict(zip(example, samples.split(widths, -1)))
        for (name, bounds), unit in zip(problem.decisions.items(), X.split(1, -1)):
            ratio, span = bounds.high / bounds.low if bounds.log else 1, bounds.high - bounds.low
            values[name] = bounds.low * ratio**unit if bounds.log else bounds.low + span * unit
        for name, text in problem.formulas.items():
            # Only our own benchmarks' texts come here.
            values[name] = eval(text.replace("[", "[..., "), _TORCH_FUNCTIONS, values)
        return -problem.risk(problem.sign * values[str(problem.objective)][..., 0], weights)[..., None]

    return GenericMCObjective(reward)


def _extreme(pairwise: Callable[..., Tensor], along: Callable[..., Tensor]) -> Callable[..., Tensor]:
    def extreme(*terms: Any) -> Tensor:
        tensors = [torch.as_tensor(term, dtype=torch.float64) for term in terms]
        return reduce(pairwise, tensors) if terms[1:] else along(tensors[0], -1, keepdim=True)

    return extreme


_TORCH_FUNCTIONS = {"max": _extreme(torch.maximum, torch.amax), "min": _extreme(torch.minimum, torch.amin)}
