"""Bayesian optimization of risk measures, such as VaR and CVaR, for expensive simulators.

Every name loads at its first use, so that a worker process that only runs a simulator never waits for SciPy.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from riskbo.support.moved import submodule

if TYPE_CHECKING:
    from riskbo.problem.definition import Problem as Problem
    from riskbo.problem.environment import Distributions as Distributions
    from riskbo.problem.environment import Scenarios as Scenarios
    from riskbo.problem.outputs import Limit as Limit
    from riskbo.problem.outputs import Objective as Objective
    from riskbo.problem.perturbations import Relative as Relative
    from riskbo.problem.risk import CVaR as CVaR
    from riskbo.problem.risk import Entropic as Entropic
    from riskbo.problem.risk import Mean as Mean
    from riskbo.problem.risk import MeanCVaR as MeanCVaR
    from riskbo.problem.risk import Probability as Probability
    from riskbo.problem.risk import VaR as VaR
    from riskbo.problem.risk import WorstCase as WorstCase
    from riskbo.problem.space import Choice as Choice
    from riskbo.problem.space import Linear as Linear
    from riskbo.problem.space import Range as Range
    from riskbo.settings import Settings as Settings
    from riskbo.study.confirmation import confirm as confirm
    from riskbo.study.driver import optimize as optimize
    from riskbo.study.optimizer import Optimizer as Optimizer
    from riskbo.study.result import Estimate as Estimate
    from riskbo.study.result import Result as Result
    from riskbo.support.measured import Measured as Measured

_HOMES = {
    "problem.definition": "Problem",
    "problem.environment": "Distributions Scenarios",
    "problem.outputs": "Limit Objective",
    "problem.perturbations": "Relative",
    "problem.risk": "CVaR Entropic Mean MeanCVaR Probability VaR WorstCase",
    "problem.space": "Choice Linear Range",
    "settings": "Settings",
    "study.confirmation": "confirm",
    "study.driver": "optimize",
    "study.optimizer": "Optimizer",
    "study.result": "Estimate Result",
    "support.measured": "Measured",
}
_HOME_OF = {name: home for home, names in _HOMES.items() for name in names.split()}
__all__ = sorted(_HOME_OF)


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("importlib.metadata").version("riskbo")
    return (
        getattr(import_module(f"riskbo.{_HOME_OF[name]}"), name)
        if name in _HOME_OF
        else submodule(__name__, name)
    )


def __dir__() -> list[str]:
    return [*__all__, "__version__", "benchmarks", "diagnostics", "plots"]
