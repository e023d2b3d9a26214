"""Reading arguments in the forms that BoTorch and Ax give them."""

import warnings
from typing import Any

from botorch.acquisition import risk_measures
from botorch.acquisition.objective import IdentityMCObjective
from torch import Tensor

from rhokg.numerics.checks import as_array
from rhokg.risk import CVaR, RiskMeasure, VaR, check_risk

UNUSED = {"training_data", "X_baseline", "ref_point", "bounds"}  # of what Ax gives to every input constructor


def read_risk(risk: Any, count: int, weights: Any) -> tuple[RiskMeasure, bool]:
    """Our measure, and whether it is of a reward, as BoTorch's are. Theirs take whole scenarios, out of `count`."""
    ranks = {risk_measures.Expectation: 0, risk_measures.WorstCase: count - 1}
    if type(risk) not in (risk_measures.VaR, risk_measures.CVaR, *ranks):
        return check_risk(risk), False
    if (
        risk.n_w != count
        or weights is not None
        or type(risk.preprocessing_function) is not IdentityMCObjective
    ):
        raise ValueError(
            f"BoTorch's risk measures need n_w={count}, no weights and no preprocessing_function. "
            "Otherwise use rhokg.VaR or rhokg.CVaR, with maximize=True for a reward."
        )
    rank: Any = getattr(risk, "alpha_idx", ranks.get(type(risk)))  # scenarios that are better than the tail
    return VaR((rank + 0.5) / count) if type(risk) is risk_measures.VaR else CVaR(rank / count), True


def read_scenarios(w: Any, inputs: Tensor, *, warn: bool) -> Tensor:
    """The scenarios (L x dw) on the device of a model's `inputs` (n x d)."""
    w = inputs.new_tensor(as_array("w", w))
    count, size = inputs.shape
    if w.ndim != 2 or not len(w) or w.shape[1] >= size:
        raise ValueError(f"w must be L x dw numbers with dw under {size}, not shape {tuple(w.shape)}.")
    low, high = inputs[:, size - w.shape[1] :].aminmax(dim=0)
    margin = (high - low) * (0.5 + 3 / count)  # a few evaluations span little of their range
    if warn and (w != w.clip(low - margin, high + margin)).any():
        warnings.warn(
            f"Some scenarios lie far outside the model's last inputs, which run from {low.tolist()} to "
            f"{high.tolist()}. Check that w has the units of those inputs, and that the decisions come first.",
            stacklevel=4,
        )
    return w


def construct_inputs(
    *, posterior_transform: Any = None, constraints: Any = None, objective: Any = None, **given: Any
) -> dict[str, Any]:
    """An acquisition's arguments from Ax's, which maximises the outcome times its `posterior_transform`'s weight."""
    if constraints or objective:
        raise ValueError("rhoKG takes one objective and no outcome constraints. Leave the others out.")
    maximize = given.get("maximize", True)
    if posterior_transform is not None:
        maximize = bool(posterior_transform.weights[0] > 0)
    if not maximize and isinstance(given.get("risk"), risk_measures.RiskMeasureMCObjective):
        raise ValueError("BoTorch's risk measures are of a reward. For a loss, use rhokg.VaR or rhokg.CVaR.")
    return {name: value for name, value in given.items() if name not in UNUSED} | {"maximize": maximize}
