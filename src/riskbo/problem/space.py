"""The decisions: their ranges and linear constraints, and the feasible part of the unit cube."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from scipy import optimize
from scipy.spatial.distance import cdist

from rhokg.numerics.region import Box, nearest_in_polytope
from riskbo.problem.levels import Levels
from riskbo.utils.checks import finite, flag
from riskbo.utils.sampling import sobol

ROUNDING = 1e-9  # of a step
REACH = 3
FINE_STEPS = 8
# How far from every evaluation an incumbent or a recommendation may lie, as a root mean square share of the ranges.
# At 0.2 both run off after the models' errors, over a cliff above all.
NEAR = 0.1
SLACK = 1e-10  # by how much of its own scale a constraint may be missed


@dataclass(frozen=True)
class Range:
    """The values of one decision, from `low` to `high` with both included, searched on a log scale if `log`.

    An `integer` one takes whole numbers. With a `step`, it takes only low, low + step, and so on.

    Example:
        >>> rb.Range(1, 2.2, step=0.5).last
        2.0
    """

    low: float
    high: float
    _: KW_ONLY
    log: bool = False
    integer: bool = False
    step: float | None = None

    def __post_init__(self) -> None:
        for name, check in (("low", as_written), ("high", as_written), ("log", flag), ("integer", flag)):
            object.__setattr__(self, name, check(f"A range's {name}", getattr(self, name)))
        if self.low >= self.high:
            raise ValueError(
                f"Bounds need low < high, not ({self.low:g}, {self.high:g}). Swap or widen them."
            )
        if self.log and self.low <= 0:
            raise ValueError(f"A log range needs low > 0, not {self.low:g}. Raise low, or drop log=True.")
        if self.integer and (self.low % 1 or self.high % 1):
            raise ValueError(f"An integer range needs whole bounds, not ({self.low:g}, {self.high:g}).")
        if self.step is not None:
            object.__setattr__(self, "step", step := as_written("A range's step", self.step))
            if not 0 < step <= (self.high - self.low) * (1 + ROUNDING):
                raise ValueError(f"step must be positive and at most high - low, not {step:g}.")
            if self.integer and step % 1:
                raise ValueError(f"An integer range needs a whole step, not {step:g}.")

    @property
    def last(self) -> float:
        """The largest value, which is under `high` if the steps do not end there."""
        if self.step is None:
            return self.high
        return float(
            _tidy(self.low + self.step * math.floor((self.high - self.low) / self.step + ROUNDING), self.step)
        )


@dataclass(frozen=True)
class Choice:
    """A decision that takes one of a few `values`. Numbers are ordered, and anything else is not.

    Example:
        >>> rb.Choice(["steel", "brass"]).ordered
        False
    """

    values: Sequence[Any]
    levels: Levels = field(init=False, repr=False, compare=False)
    ordered: bool = field(init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        if isinstance(self.values, str | Mapping | set) or not isinstance(self.values, Iterable):
            raise TypeError(
                f"A choice needs a list of values, such as ['steel', 'brass'], not {self.values!r}."
            )
        values = Levels("A choice", self.values).values
        if len(values) < 2:
            raise ValueError(f"A choice needs at least two values, not {values}.")
        ordered = all(isinstance(value, int | float) and not isinstance(value, bool) for value in values)
        object.__setattr__(self, "values", tuple(values))
        object.__setattr__(self, "ordered", ordered)
        object.__setattr__(self, "levels", Levels("A choice", sorted(values) if ordered else values))


@dataclass(frozen=True)
class Linear:
    """`lower` <= the sum of `coefficients` times decisions <= `upper`, in their own units. Equal limits: an equality.

    Example:
        >>> rb.Linear({"stocks": 1, "bonds": 1}, upper=1).upper
        1.0
    """

    coefficients: Mapping[str, float]
    _: KW_ONLY
    lower: float | None = None
    upper: float | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.coefficients, Mapping):
            raise TypeError(f"coefficients must be a dict of decision: number, not {self.coefficients!r}.")
        numbers = {name: finite(f"The coefficient of {name!r}", c) for name, c in self.coefficients.items()}
        object.__setattr__(self, "coefficients", numbers)
        for name, open_end in (("lower", -math.inf), ("upper", math.inf)):
            limit = getattr(self, name)
            object.__setattr__(self, name, None if limit in (None, open_end) else finite(name, limit))
        if not any(numbers.values()):
            raise ValueError("A constraint needs at least one coefficient that is not zero.")
        if self.lower is None and self.upper is None:
            raise ValueError("A constraint needs lower=, upper= or both.")


class Space(Box):
    """The feasible decisions, on the unit cube.

    Constraints are linear in the *fractions* (value - low) / (high - low), which differ from the unit
    coordinates on a log range. They are kept as `rows @ fractions <= limits`, each row of length one.
    A decision is `integer` here if it moves in steps. So is a choice, as its place among its values.
    """

    def __init__(self, ranges: Mapping[str, Range | Choice], constraints: Sequence[Linear] = ()) -> None:
        super().__init__(np.zeros(len(ranges)), np.ones(len(ranges)))
        spans = [
            r if isinstance(r, Range) else Range(0, len(r.values) - 1, integer=True) for r in ranges.values()
        ]
        self.least, self.most = np.array([(r.low, r.last) for r in spans]).T
        self.log, self.integer = np.array([(r.log, r.integer or r.step is not None) for r in spans]).T
        self.step = np.array([r.step or 1.0 for r in spans])
        self.nominal = np.array([isinstance(r, Choice) and not r.ordered for r in ranges.values()])
        self.span = self.most - self.least
        self.steps = (self.span / self.step).round().clip(1)  # from end to end, where `integer`
        self._origin = self._scaled(self.least)
        self._length = self._scaled(self.most) - self._origin
        rows, limits = [], []
        for constraint in constraints:
            if unknown := [name for name in constraint.coefficients if name not in ranges]:
                raise ValueError(f"constraints name {unknown[0]!r}, but the decisions are {list(ranges)}.")
            if chosen := [name for name in constraint.coefficients if isinstance(ranges[name], Choice)]:
                raise ValueError(
                    f"A Linear constraint cannot hold the choice {chosen[0]!r}. Return the sum as an output "
                    "of the simulator, and put an rb.Limit on it."
                )
            row = np.array([constraint.coefficients.get(name, 0.0) for name in ranges])
            for sign, limit in ((1, constraint.upper), (-1, constraint.lower)):
                if limit is not None:
                    scale = sign / np.linalg.norm(row * self.span)
                    rows.append(scale * row * self.span)
                    limits.append(scale * (limit - row @ self.least))
        self.rows, self.limits = np.reshape(rows, (-1, len(ranges))), np.array(limits)
        if rows:
            self._nearest_whole(self.least)

    @property
    def near(self) -> float:
        """The distance from the evaluations within which their models are trusted."""
        return NEAR * self.boldness

    @property
    def boldness(self) -> float:
        """A factor on how far a search reaches at once. Under four decisions leave few corners to get lost in."""
        return max(1.0, 2 / len(self.low) ** 0.5)

    @property
    def is_range(self) -> np.ndarray:
        """Which decisions are continuous, or have so many steps that a search takes them as such."""
        return np.asarray(~self.integer | (~self.nominal & (self.steps >= FINE_STEPS)))

    def distances(self, ours: np.ndarray, theirs: np.ndarray) -> np.ndarray:
        """From each of our unit decisions to the nearest of theirs: a root mean square, where another choice is 1."""
        squares = cdist(ours[:, ~self.nominal], theirs[:, ~self.nominal], "sqeuclidean")
        squares += (np.abs(ours[:, None, self.nominal] - theirs[:, self.nominal]) > 1e-9).sum(2)
        return np.sqrt(squares.min(1, initial=len(self.low)) / len(self.low))

    def to_unit(self, values: np.ndarray, columns: Any = slice(None)) -> np.ndarray:
        return (self._scaled(values, columns) - self._origin[columns]) / self._length[columns]

    def unbounded(self, points: np.ndarray) -> np.ndarray:
        """Values in the user's units, also between the steps and beyond the bounds."""
        scaled = self._origin + points * self._length
        return np.where(self.log, np.exp(np.where(self.log, scaled, 0.0)), scaled)

    def from_unit(self, points: np.ndarray) -> np.ndarray:
        """Values in the user's units: inside the bounds exactly, and whole where they must be."""
        values = self.relaxed(points)
        return self._on_steps(values)

    def contains(self, points: np.ndarray) -> np.ndarray:
        """Which points are feasible, to the precision that survives a trip through a text file."""
        return self.is_on_grid(points).all(-1) & self._satisfies(self.relaxed(points), 1e-6)

    def is_on_grid(self, points: np.ndarray) -> np.ndarray:
        """Which coordinates are within their bounds, and on a step if they have steps."""
        values = self.relaxed(points)
        on_step = ~self.integer | (np.abs(values - self._on_steps(values)) < 1e-6 * self.step)
        return (np.abs(points - 0.5) <= 0.5 + 1e-7) & on_step

    def excess(self, points: np.ndarray) -> np.ndarray:
        """By how much each point breaks each linear constraint."""
        return self._excess(self.relaxed(points)) if len(self.rows) else points[:, :0]

    def project(self, points: np.ndarray) -> np.ndarray:
        clipped = points.clip(0, 1)
        if len(self.rows):
            values = self.relaxed(clipped)
            for i in np.flatnonzero(~self._satisfies(values)):
                clipped[i] = self.to_unit(self._nearest(values[i], points[i] - clipped[i]))
        return clipped

    def snap(self, points: np.ndarray) -> np.ndarray:
        values = self.from_unit(self.project(points))
        for i in np.flatnonzero(~self._satisfies(values)):
            values[i] = self._repaired(values[i])
        return self.to_unit(values)

    def moved(self, point: np.ndarray, place: int) -> np.ndarray:
        """A point whose decision `place` has been moved, with the others following as far as an equality demands."""
        values, opposite = self.from_unit(point), self.rows @ self.rows.T < SLACK - 1
        if (
            self._satisfies(values)
            or not (opposite & (np.abs(self.limits[:, None] + self.limits) < SLACK)).any()
        ):
            return point
        values = self._least_distance(values, 0 * values, np.arange(len(values)) == place)
        return self.snap(self.to_unit(values)[None])[0]

    def snap_most(self, points: np.ndarray) -> np.ndarray:
        """As `snap`, but quick: a point is left out if only other whole numbers would make it feasible."""
        values = self.from_unit(self.project(points))
        for i in np.flatnonzero(~self._satisfies(values) & ~self.integer.all()):
            values[i] = self._least_distance(values[i], 0 * values[i], self.integer)
        kept = self._satisfies(values)
        return self.to_unit(values[kept]) if kept.any() else self.snap(points[:1])

    def sample(self, count: int, rng: np.random.Generator, *, even: bool = True) -> np.ndarray:
        """Feasible points: uniform where rejection finds enough, else mixtures of the region's extremes."""
        size = (16 * count if len(self.rows) else count, len(self.low))
        points = sobol(*size, rng) if even else rng.random(size)
        # The ends round as often as the rest.
        margin = np.where(self.integer & ~self.log, 0.5 / self.steps, 0)
        values = self.from_unit(points * (1 + 2 * margin) - margin)
        found = self.to_unit(values[self._satisfies(values)][:count])
        if len(found) == count:
            return found
        extremes = self.relaxed(self.project(6 * rng.random((32, len(self.low))) - 2.5))
        # A repair of rounded integers may be a small integer program, so only so many are made.
        distinct = min(count, 48) if self.integer.any() else count
        mixtures = self.snap(self.to_unit(rng.dirichlet(np.full(32, 0.08), distinct) @ extremes))
        return np.concatenate([found, np.resize(mixtures, (count - len(found), len(self.low)))])

    def _on_steps(self, values: np.ndarray) -> np.ndarray:
        if not self.integer.any():
            return values
        if (self.step == 1).all() and not (self.least[self.integer] % 1).any():
            return np.where(self.integer, values.round(), values)
        stepped = self.least + self.step * ((values - self.least) / self.step).round()
        return np.where(self.integer, _tidy(stepped, self.step), values)

    def _scaled(self, values: np.ndarray, columns: Any = slice(None)) -> np.ndarray:
        return np.where(self.log[columns], np.log(np.where(self.log[columns], values, 1.0)), values)

    def relaxed(self, points: np.ndarray) -> np.ndarray:
        """Values within the bounds, also between the steps."""
        values = self.unbounded(points.clip(0, 1)).clip(self.least, self.most)
        return np.where(points <= 0, self.least, np.where(points >= 1, self.most, values))

    def _satisfies(self, values: np.ndarray, slack: float = SLACK) -> np.ndarray:
        return np.asarray((self._excess(values) <= slack).all(-1))

    def _excess(self, values: np.ndarray) -> np.ndarray:
        return (values - self.least) / self.span @ self.rows.T - self.limits

    def _nearest(self, values: np.ndarray, overshoot: np.ndarray) -> np.ndarray:
        nearest = self._least_distance(values, overshoot, np.zeros(len(values), bool))
        return nearest if self._satisfies(nearest) else self._nearest_whole(values)

    def _least_distance(self, values: np.ndarray, overshoot: np.ndarray, fixed: np.ndarray) -> np.ndarray:
        """The nearest feasible values, with distance in unit coordinates. If there are none, `values` come back."""
        slope = np.where(self.log, values * self._length / self.span, 1.0) * ~fixed
        start = (values - self.least) / self.span + slope * overshoot
        fractions = nearest_in_polytope(start, self.rows, self.limits, slope)
        if fractions is None:
            return values
        return np.where(fixed, values, (self.least + fractions * self.span).clip(self.least, self.most))

    def _repaired(self, values: np.ndarray) -> np.ndarray:
        """Feasible values near whole ones that are not. The integer program is slow, so it comes last."""
        near = self._least_distance(values, 0 * values, self.integer)[None]
        if not self._satisfies(near).any():
            near = self._on_steps(values + self._moves)
            near = near[((near >= self.least) & (near <= self.most)).all(1)]
        near = near[self._satisfies(near)]
        return near[0] if len(near) else self._nearest_whole(values)

    @cached_property
    def _moves(self) -> np.ndarray:
        """Of one or two whole decisions that a constraint holds, by up to REACH steps each: the shortest first."""
        steps = np.diag(self.step)[self.integer & self.rows.any(0)]
        single = np.concatenate([count * steps for count in range(-REACH, REACH + 1)])
        moves = np.unique((single[:, None] + single).reshape(-1, len(self.step)), axis=0)
        return moves[np.abs(moves / self.span).sum(1).argsort(kind="stable")]

    def _nearest_whole(self, values: np.ndarray) -> np.ndarray:
        """The feasible values, whole where they must be, with the least total change."""
        size = len(values)
        # Integer variables count steps, the rest fractions.
        unit = np.where(self.integer, 1 / self.steps, 1.0)
        fractions, steps, identity = (values - self.least) / self.span, np.diag(unit), np.eye(size)
        # Scaling the constraints up makes the solver's own tolerance tighter than SLACK.
        matrix = np.block([[1e5 * self.rows * unit, 0 * self.rows], [steps, -identity], [-steps, -identity]])
        solution = optimize.milp(
            np.append(self.low, self.high),
            constraints=(matrix, -np.inf, np.concatenate([1e5 * self.limits, fractions, -fractions])),
            integrality=np.append(self.integer, self.low),
            bounds=(0, np.append(np.where(self.integer, self.steps, 1.0), np.full(size, np.inf))),
        )
        if solution.x is None:
            raise ValueError("No decision within the bounds satisfies the constraints. Loosen one of them.")
        found = solution.x[:size]
        return self._on_steps(self.least + found * np.where(self.integer, self.step, self.span)).clip(
            self.least, self.most
        )


def _tidy(values: Any, step: Any) -> np.ndarray:
    """0.3 in place of 0.1 + 2 * 0.1: rounded to a billionth of the step."""
    digits = 9 - np.floor(np.log10(step))
    up, down = 10 ** np.maximum(digits, 0), 10 ** np.maximum(-digits, 0)
    return np.round(values * up / down) * down / up


def as_written(name: str, value: Any) -> float:
    """A single-precision 0.1 means 0.1, and not the 0.100000001 that it would become."""
    number = finite(name, value)
    is_single = str(getattr(value, "dtype", "")).endswith("float32")
    return float(str(np.float32(number))) if is_single else number
