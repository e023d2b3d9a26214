"""The first release's GP, which chooses a warp and a kernel."""

import numpy as np
import pytest
from riskbo.surrogate.evidence import Evidence
from riskbo.surrogate.fit import Fitter
from scipy import optimize

RNG = np.random.default_rng(0)
INPUTS = RNG.random((40, 2))
SMOOTH = np.sin(5 * INPUTS[:, 0]) + INPUTS[:, 1]
NOISE = RNG.normal(size=40)


@pytest.mark.parametrize("matern", [True, False])
@pytest.mark.parametrize("paper", [True, False])
def test_gradients_match_finite_differences(matern, paper):
    evidence = Evidence(INPUTS, SMOOTH, 1 + INPUTS[:, 0], None, matern, paper)
    at = evidence.start() + 0.3
    for density in (evidence.log_likelihood, evidence.log_prior):
        numeric = optimize.approx_fprime(at, lambda p, density=density: density(p)[0], 1e-7)
        np.testing.assert_allclose(density(at)[1], numeric, rtol=1e-3, atol=1e-3)


def test_a_warp_is_chosen_only_where_it_helps():
    assert Fitter(adaptive=True, noise_std=None).fit(INPUTS, SMOOTH + 0.05 * NOISE).shape.warp is None
    assert Fitter(adaptive=True, noise_std=None).fit(INPUTS, np.exp(4 * SMOOTH)).shape.warp is not None
