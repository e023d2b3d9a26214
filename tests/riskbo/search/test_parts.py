"""Each part of the default does a job that is not done without it."""

import helpers
import numpy as np
import pytest
from helpers import FAST, advance, lacking, problem
from scipy import stats

import riskbo as rb
from riskbo.models import sampling
from riskbo.models.estimator import RiskEstimator
from riskbo.result.posterior import risk_samples
from riskbo.search.probabilities import beta_cdf

SQUARE, NORMAL = dict.fromkeys("xy", (0, 1)), rb.Distributions({"w": stats.norm()})
ROUGH = np.random.default_rng(0).normal(size=30)


def models_of(task, function, inputs, without=()):
    values = np.array([function(**task.from_unit(row)) for row in inputs], float)
    return helpers.models_of(task, inputs, values, without=without)


def error_of_the_mean(task, function, count, without, reach=1.0):
    """Of differences between decisions, from evaluations whose decisions lie within `reach` of the centre."""
    rng, dx = np.random.default_rng(1), len(task.decisions)
    inputs, x, w = task.sample(count, rng), task.space.sample(32, rng), task.environment.sample(16, rng)
    inputs[:, :dx] = 0.5 + reach * (inputs[:, :dx] - 0.5)
    sampler = sampling.Sampler(sampling.mean, w, 1, rng)
    found = models_of(task, function, inputs, without).samples(sampler, task.criteria)(x)["value"][..., 0]
    truth = np.reshape([function(**task.from_unit(row)) for row in task.points(x, w)], found.shape)
    return np.std((found - truth) - (found - truth).mean(0))


@pytest.mark.parametrize(
    "without, task, function, count, reach",
    [
        (
            ["quadratic", "products", "bilinear", "linear"],
            problem(decisions=dict.fromkeys("xyz", (0, 1)), environment=NORMAL),
            lambda x, y, z, w: (x - y) ** 2 + 2 * (z - 0.3) ** 2 + 0.1 * x * w,
            24,
            0.6,
        ),
        (
            ["decision", "environment"],
            problem(environment=rb.Distributions({"w": stats.uniform()})),
            lambda x, w: np.sin(11 * x) + np.sin(14 * w),
            30,
            1.0,
        ),
        (
            ["scenario"],
            problem(environment=rb.Scenarios({"w": np.append(np.linspace(0, 0.01, 11), 1)})),
            lambda x, w: np.sin(5 * x) + ROUGH[round(1000 * w) % 30],
            40,
            1.0,
        ),
        (["warps"], problem(environment=NORMAL), lambda x, w: np.exp(6 * x + w), 16, 1.0),
        (
            ["logarithms"],
            problem(decisions=dict.fromkeys("xyz", (0.1, 5)), environment=NORMAL),
            lambda x, y, z, w: np.log(x * y**2 / z) + 0.1 * w,
            20,
            1.0,
        ),
        (["censoring"], problem(environment=NORMAL), lambda x, w: max(x + 0.2 * w - 0.5, 0), 30, 1.0),
        (["classifier"], problem(environment=NORMAL), lambda x, w: x > 0.5, 40, 1.0),
    ],
    ids=lambda value: value[0] if isinstance(value, list) else "",
)
def test_a_part_of_the_model_halves_the_error_on_its_trait(without, task, function, count, reach):
    with_it, lacking_it = (error_of_the_mean(task, function, count, parts, reach) for parts in ((), without))
    assert with_it < lacking_it / 2


def test_the_choice_of_nodes_and_the_control_variate_each_halve_the_error_of_a_risk():
    task = problem(environment=rb.Distributions(dict.fromkeys("uv", stats.norm())), risk=rb.CVaR(0.95))
    inputs, x = task.sample(60, np.random.default_rng(0)), np.array([[0.5], [0.2], [0.9]])

    def error():
        models, errors = models_of(task, lambda x, u, v: x * u + (1 - x) * v, inputs), []
        for seed in range(6):
            estimator = RiskEstimator(
                models, task.criteria, np.random.default_rng(seed), nodes=16, population=4096
            )
            estimator.focus(x[:1])
            errors.append(estimator.paths(8)(x)[:, 0].mean(1) - 2.063 * np.hypot(x, 1 - x)[:, 0])
        return np.sqrt(np.mean(np.square(errors)))

    with lacking("correction"):
        uncorrected = error()
        with lacking("focus"):
            assert uncorrected < error() / 2
    assert error() < uncorrected / 2


def test_an_interval_allows_for_the_models_own_errors():
    task = problem(decisions=SQUARE, environment=NORMAL)
    inputs = task.sample(14, np.random.default_rng(0))

    def width():
        models = models_of(task, lambda x, y, w: np.sin(5 * x) * y + 0.2 * w, inputs)
        risks = risk_samples(models, rb.Optimizer(task).options, task.criteria[0], inputs[:6, :2] / 2)
        return np.ptp(np.quantile(risks, [0.025, 0.975], axis=-1), axis=0).mean()

    with lacking("calibration"):
        plain = width()
    assert width() > 1.1 * plain
    # It allows for uncertain hyperparameters too.
    members = models_of(task, lambda x, y, w: x * y + w, inputs).models["value"].members
    assert len({member.gp.kernel.x_lengths[0] for member in members}) == 4


@pytest.mark.parametrize("explores", [True, False])
def test_once_the_models_are_sure_some_points_are_remote(explores):
    optimizer = rb.Optimizer(problem(risk=rb.Mean()), settings=rb.Settings(explore=explores))
    late = advance(optimizer, 26, lambda x, w: (x - 0.4) ** 2 + w).history["x"][14:]
    assert ((late - 0.4).abs() > 0.4).any() == explores  # beyond the trust region


def test_the_sure_challenger_makes_the_search_check_the_incumbents_own_risk():
    """The environment adds the same at every decision, so no comparison of two decisions needs its tail."""
    task = problem(decisions=dict.fromkeys("abc", (0, 1)), environment=rb.Scenarios({"w": np.arange(30)}))

    def share_in_the_tail(seed):
        optimizer = rb.Optimizer(task, seed=seed, settings=FAST)
        advance(optimizer, 24, lambda w, **x: w / 10 + sum(np.sin(4 * value) for value in x.values()))
        return (optimizer.history["w"][8:] >= 22).mean()

    with lacking("sure challenger"):
        unchecked = np.mean([share_in_the_tail(seed) for seed in range(4)])
    assert np.mean([share_in_the_tail(seed) for seed in range(4)]) > unchecked + 0.1


@pytest.mark.parametrize("a, b", [(0.75, 3), (2997, 3), (12.5, 1), (4, 6)])
def test_the_short_sum_is_the_beta_distribution(a, b):
    x = np.append(stats.beta(a, b).ppf(np.linspace(0.001, 0.999, 50)), [0, 1])
    np.testing.assert_allclose(beta_cdf(x, a, b), stats.beta(a, b).cdf(x), atol=1e-10)
