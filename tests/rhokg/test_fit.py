import numpy as np
import pytest
import torch
from scipy import optimize

from rhokg import CVaR, Posterior, RhoKGApx, recommend
from rhokg.evidence import Evidence
from rhokg.fit import Fitter, fit_gp
from riskbench.methods.stock_steps import fit_paper_gp

RNG = np.random.default_rng(0)
INPUTS = RNG.random((40, 2))
SMOOTH = np.sin(5 * INPUTS[:, 0]) + INPUTS[:, 1]
NOISE = RNG.normal(size=40)


def test_gradients_match_finite_differences():
    evidence = Evidence(INPUTS, SMOOTH)
    at = evidence.start() + 0.3
    for density in (evidence.log_likelihood, evidence.log_prior):
        numeric = optimize.approx_fprime(at, lambda p, density=density: density(p)[0], 1e-7)
        np.testing.assert_allclose(density(at)[1], numeric, rtol=1e-3, atol=1e-3)


def test_the_papers_fit_matches_stock_botorch():
    losses, probes = (
        100 + 20 * (SMOOTH + 0.1 * NOISE),
        torch.rand(30, 2, generator=torch.Generator()).double(),
    )
    ours = Fitter().fit(INPUTS, losses)
    stock = fit_paper_gp(torch.tensor(INPUTS), torch.tensor(losses)).posterior(probes)
    mean, sd = ours.posterior.mean_and_sd(probes)
    np.testing.assert_allclose(ours.to_loss(mean), stock.mean[:, 0], atol=0.1)
    np.testing.assert_allclose(ours.unit * sd, stock.variance[:, 0].sqrt(), rtol=0.03)


def test_fit_gp_speaks_in_the_units_of_the_losses():
    losses, probes = 100 + 20 * (SMOOTH + 0.1 * NOISE), torch.tensor(INPUTS[:9] + 0.05)
    stock = fit_paper_gp(torch.tensor(INPUTS), torch.tensor(losses)).posterior(probes)
    ours = fit_gp(INPUTS, losses).posterior(probes)
    np.testing.assert_allclose(ours.mean, stock.mean, atol=0.1)
    np.testing.assert_allclose(ours.variance, stock.variance, rtol=0.06)


@pytest.mark.parametrize("unit", [1e-9, 1e-30, 1e12])
def test_fit_gp_gives_the_same_answer_in_any_unit(unit):
    def answer(unit):
        model = fit_gp(INPUTS, unit * (INPUTS[:, 0] - INPUTS[:, 1]) ** 2)
        acquisition = RhoKGApx(model, CVaR(0.7), INPUTS[:8, 1:])
        best = recommend(acquisition.belief, [[0], [1]])
        values = acquisition(torch.tensor(INPUTS[:, None]))
        return best, acquisition.belief.expected_risk(best[None]) / unit, values / unit

    torch.testing.assert_close(answer(unit), answer(1), rtol=1e-4, atol=1e-7)


def test_known_noise_is_used():
    posterior = Posterior(fit_gp(INPUTS, SMOOTH, noise_std=0.3))
    np.testing.assert_allclose(posterior.noises.sqrt(), 0.3, rtol=1e-3)


def test_a_failed_fit_falls_back_and_warns_once(monkeypatch):
    def fail(*_, **__):
        raise np.linalg.LinAlgError("not positive definite")

    monkeypatch.setattr(Evidence, "maximise", fail)
    fitter = Fitter()
    with pytest.warns(RuntimeWarning, match="fit failed") as caught:
        fitted = [fitter.fit(INPUTS[:count], SMOOTH[:count]) for count in (39, 40)][-1]
    assert len(caught) == 1
    np.testing.assert_allclose(fitted.to_loss(fitted.posterior.mean(torch.tensor(INPUTS))), SMOOTH, atol=0.4)
