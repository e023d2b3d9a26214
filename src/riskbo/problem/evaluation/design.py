"""The *design* of one evaluation: what a call sets and returns, which calls are candidates, and how to confirm.

`Design` is the plain one: a call sets the decisions and the environment, and returns a number for each output.
Every other way of calling a simulator is a subclass, so that no other part of riskbo needs to know of it.
Shapes are as in `riskbo.models`.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from riskbo.problem.criteria import Criterion
from riskbo.problem.definition import Point, Problem
from riskbo.problem.formulas import Values

Worth = Callable[[np.ndarray], np.ndarray]  # what a search would gain from each call that has `signals`


class SearchSizes(NamedTuple):
    """How much work a search over decisions can afford."""

    raw_decisions: int | None = None  # that get posterior samples; None is all
    rounds: int = 3  # of evolution, in a recommendation
    population: int = 4096  # of the environment, in a recommendation's second search
    corrects_paths: bool = True  # by the control variate, in a proposal too


class Quadrature(NamedTuple):
    """Unit points of the uncertainty; their weights; and the part of those that stands for no other point."""

    points: np.ndarray
    weights: np.ndarray
    own: np.ndarray


@dataclass(frozen=True, eq=False)
class Design:
    problem: Problem

    sizes = SearchSizes()
    noise_is_outcome = False
    extra_initial = 0  # calls that an initial design needs beyond its decisions

    @property
    def features(self) -> list[str]:
        """The arguments of the problem that make this design, for a method to refuse by name."""
        return []

    # What a call sets.

    @property
    def exact_decisions(self) -> list[str]:
        """Those that the simulator gets just as they were chosen."""
        return list(self.problem.decisions)

    def can_ask(self, x: np.ndarray) -> np.ndarray:
        """Which unit decisions a call may have."""
        return self.problem.space.contains(x)

    def decisions_behind(self, x: np.ndarray) -> np.ndarray:
        """The decisions that can be chosen, of those that calls have had."""
        return x[self.can_ask(x)]

    def keeps_known_limits(self, x: np.ndarray) -> np.ndarray:
        """Which of the unit decisions that calls may have keep the limits that read only decisions."""
        return np.asarray((self.problem.known_excess(x) <= 0).all(1))

    def initial_calls(self, points: np.ndarray) -> np.ndarray:
        """Those of an initial design with these points."""
        return points

    def is_truth(self, points: np.ndarray) -> np.ndarray:
        """Which calls are of the simulator that a result speaks of."""
        return np.ones(len(points), bool)

    def has_tried(self, distance: float, tolerance: float) -> bool:
        """Whether a decision at this distance from the nearest call has been tried."""
        return distance <= tolerance

    def environments_run(self, inputs: np.ndarray) -> np.ndarray | None:
        """Those of these calls. None if they do not show whether a tail has been visited."""
        return inputs[self.is_truth(inputs), len(self.problem.decisions) :]

    def how_to_visit(self) -> str:
        """Advice, for a tail in which no call lies."""
        return "Evaluate the worst environments at this decision."

    # How the models see calls.

    def as_samples(self, w: np.ndarray, outputs: Values) -> Values:
        """The environments and the outputs of n calls, shaped as one sample at n decisions."""
        variables = self.problem.environment_values(w, self.problem.names)
        return {name: values.swapaxes(0, 1) for name, values in variables.items()} | {
            name: values[:, None, None] for name, values in outputs.items()
        }

    def locate(self, w: np.ndarray) -> tuple[np.ndarray, np.ndarray | None]:
        """Where a model holds these points of the uncertainty: as its inputs, and as places along its curve."""
        return self.problem.conditions_at(w), None

    def by_node(self, samples: np.ndarray) -> np.ndarray:
        """A model's samples, with an axis for the environments that `locate` was given."""
        return samples

    def by_call(self, samples: np.ndarray) -> np.ndarray:
        """Samples at n decisions as n calls would return them: n x M, and then any axis of an array."""
        return samples[:, 0]

    def value_of(self, losses: np.ndarray, criterion: Criterion) -> np.ndarray:
        """Samples (n x M) of what the history holds as the value of each call."""
        return losses[:, 0]

    def numbers_per_node(self, lengths: list[int], samples: int, observations: int) -> int:
        """The memory that samples of outputs of these lengths take, at one decision and one node."""
        return samples * sum(lengths)

    # Its candidates.

    def extra_nodes(self, nodes: np.ndarray, given: Point, rng: np.random.Generator) -> np.ndarray:
        """Points of the uncertainty at which `candidates` needs samples too."""
        return nodes[:0]

    def signals(self, outputs: Values, risks: Values) -> Values:
        """What calls at X decisions would return (calls x M), from samples of their outputs and of their risks."""
        decisions, nodes, samples = np.broadcast_shapes(*(values.shape[:3] for values in outputs.values()))
        varying = {
            name: values for name, values in outputs.items() if values.shape == (decisions, nodes, samples)
        }
        return {name: values.reshape(-1, samples) for name, values in varying.items()}

    def cost(self, point: Point) -> float:
        """Of a call, by name."""
        return 1.0

    @property
    def greatest_cost(self) -> float:
        return 1.0

    def spending(self, history: pd.DataFrame, spent: float) -> list[tuple[str, str]]:
        """Rows for a printed result, on what the calls have cost."""
        return []

    def costs(self, points: np.ndarray) -> np.ndarray:
        """Of a call at each unit point."""
        return np.ones(len(points))

    def may_be_next(self, points: np.ndarray, earlier: np.ndarray) -> np.ndarray:
        """Which calls a search may choose after the `earlier` ones."""
        return np.ones(len(points), bool)

    def candidates(
        self, decisions: np.ndarray, nodes: np.ndarray, extra: int, worth: Worth
    ) -> tuple[np.ndarray, np.ndarray]:
        """The calls at these decisions, in their order, and what each is worth. The last `extra` nodes were added."""
        points = self.problem.points(decisions, nodes)
        return points, worth(points)

    # How it is confirmed.

    def confirming(
        self, budget: int, rng: np.random.Generator, stratified: Callable[[], Quadrature]
    ) -> Quadrature:
        """The environments in which to confirm a decision."""
        return stratified()

    def confirming_calls(self, environments: int, budget: int) -> np.ndarray:
        """A row for each call, with the places of the environments that it returns. Repeats measure the noise."""
        return np.resize(np.arange(environments), environments if self.problem.noise_std == 0 else budget)[
            :, None
        ]
