import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

import riskbo as rb

atoms = st.lists(st.tuples(st.integers(-5, 5), st.integers(0, 4)), min_size=1, max_size=9).filter(
    lambda pairs: any(count for _, count in pairs)
)
percents = st.integers(0, 99)


@given(atoms, percents)
def test_against_an_urn_of_equally_likely_balls(pairs, percent):
    values, counts = np.array(pairs).T
    urn = np.sort(np.repeat(values, 100 * counts))
    cut = len(urn) * percent // 100
    assert rb.VaR(percent / 100)(values, counts) == urn[max(cut - 1, 0)]
    assert rb.CVaR(percent / 100)(values, counts) == pytest.approx(urn[cut:].mean())


@given(atoms, percents, st.integers(0, 8))
def test_monotone_shifting_and_ordered(pairs, percent, raised):
    values, counts = np.array(pairs).T
    var, cvar = rb.VaR(percent / 100), rb.CVaR(percent / 100)
    assert var(values, counts) <= cvar(values, counts) + 1e-12
    for risk in (var, cvar):
        assert risk(2 * values + 3.5, counts) == pytest.approx(2 * risk(values, counts) + 3.5)
        assert risk(values + (np.arange(len(values)) == raised), counts) >= risk(values, counts) - 1e-12


def test_rounding_does_not_skip_a_value():
    assert rb.VaR(0.55)(np.arange(1, 101)) == 55


def test_tensors_keep_their_batch_and_gradient():
    values = torch.tensor([[1.0, 4.0, 2.0, 3.0]] * 2, requires_grad=True)
    risks = rb.CVaR(0.5)(values)
    risks[0].backward()
    assert risks.tolist() == [3.5, 3.5]
    assert values.grad[0].tolist() == [0, 0.5, 0, 0.5]


@pytest.mark.parametrize("alpha", [95, 1, -0.1, float("nan"), "0.9"])
def test_bad_alpha(alpha):
    with pytest.raises((ValueError, TypeError), match="alpha"):
        rb.CVaR(alpha)
