"""The tables behind the pictures of a result, in the user's units and sign."""

from riskbo.result.diagnostics import (
    convergence,
    cross_validation,
    outcomes,
    risk_profile,
    tail_by_decile,
    trade_off,
)

__all__ = ["convergence", "cross_validation", "outcomes", "risk_profile", "tail_by_decile", "trade_off"]
