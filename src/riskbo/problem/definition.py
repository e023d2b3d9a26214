"""What is being solved, and the one place that converts the user's points to the unit cube and back."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from rhokg.risk import check_risk
from riskbo.problem.arguments import HISTORY_COLUMNS as HISTORY_COLUMNS
from riskbo.problem.decisions import Linear
from riskbo.problem.environment import Scenarios
from riskbo.problem.formulation import Formulation
from riskbo.problem.formulation import Point as Point
from riskbo.problem.levels import as_numbers
from riskbo.problem.parts import AnyEnvironment, Parts, marginals_of, parts_of
from riskbo.problem.perturbations import Perturbations
from riskbo.problem.randomness import MOST_SCORES, Randomness
from riskbo.problem.risk import RiskMeasure, WorstCase
from riskbo.problem.space import Space
from riskbo.utils.checks import MAX_INPUTS, MAX_OBSERVATIONS
from riskbo.utils.sampling import grid


@dataclass(frozen=True, eq=False)
class Problem(Formulation):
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
        for criterion in self.judged:
            self.check_risk(criterion.risk)

    # The model's inputs, and all that is uncertain

    @cached_property
    def space(self) -> Space:
        return Space(self.decisions, [item for item in self.constraints if isinstance(item, Linear)])

    @property
    def dimension(self) -> int:
        """The number of the model's inputs."""
        return self.space.size + self.conditions.dimension

    @property
    def rank(self) -> int:
        """`dimension`, with a wide table counted by its few components."""
        return self.space.size + self.set_environment.rank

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
        more = [self.perturbed.errors] if self.perturbed else []
        if self.randomness:
            more.append(self.randomness)
        return Parts([*parts_of(self.environment), *more]) if more else self.environment

    @property
    def table(self) -> Scenarios:
        assert isinstance(self.uncertainty, Scenarios)
        return self.uncertainty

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

    # Between named points and the unit cube

    def to_unit(self, points: Sequence[Point]) -> np.ndarray:
        """The model's inputs (n x d) for named points."""
        rows = [as_numbers(self.completed(point), self.names, self.levels) for point in points]
        x, w = np.hsplit(np.reshape(rows, (-1, len(self.names))), [self.space.size])
        return np.hstack([self.space.to_unit(x), self.conditions.to_unit(w)])

    def decision_to_unit(self, decision: Any) -> np.ndarray:
        decision = self.check_point(decision, decision_only=True)
        return self.space.to_unit(as_numbers(decision, self.decisions, self.levels))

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
        conditions = self.conditions.named(self.conditions.from_unit(w[None])[0])
        return self.decision_from_unit(x) | as_built | conditions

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
