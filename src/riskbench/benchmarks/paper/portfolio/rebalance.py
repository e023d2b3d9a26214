"""One day's single-period optimisation, solved through its small dual.

    minimise   -forecast'w + |F w|^2 + sum(specific w^2 + spread |z| + impact |z|^1.5 + borrow max(-w, 0))
    such that  |w|_1 <= leverage,   where z = w - held

The aversions are already multiplied into the coefficients. Given a price for each factor exposure and one for
leverage, every stock has its own closed-form answer, so Newton's method runs in 16 dimensions.
"""

import numpy as np

from rhokg.numerics.compiling import compiled

TOLERANCE = 1e-9


class SolverError(RuntimeError):
    """A day's optimisation did not converge."""


@compiled()
def _trade(push: float, specific: float, spread: float, impact: float) -> tuple[float, float]:
    """The z that minimises specific z^2 + spread |z| + impact |z|^1.5 - push z, and dz / dpush."""
    excess = abs(push) - spread
    if excess <= 0:
        return 0.0, 0.0
    root = 2 * excess / (1.5 * impact + np.sqrt(2.25 * impact**2 + 8 * specific * excess))
    return np.sign(push) * root**2, root / (2 * specific * root + 0.75 * impact)


@compiled()
def _respond(prices: np.ndarray, day: tuple) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The best weights at these prices, and the dual's gradient and negated Hessian."""
    forecast, factors, specific, spread, impact, borrow, held, leverage = day
    push = forecast - prices[:-1] @ factors - 2 * specific * held
    weights = np.zeros(len(held))
    give = np.zeros(len(held))
    for i in range(len(held)):
        for side, price in ((1.0, prices[-1]), (-1.0, -prices[-1] - borrow)):
            trade, slope = _trade(push[i] - price, specific[i], spread, impact[i])
            if side * (held[i] + trade) > 0:
                weights[i] = held[i] + trade
                give[i] = slope
                break
    rows = np.vstack((factors, np.sign(weights).reshape(1, -1)))
    gradient = rows @ weights
    hessian = (rows * give) @ rows.T
    gradient[:-1] -= prices[:-1] / 2
    gradient[-1] -= leverage
    for k in range(len(factors)):
        hessian[k, k] += 0.5
    hessian[-1, -1] += 1.0  # leverage does not respond to its price while no stock trades
    return weights, gradient, hessian


@compiled()
def _maximise_dual(prices: np.ndarray, day: tuple) -> tuple[np.ndarray, bool]:
    weights, gradient, hessian = _respond(prices, day)
    for _ in range(500):
        step = np.linalg.solve(hessian, gradient)
        if prices[-1] + step[-1] < 0:  # the price of leverage stops at zero
            step[-1] = -prices[-1]
            step[:-1] = np.linalg.solve(hessian[:-1, :-1], gradient[:-1] - hessian[:-1, -1] * step[-1])
        slack = max(gradient[-1], 0.0) if prices[-1] < 1e-15 else abs(gradient[-1])
        if max(np.abs(gradient[:-1]).max(), slack) < TOLERANCE:
            return weights, True
        # The dual is concave, so it has risen for as long as its slope along the step is not negative.
        for _ in range(60):
            weights, gradient, hessian = _respond(prices + step, day)
            if gradient @ step >= 0:
                break
            step *= 0.7
        prices += step
    return weights, False


def rebalance(
    *,
    forecast: np.ndarray,
    factors: np.ndarray,
    specific: np.ndarray,
    spread: float,
    impact: np.ndarray,
    borrow: float,
    held: np.ndarray,
    leverage: float,
    prices: np.ndarray,
) -> np.ndarray:
    """The optimal stock weights. `prices` (factors + 1) starts the search and is updated in place."""
    day = (forecast, factors, specific, float(spread), impact, float(borrow), held, float(leverage))
    weights, converged = _maximise_dual(prices, day)
    if not converged:
        raise SolverError("the day's portfolio optimisation did not converge")
    return weights
