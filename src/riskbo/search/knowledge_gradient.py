"""The one acquisition: what an evaluation is expected to add to the value of the final recommendation.

It is the paper's rhoKG-apx between an *incumbent* and each of a few *challengers*, with each fantasy linearised. Let
D be a challenger's loss less the incumbent's, and m its posterior mean. An evaluation at z moves m by an amount that
is taken as normal, with the standard deviation s(z) that a regression of D on the outputs at z gives. Then

    KG(z) = s (pdf(u) - u (1 - cdf(u))),  where u = |m| / s.
"""

from collections.abc import Callable

import numpy as np
from scipy.special import ndtr

from riskbo.models.outputs import OutputModels
from riskbo.problem.formulas import Values

OUTLIERS = 0.01  # the share of D's samples that is clipped at each end, since a rare cliff would be all that is fitted
BREACH = 3.0  # the price of one posterior deviation over a limit, in what a challenger may gain. 1 and 9 do as well.
FARTHEST = 30.0  # of u. The normal density underflows soon after.


def differences(risks: np.ndarray, excess: np.ndarray, least_price: float) -> np.ndarray:
    """Samples of each challenger's D (X - 1 x M). A decision's loss is its risk, plus a price for each breach.

    Args:
        risks: of the objective (X x M), the incumbent's first.
        excess: how far each limit's risk lies over its bound (X x J x M).
        least_price: of a breach. It counts where keeping the limits matters more than any gain.
    """
    gaps = _clipped(risks[1:] - risks[0])
    deviations = excess.std(-1, keepdims=True)
    is_uncertain = deviations > 1e-9 * np.abs(excess).max(-1, keepdims=True)
    breaches = (excess.clip(0) / np.where(is_uncertain, deviations, 1)).sum(1)
    price = np.maximum(BREACH * (-gaps).clip(0).mean(1, keepdims=True), least_price)
    return gaps + price * _clipped(breaches[1:] - breaches[0])


def knowledge_gradients(
    models: OutputModels, signals: Values, differences: np.ndarray, nodes: np.ndarray
) -> Callable[[np.ndarray], np.ndarray]:
    """From the calls whose `signals` (calls x M) were sampled at `nodes`, at any fidelity, to KG (calls x X - 1).

    Outputs are independent, so the variances that they explain add up. Noise, or a coarse level, leaves only a share
    of each. An output that acts only in some samples, as under a maximum, explains little by itself. The formulas
    then explain more, and stand in for the outputs.
    """
    explained = {name: _explained(samples, differences) for name, samples in signals.items()}
    # Each regression explains this much by chance, which would add up too. The samples come in opposite pairs.
    by_chance = differences.var(1) / (differences.shape[1] / 2) * (len(signals) > 1)

    def at(calls: np.ndarray) -> np.ndarray:
        shares = {name: share[:, None] for name, share in models.signal_shares(calls, nodes).items()}
        usual = np.mean(list(shares.values()), 0) if shares else 1.0
        by_outputs, by_formulas = np.zeros((2, len(calls), len(differences)))
        for name, variances in explained.items():
            if name in models.data.modelled:
                by_outputs += shares.get(name, usual) * (variances - by_chance)
            else:
                by_formulas += usual * variances
        return expected_gain(differences.mean(1), np.sqrt(np.maximum(by_outputs, by_formulas)))

    return at


def expected_gain(means: np.ndarray, deviations: np.ndarray) -> np.ndarray:
    """E[min(m, 0) - min(m + s Z, 0)] for a standard normal Z."""
    u = np.abs(means) / np.maximum(deviations, np.abs(means) / FARTHEST + np.finfo(float).tiny)
    return deviations * (np.exp(-(u**2) / 2) / np.sqrt(2 * np.pi) - u * ndtr(-u))


def _explained(signal: np.ndarray, differences: np.ndarray) -> np.ndarray:
    """The variance of each D (calls x X - 1) that a linear regression on one call's signal removes."""
    values = np.nan_to_num(signal.astype(float), posinf=0, neginf=0)
    centred = values - values.mean(1, keepdims=True)
    variances = np.where(np.ptp(values, axis=1) > 0, np.square(centred).mean(1), np.inf)
    return np.square(centred @ differences.T / values.shape[1]) / variances[:, None]


def _clipped(samples: np.ndarray) -> np.ndarray:
    return samples.clip(*np.quantile(samples, [OUTLIERS, 1 - OUTLIERS], axis=-1, keepdims=True))
