"""What can be computed exactly when F is cheap and known: the best decision, and how far another is from it."""

from collections import Counter
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from scipy import optimize

from rhokg.numerics.threads import one_thread

Row = dict[str, Any]
Point = dict[str, Any]
Draws = tuple[
    dict[str, np.ndarray], np.ndarray
]  # a column for each uncertain variable, and the rows' weights
RANDOM_DECISIONS = 100  # behind the median risk of a random one


class KnownFunction:
    """What a subclass must give is listed first.

    Attributes:
        draws: From a count and a seed to the whole table, or to so many Sobol points of a continuous environment.
        losses: From a decision and such draws to each criterion's risk, as a loss: the objective's, then the limits'.
        decision_at: From a point on the unit cube to a decision by name.
    """

    space: Any  # the feasible decisions, on the unit cube
    sign: Any
    scoring_points: int
    function_error: float
    searched: Point | None
    draws: Any
    losses: Any
    decision_at: Any

    def true_risks(self, decision: Point) -> np.ndarray:
        return self.losses(decision, self.scoring_draws)

    def gap(self, true_risk: Any) -> Any:
        """How much worse than the best a true risk is."""
        return self.sign * (true_risk - self.best_risk)

    def reference_risks(self) -> Row:
        """The true risks at which the normalised regret is 0 (`best`) and 1 (`random`)."""
        points = self.space.sample(RANDOM_DECISIONS, np.random.default_rng(0))
        typical = np.median([self.true_risks(self.decision_at(x))[0] for x in points])
        return {"best": self.best_risk, "random": self.sign * typical}

    @cached_property
    def scoring_draws(self) -> Draws:
        return self.draws(self.scoring_points)

    @cached_property
    def best_risk(self) -> float:
        return float(self.sign * self.true_risks(self.best_decision)[0])

    @cached_property
    def best_decision(self) -> Point:
        return self.searched or self.search()

    @cached_property
    def scoring_error(self) -> float:
        """The standard error of the true risk at the best decision: from F itself, and from sampling W."""
        again = [
            self.losses(self.best_decision, self.draws(self.scoring_points, seed))[0] for seed in range(1, 17)
        ]
        return float(np.hypot(np.std(again, ddof=1), self.function_error))

    @one_thread()
    def search(self) -> Point:
        """Nelder-Mead from the best of many points on a coarse environment, then on the scoring one."""

        def loss(x: np.ndarray, draws: Draws) -> float:
            inside = self.space.project(x[None])[0]
            return self.losses(self.decision_at(inside), draws)[0] + np.abs(x - inside).sum()

        def polish(x: np.ndarray, draws: Draws, size: float) -> Any:
            simplex = x + size * np.vstack([0 * x, np.diag(np.where(x < 0.5, 1, -1))])
            options = {
                "initial_simplex": simplex,
                "xatol": size * 1e-4,
                "fatol": np.inf,
                "adaptive": len(x) > 3,
            }
            return optimize.minimize(loss, x, (draws,), "Nelder-Mead", options=options)

        coarse = self.draws(self.scoring_points // 16)
        raw = self.space.sample(512, np.random.default_rng(0))
        starts = raw[np.argsort([loss(x, coarse) for x in raw])[:8]]
        best = min((polish(x, coarse, 0.1) for x in starts), key=lambda found: found.fun).x
        best = polish(best, self.scoring_draws, 0.02).x
        if (
            np.minimum(best, 1 - best).min() < 1e-4
        ):  # a simplex that has flattened against a bound stops early
            best = polish(best, self.scoring_draws, 0.1).x
        return self.decision_at(self.space.project(best[None])[0])


class Noise:
    """Random numbers that depend on the seed, the point and how often it was asked for, not on the order of calls."""

    def __init__(self, seed: int) -> None:
        self.seed = seed
        self.calls: Counter[tuple[int, ...]] = Counter()

    def at(self, point: Sequence[float]) -> np.random.Generator:
        key = tuple(np.array(point, np.float32).view(np.uint32).tolist())
        self.calls[key] += 1
        return np.random.default_rng([self.seed, self.calls[key], *key])
