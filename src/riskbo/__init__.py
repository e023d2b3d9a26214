"""Bayesian optimization of risk measures, such as VaR and CVaR, for expensive simulators.

Every name loads at its first use, so that a worker process that only runs a simulator never waits for SciPy.
The docstrings' examples share this study. Its least risk is 0.25, at x = 0.5.

    >>> import riskbo as rb
    >>> def simulate(x, w):
    ...     return (x - w) ** 2
    >>> problem = rb.Problem({"x": (0, 1)}, rb.Scenarios({"w": [0, 0.5, 1]}), rb.CVaR(0.7))
    >>> result = rb.optimize(simulate, problem, budget=14, progress=False)
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

import riskbo._compat  # which makes the released import paths work
from rhokg.numerics.lazy import lazy_names

if TYPE_CHECKING:
    from rhokg.risk import CVaR, VaR
    from riskbo.answer.confirmation import confirm
    from riskbo.answer.estimates import Estimate
    from riskbo.answer.result import Result
    from riskbo.problem.definition import Problem
    from riskbo.problem.environment import Distributions, Scenarios
    from riskbo.problem.fidelity import Fidelity
    from riskbo.problem.outputs import Limit, Objective
    from riskbo.problem.perturbations import Relative
    from riskbo.problem.risk import Entropic, Mean, MeanCVaR, Probability, WorstCase
    from riskbo.problem.space import Choice, Linear, Range
    from riskbo.running.command import Command
    from riskbo.search.interface import Search
    from riskbo.settings import Settings
    from riskbo.study.driver import optimize
    from riskbo.study.optimizer import Optimizer
    from riskbo.support.measured import Measured

_load, __dir__, __all__ = lazy_names(__name__)


def __getattr__(name: str) -> Any:
    return import_module("importlib.metadata").version("riskbo") if name == "__version__" else _load(name)
