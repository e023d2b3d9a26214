"""The sample sizes of the paper's algorithms, and the effort of their searches."""

import math
from dataclasses import dataclass, fields

from rhokg.numerics.checks import whole

POINTS_IN_TAIL = 4  # the fewest environment points beyond the VaR
MOST_ENVIRONMENT = 1000  # the most points to which L grows for their sake
_AT_LEAST_TWO = ("num_fantasies", "num_samples", "raw_fantasies")


@dataclass(frozen=True, kw_only=True)
class Settings:
    """The defaults are those of the paper's experiments, but for `exact`.

    Attributes:
        num_fantasies: The number K of outcomes that are imagined at a candidate.
        num_samples: The number M of posterior samples behind an expected risk.
        num_environment: The number L of points that stand for a large or continuous environment.
        recentre: Whether to shift each decision's fantasy risks so that their mean is its present risk.
        raw_points: The number of random candidates that are scored first, for each input of F.
        raw_fantasies: The number of fantasies that score the raw candidates.
        restarts: The number of candidates from which the search climbs, for each input of F.
        steps: The largest number of steps in a climb.
        period: The number T of steps between two solutions of the inner problems.
        inner_raw_points: The number of random starts of a search over decisions, for each decision variable.
        inner_restarts: The number of descents in a search over decisions, for each decision variable.
        choose_w: Whether to choose the environment. If not, each proposal gets a random one.
        evaluated_only: Whether rhoKG-apx recommends only decisions that it has evaluated.
        exact: Whether to keep every decision and scenario, and the whole search, however large the problem is.

    Example:
        >>> rhokg.Settings(num_samples=16).num_fantasies
        10
    """

    num_fantasies: int = 10
    num_samples: int = 40
    num_environment: int = 40
    recentre: bool = False
    raw_points: int = 500
    raw_fantasies: int = 4
    restarts: int = 10
    steps: int = 40
    period: int = 10
    inner_raw_points: int = 25
    inner_restarts: int = 5
    choose_w: bool = True
    evaluated_only: bool = True
    exact: bool = False

    def __post_init__(self) -> None:
        for name in (field.name for field in fields(self) if field.type is int):
            least = 2 if name in _AT_LEAST_TWO else 1
            object.__setattr__(self, name, whole(name, getattr(self, name), least))

    @classmethod
    def paper(cls) -> "Settings":
        """Those with which the stored runs of the paper's experiments were made."""
        return cls(exact=True)

    def environment_size(self, alpha: float) -> int:
        """L, grown until a few points lie in the tail beyond the level `alpha`."""
        needed = math.ceil(POINTS_IN_TAIL / (1 - alpha) - 1e-9)
        return max(self.num_environment, min(needed, MOST_ENVIRONMENT))
