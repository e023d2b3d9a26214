"""All that the default model makes of a study's evaluations. Each part is fitted when it is first asked for."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from torch import Tensor

from riskbo.problem.definition import Problem
from riskbo.problem.outputs import Criterion
from riskbo.surrogate.boundary import Boundary
from riskbo.surrogate.export import as_surrogate
from riskbo.surrogate.fit import Shape, Surrogate
from riskbo.surrogate.kernel import Layout
from riskbo.surrogate.model import Model, Modeller
from riskbo.surrogate.posterior import Posterior
from riskbo.surrogate.regime import Data

FALSE_START = 5  # failures in a row, before any success, that show a broken simulator and no region


@dataclass(frozen=True, eq=False)
class Knowledge:
    """It also serves as the `Surrogate` of the objective: one GP, without the cliff.

    Attributes:
        inputs: every evaluation, as unit points.
        outputs: for each criterion's output, its values (NaN for a failure) and their standard errors.
        modellers: kept from step to step, so that a shape is not chosen twice.
    """

    problem: Problem
    inputs: np.ndarray
    outputs: dict[str, tuple[np.ndarray, np.ndarray]]
    without: frozenset[str] = frozenset()
    modellers: dict[tuple, Modeller] = field(default_factory=dict, repr=False)

    @cached_property
    def succeeded(self) -> np.ndarray:
        return np.isfinite(self.outputs[self.problem.criteria[0].output][0])

    @cached_property
    def models(self) -> list[Model]:
        """One for each criterion."""
        found: dict[tuple, Model] = {}
        for criterion in self.problem.criteria:
            if (key := (criterion.output, criterion.sign)) not in found:
                modeller = self.modellers.setdefault(key, Modeller(Layout(self.problem), self.without))
                found[key] = modeller.model(self.data(criterion))
        return [found[criterion.output, criterion.sign] for criterion in self.problem.criteria]

    @cached_property
    def failures(self) -> Boundary | None:
        """Where the simulator fails, if it has."""
        first = int(self.succeeded.argmax())
        rows = slice(first if first >= FALSE_START else 0, None)
        failed = ~self.succeeded[rows]
        return Boundary(Layout(self.problem), self.inputs[rows], failed) if 0 < failed.mean() < 1 else None

    @cached_property
    def smooth(self) -> Model:
        """The objective's model. If that has a cliff, one without, of losses whose jump is cut to their range."""
        model = self.models[0]
        if model.boundary is None:
            return model
        near = model.regime.data.losses
        data = model.data._replace(losses=model.data.losses.clip(None, near.max() + np.ptp(near)))
        return Modeller(model.regime.layout, self.without | {"cliffs"}).model(data, 1)

    @cached_property
    def surrogate(self) -> Surrogate:
        return as_surrogate(self.smooth.members[0])

    @property
    def posterior(self) -> Posterior:
        return self.surrogate.posterior

    @property
    def offset(self) -> float:
        return self.surrogate.offset

    @property
    def unit(self) -> float:
        return self.surrogate.unit

    @property
    def shape(self) -> Shape:
        return self.surrogate.shape

    def to_loss(self, unwarped: Tensor) -> np.ndarray:
        return self.surrogate.to_loss(unwarped)

    def data(self, criterion: Criterion) -> Data:
        """The successes. A stated noise is the objective's, but an exact simulator is exact in every output."""
        (values, errors), stated = self.outputs[criterion.output], self.problem.noise_std
        if stated == 0 or (stated is not None and criterion.output == self.problem.criteria[0].output):
            errors = np.nan_to_num(errors, nan=stated)
        return Data(self.inputs, criterion.sign * values, errors).take(self.succeeded)
