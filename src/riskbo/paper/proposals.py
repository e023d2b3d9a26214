"""Proposals by rhoKG and rhoKG-apx: score raw points, climb from the best, and rank the ends."""

import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
import torch

from riskbo.paper.rhokg import RhoKG, RhoKGApx
from riskbo.paper.two_time_scale import two_time_scale
from riskbo.problem.environment import Distributions
from riskbo.problem.space import Box, Space

if TYPE_CHECKING:
    from riskbo.search.state import SearchState

# Another search, which gives its candidates and their expected gain. The paper has none.
Explorer = Callable[["SearchState"], tuple[np.ndarray, float]] | None
FINALISTS = 4
EXPLORERS: dict[int, Any] = {}  # a released name; no step is set aside for exploring


def propose_rhokg(situation: "SearchState", explorer: Explorer = None) -> np.ndarray:
    settings = situation.settings
    acquisition = RhoKG(
        **_shared_arguments(situation),
        bounds=situation.problem.space,
        raw_points=settings.inner_raw_points,
        restarts=settings.inner_restarts,
        inner_steps=4,
    )
    return _search(
        acquisition, situation, situation.promising_decisions() if settings.screen else None, explorer
    )


def propose_rhokg_apx(situation: "SearchState", explorer: Explorer = None) -> np.ndarray:
    screened = situation.promising_decisions() if situation.settings.screen else None
    pool = situation.evaluated if screened is None else screened
    return _search(RhoKGApx(**_shared_arguments(situation), decisions=pool), situation, screened, explorer)


def _shared_arguments(situation: "SearchState") -> dict[str, Any]:
    belief, settings = situation.belief, situation.settings
    return {
        "model": belief.posterior,
        "risk": situation.problem.risk,
        "w": belief.w,
        "weights": belief.weights,
        "num_fantasies": settings.num_fantasies,
        "num_samples": settings.num_samples,
        "seed": int(situation.rng.integers(2**31)),
        "recentre": settings.recentre,
    }


class _Joint(Box):
    """The decisions beside the environment, which stays where it is if it is a table."""

    def __init__(self, space: Space, dw: int, *, w_moves: bool) -> None:
        super().__init__(np.zeros(len(space.low) + dw), np.append(space.high, np.full(dw, float(w_moves))))
        self.space, self.w_moves = space, w_moves

    def project(self, points: np.ndarray) -> np.ndarray:
        x, w = np.hsplit(points, [len(self.space.low)])
        return np.hstack([self.space.project(x), w.clip(0, 1) if self.w_moves else w])


def _search(
    acquisition: RhoKG | RhoKGApx, situation: "SearchState", screened: np.ndarray | None, explorer: Explorer
) -> np.ndarray:
    raw, scores = _score_raw_points(acquisition, situation, screened)
    count = situation.settings.restarts * _inputs(situation)
    starts = raw[_softmax_choice(scores, count, situation.rng)]
    judge, ends = _climb(acquisition, situation, starts)
    finalists = _snap(
        judge, situation, np.concatenate([ends[situation.allowed(ends)][:FINALISTS], starts[:1]])
    )
    with torch.no_grad():
        values = judge.values(torch.from_numpy(finalists)).numpy()
    if (bolder := _outbid(situation, values.max(), explorer)) is not None:
        return bolder
    return np.concatenate([_best_first(finalists, values), _best_first(raw, scores)[:200]])


def _inputs(situation: "SearchState") -> int:
    """As many as the model sees."""
    return situation.problem.rank if situation.settings.adaptive_model else situation.problem.dimension


def _best_first(points: np.ndarray, values: np.ndarray) -> np.ndarray:
    return points[(-values).argsort(kind="stable")]


def _score_raw_points(
    acquisition: RhoKG | RhoKGApx, situation: "SearchState", screened: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray]:
    raw, share = _raw_points(situation, screened)
    fantasies = situation.settings.raw_fantasies
    scores = acquisition.scan(torch.from_numpy(raw), fantasies=fantasies, share=share).numpy()
    allowed = situation.allowed(raw)
    return (raw[allowed], scores[allowed]) if allowed.any() else (raw, scores)


def _climb(
    acquisition: RhoKG | RhoKGApx, situation: "SearchState", starts: np.ndarray
) -> tuple[RhoKG | RhoKGApx, np.ndarray]:
    """The acquisition that should judge the ends of the climbs; and those ends, best first."""
    problem, settings = situation.problem, situation.settings
    w_moves = isinstance(problem.environment, Distributions)
    region = _Joint(problem.space, problem.environment.dimension, w_moves=w_moves)
    rough = acquisition.with_fantasies(settings.raw_fantasies) if isinstance(acquisition, RhoKG) else None
    ends = two_time_scale(
        acquisition, starts, region, period=settings.period, steps=settings.steps, rough=rough
    )
    if isinstance(acquisition, RhoKGApx) or settings.recentre:
        return acquisition, ends
    judge = acquisition.recentred()  # free to move every decision, the plain estimate climbs its own noise
    return judge, _best_first(ends, judge.scan(torch.from_numpy(ends)).numpy())


def _snap(acquisition: RhoKG | RhoKGApx, situation: "SearchState", ends: np.ndarray) -> np.ndarray:
    """Points that can be evaluated. The best decision may have moved to where another scenario tells more."""
    environment, dx = situation.problem.environment, situation.dx
    x, w = situation.problem.space.snap(ends[:, :dx]), ends[:, dx:]
    if isinstance(environment, Distributions):
        return np.hstack([x, environment.to_unit(environment.from_unit(w))])
    others = _join(x[:1], situation.belief.w.numpy()[None])
    best = acquisition.scan(torch.from_numpy(others), share=len(others)).argmax()
    return np.vstack([np.hstack([x, w]), others[best]])


def _outbid(situation: "SearchState", value: float, explorer: Explorer) -> np.ndarray | None:
    """The explorer's candidates, if they promise more for each evaluation than `value`.

    One evaluation seldom makes a distant decision the best, so looking one step ahead stays in the first basin.
    A challenger's expected gain takes about one evaluation for each environment point in its tail to collect.
    """
    if not situation.settings.explore or situation.models is None or explorer is None:
        return None
    candidates, gain = explorer(situation)
    belief = situation.belief
    return (
        candidates
        if gain / max((1 - belief.risk.alpha) * len(belief.w), 1) > value * belief.posterior.unit
        else None
    )


def _raw_points(situation: "SearchState", screened: np.ndarray | None) -> tuple[np.ndarray, int]:
    """Raw candidates, in groups that share a decision and so its block; and the size of a group."""
    problem, rng, w = situation.problem, situation.rng, situation.belief.w.numpy()
    total, tabular = (
        situation.settings.raw_points * _inputs(situation),
        not isinstance(problem.environment, Distributions),
    )
    if screened is None:
        share = min(len(w), 12) if tabular else 5
        decisions = problem.space.sample(math.ceil(total / share), rng)
    else:
        decisions, share = screened, math.ceil(total / len(screened))
    if tabular:
        share = min(share, len(w))
        return _join(decisions, w[rng.random((len(decisions), len(w))).argsort(1)[:, :share]]), share
    return _join(decisions, rng.random((len(decisions), share, w.shape[1]))), share


def _join(decisions: np.ndarray, w: np.ndarray) -> np.ndarray:
    """Each decision (X x dx) beside each of its own environments (X x J x dw), as X J rows."""
    return np.hstack([decisions.repeat(w.shape[1], 0), np.concatenate(list(w))])


def _softmax_choice(scores: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """Draw without replacement by the softmax of the standardised scores. The best always comes first."""
    keys = 2 * (scores - scores.mean()) / (scores.std() or 1.0) + rng.gumbel(size=len(scores))
    keys[scores.argmax()] = np.inf
    return (-keys).argsort(kind="stable")[:count]
