"""The model and search settings."""

from dataclasses import asdict, dataclass, fields
from typing import Any

import rhokg
from riskbo.models.fitting import PARTS
from riskbo.problem.definition import Problem
from riskbo.problem.environment import Scenarios
from riskbo.utils.checks import flag, listed, whole

PAIRED = 3  # points of the initial design that are run at both ends of a fidelity, to show their difference
LEAST = {"num_fantasies": 2, "raw_fantasies": 2, "num_samples": 2, "screen": 0}  # of the others, it is 1


def central_points(problem: Problem) -> int:
    """Of an even design. A search that stays near its evaluations learns more from them than a longer design would."""
    return max(len(problem.decisions) // 2 + 4, 8)


@dataclass(frozen=True, kw_only=True)
class Settings:
    """`Settings()` is the best that we have measured, and `Settings.paper()` is the paper's.

    Attributes:
        adaptive_model: Whether the outputs get our models. False gives them the paper's Matern 5/2 GP, as `model=`
            would, and makes the method "auto" rhoKG-apx.
        num_samples: The number M of posterior samples behind an expected risk.
        num_environment: The number L of points that stand for a large or continuous environment.
        inner_raw_points: The number of random decisions from which a search over decisions begins, for each decision.
        refine: Whether the recommendation stays near the evaluations, and is checked on a finer sample of the
            environment. False follows the paper.
        even_design: Whether the initial design is small and space-filling. False is the paper's larger, random one.
        explore: Whether the default search also looks beyond its trust region.
        choose_w: Whether the method chooses the environment. False replaces its choice with a random one.
        without: Parts of our models to leave out, by the names that the manual's page on the method gives.
        num_fantasies: For rhoKG and rhoKG-apx, the number K of outcomes that are imagined at a candidate.
        recentre: For those two, whether each decision's fantasy risks are shifted to have its present risk as mean.
        raw_points: For those two, the number of candidates that are scored before the search, for each input.
        raw_fantasies: For those two, the number of fantasies that score the raw candidates.
        restarts: For those two, the number of candidates from which the search starts, for each input.
        steps: For those two, the largest number of quasi-Newton steps in a search.
        period: For rhoKG, the number T of steps between two solutions of the inner problems.
        inner_restarts: For rhoKG and UCB, the number of descents in a search over decisions, for each decision.
        screen: For rhoKG and rhoKG-apx, 0 asks for `rhokg`'s exact arithmetic. Any other number lets it leave out
            decisions and scenarios that can hardly matter.

    Example:
        >>> rb.Settings(num_samples=64).num_samples
        64
    """

    adaptive_model: bool = True
    num_fantasies: int = 8
    num_samples: int = 16
    num_environment: int = 40
    recentre: bool = True
    raw_points: int = 30
    raw_fantasies: int = 4
    restarts: int = 1
    steps: int = 10
    period: int = 10
    inner_raw_points: int = 40
    inner_restarts: int = 2
    screen: int = 16
    refine: bool = True
    even_design: bool = True
    explore: bool = True
    choose_w: bool = True
    without: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        object.__setattr__(self, "without", tuple(listed(self.without)))
        if unknown := set(self.without).difference(PARTS):
            raise ValueError(f"without must name some of {', '.join(PARTS)}, not {unknown.pop()!r}.")
        for item in fields(self)[:-1]:
            value = getattr(self, item.name)
            clean = (
                flag(item.name, value)
                if item.type is bool
                else whole(item.name, value, LEAST.get(item.name, 1))
            )
            object.__setattr__(self, item.name, clean)

    @classmethod
    def paper(cls) -> "Settings":
        """The settings of the paper's experiments."""
        shared = fields_of(cls, asdict(rhokg.Settings.paper()))
        return cls(adaptive_model=False, screen=0, refine=False, even_design=False, explore=False, **shared)

    def stored(self) -> dict[str, Any]:
        """As a stored run has them: with no `without`, if that is empty."""
        return {name: value for name, value in asdict(self).items() if value != ()}

    def initial_size(self, problem: Problem) -> int:
        """The evaluations made before the model is asked."""
        if self.even_design:
            return central_points(problem) + (PAIRED if problem.fidelity else 0)
        environment = problem.environment
        is_short = isinstance(environment, Scenarios) and len(environment) <= 12
        return (2 * len(problem.decisions) + 2) * (len(environment) if is_short else 10)  # type: ignore[arg-type]


def fields_of(kind: Any, values: dict[str, Any]) -> dict[str, Any]:
    """Those of the values that the dataclass `kind` has a field for."""
    return {item.name: values[item.name] for item in fields(kind) if item.name in values}
