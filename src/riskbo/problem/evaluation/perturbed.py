"""A call gets the decisions as they are built, which scatter around those that were chosen."""

import numpy as np

from riskbo.problem.evaluation.design import Design, SearchSizes


class Perturbed(Design):
    # Each decision costs a row of the kernel at each point of the uncertainty, and not just one row.
    sizes = SearchSizes(raw_decisions=32, rounds=1, population=2048, corrects_paths=False)

    @property
    def features(self) -> list[str]:
        return [*super().features, "perturbations="]

    @property
    def exact_decisions(self) -> list[str]:
        return [name for name in self.problem.decisions if name not in self.problem.perturbations]

    def can_ask(self, x: np.ndarray) -> np.ndarray:
        """What is built may lie beyond the bounds and the constraints of what is chosen."""
        exact = [name in self.exact_decisions for name in self.problem.decisions]
        return np.asarray(self.problem.space.is_on_grid(x)[:, exact].all(1))

    def decisions_behind(self, x: np.ndarray) -> np.ndarray:
        return self.problem.space.snap_most(x)

    def keeps_known_limits(self, x: np.ndarray) -> np.ndarray:
        """A limit holds what is chosen, around which what is built may lie on either side."""
        problem = self.problem
        exact = [
            not set(problem.compiled.needs([limit.output])) & set(problem.perturbations)
            for limit in problem.known_limits
        ]
        return np.asarray((problem.known_excess(x)[:, np.array(exact, bool)] <= 0).all(1))

    def has_tried(self, distance: float, tolerance: float) -> bool:
        return True

    def environments_run(self, inputs: np.ndarray) -> None:
        return None

    def numbers_per_node(self, lengths: list[int], samples: int, observations: int) -> int:
        return samples * sum(lengths) + observations
