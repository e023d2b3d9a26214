"""The model and search settings."""

from dataclasses import asdict, dataclass, fields
from typing import Any

import rhokg
from riskbo.problem.definition import Problem
from riskbo.problem.environment import Scenarios
from riskbo.problem.evaluation.designs import design_of
from riskbo.utils.checks import flag, listed, whole

_OF_KERNEL = (
    "decision",
    "environment",
    "scenario",
    "bilinear",
    "linear",
    "quadratic",
    "cubic",
    "logarithms",
    "spread",
)
_OF_MODELS = ("slopes", "warps", "cliffs", "censoring", "classifier", "ensemble", "calibration", "ties")
_OF_QUADRATURE = ("focus", "importance", "correction", "margins")
_OF_SEARCH = ("evolution", "gradient", "remote", "verification", "probes")
# The manual's page on the method names each.
PARTS = (*_OF_KERNEL, *_OF_MODELS, *_OF_QUADRATURE, *_OF_SEARCH)
MOST_RAW = 160  # new decisions from which a search of the default models begins
_LEAST = {"num_fantasies": 2, "raw_fantasies": 2, "num_samples": 2, "screen": 0}


def central_points(problem: Problem) -> int:
    """Of an even design. A search that stays near its evaluations learns more from them than a longer design would."""
    return max(len(problem.decisions) // 2 + 4, 8)


@dataclass(frozen=True, kw_only=True)
class Settings:
    """`Settings()` is the best that we have measured; `Settings.paper()` is the paper's.

    Attributes:
        adaptive_model: our models of the outputs.
            False is the paper's Matern 5/2 GP.
        num_fantasies: K, the outcomes imagined at a candidate.
        num_samples: M, the posterior samples behind an expected risk.
        num_environment: L, the points that stand for a large or continuous environment. It grows with alpha.
        recentre: shift each decision's fantasy risks so that their mean is its present risk.
        raw_points: candidates scored before the search, for each input.
        raw_fantasies: the fantasies that score them.
        restarts: candidates that the search starts from, for each input.
        steps: the most quasi-Newton steps of a search.
        period: T, the steps between two solutions of the inner problems.
        inner_raw_points, inner_restarts: the same for a search over decisions alone, for each decision.
        screen: keep only this many decisions, by a lower confidence bound on their risk. 0 keeps all.
        refine: recommend from all decisions, on a finer sample of the environment. False follows the paper.
        even_design: a small space-filling initial design. False is the paper's larger, random one.
        explore: the default search also weighs a challenger beyond its trust region; rhoKG and rhoKG-apx give way
            to it whenever it promises more.
        choose_w: False replaces each proposal's environment with a random one.
        without: parts of the default to leave out, for an ablation: any of PARTS.

    Example:
        >>> rb.Settings(num_samples=64).changed()
        ['num_samples']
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
        if unknown := [part for part in self.without if part not in PARTS]:
            raise ValueError(f"without must name some of {', '.join(PARTS)}, not {unknown[0]!r}.")
        for item in fields(self)[:-1]:
            name, value = item.name, getattr(self, item.name)
            clean = flag(name, value) if item.type is bool else whole(name, value, _LEAST.get(name, 1))
            object.__setattr__(self, name, clean)

    @classmethod
    def paper(cls) -> "Settings":
        papers = asdict(rhokg.Settings.paper())
        shared = {item.name: papers[item.name] for item in fields(cls) if item.name in papers}
        return cls(adaptive_model=False, screen=0, refine=False, even_design=False, explore=False, **shared)

    def stored(self) -> dict[str, Any]:
        """As a stored run has them. One that leaves nothing out reads as it did in the first release."""
        return {name: value for name, value in asdict(self).items() if value != ()}

    def environment_size(self, problem: Problem) -> int:
        """L, grown for a far tail by rhokg's rule."""
        return rhokg.Settings(num_environment=self.num_environment).environment_size(problem.risk.alpha)

    def raw_decision_count(self, problem: Problem) -> int:
        """The new decisions from which a search over decisions begins."""
        count = self.inner_raw_points * len(problem.decisions)
        return min(count, MOST_RAW) if self.adaptive_model else count

    def model_inputs(self, problem: Problem) -> int:
        """As many as the model sees: ours reduces a wide table to its components."""
        return problem.rank if self.adaptive_model else problem.dimension

    def changed(self) -> list[str]:
        """The fields that differ from `Settings()` or from `Settings.paper()`, whichever is nearer."""
        presets = (asdict(Settings()), asdict(Settings.paper()))
        return min(
            ([name for name in preset if preset[name] != getattr(self, name)] for preset in presets), key=len
        )

    def initial_size(self, problem: Problem) -> int:
        """The evaluations made before the model is asked."""
        if self.even_design:
            return central_points(problem) + design_of(problem).extra_initial
        environment = problem.environment
        per_decision = (
            len(environment) if isinstance(environment, Scenarios) and len(environment) <= 12 else 10
        )
        return (2 * len(problem.decisions) + 2) * per_decision
