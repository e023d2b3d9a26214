"""The approximations, against the exact method."""

import numpy as np
import pytest
import torch

from rhokg import CVaR, RhoKG, RhoKGApx, RiskPosterior, Settings, VaR, fit_gp, screening
from rhokg.numerics.region import Box
from rhokg.proposal import Proposal
from rhokg.recommendation import best_evaluated
from rhokg.screening import on_tail, promising

RNG = np.random.default_rng(0)
INPUTS = RNG.random((80, 2))
X, W = INPUTS.T
BOWL = fit_gp(INPUTS, (X - W) ** 2 + 0.05 * RNG.normal(size=80))
SCENARIOS = np.linspace(0, 1, 200)[:, None]
DECISIONS = torch.from_numpy(INPUTS[:, :1])
GRID = torch.linspace(0, 1, 41).double()[:, None]


@pytest.mark.parametrize("risk", [CVaR(0.97), VaR(0.97)], ids=str)
@pytest.mark.parametrize("weights", [None, np.linspace(1, 3, 200)], ids=["equal", "weighted"])
def test_few_scenarios_give_the_risk_within_the_stated_error(risk, weights):
    belief = RiskPosterior(BOWL, risk, SCENARIOS, weights, samples=512)
    narrow = on_tail(belief, DECISIONS, np.random.default_rng(0))
    assert len(narrow.w) < 80
    samples = belief.risk_samples(GRID)
    errors = (narrow.expected_risk(GRID) - samples.mean(1)) / samples.std(1)
    assert errors.abs().max() < screening.TAIL_ERROR


def test_a_tail_that_moves_with_the_decision_keeps_its_scenarios():
    belief = RiskPosterior(fit_gp(INPUTS, -((X - W) ** 2)), CVaR(0.97), SCENARIOS)
    assert len(on_tail(belief, DECISIONS, np.random.default_rng(0)).w) > 150


@pytest.mark.parametrize("maximize", [False, True])
def test_the_best_decisions_are_among_the_promising(maximize):
    belief = RiskPosterior(BOWL, CVaR(0.7), SCENARIOS[::20], maximize=maximize)
    best = DECISIONS[belief.expected_risk(DECISIONS).argsort()[:5]]
    assert torch.isin(best, promising(belief, DECISIONS, 16)).all()
    assert best_evaluated(belief, exact=False) == best[0]


def test_the_default_pool_gives_the_exact_values():
    problem = (BOWL, CVaR(0.7), SCENARIOS[::20])
    batches = torch.from_numpy(np.random.default_rng(1).random((100, 2, 2)))
    exact = RhoKGApx(*problem, exact=True)(batches)
    torch.testing.assert_close(RhoKGApx(*problem)(batches), exact, rtol=0, atol=0.01 * exact.max())


@pytest.mark.parametrize("kind, options", [(RhoKGApx, {}), (RhoKG, {"bounds": [[0], [1]], "inner_steps": 4})])
def test_a_shortened_search_values_fewer_decisions_and_finds_as_good_a_point(kind, options, monkeypatch):
    monkeypatch.setattr(screening, "FULL_EFFORT", 1)
    valued = []
    blocks = RiskPosterior._blocks
    monkeypatch.setattr(
        RiskPosterior, "_blocks", lambda *given: valued.append(len(given[-1])) or blocks(*given)
    )

    def search(acquisition):
        valued.clear()
        sizes = {"settings": Settings(raw_points=500, restarts=20, steps=20), "inputs": 2}
        everywhere = {"round_w": lambda w: w, "allowed": lambda points: np.ones(len(points), bool)}
        proposal = Proposal(Box(np.zeros(1), np.ones(1)), rng=np.random.default_rng(0), **everywhere, **sizes)
        return proposal.search(acquisition)[:1], sum(valued)

    exact = kind(BOWL, CVaR(0.7), SCENARIOS[::20], exact=True, **options)
    best, work = search(exact)
    found, less_work = search(kind(BOWL, CVaR(0.7), SCENARIOS[::20], **options))
    assert less_work < 0.6 * work
    assert exact(torch.from_numpy(found)) > 0.99 * exact(torch.from_numpy(best)) > 0
