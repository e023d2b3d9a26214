"""The environment that UCB and Thompson sampling evaluate, against its definition."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import riskbo as rb
from riskbo.search.thompson import DEVIATIONS, laced


def lacing_order(lower, upper, weights, risk):
    task = rb.Problem({"x": (0, 1)}, rb.Scenarios({"row": range(len(lower))}, integers=["row"]), risk)
    points = task.points(np.zeros((1, 1)), task.environment.points)
    return [
        point["row"]
        for point in laced(task, points, weights, (lower + upper) / 2, (upper - lower) / 2 / DEVIATIONS)
    ]


@given(st.integers(0, 10**6), st.sampled_from([0.0, 0.5, 0.7, 0.95]))
def test_the_first_is_the_most_probable_lacing_value(seed, alpha):
    rng, risk = np.random.default_rng(seed), rb.VaR(alpha)
    lower, weights = rng.normal(size=8), rng.dirichlet(np.ones(8))
    upper = lower + rng.exponential(size=8)
    lacing = (lower <= risk(lower, weights)) & (upper >= risk(upper, weights))
    assert lacing.any()
    assert weights[lacing_order(lower, upper, weights, risk)[0]] == pytest.approx(weights[lacing].max())


@pytest.mark.filterwarnings("ignore")
def test_cvar_looks_at_the_level_with_the_widest_doubt():
    lower, upper = np.array([0.0, 1, 2, 3]), np.array([0.1, 1.1, 2.1, 9])
    assert lacing_order(lower, upper, np.full(4, 0.25), rb.CVaR(0.3))[0] == 3
    assert lacing_order(lower, upper, np.full(4, 0.25), rb.VaR(0.3))[0] == 1
