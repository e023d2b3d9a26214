"""Runs with a whole table, several objectives, an observed environment and an amendment, each beside the usual way."""

from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np
import torch
from botorch.acquisition import LogExpectedImprovement, PosteriorMean
from botorch.optim import optimize_acqf

import riskbo as rb
from riskbo.benchmarks.projects import FRONTIERS, WHOLE_TABLES, Project, coating
from riskbo.experiments.running.baselines import seeded
from riskbo.experiments.running.rivals import default_gp
from riskbo.experiments.running.runs import Row

CALLS, FRONTIER_BUDGET, STUDIES, EACH, OBSERVED_BUDGET = 40, 80, 5, 40, 50
ENOUGH, CHECKS = 0.05, range(5, 61, 5)  # the regret that an amended and a fresh study race to
QUIET: dict[str, Any] = {"progress": False}


@cache
def load(problem: str) -> Project:
    return (WHOLE_TABLES | FRONTIERS | {"coating": coating})[problem]()


def whole_table_run(problem: str, seed: int) -> list[Row]:
    """The peer is BoTorch's default GP on the computed risk, with LogEI, from the same initial design."""
    project, rng = load(problem), np.random.default_rng(seed)
    table = project.problem.table
    rows = dict(zip(table.names, table.values[table.rows].T))
    result = rb.optimize(
        lambda **x: project.function(**x, **rows), project.problem, CALLS, seed=seed, **QUIET
    )
    x = project.problem.to_unit(result.history[: result.options.initial].to_dict("records"))
    cube = torch.tensor([[0.0], [1.0]], dtype=torch.float64).expand(2, x.shape[1])
    while True:
        rewards = -np.array([project.at(row)[0] for row in x])
        with seeded(rng.integers(2**31)):
            model = default_gp(x, rewards)
            acquisition = (
                LogExpectedImprovement(model, rewards.max()) if len(x) < CALLS else PosteriorMean(model)
            )
            found = optimize_acqf(acquisition, cube, 1, 10, 256, retry_on_optimization_warning=False)[
                0
            ].numpy()
        if len(x) == CALLS:  # it gets the better of its two possible answers
            peer = min(
                project.regret(project.problem.decision_from_unit(row))
                for row in (found[0], x[rewards.argmax()])
            )
            return [{"ours": project.regret(result.decision), "peer": peer}]
        x = np.vstack([x, found])


def frontier_run(problem: str, seed: int) -> list[Row]:
    """Shares of the true hypervolume. The separate studies space their limits over the true frontier."""
    project = load(problem)
    (_, second), (truth, reference) = project.problem.objective_criteria, _true_frontier(problem)
    table = rb.optimize(project.function, project.problem, FRONTIER_BUDGET, seed=seed, **QUIET).frontier
    ours, separate = table[list(project.problem.decisions)].to_dict("records"), []
    for study, bound in enumerate(np.linspace(truth[:, 1].min(), truth[:, 1].max(), STUDIES + 1)[1:]):
        limit = rb.Limit(
            second.output, second.risk, **{"upper" if second.sign > 0 else "lower": second.sign * bound}
        )
        task = replace(project.problem, objectives=(), constraints=[limit])
        separate.append(
            rb.optimize(project.function, task, EACH, seed=STUDIES * seed + study, **QUIET).decision
        )
    volumes = [
        _hypervolume(np.array([project.true_risks(x) for x in found]), reference)
        for found in (ours, separate)
    ]
    return [dict(zip(("ours", "peer"), np.array(volumes) / _hypervolume(truth, reference)))]


@cache
def _true_frontier(problem: str) -> tuple[np.ndarray, np.ndarray]:
    """From 2,048 decisions and as many near the efficient ones; and a reference point a tenth beyond its ends."""
    project, rng = load(problem), np.random.default_rng(0)
    x = (1.2 * project.problem.space.sample(2048, rng) - 0.1).clip(0, 1)
    losses = np.array([project.at(row) for row in x])
    near = (rng.choice(x[_efficient(losses)], 2048) + rng.normal(0, 0.02, x.shape)).clip(0, 1)
    losses = np.vstack([losses, [project.at(row) for row in near]])
    front = losses[_efficient(losses)]
    return front, front.max(0) + 0.1 * np.ptp(front, axis=0)


def _efficient(losses: np.ndarray) -> np.ndarray:
    order = np.lexsort(losses.T[::-1])
    return order[losses[order, 1] < np.append(np.inf, np.minimum.accumulate(losses[order, 1])[:-1])]


def _hypervolume(losses: np.ndarray, reference: np.ndarray) -> float:
    front = np.minimum(losses[_efficient(losses)], reference)
    return float(np.diff(front[:, 0], append=reference[0]) @ (reference[1] - front[:, 1]))


def observed_run(seed: int) -> list[Row]:
    """The peer is random experiments, with the same models and the same rule for the answer."""
    project = load("coating")

    def regret(method: str) -> float:
        rng = np.random.default_rng(seed)

        def simulate(**x: float) -> dict[str, float]:
            return project.function(**x, humidity=(humidity := rng.beta(4, 4))) | {"humidity": humidity}

        return project.regret(
            rb.optimize(simulate, project.problem, OBSERVED_BUDGET, method, seed, **QUIET).decision
        )

    return [{"ours": regret("auto"), "peer": regret("rho-random")}]


def amended_run(seed: int) -> list[Row]:
    """New evaluations until a regret of 5%: after 30 with one range too narrow and one decision fixed, and afresh."""
    project = load("coating")
    whole = replace(project.problem, observed=())
    narrow = replace(whole, decisions={"heat": (0, 0.4), "speed": (0, 1), "solvent": (0, 1)})
    amended = rb.Optimizer(narrow, seed=seed)
    for _ in range(30):
        amended.tell(point := amended.ask(), project.function(**point, gap=0.6))
    amended.amend(whole, fill={"gap": 0.6})

    def needed(study: rb.Optimizer) -> int:
        for count in range(1, CHECKS[-1] + 1):
            study.tell(point := study.ask(), project.function(**point))
            if count in CHECKS and project.regret(study.best_decision()) < ENOUGH:
                break
        return count

    return [{"ours": needed(amended), "peer": needed(rb.Optimizer(whole, seed=seed))}]
