"""The parts of the uncertainty in which nothing has been run. No model can know of them, so none is asked."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from riskbo.problem.criteria import Criterion
from riskbo.problem.definition import Problem
from riskbo.utils.wording import percent, shown

SMALL = 0.0101  # a limit that allows a smaller chance needs runs that are as rare, on both sides of every variable
BULK = 0.25  # any other number needs runs that leave less than this probability beyond them, on each side
BULK_SLACK = 0.25  # of the range that was run: how far a model may extrapolate then
RARE_SLACK = 0.02  # of the unit range, so that a decision can move a little without new probes
BULK_PROBE = 0.05  # the probability beyond a probe of the bulk


class Gap(NamedTuple):
    """A `side` (-1 or 1) of the variable `name`, on which no run lies within `rarity` of the end.

    Attributes:
        farthest: the unit point of the run that came nearest.
        probe: a point of the uncertainty that would close the gap.
    """

    name: str
    side: int
    rarity: float
    farthest: np.ndarray
    probe: np.ndarray

    def in_words(self, problem: Problem) -> str:
        value, where = problem.from_unit(self.farthest)[self.name], "above" if self.side > 0 else "below"
        return f"{self.name} {where} {shown(value)}, which has a probability of over {percent(self.rarity)}"


def gaps(problem: Problem, criteria: Sequence[Criterion], inputs: np.ndarray, x: np.ndarray) -> list[Gap]:
    """Those that the runs at `inputs` leave, for these criteria at the unit decision `x`."""
    slack = BULK_SLACK * np.ptp(inputs, axis=0)
    found = list(_gaps(problem, inputs, x, BULK, BULK_PROBE, np.maximum(slack, RARE_SLACK)))
    if (rarity := min((criterion.allowed_chance for criterion in criteria), default=1)) < SMALL:
        found += _gaps(problem, inputs, x, rarity, rarity / 2, np.full(len(slack), RARE_SLACK))
    return found


def _gaps(
    problem: Problem, inputs: np.ndarray, x: np.ndarray, rarity: float, probed: float, slack: np.ndarray
) -> Iterator[Gap]:
    uncertainty, columns = problem.uncertainty, [*problem.decisions, *problem.conditions.axes]
    names = uncertainty.axes
    if not (places := [place for place in _model_inputs(problem) if names[place] in columns]):
        return
    for place, extremes in zip(places, uncertainty.extremes(rarity).swapaxes(0, 1)[places]):
        column = columns.index(names[place])
        for side, end in zip((-1, 1), np.sort(problem.points(x[None], extremes)[:, column])):
            farthest = inputs[(side * inputs[:, column]).argmax()]
            if side * (end - farthest[column]) > slack[column]:
                probes = uncertainty.extremes(probed)[:, place]
                reach = side * problem.points(x[None], probes)[:, column]
                yield Gap(names[place], side, rarity, farthest, probes[reach.argmax()])


def _model_inputs(problem: Problem) -> list[int]:
    """The uncertainty's columns, but for labels. Of a wide table, the one that weighs most in each component."""
    uncertainty = problem.uncertainty
    numbers, matrix = np.flatnonzero(~uncertainty.nominal), np.abs(uncertainty.feature_map[0])
    return sorted(set(numbers[matrix.argmax(0)].tolist())) if matrix.size else []
