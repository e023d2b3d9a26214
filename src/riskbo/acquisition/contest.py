"""Decisions judged side by side, on shared posterior samples of their risks (X x C criteria x M samples)."""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import ndtr

from riskbo.acquisition.evolution import evolve
from riskbo.acquisition.situation import Situation
from riskbo.surrogate.model import Model
from riskbo.surrogate.outlook import Outlook

SURE = 0.9  # the probability with which the limits must hold together
Score = Callable[[np.ndarray], np.ndarray]


class Contest:
    """A growing pool of decisions, sorted by the last score that it was grown for.

    The risks of a decision that is likely to fail are NaN, and it is never first.
    """

    def __init__(
        self,
        situation: Situation,
        models: list[Model],
        *,
        size: int,
        samples: int,
        population: int = 512,
    ) -> None:
        problem = situation.problem
        self.situation, self.rng = situation, situation.rng
        self.outlooks = [
            Outlook(
                model if model.capped().ceiling < criterion.bound < np.inf else model.capped(),
                criterion.risk,
                problem.environment,
                self.rng,
                size=size,
                population=population * (1 + (criterion.risk.alpha > 0.95)),
            )
            for model, criterion in zip(models, problem.criteria)
        ]
        self.bounds = np.array([criterion.bound for criterion in problem.criteria])[:, None]
        self.units = np.array([model.typical_spread for model in models])[:, None]
        raw = situation.raw_decisions()
        self._nothing_works = not situation.works(raw).any()  # as when only points out of bounds have worked
        guesses = self._unless_failing(raw, [outlook.plug_in(raw)[:, None] for outlook in self.outlooks])
        finite = guesses[np.isfinite(guesses)[:, 0, 0], 0, 0]
        self.prize = min(
            np.median(finite) - finite.min(), 3 * self.units[0, 0]
        )  # of the best over a typical decision
        raw = raw[self._standing(guesses).argsort(kind="stable")]
        for outlook in self.outlooks:
            outlook.focus(raw[[0, len(raw) // 32, len(raw) // 8]])
        pairs = 2 * max(len(model.members) for model in models)
        self._paths = [outlook.paths(-(-samples // pairs) * pairs) for outlook in self.outlooks]
        self.points, self.risks = raw, self._evaluate(raw)
        self._leading = self.risks[0]

    def leader(self, rounds: int) -> np.ndarray:
        """The least expected risk among those that probably keep their limits; failing that, the nearest."""
        return self._lead(self._standing, rounds)

    def recommendation(self, rounds: int) -> np.ndarray:
        """As `leader`, but by the worse half of each one's regrets, so that a guess far from the data loses."""
        self.leader(rounds // 2)
        contenders = self.risks[: len(self.risks) // 4 + 1]
        least = np.nanmin(np.where(self._keeps(contenders), contenders[:, 0], contenders[0, 0]), 0)

        def worse_half(losses: np.ndarray) -> np.ndarray:
            count = losses.shape[1]  # the worst few samples are mostly the luck of the draw
            return np.sort(losses - least, axis=1)[:, count // 2 : count - count // 48].mean(1)

        return self._lead(partial(self._standing, summary=worse_half), rounds // 2)

    @property
    def leader_is_sure(self) -> bool:
        return bool(self._chance(self._leading[None])[0] >= SURE)

    def tighten(self, by: np.ndarray) -> None:
        """Demand of every decision that each limit's risk be so much lower than the leader's, where that is not 0."""
        reached = self._leading[1:].mean(1) + 1.7 * self._leading[1:].std(1)
        self.bounds[1:, 0] = np.where(
            by > 0, np.minimum(self.bounds[1:, 0], reached) - by, self.bounds[1:, 0]
        )

    def challengers(self, count: int, rounds: int) -> np.ndarray:
        """Each has the greatest expected gain over the best of the leader and the challengers before it."""
        found, best = [self.points[0]], self._leading
        for place in range(count):
            self._grow(partial(self._shortfall, best=best), 0 if place else rounds)
            row = int((cdist(self.points, found).min(1) > 0).argmax())
            found.append(self.points[row])
            wins = self._keeps(self.risks[[row]]) & (
                (self.risks[row, 0] < best[0]) | ~self._keeps(best[None])
            )
            best = np.where(wins, self.risks[row], best)
        return np.array(found[1:])

    def best_in_each_sample(self, decision: np.ndarray, rounds: int) -> tuple[np.ndarray, np.ndarray]:
        """In each sample, the best decision that keeps its limits, and its gain over `decision`."""
        own = np.stack([paths(decision[None]) for paths in self._paths], 1)
        self.points, self.risks = np.vstack([decision, self.points]), np.concatenate([own, self.risks])

        def losses(risks: np.ndarray, samples: np.ndarray | slice = slice(None)) -> np.ndarray:
            return np.where(self._keeps(risks), risks[:, 0] - own[0, 0], 0)[:, samples].clip(None, 0)

        self._grow(lambda risks: losses(risks).mean(1), 2)
        for _ in range(rounds):  # the samples with the greatest gains decide a 95% bound
            some = self.rng.choice(losses(self.risks).min(0).argsort()[: own.shape[-1] // 8], 2)
            self._grow(partial(lambda some, risks: losses(risks, some).min(1), some), 1)
        found = losses(self.risks)
        return np.where(found.min(0)[:, None] < 0, self.points[found.argmin(0)], decision), 0.0 - found.min(0)

    def gains(self, risks: np.ndarray, best: np.ndarray) -> np.ndarray:
        """The expected gain (X) over `best` (C x M). Until the leader keeps its limits, nearing them is a gain."""
        keeps = self._keeps(risks)
        gains = np.where(keeps, (best[0] - risks[:, 0]) / self.units[0], 0).clip(0)
        if not self.leader_is_sure:
            gains = gains.clip(0, 1) + keeps + np.fmax(self._excess(best[None]) - self._excess(risks), 0)
        return gains.mean(1)

    def _shortfall(self, risks: np.ndarray, best: np.ndarray) -> np.ndarray:
        """Minus the gain. Where no sample shows any, those that come nearest still lead the way."""
        gains, margins = self.gains(risks, best), (risks[:, 0] - best[0]) / self.units[0]
        distance = np.nan_to_num(margins.mean(1) / (margins.std(1) + 1e-300), nan=np.inf).clip(0, 1e3)
        return np.where(gains > 0, -gains, distance + 1e3 * ~self._keeps(risks).any(1))

    def _standing(self, risks: np.ndarray, summary: Score | None = None) -> np.ndarray:
        """Lower is better: the summary of the objective's risk; and above all of those, the excess over the limits."""
        value, chance = summary(risks[:, 0]) if summary else risks[:, 0].mean(1), self._chance(risks)
        sure = np.isfinite(value) & (chance >= (1 + SURE) / 2)  # with room for the error of a few samples
        ceiling = value[sure].max() if sure.any() else 0.0
        short = np.nan_to_num(self._excess(risks).mean(1) + 1 - chance + 0 * value, nan=np.inf).clip(0, 1e12)
        return np.where(sure, value, ceiling + (self.units[0] + abs(ceiling)) * (1 + short))

    def _chance(self, risks: np.ndarray) -> np.ndarray:
        """That all limits hold (X), with each risk taken as normal."""
        room = self.bounds[1:] - risks[:, 1:]
        return ndtr(
            (room.mean(-1) / self.units[1:, 0] + 1e-12) / (room.std(-1) / self.units[1:, 0] + 1e-13)
        ).prod(1)

    def _keeps(self, risks: np.ndarray) -> np.ndarray:
        return np.asarray((risks <= self.bounds).all(1))

    def _excess(self, risks: np.ndarray) -> np.ndarray:
        return ((risks[:, 1:] - self.bounds[1:]) / self.units[1:]).clip(0).sum(1)

    def _evaluate(self, decisions: np.ndarray) -> np.ndarray:
        parts = np.array_split(decisions, -(-len(decisions) // 128))
        return self._unless_failing(
            decisions, [np.concatenate(list(map(paths, parts))) for paths in self._paths]
        )

    def _unless_failing(self, decisions: np.ndarray, risks: list[np.ndarray]) -> np.ndarray:
        works = self.situation.works(decisions) | self._nothing_works
        return np.where(
            works[:, None, None],
            np.stack(risks, 1),
            np.nan,
        )

    def _lead(self, score: Score, rounds: int) -> np.ndarray:
        self._grow(score, rounds)
        self._leading = self.risks[0]
        return self.points[0]

    def _grow(self, score: Score, rounds: int) -> None:
        pool, space = (self.points, self.risks), self.situation.problem.space
        self.points, self.risks = evolve(self._evaluate, score, pool, space, self.rng, rounds=rounds)
