"""What is being solved, and the one place that converts the user's names, units and sign."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

import numpy as np

from riskbo.problem.environment import Distributions, Scenarios
from riskbo.problem.risk import RiskMeasure, check_risk
from riskbo.problem.space import Linear, Range, Space
from riskbo.support.checks import MAX_INPUTS, finite, flag

Point = dict[str, float]
HISTORY_COLUMNS = ("value", "status", "reason")


@dataclass(frozen=True, eq=False)
class Problem:
    """Find the decision with the least risk of F(decision, environment).

    Args:
        decisions: for each name, `(low, high)` or a `Range`.
        environment: `Scenarios` or `Distributions`.
        risk: `VaR(alpha)` or `CVaR(alpha)`.
        maximize: True if F is a reward, whose bad tail is the low one.
        noise_std: the standard deviation of an evaluation's noise. None learns it; 0 means exact.
        constraints: `Linear` constraints on the decisions.
    """

    decisions: Mapping[str, Any]
    environment: Scenarios | Distributions
    risk: RiskMeasure
    _: KW_ONLY
    maximize: bool = False
    noise_std: float | None = None
    constraints: Sequence[Linear] = ()
    space: Space = field(init=False, repr=False)

    def __post_init__(self) -> None:
        if not isinstance(self.decisions, Mapping) or not self.decisions:
            raise TypeError("decisions must be a dict such as {'gain': (0.0, 5.0)}, with at least one entry.")
        if not isinstance(self.environment, Scenarios | Distributions):
            raise TypeError(
                "environment must be rb.Scenarios(table) or rb.Distributions({name: distribution})."
            )
        constraints = (
            [self.constraints] if isinstance(self.constraints, Linear) else list(self.constraints or ())
        )
        if not all(isinstance(constraint, Linear) for constraint in constraints):
            raise TypeError("constraints must be a list of rb.Linear({name: coefficient}, lower=, upper=).")
        check_risk(self.risk)
        _check_names(self.names)
        noise_std = None if self.noise_std is None else finite("noise_std", self.noise_std)
        if noise_std is not None and noise_std < 0:
            raise ValueError(f"noise_std must be None, 0 or positive, not {noise_std:g}.")
        ranges = {name: _as_range(name, bounds) for name, bounds in self.decisions.items()}
        object.__setattr__(self, "decisions", ranges)
        object.__setattr__(self, "maximize", flag("maximize", self.maximize))
        object.__setattr__(self, "noise_std", noise_std)
        object.__setattr__(self, "constraints", tuple(constraints))
        object.__setattr__(self, "space", Space(ranges, constraints))

    @property
    def names(self) -> list[str]:
        """The decisions, then the environment variables."""
        return [*self.decisions, *self.environment.names]

    @property
    def sign(self) -> float:
        """Multiplying by this turns a value into a loss, and back."""
        return -1.0 if self.maximize else 1.0

    @property
    def dimension(self) -> int:
        """The number of the model's inputs."""
        return len(self.decisions) + self.environment.dimension

    def check_point(self, point: Any, *, decision_only: bool = False) -> Point:
        """A clean copy of a user's point, in the problem's order. It may lie outside the bounds."""
        names = list(self.decisions) if decision_only else self.names
        if not hasattr(point, "keys"):
            raise TypeError(f"A point must be a dict with the keys {names}, not {point!r:.80}.")
        keys = list(point.keys())
        faults = [f"lacks {name!r}" for name in names if name not in keys]
        faults += [f"has the unknown key {key!r}" for key in keys if key not in names]
        if faults:
            raise ValueError(f"The point {' and '.join(faults)}. Its keys must be {names}.")
        clean = {name: finite(repr(name), point[name]) for name in names}
        for name, bounds in self.decisions.items():
            if bounds.log and clean[name] <= 0:
                raise ValueError(f"{name!r} is on a log scale, so it must be positive, not {clean[name]:g}.")
            if bounds.integer and clean[name].is_integer():
                clean[name] = int(clean[name])
        return clean

    def to_unit(self, points: Sequence[Point]) -> np.ndarray:
        """The model's inputs (n x d) for named points."""
        names = self.names
        values = np.array([[point[name] for name in names] for point in points], float).reshape(
            -1, len(names)
        )
        x, w = np.hsplit(values, [len(self.decisions)])
        return np.hstack([self.space.to_unit(x), self.environment.to_unit(w)])

    def decision_to_unit(self, decision: Any) -> np.ndarray:
        return self.space.to_unit(
            np.array(list(self.check_point(decision, decision_only=True).values()), float)
        )

    def decision_from_unit(self, x: np.ndarray) -> Point:
        return self.check_point(dict(zip(self.decisions, self.space.from_unit(x))), decision_only=True)

    def from_unit(self, point: np.ndarray) -> Point:
        x, w = np.split(point, [len(self.decisions)])
        values = self.environment.from_unit(w[None])[0].tolist()
        return self.decision_from_unit(x) | dict(zip(self.environment.names, values))

    def sample(self, count: int, rng: np.random.Generator, *, even: bool = True) -> np.ndarray:
        """Feasible decisions, each with a draw of the environment (count x d). Not `even`: independent."""
        x, w = self.space.sample(count, rng, even=even), self.environment.sample(count, rng, even=even)
        return np.hstack([x, rng.permutation(w)])  # two Sobol sequences side by side would be correlated


def _as_range(name: str, bounds: Any) -> Range:
    if isinstance(bounds, Range):
        return bounds
    if np.shape(bounds) != (2,):
        raise TypeError(
            f"The bounds of decision {name!r} must be (low, high) or an rb.Range, not {bounds!r}."
        )
    try:
        return Range(*bounds)
    except (TypeError, ValueError) as error:
        raise type(error)(f"The bounds of decision {name!r}: {error}") from None


def _check_names(names: list[str]) -> None:
    if len(names) > MAX_INPUTS:
        raise ValueError(
            f"The problem has {len(names)} inputs, over the limit of {MAX_INPUTS}. Fix some of them."
        )
    for name in names:
        if not isinstance(name, str) or not name.strip():
            raise TypeError(f"A variable's name must be text, not {name!r}.")
        if names.count(name) > 1:
            raise ValueError(f"The name {name!r} is used twice. Give each variable its own.")
        if name in HISTORY_COLUMNS:
            raise ValueError(f"The name {name!r} belongs to a column of the history. Rename the variable.")
