"""A fixed set of evaluations on which proposals are timed and scored."""

from dataclasses import replace
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
import torch

from rhokg import RhoKG, RhoKGApx
from rhokg.fit import Fitter, Surrogate
from riskbench.benchmarks import Benchmark
from riskbench.running.runs import warm_up
from riskbench.running.trial import Clock
from riskbo import Optimizer, Settings


class Snapshot:
    """`count` noisy evaluations of the benchmark `bench` at random points, which `seed` fixes.

    >>> riskbench.Snapshot(riskbench.load("branin"), 6, seed=0).table.shape
    (6, 3)
    """

    def __init__(self, bench: Benchmark, count: int, seed: int) -> None:
        self.problem, self.seed, simulate = bench.problem, seed, bench.simulator(seed)
        self.inputs = self.problem.sample(count, np.random.default_rng(seed), even=False)
        points = [self.problem.from_unit(row) for row in self.inputs]
        self.table = pd.DataFrame(points).assign(value=[simulate(**point) for point in points])
        self.losses = self.problem.sign * self.table["value"].to_numpy()

    @cached_property
    def surrogate(self) -> Surrogate:
        """The paper's GP."""
        return Fitter(noise_std=self.problem.noise_std).fit(self.inputs, self.losses)

    def optimizer(self, method: str, settings: Settings) -> Optimizer:
        """An optimizer that has fitted all but the last evaluation, as at a step of a study."""
        warm_up()
        optimizer = Optimizer(self.problem, method, self.seed, 0, settings)
        optimizer.tell_table(self.table[:-1])
        optimizer.best_decision()
        optimizer.tell_table(self.table[-1:])
        return optimizer

    def propose(self, method: str, settings: Settings) -> tuple[np.ndarray, float]:
        """A proposal, and the seconds that it took with its fit."""
        optimizer, clock = self.optimizer(method, settings), Clock()
        with clock.running():
            point = optimizer.ask()
        return self.problem.to_unit([point])[0], clock.seconds

    def acquisition(self, method: str, settings: Settings) -> RhoKG | RhoKGApx:
        problem, rng = self.problem, np.random.default_rng([self.seed, 1])
        shared = (
            self.surrogate.posterior,
            problem.risk,
            *problem.environment.represent(settings.num_environment, rng),
        )
        sizes: dict[str, Any] = {"num_fantasies": settings.num_fantasies, "num_samples": settings.num_samples}
        if method == "rhokg":
            return RhoKG(*shared, bounds=problem.space, recentre=settings.recentre, **sizes)
        return RhoKGApx(*shared, recentre=settings.recentre, **sizes)

    def grid(self, settings: Settings, size: int) -> pd.DataFrame:
        """Both acquisitions in the loss's units, at `size` values of one decision x by every value of one w."""
        grid = pd.DataFrame(
            product(np.linspace(0, 1, size), self.problem.table.points[:, 0]), columns=["x", "w"]
        )
        points = torch.tensor(grid.to_numpy())
        for method in ("rhokg", "rhokg-apx"):
            grid[method] = self.surrogate.unit * self.acquisition(method, settings).values(points).numpy()
        return grid

    @torch.no_grad()
    def score(self, method: str, settings: Settings, points: list[np.ndarray]) -> list[float]:
        """The acquisition at `points`, in the loss's units: recentred, with three times the K, M and L."""
        sizes = {
            name: 3 * getattr(settings, name) for name in ("num_fantasies", "num_samples", "num_environment")
        }
        precise = self.acquisition(method, replace(settings, recentre=True, **sizes))
        return (self.surrogate.unit * precise.values(torch.from_numpy(np.array(points)))).tolist()
