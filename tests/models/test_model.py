"""The default model, against brute force and stock BoTorch."""

import numpy as np
import pytest
import torch
from helpers import problem
from scipy import optimize, stats

import riskbo as rb
from riskbo.support.sampling import grid, tail_strata
from riskbo.surrogate.boundary import Boundary, _bounce
from riskbo.surrogate.export import as_surrogate
from riskbo.paper.fit import Shape
from riskbo.surrogate.kernel import Layout
from riskbo.surrogate.model import Modeller
from riskbo.surrogate.outlook import Outlook
from riskbo.surrogate.regime import Data, Member, Regime

TABLE = rb.Scenarios({"w": np.linspace(0, 1, 6), "site": list("aabbcc")}, labels=["site"])
MIXED = problem(decisions={"x": (0, 1), "kind": rb.Choice(list("pqr"))}, environment=TABLE)
UNIFORM = problem(environment=rb.Distributions({"w": stats.uniform()}))


def data(task, function, count, seed=0):
    rng = np.random.default_rng(seed)
    inputs = task.sample(count, rng)
    return Data(inputs, function(*inputs.T, rng), np.full(count, np.nan))


def regime(matern=True):
    found = data(MIXED, lambda x, k, w, s, rng: np.exp(np.sin(4 * x + k) + w * s), 25)
    return Regime(Layout(MIXED), found, Shape((0.0, 0.0, 0.6), matern))


@pytest.mark.parametrize("matern", [True, False])
def test_the_gradient_matches_finite_differences(matern):
    likelihood = regime(matern).likelihood
    at = likelihood.centre + 0.4
    numeric = optimize.approx_fprime(at, lambda p: likelihood.density(p)[0], 1e-6)
    np.testing.assert_allclose(likelihood.density(at)[1], numeric, rtol=1e-3, atol=1e-3)


def test_the_density_is_that_of_the_process():
    member = Member(some := regime(), some.likelihood.centre)
    expected = stats.multivariate_normal(cov=member.process.covariance).logpdf(some.targets)
    assert some.likelihood.density(member.parameters)[0] == pytest.approx(expected)


@pytest.mark.parametrize("matern", [True, False])
def test_samples_and_paths_have_stock_botorchs_moments(matern):
    member, rng = Member(some := regime(matern), some.likelihood.centre), np.random.default_rng(1)
    x, w, process = MIXED.space.sample(3, rng), TABLE.points[:4], member.process
    stock = as_surrogate(member).posterior.model.posterior(torch.from_numpy(grid(x, w)))
    mean = (stock.mean[:, 0].numpy() - some.warp.shift) / some.warp.scale
    covariance = stock.covariance_matrix.numpy() / some.warp.scale**2
    np.testing.assert_allclose(process.mean(w)(x).ravel(), mean, atol=1e-8)
    np.testing.assert_allclose(process.at(grid(x, w)), [mean, covariance.diagonal()], atol=1e-8)
    sd = as_surrogate(member).posterior.mean_and_sd(torch.from_numpy(grid(x, w)))[1]
    np.testing.assert_allclose((sd / some.warp.scale) ** 2, covariance.diagonal(), atol=1e-8)
    paths = np.concatenate([process.paths(w, 200, rng)(x) for _ in range(100)], -1)
    for samples in (process.sample(x, w, 20_000, rng), paths):
        np.testing.assert_allclose(samples.mean(-1).ravel(), mean, atol=1e-6)
        np.testing.assert_allclose(np.cov(samples.reshape(12, -1)), covariance, atol=0.06 * covariance.max())


def test_bouncing_samples_a_truncated_normal():
    covariance, rng = np.array([[1, -0.7], [-0.7, 2]]), np.random.default_rng(0)
    free = rng.multivariate_normal([0, 0], covariance, 100_000)
    drawn, kept = _bounce(np.ones(2), free[:5000], covariance), free[(free > 0).all(1)]
    np.testing.assert_allclose([drawn.mean(0), drawn.std(0)], [kept.mean(0), kept.std(0)], atol=0.04)


def test_a_boundary_is_sharp_for_a_region_and_vague_for_chance():
    rng = np.random.default_rng(0)
    inputs, probes = UNIFORM.sample(60, rng), UNIFORM.sample(200, rng)
    region = Boundary(Layout(UNIFORM), inputs, inputs.sum(1) > 1.2).chance(probes)
    assert np.mean((region > 0.5) == (probes.sum(1) > 1.2)) > 0.95
    assert Boundary(Layout(UNIFORM), inputs, rng.random(60) < 0.25).chance(probes).std() < 0.12


@pytest.mark.parametrize("jump", [0, 5, 1e9])
def test_a_cliff_is_found_where_there_is_one_and_spares_the_rest(jump):
    found = data(UNIFORM, lambda x, w, rng: np.sin(3 * x) * w + jump * (x + w > 1.4), 40)
    model, w = Modeller(Layout(UNIFORM)).model(found), np.array([[0.2], [0.7]])
    assert (model.boundary is not None) == (jump > 0)
    np.testing.assert_allclose(model.mean(w)(np.array([[0.4]])).ravel(), np.sin(1.2) * w[:, 0], atol=0.01)


def test_uneven_noise_is_learnt_and_stated_errors_are_believed():
    noisy = data(UNIFORM, lambda x, w, rng: w + 0.01 * np.exp(3 * x) * rng.standard_normal(len(x)), 120)
    low, _, high = Modeller(Layout(UNIFORM)).model(noisy).left_out(np.array([[-1], [0], [1]]))
    spread, x = (high - low) / 2, noisy.inputs[:, 0]
    assert spread[x > 0.8].mean() > 4 * spread[x < 0.2].mean()

    optimizer = rb.Optimizer(problem(risk=rb.CVaR(0)))
    for x in np.linspace(0, 1, 6):
        for w in (0, 0.3, 1):
            optimizer.tell({"x": x, "w": w}, rb.Measured(x, 0.001))
            optimizer.tell({"x": x, "w": w}, rb.Measured(x + 1, 30))
    assert optimizer.recommend().risk_at({"x": 0.4}).risk == pytest.approx(0.4, abs=0.01)


@pytest.mark.parametrize("alpha", [0.5, 0.9, 0.999])
def test_a_few_weighted_points_stand_for_a_far_tail(alpha):
    rng, risk = np.random.default_rng(0), rb.CVaR(alpha)
    exact = stats.norm.pdf(stats.norm.ppf(alpha)) / (1 - alpha)
    environment = rb.Distributions(dict.fromkeys("uv", stats.norm()))
    w, mass = environment.population(4096, alpha, rng)
    losses = environment.from_unit(w).sum(1) / np.sqrt(2)
    rows, weights = tail_strata((-losses).argsort(), mass, alpha, 40, rng)
    assert (risk(losses, mass), risk(losses[rows], weights)) == pytest.approx((exact, exact), rel=0.03)


def test_an_outlook_on_a_long_table_matches_all_of_it():
    rng = np.random.default_rng(0)
    task = problem(environment=rb.Scenarios({"w": rng.normal(size=50_000)}), risk=rb.CVaR(0.99))
    model = Modeller(Layout(task)).model(data(task, lambda x, w, rng: (x - w) ** 2, 40))
    outlook, x = (
        Outlook(model, task.risk, task.environment, rng, size=40, population=1024),
        np.array([[0.3], [0.5]]),
    )
    outlook.focus(x)
    exact = task.risk((x - task.environment.points.T) ** 2)
    np.testing.assert_allclose(outlook.paths(32)(x).mean(1), exact, rtol=0.03)
