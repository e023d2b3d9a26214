"""A problem as plain data, so that a study reopens without the user's code."""

from dataclasses import asdict
from typing import Any

import numpy as np

from riskbo.problem.definition import Problem
from riskbo.problem.environment import Distributions, Scenarios
from riskbo.problem.risk import CVaR, VaR
from riskbo.problem.space import Linear, Range


def describe(problem: Problem) -> dict[str, Any]:
    environment, table = problem.environment, dict[str, Any]()
    if isinstance(environment, Scenarios):
        table = {"scenarios": environment.to_frame().to_dict("list"), "weights": environment.weights.tolist()}
    else:
        table = {
            "distributions": {n: m.description for n, m in zip(environment.names, environment.marginals)}
        }
    return {
        "decisions": {name: asdict(bounds) for name, bounds in problem.decisions.items()},
        "environment": table,
        "risk": {"measure": "VaR" if isinstance(problem.risk, VaR) else "CVaR", "alpha": problem.risk.alpha},
        "maximize": problem.maximize,
        "noise_std": problem.noise_std,
        "constraints": [asdict(constraint) for constraint in problem.constraints],
    }


def rebuild(description: dict[str, Any]) -> Problem:
    table, risk = description["environment"], description["risk"]
    environment: Scenarios | Distributions
    if "scenarios" in table:
        environment = Scenarios(dict(table["scenarios"]), table["weights"])
        environment.weights = np.array(table["weights"])  # normalising again could move their last digit
    else:
        environment = Distributions(table["distributions"])
    return Problem(
        {name: Range(**bounds) for name, bounds in description["decisions"].items()},
        environment,
        {"VaR": VaR, "CVaR": CVaR}[risk["measure"]](risk["alpha"]),
        maximize=description["maximize"],
        noise_std=description["noise_std"],
        constraints=[Linear(**constraint) for constraint in description["constraints"]],
    )


def differences(one: Problem, other: Problem) -> list[str]:
    """The arguments in which two problems differ. The order of names and of scenarios does not count."""
    first, second = describe(one), describe(other)
    a, b = one.environment, other.environment
    if isinstance(a, Scenarios) and isinstance(b, Scenarios) and sorted(a.names) == sorted(b.names):
        b = Scenarios(b.to_frame(), b.weights, columns=a.names)
        if np.array_equal(a.values, b.values) and np.allclose(a.weights, b.weights, rtol=1e-9, atol=0):
            second["environment"] = first["environment"]
    return [name for name in first if first[name] != second[name]]
