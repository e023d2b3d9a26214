"""Pictures of a result. Each draws on matplotlib axes or a figure, new unless given, and returns what it drew on."""

from riskbo.result.plots import convergence, cross_validation, outcomes, risk_profiles, trade_off
from riskbo.result.plots import frontier as frontier
from riskbo.result.plots import limits as limits

__all__ = [
    "convergence",
    "cross_validation",
    "outcomes",
    "risk_profiles",
    "trade_off",
]  # those for any result
