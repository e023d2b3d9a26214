"""A look over told points for slips, such as a value in the wrong unit."""

import numpy as np

from riskbo.problem.calls import exact_decisions
from riskbo.problem.definition import Point, Problem
from riskbo.problem.environment import Scenarios
from riskbo.problem.parts import parts_of

FAR_OUT = 0.25  # of a range
USUAL_LEVELS = np.array([1e-6, 1 - 1e-6])  # of a distribution


def implausible(problem: Problem, points: list[Point]) -> list[str]:
    """A sentence for each variable that is told far outside its usual range."""
    messages = []
    for name, (low, high) in _usual_ranges(problem).items():
        margin = FAR_OUT * (high - low)
        far = [point[name] for point in points if not low - margin <= point[name] <= high + margin]
        if far and margin:
            messages.append(
                f"{name!r} is told as {far[0]:g}, far outside its usual range of {low:g} to {high:g}. "
                "It is kept: check its unit."
            )
    return messages


def _usual_ranges(problem: Problem) -> dict[str, tuple]:
    decisions = {
        name: problem.decisions[name] for name in exact_decisions(problem) if name not in problem.levels
    }
    ranges = {name: (bounds.low, bounds.high) for name, bounds in decisions.items()}
    for part in parts_of(problem.set_environment):
        if isinstance(part, Scenarios):
            ends: list = list(zip(part.values.min(0), part.values.max(0)))
        else:
            ends = [marginal.quantile(USUAL_LEVELS) for marginal in part.marginals]
        ranges |= zip(part.names, ends)
    return {name: ends for name, ends in ranges.items() if name not in problem.levels}
