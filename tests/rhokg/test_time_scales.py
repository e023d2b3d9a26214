import numpy as np
import pytest
import torch

import riskbo as rb
from rhokg import two_time_scale
from rhokg.numerics.descent import minimise
from rhokg.numerics.region import Box
from riskbo.problem.space import Space

SQUARE = Box(np.zeros(2), np.ones(2))


def test_descent_follows_a_curved_valley():
    def rosenbrock(x):
        return 20 * (x[:, 1] - x[:, 0] ** 2) ** 2 + (0.7 - x[:, 0]) ** 2

    found, _ = minimise(rosenbrock, np.array([[0.05, 0.9]]), SQUARE, restarts=1, steps=80)
    np.testing.assert_allclose(found[0], [0.7, 0.49], atol=2e-3)


def test_descent_slides_along_a_constraint():
    space = Space({"a": rb.Range(0, 1), "b": rb.Range(0, 1)}, [rb.Linear({"a": 1, "b": 1}, upper=1)])
    target = torch.tensor([1.0, 0.6])
    found, _ = minimise(
        lambda x: (x - target).square().sum(1), np.array([[0.0, 0.9]]), space, restarts=1, steps=40
    )
    np.testing.assert_allclose(found[0], [0.7, 0.3], atol=2e-3)


class Nested:
    """max over y of -|z - y|^2 - |y - 0.6|^2, whose inner solution is halfway between z and 0.6."""

    solves = 0

    def fix_inner(self, points):
        self.solves += 1
        y = (points + 0.6) / 2
        return lambda z, rows: -((z - y[rows]) ** 2 + (y[rows] - 0.6) ** 2).sum(1)


def test_two_time_scales_serve_any_nested_acquisition_with_fewer_inner_solves():
    solves = {}
    for period in (1, 10):
        acquisition = Nested()
        ends = two_time_scale(
            acquisition, np.array([[0.1, 0.2], [0.9, 0.1]]), SQUARE, period=period, steps=100
        )
        np.testing.assert_allclose(ends[0], 0.6, atol=0.02)
        solves[period] = acquisition.solves
    assert solves[10] < solves[1]


@pytest.mark.parametrize("steps, rough_solves", [(10, 0), (40, 1)])
def test_a_rough_acquisition_serves_only_the_first_of_several_rounds(steps, rough_solves):
    full, rough = Nested(), Nested()
    two_time_scale(full, np.array([[0.1, 0.2]]), SQUARE, period=10, steps=steps, rough=rough)
    assert rough.solves == rough_solves
    assert full.solves > 0
