"""Bayesian optimization of VaR and CVaR for expensive simulators."""

import importlib
from importlib.metadata import version
from types import ModuleType

from riskbo.driver import optimize
from riskbo.environment import Distributions, Scenarios
from riskbo.optimizer import Optimizer
from riskbo.problem import Problem
from riskbo.result import Estimate, Result
from riskbo.risk import CVaR, VaR
from riskbo.settings import Settings
from riskbo.space import Linear, Range

__version__ = version("riskbo")
__all__ = [
    "CVaR",
    "Distributions",
    "Estimate",
    "Linear",
    "Optimizer",
    "Problem",
    "Range",
    "Result",
    "Scenarios",
    "Settings",
    "VaR",
    "optimize",
]


def __getattr__(name: str) -> ModuleType:
    """These load at first use, since most programs need none of them."""
    if name in ("plots", "benchmarks", "experiments"):
        return importlib.import_module(f"riskbo.{name}")
    raise AttributeError(f"module 'riskbo' has no attribute {name!r}")
