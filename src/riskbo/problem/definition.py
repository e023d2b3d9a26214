"""What is being solved, and the one place that converts the user's names, units and sign."""

import warnings
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from rhokg.risk import check_risk
from riskbo.problem.arguments import HISTORY_COLUMNS, Arguments
from riskbo.problem.criteria import Criterion
from riskbo.problem.decisions import Choice, Linear, Range
from riskbo.problem.environment import Scenarios
from riskbo.problem.formulas import Formulas, Values, accepted_text
from riskbo.problem.levels import Levels, as_array
from riskbo.problem.outputs import Limit
from riskbo.problem.parts import AnyEnvironment, Parts, combined, marginals_of, parts_of
from riskbo.problem.perturbations import BUILT, Perturbations
from riskbo.problem.randomness import MOST_SCORES, Randomness
from riskbo.problem.risk import RiskMeasure, WorstCase
from riskbo.problem.schema import under
from riskbo.problem.space import Space
from riskbo.utils.checks import MAX_INPUTS, MAX_OBSERVATIONS, finite
from riskbo.utils.sampling import grid

Point = dict[str, Any]


@dataclass(frozen=True, eq=False)
class Problem(Arguments):
    """Find the decision with the least risk of F(decision, environment).

    **Formulas as text.** A text is parsed and never executed. It may be 200 operations deep, and `#` begins a comment.
    `a or 7` is true or false, and never 7. Comparing a choice or a label with a value that it never has is refused.

    **Formulas as functions.** A function takes the names that it reads as its arguments. With `**values` it gets all
    of them, also those with a space in their name, and every numeric output is then modelled. It is called on many
    outcomes at once. Each argument is a NumPy array with a row for each outcome, and it returns a row for each too.

    - Numbers arrive as floats. Write `np.maximum(a, b)` and `np.where`, and not `max` and `if`.
    - So do whole numbers, because NumPy's integers overflow silently. Write `prices[n.astype(int)]`.
    - True and false arrive as booleans. Write `&`, `|` and `~`, and not `and`, `or` and `not`.
    - A curve arrives as a matrix. Write `curve.max(-1)` and `a[:, None] * curve`.
    - Texts and dates arrive as Python objects. Write `alloy == "steel"`.

    No row may depend on another row or on random numbers. To check that, a few rows are computed again one at a time.
    A study file keeps only a function's name, so a study is resumed by giving the problem again. If the function has
    changed, its values in the history are computed again, with a warning.

    **Faulty formulas.** A formula that does not fit the outputs raises an error, but the evaluation is kept. Correct
    the formula and make the same call again. An evaluation at which a formula is undefined has failed, but its outputs
    are still used. Where it is undefined on a sample of the models, it counts as worse than any evaluation.

    **Curves.** The time to choose a point grows with a curve's length, so return no more of it than the formulas need.

    **Perturbations.** The errors are independent of each other and of the environment. A `Choice` or an integer cannot
    be perturbed, but a `Range` with a `step` can. The history has the values as built, also in its formulas.

    **Random simulators.** With `stochastic=True`, an output is modelled as a location plus a spread times a random
    term. The location and the spread change with the inputs, and the shape of the random term does not. The spread
    cannot reach zero, so the interval lies a little too high where it truly does. Curves and whole tables are not
    supported, and `WorstCase` has no upper end. If you can set the simulator's seed, an alternative is the environment
    `Scenarios({"seed": range(200)}, labels=["seed"])`. That compares decisions on common random numbers, but assumes
    that the spread changes linearly along each decision.

    **Whole tables.** The simulator may also return a dict of arrays and numbers. A pandas Series is matched to the
    table by its index. A formula applies to each row alone, and an amendment cannot change the rows.

    Args:
        decisions: for each name, `(low, high)`, a `Range` or a `Choice`.
        environment: `Scenarios`, `Distributions`, or a list of independent ones. None: nothing is uncertain.
        risk: a risk measure, such as `CVaR(alpha)`. Without an environment it defaults to `Mean()`.
        maximize: True if F is a reward, whose bad tail is the low one.
        noise_std: the standard deviation of an evaluation's noise. None learns it; 0 means exact.
        constraints: `Linear` constraints on the decisions, and `Limit` objects on outputs.
        objective: the output or the formula that is F, if the simulator returns a dict of outputs.
        objectives: two or three, in place of `objective`, `risk` and `maximize`, which become those of the first.
        observed: variables of the environment that are measured, and cannot be set.
        whole_table: True if one call gives an array, with a value for each row of the `Scenarios`.
        stochastic: True if the simulator's own randomness is part of the outcome, and so of the risk. False if it is
            only an error of measurement. None is False, but where it matters, the result prints both readings.
        baseline: the decision to beat. It is evaluated first, and a result compares with it.
        units: by the name of a variable or an output, the text that prints and pictures show beside it.
        fidelity: a `Fidelity`, if the simulator can also be run more cheaply and less accurately.
        perturbations: by decision, the law of an error that is added to it as it is built; or `Relative(law)`.
        formulas: by name, texts or functions of outputs, variables and earlier formulas.

    Example:
        >>> rb.Problem({"depth": (1, 4)}, rb.Scenarios({"load": [50, 80]}), rb.CVaR(0.9)).names
        ['depth', 'load']
    """

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.rank > MAX_INPUTS:
            raise ValueError(
                f"The problem has {self.rank} inputs, over the limit of {MAX_INPUTS}. Fix some of them."
            )
        if self.fidelity and self.fidelity.name in self.compiled.needs(self.formulas):
            raise ValueError(
                f"A formula is the same at every level of fidelity, so none can read {self.fidelity.name!r}."
            )
        formulas = dict(self.formulas)
        for name, expression in self.compiled.texts().items():
            formulas[name] = accepted_text(name, expression, self.levels, whole_table=self.whole_table)
        object.__setattr__(self, "formulas", formulas)
        for criterion in self.judged:
            self.check_risk(criterion.risk)
        for criterion in self.judged[1:]:
            self.check_output(criterion.output)
        if self.baseline is not None:
            with under("baseline"):
                object.__setattr__(self, "baseline", self.check_point(self.baseline, decision_only=True))

    # What is derived from the arguments

    @cached_property
    def space(self) -> Space:
        return Space(self.decisions, [item for item in self.constraints if isinstance(item, Linear)])

    @cached_property
    def levels(self) -> dict[str, Levels]:
        """The values of each choice, each label and the fidelity."""
        choices = {name: each for name, each in self.decisions.items() if isinstance(each, Choice)}
        levels = {name: Levels(repr(name), choice.levels.values) for name, choice in choices.items()}
        return levels | self.environment.levels | self.conditions.levels

    @cached_property
    def compiled(self) -> Formulas:
        """The formulas, ready to apply."""
        taken = {*self.names, *self.formulas, *(criterion.output for criterion in self.judged)}
        return Formulas(self.formulas, self.variables, {name + BUILT for name in self.perturbations} - taken)

    @cached_property
    def perturbed(self) -> Perturbations | None:
        return Perturbations(self.perturbations, self.decisions, self.space) if self.perturbations else None

    @cached_property
    def randomness(self) -> Randomness | None:
        if not self.stochastic:
            return None
        reads_all = any(formula.takes_all for formula in self.compiled.by_name.values())
        bounded = any(isinstance(criterion.risk, WorstCase) for criterion in self.judged)
        return Randomness(MOST_SCORES if reads_all else len(self.outputs) or 1, bounded=bounded)

    @cached_property
    def uncertainty(self) -> AnyEnvironment:
        """The environment, then the perturbations' errors, then the simulator's own randomness."""
        if self.whole_table and isinstance(self.environment, Scenarios):
            return self.environment.by_row()
        more = list(filter(None, [self.perturbed and self.perturbed.errors, self.randomness]))
        return Parts([*parts_of(self.environment), *more]) if more else self.environment

    @property
    def table(self) -> Scenarios:
        assert isinstance(self.uncertainty, Scenarios)
        return self.uncertainty

    @cached_property
    def set_environment(self) -> AnyEnvironment:
        """The environment of one evaluation, which has none if it covers the whole table."""
        return combined(None) if self.whole_table else self.environment

    @cached_property
    def conditions(self) -> AnyEnvironment:
        """All that an evaluation has beside its decisions: `set_environment`, then any level of fidelity."""
        return (
            Parts([*parts_of(self.set_environment), self.fidelity]) if self.fidelity else self.set_environment
        )

    @property
    def variables(self) -> list[str]:
        """The decisions, then the environment variables."""
        return [*self.decisions, *self.environment.names]

    @property
    def names(self) -> list[str]:
        """The variables of an evaluation."""
        return [*self.decisions, *self.conditions.names]

    @property
    def asked(self) -> list[str]:
        """The variables that are chosen for an evaluation."""
        return [name for name in self.names if name not in self.observed]

    @property
    def dimension(self) -> int:
        """The number of the model's inputs."""
        return self.space.size + self.conditions.dimension

    @property
    def rank(self) -> int:
        """`dimension`, with a wide table counted by its few components."""
        return self.space.size + self.set_environment.rank

    def unit(self, name: str) -> str:
        """The unit of a variable or an output; empty if it has none."""
        return (self.units or {}).get(name, "")

    # What a decision is judged by

    @property
    def sign(self) -> float:
        """Multiplying by this turns a value into a loss, and back."""
        return -1.0 if self.maximize else 1.0

    @property
    def criteria(self) -> list[Criterion]:
        """The objective, then each side of each limit."""
        found = [Criterion.of(self.objective or "value", self.sign, self.risk)]
        for limit in (item for item in self.constraints if isinstance(item, Limit)):
            for sign, end in ((1.0, limit.upper), (-1.0, limit.lower)):
                if end is not None:
                    found.append(Criterion.of(limit.output, sign, limit.risk, sign * end))
        return found

    @property
    def objective_criteria(self) -> list[Criterion]:
        several = [
            Criterion.of(item.output, -1.0 if item.maximize else 1.0, item.risk) for item in self.objectives
        ]
        return several or self.criteria[:1]

    @property
    def judged(self) -> list[Criterion]:
        """`criteria`, then any further objectives."""
        return self.criteria + self.objective_criteria[1:]

    @property
    def outputs(self) -> list[str]:
        """What the simulator must give: the criteria that are no formulas, and the outputs that the others name."""
        wanted = [criterion.output for criterion in self.judged]
        direct = [name for name in wanted if name not in self.formulas]
        return list(dict.fromkeys(direct + self.compiled.outputs(wanted)))

    @cached_property
    def known_limits(self) -> list[Criterion]:
        """The limits that read only decisions, so that they are known before any evaluation."""
        known = {*self.decisions, *self.formulas}
        # A function's `**values`, or an argument with a default, may turn out to read an output.
        outputs = ["", *(name for formula in self.compiled.by_name.values() for name in formula.optional)]
        return [
            limit
            for limit in self.criteria[1:]
            if known.issuperset(self.compiled.needs([limit.output], outputs))
        ]

    def known_excess(self, x: np.ndarray) -> np.ndarray:
        """By how much each unit decision breaks each of the `known_limits`. An undefined formula breaks its limit."""
        needed = self.compiled.needs(limit.output for limit in self.known_limits)
        values = self.compiled.apply(self.decision_values(x, needed), 3, needed)
        excess = np.empty((len(x), len(self.known_limits)))
        for place, limit in enumerate(self.known_limits):
            excess[:, place] = limit.sign * values[limit.output].ravel() - limit.ceiling
        return np.nan_to_num(excess, nan=np.inf)

    # What a user gives later

    def check_risk(self, risk: Any) -> RiskMeasure:
        """A measure that makes sense on this environment."""
        check_risk(risk)
        for name, marginal in marginals_of(self.uncertainty).items():
            if isinstance(risk, WorstCase) and not marginal.bounded:
                raise ValueError(
                    f"WorstCase needs bounded variables, but {name!r} is unbounded. Truncate it, or use CVaR."
                )
        if 0 < risk.alpha < 0.5:
            warnings.warn(
                f"{risk} is {risk.in_words()}. For the worst {risk.alpha:.0%}, the level is {1 - risk.alpha:g}.",
                stacklevel=4,
            )
        return risk

    def check_output(self, name: Any) -> str:
        """An output's column in the history."""
        if name == self.objective:
            return "value"
        if not isinstance(name, str) or name in (*self.variables, *self.names, *HISTORY_COLUMNS):
            raise ValueError(
                f"An output cannot be named {name!r}: its name must be text, and not that of a variable or "
                f"one of {HISTORY_COLUMNS}."
            )
        return name

    def check_point(self, point: Any, *, decision_only: bool = False, asked: bool = False) -> Point:
        """A clean copy of a user's point, in the problem's order. It may lie outside the bounds.

        A point that was only `asked` for may lack the observed variables.
        """
        names = list(self.decisions) if decision_only else self.names
        if not hasattr(point, "keys"):
            raise TypeError(f"A point must be a dict with the keys {names}, not {point!r:.80}.")
        point = dict(point)
        if asked:
            names = [name for name in names if name in point or name not in self.observed]
        if point.keys() != set(names):
            faults = [f"lacks {name!r}" for name in names if name not in point]
            faults += [f"has the unknown key {key!r}" for key in point if key not in names]
            raise ValueError(f"The point {' and '.join(faults)}. Its keys must be {names}.")
        return {name: self.check_value(name, point[name]) for name in names}

    def check_value(self, name: str, value: Any) -> Any:
        if levels := self.levels.get(name):
            return levels.values[levels.find(value)]
        number = finite(repr(name), value)
        bounds: Range | None = self.decisions.get(name)
        if bounds and bounds.log and number <= 0:
            raise ValueError(f"{name!r} is on a log scale, so it must be positive, not {number:g}.")
        is_integer = bounds.integer if bounds else name in self.environment.integers
        return int(number) if is_integer and number.is_integer() else number

    # Between named points and the unit cube

    def completed(self, point: Point) -> Point:
        """With typical values for the observed variables that it lacks."""
        if all(name in point for name in self.observed):
            return point
        environment = self.environment
        typical = environment.values_at(environment.at_scores(np.zeros((1, environment.draws))))
        values = environment.named(typical[0]) | point
        return {name: values.get(name) for name in self.names}

    def _numbers(self, point: Point, names: Collection[str]) -> np.ndarray:
        numbers = [
            self.levels[name].find(point[name]) if name in self.levels else point[name] for name in names
        ]
        return np.array(numbers, float)

    def to_unit(self, points: Sequence[Point]) -> np.ndarray:
        """The model's inputs (n x d) for named points."""
        rows = [self._numbers(self.completed(point), self.names) for point in points]
        x, w = np.hsplit(np.reshape(rows, (-1, len(self.names))), [self.space.size])
        return np.hstack([self.space.to_unit(x), self.conditions.to_unit(w)])

    def decision_to_unit(self, decision: Any) -> np.ndarray:
        return self.space.to_unit(
            self._numbers(self.check_point(decision, decision_only=True), self.decisions)
        )

    def decision_from_unit(self, x: np.ndarray) -> Point:
        return {
            name: self.levels[name].values[int(value)]
            if name in self.levels
            else self.check_value(name, value)
            for name, value in zip(self.decisions, self.space.from_unit(x))
        }

    def from_unit(self, point: np.ndarray) -> Point:
        x, w = np.split(point, [self.space.size])
        unbounded = dict(zip(self.decisions, self.space.unbounded(x).tolist()))
        as_built = {name: unbounded[name] for name in self.perturbations}
        return (
            self.decision_from_unit(x)
            | as_built
            | self.conditions.named(self.conditions.from_unit(w[None])[0])
        )

    # The unit points of evaluations

    def built(self, x: np.ndarray, nodes: np.ndarray) -> np.ndarray:
        """Unit decisions as built at L points of the uncertainty: X x L x dx, or X x 1 x dx without perturbations."""
        if self.perturbed:
            return self.perturbed.built(x[:, None], nodes[:, self.environment.dimension :])
        return x[:, None]

    def points(self, x: np.ndarray, nodes: np.ndarray) -> np.ndarray:
        """What is evaluated for each decision at each point of the uncertainty (X L x d)."""
        points = grid(x, self.conditions_at(nodes))
        if self.perturbed:
            points[:, : self.space.size] = self.built(x, nodes).reshape(-1, self.space.size)
        return points

    def conditions_at(self, nodes: np.ndarray) -> np.ndarray:
        """The conditions of evaluations at these points of the uncertainty, and at the finest level."""
        w = nodes[:, : self.set_environment.dimension]
        return np.hstack([w, self.fidelity.at_levels(nodes)]) if self.fidelity else w

    def every_point(self) -> np.ndarray:
        """All that can be evaluated, if a study could hold them all; else none."""
        space = self.space
        is_finite = space.integer.all() and not self.perturbed and not self.fidelity
        if is_finite and np.prod(space.steps + 1) <= 10 * MAX_OBSERVATIONS:
            x = space.to_unit(space.least + space.step * list(np.ndindex(*space.steps.astype(int) + 1)))
            x = x[space.contains(x)]
            w, _ = self.conditions.population(4 * MAX_OBSERVATIONS, 0.999, np.random.default_rng(0))
            if len(x) * len(w) <= MAX_OBSERVATIONS:
                return grid(x, w)
        return np.empty((0, self.dimension))

    def sample(self, count: int, rng: np.random.Generator, *, even: bool = True) -> np.ndarray:
        """Feasible decisions, each with a draw of the environment (count x d). Not `even`: independent."""
        return self.with_draws(self.space.sample(count, rng, even=even), rng, even=even)

    def with_draws(self, x: np.ndarray, rng: np.random.Generator, *, even: bool = True) -> np.ndarray:
        """These unit decisions, each with a draw of the environment and as it is built."""
        w = self.conditions.sample(len(x), rng, even=even)
        if self.perturbed:
            x = self.perturbed.built(x, rng.permutation(self.perturbed.errors.sample(len(x), rng, even=even)))
        return np.hstack([x, rng.permutation(w)])  # two Sobol sequences side by side would be correlated

    # The variables as formulas get them

    def decision_values(self, x: np.ndarray, wanted: Collection[str]) -> Values:
        """The wanted variables of unit decisions (X x 1 x 1)."""
        if self.decisions.keys().isdisjoint(wanted):
            return {}
        on_steps = self.space.from_unit(x)
        between = self.space.relaxed(x)  # which a gradient needs
        values = np.where(np.isclose(on_steps, between, 1e-9, 0), on_steps, between)
        return self._by_name(self.decisions, values.T[:, :, None, None], wanted)

    def built_values(self, built: np.ndarray, wanted: Collection[str]) -> Values:
        """The wanted ones of the perturbed decisions as they are `built`, by their names for that (X x L x 1)."""
        names = [name + BUILT for name in self.decisions]
        asked = self.compiled.on_request.intersection(wanted)
        return {name: self.space.unbounded(built)[..., [names.index(name)]] for name in sorted(asked)}

    def environment_values(self, w: np.ndarray, wanted: Collection[str]) -> Values:
        """The wanted variables of unit environment points (1 x L x 1)."""
        environment = self.environment
        if set(wanted).isdisjoint(environment.names):
            return {}
        values = environment.values_at(w[:, : environment.dimension])
        return self._by_name(environment.names, values.T[:, None, :, None], wanted)

    def point_values(self, point: Point, chosen: Point | None = None) -> Values:
        """The variables of one named point. Unless the decisions were `chosen` otherwise, they were built exactly."""
        names = [*self.decisions, *self.set_environment.names]
        columns = self._by_name(names, self._numbers(point | (chosen or {}), names)[:, None], names)
        as_built = {
            name: np.array(point[name.removesuffix(BUILT)], float) for name in self.compiled.on_request
        }
        return {name: column[0, ...] for name, column in columns.items()} | as_built

    def _by_name(self, names: Collection[str], columns: np.ndarray, wanted: Collection[str]) -> Values:
        """The wanted columns, with each choice or label in the place of its number."""
        return {
            name: as_array(self.levels[name].values)[column.round().astype(int)]
            if name in self.levels
            else column
            for name, column in zip(names, columns)
            if name in wanted
        }
