import numpy as np
import pytest
import torch

import riskbo as rb
from rhokg.numerics.tail import sample_risks, shifted_risks, tail_of
from riskbo.problem.risk import risks_of


def tails(risk, weights):
    """The compiled kernel's, and torch's."""
    like = torch.zeros(1).double()
    compiled = tail_of(risk, weights, like)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("rhokg.numerics.device.COMPILED_ON", set())
        return compiled, tail_of(risk, weights, like)


@pytest.mark.parametrize("q", [1, 3])
@pytest.mark.parametrize("risk", [rb.VaR(0.7), rb.VaR(0), rb.CVaR(0.7), rb.CVaR(0), rb.CVaR(0.99)], ids=str)
@pytest.mark.parametrize("size, equal", [(1, True), (10, True), (12, False), (150, False), (400, True)])
def test_both_kernels_and_their_gradients_match_sorting(size, equal, risk, q):
    rng = np.random.default_rng(size)
    weights = np.full(size, 1 / size) if equal else rng.dirichlet(np.ones(size))
    shapes = [(3, size, 5), (4, q, size), (4, q, 2, 5)]
    inputs = [torch.tensor(rng.normal(size=shape), requires_grad=True) for shape in shapes]
    samples, shifts, coefficients = inputs
    rows, pull = torch.tensor([2, 0, 0, 1]), torch.tensor(rng.normal(size=(4, 2, 5)))
    values = samples[rows].mT[:, None] + (shifts[:, :, None, None] * coefficients[..., None]).sum(1)
    slow = risk(values, weights)
    expected = torch.autograd.grad((slow * pull).sum(), inputs)
    for tail in tails(risk, weights):
        fast = shifted_risks(samples, rows, shifts, coefficients, tail)
        torch.testing.assert_close(fast, slow, rtol=1e-9, atol=1e-9)
        torch.testing.assert_close(
            torch.autograd.grad((fast * pull).sum(), inputs), expected, rtol=1e-8, atol=1e-8
        )


@pytest.mark.parametrize("risk", [rb.VaR(0.6), rb.CVaR(0.6)], ids=str)
@pytest.mark.parametrize("size", [9, 130])
def test_ties(risk, size):
    rng = np.random.default_rng(0)
    samples, weights = torch.tensor(rng.integers(3, size=(1, size, 50)) * 1.0), rng.dirichlet(np.ones(size))
    for tail in tails(risk, weights):
        torch.testing.assert_close(sample_risks(samples, tail), risk(samples.mT, weights))


def test_unequal_weights_give_every_quantile_at_every_size():
    rng = np.random.default_rng(0)
    for size in [*range(2, 14), 99, 100, 101, 102]:
        losses = rng.integers(-6, 7, size=(1, size, 21)) * 1.0
        weights = rng.dirichlet(np.ones(size))
        for level in (0, 0.3, 0.7, 0.999):
            expected = np.quantile(losses, level, axis=1, weights=weights, method="inverted_cdf")
            np.testing.assert_array_equal(risks_of(losses, rb.VaR(level), weights), expected)


def test_merging_finds_every_rank_at_every_size():
    rng = np.random.default_rng(0)
    for size in range(1, 23):
        losses, weights = rng.integers(-6, 7, size=(1, size, 101)) * 1.0, np.full(size, 1 / size)
        for place in range(size):
            found = risks_of(losses, rb.VaR((place + 0.5) / size), weights)
            np.testing.assert_array_equal(found, np.sort(losses, axis=1)[:, place])
