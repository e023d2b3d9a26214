"""The paper's GP as the model of an output, on any problem's inputs. This module imports torch."""

from typing import Any

import numpy as np
import torch
from botorch.models.transforms.input import InputTransform
from scipy.linalg import block_diag
from torch import Tensor

import rhokg
from riskbo.problem.definition import Problem

INDICATOR = 0.25  # two labels then lie about as far apart as two random numbers of the unit interval


class Encoding(InputTransform):
    """An indicator for each label and unordered choice among the `inputs`; a wide table's components."""

    transform_on_train = False  # the GP is given its training inputs encoded
    transform_on_eval = transform_on_fantasize = True

    def __init__(self, problem: Problem, inputs: Tensor) -> None:
        super().__init__()
        space = problem.space
        matrix, shift = problem.environment.feature_map
        ordered = (~space.nominal).sum()
        self.nominal = torch.tensor(np.append(space.nominal, problem.environment.nominal))
        self.steps = torch.tensor(np.append(space.steps, np.ones(problem.environment.dimension)))
        self.matrix = torch.tensor(block_diag(np.eye(ordered), matrix))
        self.shift = torch.tensor(np.append(np.zeros(ordered), shift))
        self.seen = [column.unique() for column in self._places(inputs).T]

    def transform(self, X: Tensor) -> Tensor:  # noqa: N803
        indicators = [
            INDICATOR * (place[..., None] == seen)
            for place, seen in zip(self._places(X).unbind(-1), self.seen)
        ]
        return torch.cat([X[..., ~self.nominal] @ self.matrix + self.shift, *indicators], -1)

    def _places(self, points: Tensor) -> Tensor:
        return (points * self.steps).round()[..., self.nominal]


def fit_paper_gp(problem: Problem, inputs: Tensor, losses: Tensor) -> Any:
    """`rhokg.fit_gp`. A stated noise is the objective's, so with several outputs only an exact simulator's is used."""
    noise_std = problem.noise_std if len(problem.outputs) == 1 or problem.noise_std == 0 else None
    encoding = Encoding(problem, inputs)
    encoded = encoding.transform(inputs)
    model = rhokg.fit_gp(encoded, losses, noise_std)
    if not encoded.equal(inputs):
        model.input_transform = encoding.eval()
    return model
