"""The default search: a duel between the best decision and those most likely to beat it.

The *leader* has the least expected risk among the decisions that probably keep their limits. A *challenger* has the
greatest expected gain over it. The next evaluation is the one, at any of them and in any environment, that reveals
most about who wins. So the search explores for as long as the model allows a better decision elsewhere.
"""

import numpy as np
from scipy.spatial.distance import cdist

from riskbo.acquisition.contest import Contest
from riskbo.acquisition.situation import Situation
from riskbo.support.sampling import grid

CHALLENGERS = 2
# The chance that the model has missed a better basin. The widest hole between n points holds it about one time
# in n, and it is worth as much again as has been gained. That expected gain competes with the challenger's.
SURPRISE = 0.05
SAMPLES = 384  # exact and joint, of the duellists alone


def propose_duel(situation: Situation) -> np.ndarray:
    return duel_or_remote(situation)[0]


def duel_or_remote(situation: Situation) -> tuple[np.ndarray, float]:
    """The duel's candidates; or, by lot and at most half the time, a remote point in case the model is wrong."""
    settings = situation.settings
    contest = Contest(
        situation, situation.models, size=settings.num_environment, samples=2 * settings.num_samples
    )
    candidates, gain = duel(contest)
    surprise = SURPRISE * contest.prize / len(situation.succeeded)
    if situation.settings.explore and situation.rng.random() * (2 * surprise + gain) < surprise:
        return np.concatenate([situation.remote_points(), candidates]), max(surprise, gain)
    return candidates, gain


def duel(contest: Contest) -> tuple[np.ndarray, float]:
    """Candidates, best first; and the best challenger's expected gain, in the loss's units."""
    situation = contest.situation
    duellists = np.vstack([contest.leader(rounds=2), contest.challengers(CHALLENGERS, rounds=2)])
    for outlook in contest.outlooks:
        outlook.focus(duellists)
    risks, revealed = zip(*(outlook.sample(duellists, SAMPLES) for outlook in contest.outlooks))
    questions = _questions(np.stack(risks, 1), contest)
    # A squared correlation is the share of a question's variance that an evaluation would explain.
    values = [
        np.square(seen @ asked.T / SAMPLES).sum((0, 3)).ravel() for seen, asked in zip(revealed, questions)
    ]
    points = np.concatenate([grid(duellists, outlook.w) for outlook in contest.outlooks])
    _, first, merged = np.unique((points * situation.rng.random(points.shape[1])).sum(1), True, True)
    candidates = points[first]
    worth = np.bincount(merged, np.concatenate(values)) * situation.chance_to_work(candidates)
    if situation.models[0].regime.exact:
        worth *= cdist(candidates, situation.succeeded).min(1) > 1e-9
    gain = contest.gains(np.stack(risks, 1), np.stack(risks, 1)[0]).max() * contest.units[0, 0]
    return candidates[(-worth).argsort(kind="stable")], gain


def _questions(risks: np.ndarray, contest: Contest) -> np.ndarray:
    """Samples (C x X x M) of each duellist's margins, scaled so that their variance is what is at stake.

    A challenger's margins are over the leader and over each limit, and it stakes its expected gain. The leader's
    first margin is over its own promise, and it stakes the expected disappointment, up to a challenger's gain.
    A stake is shared among the margins by how open each is: p (1 - p), if it is won with probability p.
    """
    margins = risks - contest.bounds
    margins[:, 0] = risks[:, 0] - risks[0, 0]
    margins[0, 0] = risks[0, 0] - np.median(risks[0, 0])
    chance = ((margins < 0).sum(-1) + 0.5) / (SAMPLES + 1)
    openness, stakes = chance * (1 - chance), contest.gains(risks, risks[0]) + 1e-300
    weights = openness / openness.sum(1, keepdims=True) * (stakes / stakes.max() + 0.02)[:, None]
    weights[0] = [min(margins[0, 0].clip(0).mean() / contest.units[0, 0] / stakes.max(), 1), *openness[0, 1:]]
    margins = margins.clip(
        *np.quantile(margins, [0.01, 0.99], axis=-1, keepdims=True)
    )  # a rare fall off a cliff
    margins -= margins.mean(-1, keepdims=True)
    spread = margins.std(-1, keepdims=True)
    return (np.sqrt(weights)[..., None] * margins / np.where(spread > 0, spread, 1)).swapaxes(0, 1)
