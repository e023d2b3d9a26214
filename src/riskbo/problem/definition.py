"""What is being solved, and the one place that converts the user's names, units and sign."""

import warnings
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np

from rhokg.risk import check_risk
from riskbo.problem.criteria import Criterion
from riskbo.problem.environment import Certain, Scenarios
from riskbo.problem.fidelity import Fidelity
from riskbo.problem.formulas import Formulas, Values
from riskbo.problem.levels import Levels
from riskbo.problem.outputs import Limit, Objective
from riskbo.problem.parts import AnyEnvironment, Parts, combined, marginals_of, parts_of
from riskbo.problem.perturbations import BUILT, Perturbations
from riskbo.problem.randomness import MOST_SCORES, Randomness
from riskbo.problem.risk import Mean, RiskMeasure, WorstCase
from riskbo.problem.space import Choice, Linear, Range, Space
from riskbo.utils.checks import MAX_INPUTS, MAX_OBSERVATIONS, MAX_WHOLE_TABLE, finite, flag, listed
from riskbo.utils.sampling import grid

Point = dict[str, Any]
_NO_CONDITIONS = Certain()
HISTORY_COLUMNS = ("value", "status", "reason")


@dataclass(frozen=True, eq=False)
class Problem:
    """Find the decision with the least risk of F(decision, environment).

    Args:
        decisions: for each name, `(low, high)`, a `Range` or a `Choice`.
        environment: `Scenarios`, `Distributions`, or a list of independent ones. None: nothing is uncertain.
        risk: a risk measure, such as `CVaR(alpha)`. Without an environment it defaults to `Mean()`.
        maximize: True if F is a reward, whose bad tail is the low one.
        noise_std: the standard deviation of an evaluation's noise. None learns it; 0 means exact.
        constraints: `Linear` constraints on the decisions, and `Limit` objects on outputs.
        objective: the output or the formula that is F, if the simulator returns a dict of outputs.
        formulas: by name, texts or functions of outputs, variables and earlier formulas.
        perturbations: by decision, the law of an error that is added to it as it is built; or `Relative(law)`.
        objectives: two or three, in place of `objective`, `risk` and `maximize`, which become those of the first.
        observed: variables of the environment that are measured, and cannot be set.
        whole_table: True if one call gives an array, with a value for each row of the `Scenarios`.
        fidelity: a `Fidelity`, if the simulator can also be run more cheaply and less accurately.
        stochastic: True if the simulator's own randomness is part of the outcome, and so of the risk. False if it is
            only an error of measurement. None is False, with a caution where the difference matters.
        baseline: the decision to beat. It is evaluated first, and a result compares with it.
        units: by the name of a variable or an output, the text that prints and pictures show beside it.

    Example:
        >>> rb.Problem({"depth": (1, 4)}, rb.Scenarios({"load": [50, 80]}), rb.CVaR(0.9)).names
        ['depth', 'load']
    """

    decisions: Mapping[str, Any]
    environment: AnyEnvironment = None  # type: ignore[assignment]
    risk: RiskMeasure = None  # type: ignore[assignment]
    _: KW_ONLY
    maximize: bool = False
    noise_std: float | None = None
    constraints: Sequence[Linear | Limit] = ()
    objective: str | None = None
    formulas: Mapping[str, Any] = field(default_factory=dict)
    perturbations: Mapping[str, Any] = field(default_factory=dict)
    objectives: Sequence[Objective] = ()
    observed: Sequence[str] = ()
    whole_table: bool = False
    fidelity: Fidelity | None = None
    stochastic: bool | None = None
    baseline: Mapping[str, Any] | None = None
    units: Mapping[str, str] | None = None
    randomness: Randomness | None = field(default=None, init=False, repr=False)
    perturbed: Perturbations | None = field(init=False, repr=False)
    # The environment, then the perturbations' errors, then the simulator's own randomness.
    uncertainty: AnyEnvironment = field(init=False, repr=False)
    compiled: Formulas = field(init=False, repr=False)  # the formulas, ready to apply
    space: Space = field(init=False, repr=False)
    levels: dict[str, Levels] = field(init=False, repr=False)  # of the choices and the labels

    def __post_init__(self) -> None:
        if not isinstance(self.decisions, Mapping) or not self.decisions:
            raise TypeError("decisions must be a dict such as {'gain': (0.0, 5.0)}, with at least one entry.")
        self._take_objectives()
        given = self.constraints
        constraints = [given] if isinstance(given, Linear | Limit) else list(given or ())
        if not all(isinstance(constraint, Linear | Limit) for constraint in constraints):
            raise TypeError(
                "constraints must be a list of rb.Linear({name: coefficient}, lower=, upper=) and rb.Limit."
            )
        noise_std = None if self.noise_std is None else finite("noise_std", self.noise_std)
        if noise_std is not None and noise_std < 0:
            raise ValueError(f"noise_std must be None, 0 or positive, not {noise_std:g}.")
        ranges = {name: _as_range(name, bounds) for name, bounds in self.decisions.items()}
        environment = combined(self.environment)
        choices = {n: Levels(repr(n), r.levels.values) for n, r in ranges.items() if isinstance(r, Choice)}
        clean = {
            "decisions": ranges,
            "environment": environment,
            "risk": Mean() if self.risk is None and isinstance(environment, Certain) else self.risk,
            "maximize": flag("maximize", self.maximize),
            "noise_std": noise_std,
            "observed": tuple(listed(self.observed)),
            "whole_table": flag("whole_table", self.whole_table),
            "constraints": tuple(constraints),
            "space": Space(ranges, [item for item in constraints if isinstance(item, Linear)]),
            "levels": choices | environment.levels,
        }
        for name, value in clean.items():
            object.__setattr__(self, name, value)
        self._add_fidelity()
        self._add_perturbations()
        self._compile_formulas()
        self._check_outputs()
        self._check_what_is_set()
        self._add_uncertainty()
        self._take_baseline_and_units()
        for criterion in self.judged:
            self.check_risk(criterion.risk)

    def check_risk(self, risk: Any) -> RiskMeasure:
        """A measure that makes sense on this environment."""
        names = [name for name, marginal in marginals_of(self.uncertainty).items() if not marginal.bounded]
        if isinstance(check_risk(risk), WorstCase) and names:
            raise ValueError(
                f"WorstCase needs bounded variables, but {names[0]!r} is unbounded. Truncate it, or use CVaR."
            )
        if 0 < risk.alpha < 0.5:
            warnings.warn(
                f"{risk} is {risk.in_words()}. For the worst {risk.alpha:.0%}, the level is {1 - risk.alpha:g}.",
                stacklevel=4,
            )
        return risk

    def _take_objectives(self) -> None:
        objectives = tuple(
            [self.objectives] if isinstance(self.objectives, Objective) else self.objectives or ()
        )
        object.__setattr__(self, "objectives", objectives)
        if not objectives:
            return
        if not 2 <= len(objectives) <= 3 or not all(isinstance(item, Objective) for item in objectives):
            raise ValueError("objectives must be a list of two or three rb.Objective(output, risk).")
        columns = [item.title + end for item in objectives for end in ("", "_low", "_high")]
        if twice := [name for name, count in Counter([*self.decisions, *columns]).items() if count > 1]:
            raise ValueError(
                f"The frontier would have two columns {twice[0]!r}. Give an objective another name=."
            )
        first = {
            "objective": objectives[0].output,
            "risk": objectives[0].risk,
            "maximize": objectives[0].maximize,
        }
        for name, value in first.items():
            if getattr(self, name) not in (None, False, value):
                raise ValueError(f"objectives= takes the place of {name}=. Leave one of them out.")
            object.__setattr__(self, name, value)

    def _check_what_is_set(self) -> None:
        if unknown := [name for name in self.observed if name not in self.environment.names]:
            raise ValueError(
                f"observed names {unknown[0]!r}, but the environment has {self.environment.names}."
            )
        if self.stochastic is not None and flag("stochastic", self.stochastic) and self.noise_std == 0:
            raise ValueError(
                "noise_std=0 says that the simulator is exact, and stochastic=True that it is not."
            )
        if not self.whole_table:
            return
        if type(self.environment) is not Scenarios or self.observed or self.perturbed or self.stochastic:
            raise ValueError(
                "whole_table=True needs one rb.Scenarios, and serves none of observed=, perturbations= and stochastic=."
            )
        if (rows := len(self.environment.rows)) > MAX_WHOLE_TABLE:
            raise ValueError(f"whole_table=True serves up to {MAX_WHOLE_TABLE:,} rows, not {rows:,}.")
        for name, text in self.compiled.texts().items():
            for part in text.reductions:
                raise ValueError(
                    f"With whole_table=True a formula applies to each row alone, so {name!r} cannot hold {part!r}. "
                    "Compute that in the simulator, and return it as an output."
                )

    def _add_fidelity(self) -> None:
        if not isinstance(self.fidelity, Fidelity | None):
            raise TypeError(
                f"fidelity must be rb.Fidelity(name, {{level: cost}}), not {self.fidelity!r:.80}."
            )
        if self.fidelity:
            self.levels.update(self.fidelity.levels)
        _check_names([*self.variables, *(self.fidelity.names if self.fidelity else ())], self.rank)

    def _compile_formulas(self) -> None:
        if not isinstance(self.formulas, Mapping | None):
            raise TypeError(f"formulas must be a dict of name: text or function, not {self.formulas!r:.80}.")
        formulas = dict(self.formulas or {})
        for name in formulas:
            reserved = name in HISTORY_COLUMNS and not name == self.objective == "value"
            if not isinstance(name, str) or not name.strip() or name in self.variables or reserved:
                raise ValueError(
                    f"A formula cannot be named {name!r}: its name must be text, and not that of a variable or "
                    f"one of {HISTORY_COLUMNS}."
                )
        if formulas and self.objective is None:
            raise ValueError("formulas= needs objective=, which names the formula or the output to optimise.")
        object.__setattr__(self, "formulas", formulas)
        taken = {*self.names, *self.variables, *formulas, *(criterion.output for criterion in self.judged)}
        as_built = {name + BUILT for name in self.perturbations} - taken
        object.__setattr__(self, "compiled", Formulas(formulas, self.variables, as_built))
        for name, text in self.compiled.texts().items():
            for variable, constant in text.equalities:
                if variable in self.levels and constant not in (values := self.levels[variable].values):
                    warnings.warn(
                        f"The formula {name!r} compares {variable} with {constant!r}, which it never is: its values "
                        f"are {str(values[:12])[1:-1]}.",
                        stacklevel=4,
                    )
        for name in set(self.compiled.needs(formulas)) & set(self.names) - set(self.variables):
            raise ValueError(
                f"A formula is the same at every level of fidelity, so none can read {name!r}, or have that name."
            )

    def _add_perturbations(self) -> None:
        if not isinstance(self.perturbations, Mapping | None):
            raise TypeError(f"perturbations must be a dict of decision: law, not {self.perturbations!r:.80}.")
        given = dict(self.perturbations or {})
        object.__setattr__(self, "perturbations", given)
        object.__setattr__(
            self, "perturbed", Perturbations(given, self.decisions, self.space) if given else None
        )

    def _add_uncertainty(self) -> None:
        if self.stochastic:
            reads_all = any(formula.takes_all for formula in self.compiled.by_name.values())
            bounded = any(isinstance(criterion.risk, WorstCase) for criterion in self.judged)
            outputs = MOST_SCORES if reads_all else len(self.outputs) or 1
            object.__setattr__(self, "randomness", Randomness(outputs, bounded=bounded))
        more = [part for part in (self.perturbed and self.perturbed.errors, self.randomness) if part]
        uncertainty: Any = Parts([*parts_of(self.environment), *more]) if more else self.environment
        object.__setattr__(self, "uncertainty", uncertainty.by_row() if self.whole_table else uncertainty)

    def _take_baseline_and_units(self) -> None:
        if self.baseline is not None:
            try:
                object.__setattr__(self, "baseline", self.check_point(self.baseline, decision_only=True))
            except (TypeError, ValueError) as error:
                raise type(error)(f"The baseline needs a value of each decision. {error}") from None
        units = {} if self.units is None else self.units
        if not isinstance(units, Mapping) or not all(isinstance(text, str) for text in units.values()):
            raise TypeError(f"units must be a dict of name: text, not {units!r:.80}.")
        object.__setattr__(self, "units", dict(units))

    def unit(self, name: str) -> str:
        """Of a variable or an output; empty if it has none."""
        return (self.units or {}).get(name, "")

    def _check_outputs(self) -> None:
        if self.objective is not None and (not isinstance(self.objective, str) or not self.objective.strip()):
            raise TypeError(f"objective must be the name of an output, not {self.objective!r}.")
        for limit in self.judged[1:]:
            if self.objective is None:
                raise ValueError(
                    f"The limit on {limit.output!r} needs objective=: the simulator returns a dict of outputs, "
                    "and that names the one to optimise."
                )
            self.check_output(limit.output)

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

    @property
    def criteria(self) -> list[Criterion]:
        """The objective, then each side of each limit."""
        found = [Criterion.of(self.objective or "value", self.sign, self.risk)]
        for limit in (item for item in self.constraints if isinstance(item, Limit)):
            sides = ((1.0, limit.upper), (-1.0, limit.lower))
            found += [
                Criterion.of(limit.output, s, limit.risk, s * end) for s, end in sides if end is not None
            ]
        return found

    @cached_property
    def known_limits(self) -> list[Criterion]:
        """Those that read only decisions, so that they are known before any evaluation."""
        known = {*self.decisions, *self.formulas}
        # A function's `**values`, or an argument with a default, may turn out to read an output.
        outputs = ["", *(name for formula in self.compiled.by_name.values() for name in formula.optional)]
        return [
            limit for limit in self.criteria[1:] if known >= set(self.compiled.needs([limit.output], outputs))
        ]

    def known_excess(self, x: np.ndarray) -> np.ndarray:
        """By how much each unit decision breaks each of the `known_limits`. An undefined formula breaks its limit."""
        limits = self.known_limits
        needed = self.compiled.needs([limit.output for limit in limits])
        values = self.compiled.apply(self.decision_values(x, needed), 3, needed)
        excess = np.empty((len(x), len(limits)))
        for place, limit in enumerate(limits):
            excess[:, place] = limit.sign * values[limit.output].ravel() - limit.ceiling
        return np.nan_to_num(excess, nan=np.inf)

    @property
    def objective_criteria(self) -> list[Criterion]:
        several = [
            Criterion.of(item.output, -1.0 if item.maximize else 1.0, item.risk) for item in self.objectives
        ]
        return several or self.criteria[:1]

    @property
    def judged(self) -> list[Criterion]:
        """`criteria`, then any further objectives."""
        return [*self.criteria, *self.objective_criteria[1:]]

    @property
    def table(self) -> Scenarios:
        table = self.uncertainty if self.whole_table else self.environment
        assert isinstance(table, Scenarios)
        return table

    @property
    def set_environment(self) -> AnyEnvironment:
        """The environment of one evaluation, which has none if it covers the whole table."""
        return _NO_CONDITIONS if self.whole_table else self.environment

    @cached_property
    def conditions(self) -> AnyEnvironment:
        """All that an evaluation has beside its decisions: `set_environment`, then any level of fidelity."""
        environment = self.set_environment
        return Parts([*parts_of(environment), self.fidelity]) if self.fidelity else environment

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
        """Those that are chosen for it."""
        return [name for name in self.names if name not in self.observed]

    def completed(self, point: Point) -> Point:
        """With typical values for the observed variables that it lacks."""
        if all(name in point for name in self.observed):
            return point
        typical = self.environment.at_scores(np.zeros((1, getattr(self.environment, "draws", 1))))
        values = self.environment.named(self.environment.values_at(typical)[0])
        return {name: point.get(name, values.get(name)) for name in self.names}

    @property
    def rank(self) -> int:
        """`dimension`, with a wide table counted by its few components."""
        return len(self.decisions) + self.set_environment.rank

    @property
    def sign(self) -> float:
        """Multiplying by this turns a value into a loss, and back."""
        return -1.0 if self.maximize else 1.0

    @property
    def dimension(self) -> int:
        """The number of the model's inputs."""
        return len(self.decisions) + self.conditions.dimension

    def check_point(self, point: Any, *, decision_only: bool = False, asked: bool = False) -> Point:
        """A clean copy of a user's point, in the problem's order. It may lie outside the bounds.

        A point that was only `asked` for may lack the observed variables.
        """
        names = list(self.decisions) if decision_only else self.names
        if asked and hasattr(point, "keys"):
            names = [name for name in names if name in point or name not in self.observed]
        if not hasattr(point, "keys"):
            raise TypeError(f"A point must be a dict with the keys {names}, not {point!r:.80}.")
        keys, known = dict.fromkeys(point.keys()), set(names)
        faults = [f"lacks {name!r}" for name in names if name not in keys]
        faults += [f"has the unknown key {key!r}" for key in keys if key not in known]
        if faults:
            raise ValueError(f"The point {' and '.join(faults)}. Its keys must be {names}.")
        clean = {name: self.check_value(name, point[name]) for name in names}
        for name, bounds in self.decisions.items():
            if isinstance(bounds, Choice):
                continue
            if bounds.log and clean[name] <= 0:
                raise ValueError(f"{name!r} is on a log scale, so it must be positive, not {clean[name]:g}.")
            if bounds.integer and clean[name].is_integer():
                clean[name] = int(clean[name])
        return clean

    def check_value(self, name: str, value: Any) -> Any:
        if name in self.levels:
            return self.levels[name].values[self.levels[name].find(value)]
        number = finite(repr(name), value)
        return int(number) if name in self.environment.integers and number.is_integer() else number

    def _numbers(self, point: Point, names: Sequence[str]) -> list[float]:
        return [self.levels[name].find(point[name]) if name in self.levels else point[name] for name in names]

    def to_unit(self, points: Sequence[Point]) -> np.ndarray:
        """The model's inputs (n x d) for named points."""
        names = self.names
        values = np.array([self._numbers(self.completed(point), names) for point in points], float).reshape(
            -1, len(names)
        )
        x, w = np.hsplit(values, [len(self.decisions)])
        return np.hstack([self.space.to_unit(x), self.conditions.to_unit(w)])

    def decision_to_unit(self, decision: Any) -> np.ndarray:
        decision = self.check_point(decision, decision_only=True)
        return self.space.to_unit(np.array(self._numbers(decision, list(decision)), float))

    def decision_from_unit(self, x: np.ndarray) -> Point:
        values = zip(self.decisions, self.space.from_unit(x))
        decision = {
            name: self.levels[name].values[int(v)] if name in self.levels else v for name, v in values
        }
        return self.check_point(decision, decision_only=True)

    def from_unit(self, point: np.ndarray) -> Point:
        x, w = np.split(point, [len(self.decisions)])
        decision, values = self.decision_from_unit(x), self.space.unbounded(x)
        decision |= {
            name: float(value) for name, value in zip(decision, values) if name in self.perturbations
        }
        return decision | self.conditions.named(self.conditions.from_unit(w[None])[0])

    def built(self, x: np.ndarray, nodes: np.ndarray) -> np.ndarray:
        """Unit decisions as built at L points of the uncertainty: X x L x dx, or X x 1 x dx without perturbations."""
        return (
            self.perturbed.built(x[:, None], nodes[:, self.environment.dimension :])
            if self.perturbed
            else x[:, None]
        )

    def points(self, x: np.ndarray, nodes: np.ndarray) -> np.ndarray:
        """What is evaluated for each decision at each point of the uncertainty (X L x d)."""
        built = np.broadcast_to(self.built(x, nodes), (len(x), len(nodes), x.shape[1]))
        return np.hstack([built.reshape(-1, x.shape[1]), np.tile(self.conditions_at(nodes), (len(x), 1))])

    def conditions_at(self, nodes: np.ndarray) -> np.ndarray:
        """Those of evaluations at these points of the uncertainty, and at the finest level."""
        w = nodes[:, : self.set_environment.dimension]
        return np.hstack([w, self.fidelity.at_levels(nodes)]) if self.fidelity else w

    def decision_values(self, x: np.ndarray, wanted: Collection[str]) -> Values:
        """The wanted ones of unit decisions, as formulas get them (X x 1 x 1)."""
        names = [name for name in self.decisions if name in wanted]
        if not names:
            return {}
        # A gradient needs the values between.
        on_steps, between = self.space.from_unit(x), self.space.relaxed(x)
        columns = dict(
            zip(self.decisions, np.where(np.isclose(on_steps, between, 1e-9, 0), on_steps, between).T)
        )
        return {name: self._as_given(name, columns[name])[:, None, None] for name in names}

    def built_values(self, built: np.ndarray, wanted: Collection[str]) -> Values:
        """The same of perturbed decisions as they are `built`, by their names for that (X x L x 1)."""
        names = {name + BUILT: place for place, name in enumerate(self.decisions)}
        asked = [name for name in names if name in wanted and name in self.compiled.on_request]
        return {name: self.space.unbounded(built)[..., [names[name]]] for name in asked}

    def environment_values(self, w: np.ndarray, wanted: Collection[str]) -> Values:
        """The same of unit environment points (1 x L x 1)."""
        names = [name for name in self.environment.names if name in wanted]
        columns = (
            dict(
                zip(self.environment.names, self.environment.values_at(w[:, : self.environment.dimension]).T)
            )
            if names
            else {}
        )
        return {name: self._as_given(name, columns[name])[None, :, None] for name in names}

    def point_values(self, point: Point, chosen: Point | None = None) -> Values:
        """The same of one named point. Unless the decisions were `chosen` otherwise, they were built exactly."""
        names = [*self.decisions, *self.set_environment.names]
        numbers = self._numbers(point | (chosen or {}), names)
        values = {name: self._as_given(name, np.array([x], float))[0, ...] for name, x in zip(names, numbers)}
        return values | {
            name: np.array(float(point[name.removesuffix(BUILT)])) for name in self.compiled.on_request
        }

    def _as_given(self, name: str, numbers: np.ndarray) -> np.ndarray:
        if name in self.levels:
            return self.levels[name].array[numbers.round().astype(int)]
        whole = name in self.environment.integers or getattr(self.decisions.get(name), "integer", False)
        return numbers.round().astype(int) if whole and not (numbers % 1).any() else numbers

    @property
    def outputs(self) -> list[str]:
        """What the simulator must give: the criteria that are no formulas, and the outputs that the others name."""
        wanted = [criterion.output for criterion in self.judged]
        direct = [name for name in wanted if name not in self.compiled]
        return list(dict.fromkeys([*direct, *self.compiled.outputs(wanted)]))

    def snap(self, points: np.ndarray) -> np.ndarray:
        """Where unit points will lie once they are named. Those of a table are taken to be its rows already."""
        (x, w), environment = np.hsplit(points, [len(self.decisions)]), self.conditions
        if not isinstance(self.set_environment, Scenarios):
            w = environment.to_unit(environment.from_unit(w))
        as_built = [name in self.perturbations for name in self.decisions]
        return np.hstack([np.where(as_built, x, self.space.to_unit(self.space.from_unit(x))), w])

    def every_point(self) -> np.ndarray:
        """All that can be evaluated, if a study could hold them all; else none."""
        space, none = self.space, np.empty((0, self.dimension))
        if (
            self.perturbed
            or self.fidelity
            or not space.integer.all()
            or np.prod(space.steps + 1) > 10 * MAX_OBSERVATIONS
        ):
            return none
        x = space.to_unit(
            space.least + space.step * np.array(list(product(*map(np.arange, space.steps + 1))))
        )
        x = x[space.contains(x)]
        w, _ = self.conditions.population(4 * MAX_OBSERVATIONS, 0.999, np.random.default_rng(0))
        return none if len(x) * len(w) > MAX_OBSERVATIONS else grid(x, w)

    def sample(self, count: int, rng: np.random.Generator, *, even: bool = True) -> np.ndarray:
        """Feasible decisions, each with a draw of the environment (count x d). Not `even`: independent."""
        return self.with_draws(self.space.sample(count, rng, even=even), rng, even=even)

    def with_draws(self, x: np.ndarray, rng: np.random.Generator, *, even: bool = True) -> np.ndarray:
        """These unit decisions, each with a draw of the environment and as it is built."""
        count, w = len(x), self.conditions.sample(len(x), rng, even=even)
        if self.perturbed:
            x = self.perturbed.built(x, rng.permutation(self.perturbed.errors.sample(count, rng, even=even)))
        return np.hstack([x, rng.permutation(w)])  # two Sobol sequences side by side would be correlated


def _as_range(name: str, bounds: Any) -> Range | Choice:
    if isinstance(bounds, Range | Choice):
        return bounds
    if np.shape(bounds) != (2,):
        raise TypeError(
            f"The bounds of decision {name!r} must be (low, high), an rb.Range or an rb.Choice, not {bounds!r}."
        )
    try:
        return Range(*bounds)
    except (TypeError, ValueError) as error:
        raise type(error)(
            f"The bounds of decision {name!r}: {error} To pick from values, use rb.Choice."
        ) from None


def _check_names(names: list[str], inputs: int) -> None:
    if inputs > MAX_INPUTS:
        raise ValueError(
            f"The problem has {inputs} inputs, over the limit of {MAX_INPUTS}. Fix some of them."
        )
    for name, count in Counter(names).items():
        if not isinstance(name, str) or not name.strip():
            raise TypeError(f"A variable's name must be text, not {name!r}.")
        if count > 1:
            raise ValueError(f"The name {name!r} is used twice. Give each variable its own.")
        if name in HISTORY_COLUMNS:
            raise ValueError(f"The name {name!r} belongs to a column of the history. Rename the variable.")
