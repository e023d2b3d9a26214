"""Bayesian optimization of VaR and CVaR for expensive simulators."""

from functools import partial
from importlib.metadata import version

from riskbo.problem.definition import Problem
from riskbo.problem.environment import Distributions, Scenarios
from riskbo.problem.risk import CVaR, VaR
from riskbo.problem.space import Linear, Range
from riskbo.settings import Settings
from riskbo.study.driver import optimize
from riskbo.study.optimizer import Optimizer
from riskbo.study.result import Estimate, Result
from riskbo.support.moved import submodule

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


__getattr__ = partial(submodule, __name__)  # most programs need no plots, benchmarks or experiments
