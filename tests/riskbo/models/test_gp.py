"""The default models, against brute force and stock BoTorch."""

from dataclasses import replace

import helpers
import numpy as np
import pytest
import torch
from helpers import problem
from scipy import optimize, stats

import riskbo as rb
from riskbo.models import priors, sampling
from riskbo.models.classifier import GPClassifier
from riskbo.models.cliff import Cliff
from riskbo.models.estimator import RiskEstimator
from riskbo.models.features import Features
from riskbo.models.fitting import Fitter
from riskbo.models.regression import Observations, Regression, WarpedGP
from riskbo.models.sampling import Sampler
from riskbo.models.truncated import positive_normals
from riskbo.problem.importance import thinned
from riskbo.utils.sampling import grid, sobol

TABLE = rb.Scenarios({"w": np.linspace(0, 1, 6), "site": list("aabbcc")}, labels=["site"])
MIXED = problem(decisions={"x": (0, 1), "kind": rb.Choice(list("pqr"))}, environment=TABLE)
UNIFORM = problem(environment=rb.Distributions({"w": stats.uniform()}))


def data(task, function, count, seed=0):
    rng = np.random.default_rng(seed)
    inputs = task.sample(count, rng)
    return Observations(inputs, function(*inputs.T, rng), np.full(count, np.nan))


def models_of(task, seen, without=()):
    return helpers.models_of(task, *seen, without)


def mean_at(model, x, w):
    return model.sample_function(Sampler(sampling.mean, w, 1, None))(x[:, None])[:, :, 0]


def mixed_data():
    return data(MIXED, lambda x, k, w, s, rng: np.exp(np.sin(4 * x + k) + w * s), 25)


@pytest.mark.parametrize("matern, columns", [(True, 1), (False, 3)])
def test_the_density_is_the_normal_one_and_its_gradient_matches_finite_differences(matern, columns):
    seen = mixed_data()
    seen = seen._replace(values=seen.values[:, None] ** np.arange(1, columns + 1))
    regression = Regression(Features(MIXED, matern=matern), seen, "mild")
    likelihood, centre = regression.likelihood, priors.of(regression.features)[0]
    gp = WarpedGP(regression, centre).gp
    expected = stats.multivariate_normal(cov=gp.prior + np.diag(gp.noises)).logpdf(regression.targets.T)
    assert likelihood(centre)[0] == pytest.approx(np.sum(expected))
    at = centre + 0.4
    numeric = optimize.approx_fprime(at, lambda parameters: likelihood(parameters)[0], 1e-6)
    np.testing.assert_allclose(likelihood(at)[1], numeric, rtol=1e-3, atol=1e-3)


@pytest.mark.parametrize("matern", [True, False])
def test_every_sampler_has_stock_botorchs_moments(matern):
    rng = np.random.default_rng(1)
    regression = Regression(Features(MIXED, matern=matern), mixed_data(), "mild")
    member = WarpedGP(regression, priors.of(regression.features)[0] + 0.3)
    x, w, gp, warp = MIXED.space.sample(3, rng), TABLE.points[:4], member.gp, member.warp
    stock = helpers.in_botorch(member).posterior(torch.from_numpy(grid(x, w)))
    mean = stock.mean[:, 0].numpy() / (warp.unit * warp.scale)
    covariance = stock.covariance_matrix.numpy() / (warp.unit * warp.scale) ** 2

    def draw(method, count, built=x[:, None]):
        return Sampler(method, w, count, rng)(gp)(built).reshape(12, -1)

    np.testing.assert_allclose(draw(sampling.mean, 1)[:, 0], mean, atol=1e-8)
    np.testing.assert_allclose(draw(sampling.mean, 1, x[:, None].repeat(4, 1))[:, 0], mean, atol=1e-8)
    np.testing.assert_allclose(gp.predict(grid(x, w))[1], covariance.diagonal(), atol=1e-8)
    np.testing.assert_allclose(draw(sampling.marginals, 20_000).var(1), covariance.diagonal(), rtol=0.05)
    for samples in (draw(sampling.joint, 20_000), np.hstack([draw(sampling.paths, 100) for _ in range(200)])):
        np.testing.assert_allclose(samples.mean(-1), mean, atol=1e-6)
        np.testing.assert_allclose(np.cov(samples), covariance, atol=0.06 * covariance.max())


@pytest.mark.parametrize("mean", [(0, 0), (1, -1.5)])
def test_reflected_motion_samples_a_truncated_normal(mean):
    covariance, rng = np.array([[1, -0.7], [-0.7, 2]]), np.random.default_rng(0)
    free = rng.multivariate_normal(mean, covariance, 200_000)
    drawn = positive_normals(np.array(mean, float), np.linalg.cholesky(covariance), np.ones(2), 5000, rng)
    kept = free[(free > 0).all(1)]
    np.testing.assert_allclose([drawn.mean(0), drawn.std(0)], [kept.mean(0), kept.std(0)], atol=0.04)


def test_a_classifier_is_sharp_for_a_region_and_vague_for_chance():
    rng = np.random.default_rng(0)
    inputs, probes = UNIFORM.sample(60, rng), UNIFORM.sample(200, rng)
    region = GPClassifier(Features(UNIFORM), inputs, inputs.sum(1) > 1.2).probability(probes)
    assert np.mean((region > 0.5) == (probes.sum(1) > 1.2)) > 0.95
    assert GPClassifier(Features(UNIFORM), inputs, rng.random(60) < 0.25).probability(probes).std() < 0.12


@pytest.mark.parametrize("jump", [0, 5, 1e9])
def test_a_cliff_is_found_where_there_is_one_and_spares_the_rest(jump):
    seen = data(UNIFORM, lambda x, w, rng: np.sin(3 * x) * w + jump * (x + w > 1.4), 40)
    model, w = models_of(UNIFORM, seen).models["value"], np.array([[0.2], [0.7]])
    assert isinstance(model, Cliff) == (jump > 0)
    assert not isinstance(models_of(UNIFORM, seen, ["cliffs"]).models["value"], Cliff)
    np.testing.assert_allclose(mean_at(model, np.array([[0.4]]), w)[0], np.sin(1.2) * w[:, 0], atol=0.01)


def test_an_output_of_many_magnitudes_is_predicted_to_a_share_of_itself():
    def function(x, w, rng=None):
        return np.exp(9 * x - 4 * w + np.sin(3 * x * w))

    x, w = np.linspace(0.05, 0.95, 7)[:, None], np.array([[0.2], [0.8]])
    model = models_of(UNIFORM, data(UNIFORM, function, 20)).models["value"]
    np.testing.assert_allclose(mean_at(model, x, w), function(x, w.T), rtol=0.05)


def test_a_curve_is_matched_where_it_was_evaluated_and_predicted_elsewhere():
    def curves(x, w, rng=None):
        return np.exp(-((np.linspace(0, 1, 200) - 0.3 - 0.4 * x[..., None]) ** 2) / 0.03) * (1 + w[..., None])

    seen = data(UNIFORM, curves, 32)
    model = Fitter(UNIFORM).model("curve", seen._replace(errors=0 * seen.inputs[:, 0]))
    for x, w, error in [(*seen.inputs[3], 1e-3), (0.41, 0.52, 0.01)]:
        found = mean_at(model, np.array([[x]]), np.array([[w]]))[0, 0]
        np.testing.assert_allclose(found, curves(np.array(x), np.array(w)), atol=error)
    assert len(model.groups) <= 5


def test_stated_errors_are_believed():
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
    rows, weights = thinned((-losses).argsort(), mass, alpha, 80, rng)  # 40 of them follow the tail
    assert (risk(losses, mass), risk(losses[rows], weights)) == pytest.approx((exact, exact), rel=0.03)


def test_forty_nodes_of_a_long_table_match_all_of_it():
    rng = np.random.default_rng(0)
    task = replace(UNIFORM, environment=rb.Scenarios({"w": rng.normal(size=50_000)}), risk=rb.CVaR(0.99))
    models = models_of(task, data(task, lambda x, w, rng: (x - w) ** 2, 40))
    estimator, x = (
        RiskEstimator(models, task.criteria, rng, nodes=40, population=1024),
        np.array([[0.3], [0.4]]),
    )
    estimator.focus(x)
    exact = task.risk((x - task.environment.points.T) ** 2)
    np.testing.assert_allclose(estimator.paths(32)(x)[:, 0].mean(1), exact, rtol=0.04)


@pytest.mark.parametrize("count, dimension", [(1, 1), (37, 5), (1024, 40)])
def test_sobol_points_are_torchs(count, dimension):
    engine = torch.quasirandom.SobolEngine(dimension, True, int(np.random.default_rng(3).integers(2**31)))
    expected = engine.draw(count, dtype=torch.float64).numpy()
    np.testing.assert_allclose(sobol(count, dimension, np.random.default_rng(3)), expected, rtol=0, atol=1e-7)
