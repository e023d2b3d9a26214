"""Importance sampling of independent standard normal scores, from a mixture that can be moved towards a tail."""

import warnings
from dataclasses import dataclass, replace

import numpy as np
from scipy.cluster.vq import kmeans2
from scipy.spatial.distance import cdist
from scipy.special import ndtri, softmax

from riskbo.utils.sampling import sobol

CLUSTERS = 4  # so that a tail of several separate parts is covered
FARTHEST = 10.0  # of a score; its tail probability is 1e-23


@dataclass(frozen=True)
class ImportanceSample:
    """`scores` (N x d) come from normals with these `centres` and `spreads`, so many `counts` from each."""

    scores: np.ndarray
    centres: np.ndarray
    spreads: np.ndarray
    counts: np.ndarray

    @classmethod
    def reaching(cls, alpha: float, count: int, size: int, rng: np.random.Generator) -> "ImportanceSample":
        """Half from the law itself, and half from wider ones that reach beyond the level `alpha`, and rare losses."""
        widest = max(ndtri(alpha) / min(np.sqrt(size), 1.5), 1 + 1 / np.sqrt(size))
        spreads = np.array([1.0, 1.0, np.sqrt(widest), widest])
        which = np.arange(count) * 4 // count
        scores = ndtri(sobol(count, size, rng)) * spreads[which, None]
        return cls(
            scores.clip(-FARTHEST, FARTHEST), np.zeros((4, size)), spreads, np.bincount(which, minlength=4)
        )

    @property
    def mass(self) -> np.ndarray:
        """Each point's probability: the law's density over the whole mixture's."""
        squares = cdist(self.scores, self.centres, "sqeuclidean")
        size = self.scores.shape[1]
        exponents = (np.square(self.scores).sum(1)[:, None] - squares / self.spreads**2) / 2
        largest = exponents.max(1)
        ratios = np.exp(exponents - largest[:, None]) @ (self.counts / self.spreads**size)
        return softmax(-largest - np.log(ratios + np.finfo(float).tiny))

    def towards(self, weights: np.ndarray, count: int, rng: np.random.Generator) -> "ImportanceSample":
        """With `count` more points, around the clusters of the weighted ones: a step of the cross-entropy method."""
        elite = self.scores[rng.choice(len(weights), 32 * CLUSTERS, p=weights / weights.sum())]
        with warnings.catch_warnings(action="ignore"):  # of empty clusters, which are left out
            centres, labels = kmeans2(elite, CLUSTERS, 4, minit="points", rng=rng)
        which = np.sort(labels)[np.arange(count) * len(labels) // count]
        scores = (centres[which] + ndtri(sobol(count, centres.shape[1], rng))).clip(-FARTHEST, FARTHEST)
        used, counts = np.unique(which, return_counts=True)
        return ImportanceSample(
            np.vstack([self.scores, scores]),
            np.vstack([self.centres, centres[used]]),
            np.append(self.spreads, np.ones(len(used))),
            np.append(self.counts, counts),
        )

    def redrawn(self, rng: np.random.Generator) -> "ImportanceSample":
        """New points from the same mixture. The old ones drew it towards themselves, which lowers their weights."""
        normals = np.vstack([ndtri(sobol(count, self.scores.shape[1], rng)) for count in self.counts])
        which = np.repeat(np.arange(len(self.counts)), self.counts)
        scores = self.centres[which] + self.spreads[which, None] * normals
        return replace(self, scores=scores.clip(-FARTHEST, FARTHEST))


def thinned(
    worst_first: np.ndarray, weights: np.ndarray, alpha: float, count: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Up to `count` rows of a long table that stand for all, and their weights.

    Half are drawn by weight. The others have the density 1 / max(u, 1 - alpha)^2, where u is the probability of a
    worse row. That puts half of those beyond `alpha`.
    """
    mass = weights[worst_first] / weights.sum()
    focus = mass / np.maximum(mass.cumsum(), 1 - alpha) ** 2
    density = (mass + focus / focus.sum()) / 2
    drawn = np.searchsorted(density.cumsum()[:-1], (np.arange(count) + rng.random(count)) / count)
    places, repeats = np.unique(drawn, return_counts=True)
    shares = repeats * mass[places] / density[places]
    return worst_first[places], shares / shares.sum()


def merged(points: np.ndarray, mass: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Equal points as one, as those of a discrete law are."""
    if len(np.unique(points[:, 0])) == len(points):
        return points, mass
    distinct, rows = np.unique(points, axis=0, return_inverse=True)
    return distinct, np.bincount(rows.ravel(), mass)


def effective_size(weights: np.ndarray) -> float:
    """The number of equally weighted points that these are worth."""
    shares = weights / weights.sum()
    return float(1 / (shares @ shares))
