"""Maximising rhoKG or rhoKG-apx as the paper's experiments do: score raw points, then climb from the best."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from rhokg.acquisition import RhoKG, RhoKGApx
from rhokg.numerics.descent import around
from rhokg.numerics.device import to_tensor
from rhokg.numerics.region import Box
from rhokg.screening import promising
from rhokg.settings import Settings
from rhokg.time_scales import ROUND, two_time_scale

Acquisition = RhoKG | RhoKGApx
FINALISTS = 4  # ends of climbs that are valued again where they can be evaluated
SPARES = 200  # raw points that are offered after the finalists
SHARING = 5  # raw points with one decision, and so one block
TABLE_SHARING = 12  # the same, if W is a table
BATCHES = 2  # random batches that are scored for each restart
ELSEWHERE = 0.2  # the distance on the unit cube beyond which a decision is taken to lie in another basin
# However expensive a step is. rhoKG needs more, since its raw scores are a poor guide.
FEWEST_RAW = {RhoKGApx: 33, RhoKG: 96}  # raw decisions
FEWEST_RESTARTS = {RhoKGApx: 4, RhoKG: 24}


@dataclass(frozen=True)
class Proposal:
    """One search for the next evaluations. Points are rows on the unit cube, with the decisions first.

    On a GPU the scores and the climbs stay there. Only the choices between those stages are made on the host.

    Attributes:
        space: The region of the decisions.
        round_w: A function that moves environments to where they can be evaluated. None keeps to the table.
        allowed: A function that tells which of some points may be evaluated.
        rng: The generator of the raw points.
        settings: The effort of the search.
        inputs: The number of the model's inputs, by which that effort grows.
        q: The number of points in a candidate, whose row holds them in turn.
    """

    space: Box
    round_w: Callable[[np.ndarray], np.ndarray] | None
    allowed: Callable[[np.ndarray], np.ndarray]
    rng: np.random.Generator
    settings: Settings
    inputs: int
    q: int = 1

    @property
    def restarts(self) -> int:
        return self.settings.restarts * self.inputs

    @torch.no_grad()
    def search(self, acquisition: Acquisition) -> np.ndarray:
        """Candidates, best first."""
        raw, scores = self._scored_raw_points(acquisition)
        restarts = acquisition.affordable(self.restarts, FEWEST_RESTARTS[type(acquisition)])
        if self.q > 1:
            raw = self._raw_batches(acquisition, raw[self._choose(scores, restarts)])
            scores = _scan(acquisition, raw)
        starts = raw[self._choose(scores, math.ceil(restarts / self.q))]
        judge, ends = self._climb(acquisition, starts, self.q, self.settings.steps)
        ends = ends[self.allowed(ends)][: acquisition.affordable(FINALISTS, FINALISTS // 2)]
        finalists = self._snap(judge, np.vstack([ends, starts[0]]))
        values = judge.values(judge.belief.w.new_tensor(finalists)).numpy(force=True)
        return np.vstack([_best_first(finalists, values), _best_first(raw, scores)[:SPARES]])

    def _scored_raw_points(self, acquisition: Acquisition) -> tuple[np.ndarray, np.ndarray]:
        w = acquisition.belief.w.numpy(force=True)
        share = SHARING if self.round_w else min(TABLE_SHARING, len(w))
        decisions = self._raw_decisions(
            acquisition, math.ceil(self.settings.raw_points * self.inputs / share)
        )
        if self.round_w:
            environments = self.rng.random((len(decisions), share, w.shape[1]))
        else:
            environments = w[self.rng.random((len(decisions), len(w))).argsort(1)[:, :share]]
        raw = _join(decisions, environments)
        scores = _scan(acquisition.with_fantasies(self.settings.raw_fantasies), raw, share)
        if acquisition.effort < 1:
            # The value has narrow peaks where a leader meets a scenario, which few restarts would miss.
            peaks = _join(_leaders(acquisition), np.stack([w, w]))
            raw = np.vstack([raw, peaks])
            scores = np.append(scores, _scan(acquisition, peaks, len(w)))
        allowed = self.allowed(raw)
        return (raw[allowed], scores[allowed]) if allowed.any() else (raw, scores)

    def _raw_decisions(self, acquisition: Acquisition, count: int) -> Tensor:
        """Where few are affordable: a third each of random ones, promising ones, and ones around the leaders.

        The random ones are there because an evaluation at a poor decision can still tell much.
        """
        decisions = acquisition.belief.w.new_tensor(self.space.sample(count, self.rng))
        kept = acquisition.affordable(count, FEWEST_RAW[type(acquisition)])
        if kept == count:
            return decisions
        third = kept // 3
        best = promising(acquisition.belief, decisions[third:], third)
        near = around(_leaders(acquisition), third, self.space, self.rng)
        return torch.cat([decisions[:third], best, near])

    def _raw_batches(self, acquisition: Acquisition, starts: np.ndarray) -> np.ndarray:
        """Random batches of points that have each climbed alone for one round."""
        _, ends = self._climb(acquisition, starts, 1, min(self.settings.steps, ROUND))
        scores = _scan(acquisition, ends)
        choices = [np.resize(self._choose(scores, self.q), self.q) for _ in range(BATCHES * len(ends))]
        return ends[choices].reshape(len(choices), -1)

    def _choose(self, scores: np.ndarray, count: int) -> np.ndarray:
        """Draw without replacement by the softmax of the standardised scores. The best always comes first."""
        keys = 2 * (scores - scores.mean()) / (scores.std() or 1.0) + self.rng.gumbel(size=len(scores))
        keys[scores.argmax()] = np.inf
        return (-keys).argsort(kind="stable")[:count]

    def _climb(
        self, acquisition: Acquisition, starts: np.ndarray, q: int, steps: int
    ) -> tuple[Acquisition, np.ndarray]:
        """The acquisition that should judge the ends of the climbs; and those ends, best first."""
        w = acquisition.belief.w
        region = JointRegion(self.space, w.shape[1], w_moves=bool(self.round_w), q=q)
        climbed = acquisition
        rough = None
        if isinstance(acquisition, RhoKG):
            rough = acquisition.with_fantasies(max(self.settings.raw_fantasies, 2 * q))
            if acquisition.affordable(self.restarts, 0) < FEWEST_RESTARTS[RhoKG] < self.restarts:
                # Fewer fantasies pay for the restarts that are otherwise not affordable.
                climbed = rough
                rough = acquisition.with_fantasies(2 * q)
        ends = two_time_scale(
            climbed, w.new_tensor(starts), region, period=self.settings.period, steps=steps, rough=rough
        )
        ends = to_tensor(ends).numpy(force=True)
        if rough is None or acquisition.recentre:
            return acquisition, ends
        # Free to move every decision, the plain estimate climbs its own noise.
        judge = acquisition.with_fantasies(recentre=True)
        return judge, _best_first(ends, _scan(judge, ends))

    def _snap(self, acquisition: Acquisition, ends: np.ndarray) -> np.ndarray:
        """Points that can be evaluated. The best decision may have moved to where another scenario tells more."""
        table = acquisition.belief.w.numpy(force=True)
        x, w = np.hsplit(ends.reshape(len(ends) * self.q, -1), [self.space.size])
        snapped = np.hstack([self.space.snap(x), self.round_w(w) if self.round_w else w]).reshape(ends.shape)
        if self.round_w:
            return snapped
        best = snapped[0]
        for place in range(self.q):
            others = np.tile(best, (len(table), 1))
            others.reshape(len(table), self.q, -1)[:, place, self.space.size :] = table
            best = others[_scan(acquisition, others, len(table)).argmax()]
        return np.vstack([snapped, best])


class JointRegion(Box):
    """Rows of q points, each a decision beside an environment, which stays where it is if it is a table."""

    def __init__(self, space: Box, dw: int, *, w_moves: bool, q: int = 1) -> None:
        def tiled(of_x: np.ndarray, of_w: float) -> np.ndarray:
            return np.tile(np.append(of_x, [of_w] * dw), q)

        self.low = tiled(space.low, 0 if w_moves else -np.inf)
        self.high = tiled(space.high, 1 if w_moves else np.inf)
        self.width = tiled(space.width, w_moves)
        self.constrained = space.constrained
        self._space = space
        self._is_decision = tiled(np.ones(space.size), 0) > 0

    def project(self, points: np.ndarray) -> np.ndarray:
        nearest = super().project(points)
        decisions = points.compress(self._is_decision, 1).reshape(-1, self._space.size)
        nearest[:, self._is_decision] = self._space.project(decisions).reshape(len(points), -1)
        return nearest


def _leaders(acquisition: Acquisition) -> Tensor:
    """The pool's best decision, and its best rival elsewhere (2 x dx)."""
    ranked = acquisition.ranked_pool()
    is_elsewhere = (ranked - ranked[0]).norm(dim=1) > ELSEWHERE
    return ranked[[0, int(is_elsewhere.int().argmax())]]


def _scan(acquisition: Acquisition, points: np.ndarray, share: int = 1) -> np.ndarray:
    return acquisition.scan(acquisition.belief.w.new_tensor(points), share=share).numpy(force=True)


def _best_first(points: np.ndarray, values: np.ndarray) -> np.ndarray:
    return points[(-values).argsort(kind="stable")]


def _join(decisions: Tensor, w: np.ndarray) -> np.ndarray:
    """Each decision (X x dx) beside each of its own environments (X x J x dw), as X J rows."""
    return np.hstack([decisions.numpy(force=True).repeat(w.shape[1], 0), np.concatenate(w)])
