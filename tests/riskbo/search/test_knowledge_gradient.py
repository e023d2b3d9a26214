"""The default's acquisition, against the paper's exact one and against brute force."""

import numpy as np
import pytest
import torch
from helpers import advance, in_botorch, problem
from scipy import integrate, stats

import riskbo as rb
from rhokg import RhoKGApx
from riskbo.result.recommendation import state_for
from riskbo.search import default
from riskbo.search.knowledge_gradient import expected_gain
from riskbo.search.pool import CandidatePool

TABLE = rb.Scenarios({"w": np.linspace(0, 1, 8)})


def pool_after(task, function, count, seed, **settings):
    """The models and a pool, after noisy evaluations at random points."""
    rng, study = np.random.default_rng(seed), rb.Optimizer(task, settings=rb.Settings(**settings))
    for point in map(task.from_unit, task.sample(count, rng, even=False)):
        study.tell(point, function(rng=rng, **point))
    state = state_for(study._models(), study.options, 0)
    return CandidatePool(state, nodes=40, samples=32, population=512)


def wavy(x, w, rng):
    return np.sin(5 * x + 3 * w) + 2 * (x - w) ** 2 + 0.1 * rng.standard_normal()


@pytest.mark.parametrize("mean, deviation", [(0, 1), (0.7, 0.4), (-2, 3)])
def test_the_gain_is_that_of_choosing_after_a_normal_update(mean, deviation):
    after = integrate.quad(lambda m: m * stats.norm.pdf(m, mean, deviation), -np.inf, 0)[0]
    assert expected_gain(np.array(mean), np.array(deviation)) == pytest.approx(min(mean, 0) - after)


@pytest.fixture(autouse=True)
def one_gp(monkeypatch):
    """The exact acquisition is of one GP, and not of an ensemble."""
    monkeypatch.setattr("riskbo.models.fitting.MEMBERS", 1)


def beside_the_exact(risk, seed, evaluations=12):
    """Our acquisition and rhoKG-apx with exact fantasies, at every call of the same two contenders."""
    pool = pool_after(problem(environment=TABLE, risk=risk), wavy, evaluations, seed, without=["warps"])
    decisions, models = default.contenders(pool)[:2], pool.state.models
    calls, ours, _ = default.acquisition(pool, decisions, np.array([1, 0]))
    sizes = {"num_fantasies": 256, "num_samples": 256}
    exact = RhoKGApx(
        in_botorch(models.regressions["value"]),
        risk,
        TABLE.points,
        TABLE.weights,
        decisions=decisions,
        **sizes,
    )
    with torch.no_grad():
        return ours, exact.values(torch.from_numpy(calls)).numpy()


@pytest.mark.parametrize("seed", range(3))
def test_it_is_rhokg_apx_where_the_risk_is_linear(seed, monkeypatch):
    monkeypatch.setattr(default, "JOINT_SAMPLES", 32_768)
    monkeypatch.setattr("riskbo.search.knowledge_gradient.OUTLIERS", 0)
    ours, exact = beside_the_exact(rb.Mean(), seed)
    np.testing.assert_allclose(ours, exact, atol=0.06 * exact.max())


@pytest.mark.parametrize("risk", [rb.CVaR(0.7), rb.VaR(0.7)], ids=str)
def test_elsewhere_its_choice_has_most_of_the_best_exact_value(risk):
    pairs = [beside_the_exact(risk, seed, evaluations=20) for seed in range(10)]
    # Sums, since on some seeds no call is worth anything, and a share of that is only rounding.
    ours, best, at_random = np.sum(
        [(exact[ours.argmax()], exact.max(), exact.mean()) for ours, exact in pairs], 0
    )
    assert ours > 0.8 * best > 2 * at_random


@pytest.mark.parametrize("binding, tail", [("heat", 0), ("wear", 1)])
def test_evaluations_go_to_the_tail_of_the_limit_that_binds(binding, tail):
    limits = [
        rb.Limit(name, rb.WorstCase(), upper=0.6 if name == binding else 6) for name in ("heat", "wear")
    ]
    ends, rng = rb.Scenarios({"w": [0.0, 1.0]}), np.random.default_rng(0)
    task = problem(environment=ends, objective="cost", formulas={"cost": "-x"}, constraints=limits)

    def outputs(x, w):
        return {"heat": x - 3 * w + rng.normal(0, 0.05), "wear": x - 3 * (1 - w) + rng.normal(0, 0.05)}

    assert (advance(rb.Optimizer(task), 24, outputs).history["w"][10:] == tail).mean() > 0.8
