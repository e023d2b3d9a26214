"""The paper's loop (its section 5): fit the GP, recommend, evaluate the point that is worth most, and repeat."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from rhokg.decisions import decisions_of
from rhokg.domain import Domain
from rhokg.environment import environment_of
from rhokg.fit import Fitter
from rhokg.numerics.checks import finite, whole
from rhokg.numerics.threads import one_thread
from rhokg.policy import Policy
from rhokg.risk import RiskMeasure, check_risk
from rhokg.settings import Settings


@dataclass(frozen=True, eq=False)
class Result:
    """What `minimize` returns, in the user's units.

    Attributes:
        inputs: The evaluated points, n x (dx + dw), with the decisions first.
        losses: The value of f at each evaluated point.
        recommendations: The recommended decision after each round, by the number of evaluations made until then.

    Example:
        >>> rhokg.Result(np.zeros((4, 2)), np.zeros(4), {4: np.array([0.5])}).decision
        array([0.5])
    """

    inputs: np.ndarray
    losses: np.ndarray
    recommendations: dict[int, np.ndarray]

    @property
    def decision(self) -> np.ndarray:
        """The last recommendation."""
        return self.recommendations[max(self.recommendations)]


def minimize(
    f: Callable[[np.ndarray, np.ndarray], Any],
    bounds: Any,
    w: Any,
    risk: RiskMeasure,
    budget: int,
    *,
    weights: Any = None,
    method: str | Callable[..., Any] = "rhokg-apx",
    initial: int | Result | None = None,
    q: int = 1,
    seed: int = 0,
    constraints: tuple[Any, Any] | None = None,
    settings: Settings | None = None,
    callback: Callable[[Result], Any] | None = None,
    device: Any = "cpu",
) -> Result:
    """Find the decision x with the least risk of the loss f(x, W), choosing both x and w for each evaluation.

    Args:
        f: The simulator. It takes two NumPy vectors, x and w, and returns a loss, which may be noisy.
        bounds: The lower and the upper bounds of the decisions, 2 x dx.
        w: The environment: a table of L x dw scenarios, or a list of independent SciPy distributions.
        risk: The risk measure, such as `VaR(alpha)` or `CVaR(alpha)`.
        budget: The number of evaluations, including the initial design.
        weights: The probabilities of a table's scenarios. None makes them equal.
        method: "rhokg", "rhokg-apx", "rho-random", or a function that builds a BoTorch acquisition from
            `(model, risk, w, weights)`. That model is of the standardised loss, with inputs on the unit cube.
        initial: The size of the random initial design, or an earlier `Result` to go on from. None takes the
            paper's size, but at most half of the budget. So does a `Result` that has no recommendation yet.
        q: The number of points that are evaluated in each round. They are chosen by their joint value.
        seed: The seed of all random numbers.
        constraints: A pair (A, b) that restricts the decisions to A x <= b.
        settings: The sample sizes and the effort of the searches. None means `Settings()`.
        callback: A function that is given the result so far after each round.
        device: The torch device, such as "cuda", of the model and the searches. The CPU still does the fit, the
            projections onto linear constraints, any risk measure but VaR and CVaR, and the choices between the
            stages of a search.

    Returns:
        A `Result`. If the run is interrupted or fails, the exception's attribute `result` has every evaluation.

    Example:
        >>> result = rhokg.minimize(lambda x, w: (x - w) ** 2, [[0], [1]], w, rhokg.CVaR(0.6), 14, initial=10)
        >>> result.decision.round(1)
        array([0.5])
    """
    domain = Domain(decisions_of(bounds, constraints), environment_of(w, weights))
    policy = Policy(domain, check_risk(risk), method, settings or Settings(), whole("seed", seed, 0))
    budget = whole("budget", budget, 2)
    q = whole("q", q, 1)
    result, points = _start(policy, initial, budget)
    fitter = Fitter(device=device)
    try:
        while True:
            for point in domain.from_unit(points):
                result = _evaluated(result, f, point, domain)
            count = len(result.losses)
            with one_thread():
                posterior = fitter.fit(domain.to_unit(result.inputs), result.losses).posterior
            decision = domain.decisions.from_unit(policy.recommend(posterior))
            result = replace(result, recommendations=result.recommendations | {count: decision})
            if callback:
                callback(result)
            if count >= budget:
                return result
            points = policy.propose(posterior, min(q, budget - count))
    except BaseException as error:
        vars(error)["result"] = result
        error.add_note("No evaluation is lost: pass this error's `result` to minimize as `initial` to go on.")
        raise


def _start(policy: Policy, initial: int | Result | None, budget: int) -> tuple[Result, np.ndarray]:
    """The evaluations that exist already, and the points of the initial design that are still to be evaluated."""
    domain = policy.domain
    earlier = Result(np.empty((0, domain.size)), np.empty(0), {})
    size = max(min(domain.design_size, budget // 2), 2)
    if isinstance(initial, Result):
        earlier = initial
        if earlier.inputs.shape != (len(earlier.losses), domain.size):
            raise ValueError(f"initial.inputs must have {domain.size} columns, and a row for each loss.")
        if earlier.recommendations:  # its design is complete
            return earlier, earlier.inputs[:0]
    elif initial is not None:
        size = whole("initial", initial, 2)
    if size > budget:
        raise ValueError(f"budget counts the initial design, so it must be at least {size}, not {budget}.")
    return earlier, policy.initial_design(size)[len(earlier.losses) :]


def _evaluated(result: Result, f: Callable[..., Any], point: np.ndarray, domain: Domain) -> Result:
    x, w = domain.split(point.copy())
    loss = finite(f"The loss at {point.tolist()}", f(x, w))
    return replace(result, inputs=np.vstack([result.inputs, point]), losses=np.append(result.losses, loss))
