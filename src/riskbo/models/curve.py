"""An output that is a curve: GPs on its principal components.

The first components are the smoothest and matter most, so they get their own hyperparameters. Later ones share theirs,
and a factorisation, in groups that double in size. Every component is kept, so an evaluated curve is matched whole.
"""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from riskbo.models.protocol import UNBOUNDED
from riskbo.models.regression import Observations, WarpedGP
from riskbo.models.sampling import SampleFunction, Sampler

GROUPS = (0, 1, 2, 4, 8, 32)  # the first component of each group, and the most that are kept
NEGLIGIBLE = 1e-4  # of the first component's standard deviation


class Components:
    """curves = centre + scores @ loadings. Each place of the curve is standardised first, and so is each score."""

    def __init__(self, data: Observations) -> None:
        self.centre = data.values.mean(0)
        spread = data.values.std(0)
        root = np.sqrt(len(data.values))
        standardised = (data.values - self.centre) / np.where(spread > 0, spread, 1)
        scores, sizes, directions = np.linalg.svd(standardised, full_matrices=False)
        kept = int(np.clip((sizes > NEGLIGIBLE * sizes[0]).sum(), 1, GROUPS[-1]))
        self.loadings = (sizes[:, None] * directions * spread / root)[:kept]
        parts = [root * scores[:, :kept][:, first:last] for first, last in pairwise(GROUPS) if first < kept]
        self.groups = [data._replace(values=part) for part in parts]


@dataclass(frozen=True, eq=False)
class Curve:
    components: Components
    groups: list[WarpedGP]

    bounds = UNBOUNDED
    has_edge = False

    @property
    def main_gp(self) -> WarpedGP:
        return self.groups[0]

    def sample_function(self, sampler: Sampler) -> SampleFunction:
        """Its values at the sampler's places are X x L x M x T."""
        parts = [_scores(group, sampler) for group in self.groups]
        return lambda x: self.curves(np.concatenate([part(x) for part in parts], -1), sampler.places)

    def with_pending(self, points: np.ndarray) -> "Curve":
        return replace(self, groups=[group.with_pending(points) for group in self.groups])

    def left_out(self, seen: np.ndarray, rng: np.random.Generator) -> "_Curves":
        return _Curves(self, np.concatenate([group.left_out(rng) for group in self.groups], -1))

    def curves(self, scores: np.ndarray, places: np.ndarray | slice = slice(None)) -> np.ndarray:
        curves = scores.reshape(-1, scores.shape[-1]) @ self.components.loadings[:, places]
        curves += self.components.centre[places]
        return curves.reshape(*scores.shape[:-1], -1)


@dataclass(frozen=True, eq=False)
class _Curves:
    """Samples of many curves, which are made from their scores only for the rows that are asked for."""

    model: Curve
    scores: np.ndarray

    def __getitem__(self, rows: np.ndarray) -> np.ndarray:
        return self.model.curves(self.scores[rows])


def _scores(member: WarpedGP, sampler: Sampler) -> SampleFunction:
    """Of one group's S components (X x L x M x S)."""
    width = member.gp.targets.shape[1]
    function = member.sample_function(replace(sampler, count=sampler.count * width))
    return lambda x: function(x).reshape(len(x), -1, sampler.count, width)
