"""Either path gives the moments of `model.posterior`."""

import pytest
import torch
from botorch.models import ModelListGP, SingleTaskGP
from botorch.models.map_saas import EnsembleMapSaasSingleTaskGP
from botorch.models.model import Model
from botorch.models.transforms import Log, Normalize
from botorch.models.transforms.input import InputPerturbation
from botorch_models import INPUTS, LOSSES, MODELS, Tilted, ensemble, exact_gp
from gpytorch.kernels import InducingPointKernel, RQKernel
from helpers import BOUNDS, W, fantasy_model, gp, points

from rhokg import CVaR, Posterior, RhoKGApx, RiskPosterior
from rhokg.posterior import members_of


def inducing():
    model = gp().train()
    model.covar_module = InducingPointKernel(model.covar_module, points(3, seed=7) / 20, model.likelihood)
    return model.eval()


def saas():
    with torch.random.fork_rng():
        torch.manual_seed(0)
        return EnsembleMapSaasSingleTaskGP(
            INPUTS, LOSSES, num_taus=2, input_transform=Normalize(2, batch_shape=(2,))
        )


def batched_kernel():
    kernel = RQKernel(batch_shape=torch.Size([2])).double()
    kernel.lengthscale = torch.tensor([[[0.3]], [[0.6]]])
    return exact_gp(inputs=INPUTS.expand(2, -1, -1), losses=LOSSES.expand(2, -1, -1), covar_module=kernel)


FAST = {name: MODELS[name] for name in ("matern", "sum", "ensemble")} | {
    "saas": saas,
    "inducing points": inducing,
    "batched kernel": batched_kernel,
    "known noise": lambda: SingleTaskGP(INPUTS, LOSSES, LOSSES / 100, input_transform=Normalize(2)),
    "no input transform": lambda: SingleTaskGP(INPUTS / 25 + 0.1, LOSSES),
}
GENERAL = {name: MODELS[name] for name in ("warp", "own forward", "variational")} | {
    "ensemble of own forwards": lambda: ensemble(Tilted),
    "list of one": lambda: ModelListGP(gp()),
    "transform that only the data get": lambda: exact_gp(
        input_transform=Normalize(2, bounds=BOUNDS, transform_on_eval=False)
    ),
}


@pytest.mark.parametrize("kind", FAST | GENERAL)
def test_moments_noise_and_inputs_are_the_models(kind):
    model = (FAST | GENERAL)[kind]()
    plain = kind == "no input transform"
    probes = points(5) / 25 + 0.1 if plain else points(5)
    members = members_of(model)
    stock = model.posterior(probes, observation_noise=True).distribution
    expected = zip(stock.mean.view(-1, 5), stock.covariance_matrix.view(-1, 5, 5), strict=True)
    for posterior, (true_mean, true_covariance) in zip(members, expected, strict=True):
        assert posterior.fast == (kind in FAST)
        whitened = posterior.whiten(probes)
        mean, sd = posterior.mean_and_sd(probes)
        noise = posterior.noise_at(probes)
        covariance = posterior.prior(*[probes[None]] * 2)[0] - whitened @ whitened.T + noise.diag()
        ours = mean, posterior.mean(probes), covariance, sd**2 + noise
        theirs = true_mean, true_mean, true_covariance, true_covariance.diagonal()
        torch.testing.assert_close(ours, theirs, rtol=1e-6, atol=1e-6)
        torch.testing.assert_close(posterior.inputs, INPUTS / 25 + 0.1 if plain else INPUTS)


def test_the_general_path_splits_large_covariances():
    posterior = Posterior(exact_gp(Tilted))
    both = points(600)
    expected = posterior.model.posterior(both).distribution.covariance_matrix[:300, 300:]
    torch.testing.assert_close(posterior.prior(both[None, :300], both[None, 300:])[0], expected)


@pytest.mark.parametrize("kind", ["matern", "own forward"])
def test_believing_a_pending_point_matches_conditioning_on_its_mean(kind):
    model = MODELS[kind]()
    z, probes = points(1), points(5, seed=3)
    mean, sd = Posterior(model).believing(z).mean_and_sd(probes)
    stock = fantasy_model(model, z[0], 0.0).posterior(probes)
    torch.testing.assert_close((mean, sd**2), (stock.mean[:, 0], stock.variance[:, 0]))


@pytest.mark.parametrize("kind", [SingleTaskGP, Tilted])
def test_a_model_in_single_precision_gives_the_same_values_and_stays_as_it_was(kind):
    single = exact_gp(kind, INPUTS.float(), LOSSES.float())
    before = single.posterior(INPUTS.float()).mean
    batches = points(8).view(4, 2, 2).float().requires_grad_()
    values = RhoKGApx(single, CVaR(0.7), W.float())(batches)
    expected = RhoKGApx(exact_gp(kind), CVaR(0.7), W)(batches.double()).float()
    torch.testing.assert_close(values, expected, rtol=1e-4, atol=1e-4)
    assert torch.autograd.grad(values.sum(), batches)[0].norm() > 0.1
    torch.testing.assert_close(single.posterior(INPUTS.float()).mean, before)


def test_a_model_that_is_only_a_posterior_needs_its_inputs():
    class Bare(Model):
        num_outputs = 1
        posterior = staticmethod(gp().posterior)

    with pytest.raises(TypeError, match="inputs=train_X"):
        RhoKGApx(Bare(), CVaR(0.7), W)
    z = points(5)[:, None]
    bare = RhoKGApx(Posterior(Bare(), inputs=INPUTS), CVaR(0.7), W)
    torch.testing.assert_close(bare(z), RhoKGApx(gp(), CVaR(0.7), W)(z), rtol=1e-5, atol=1e-5)


@pytest.mark.filterwarnings("ignore:Data")
@pytest.mark.parametrize(
    "build, message",
    [
        (lambda: "a GP", "BoTorch model, not a str"),
        (lambda: exact_gp(outcome_transform=Log()), "must be normal.*Log"),
        (lambda: exact_gp(input_transform=InputPerturbation(INPUTS[:3])), "one value for each point"),
        (lambda: ModelListGP(gp(), gp()), "one output, not 2"),
    ],
)
def test_a_model_that_cannot_be_served_is_refused(build, message):
    with pytest.raises((TypeError, ValueError), match=message):
        RiskPosterior(build(), CVaR(0.7), W)


def test_one_posterior_does_not_stand_for_an_ensemble():
    with pytest.raises(ValueError, match="ensemble"):
        Posterior(ensemble())
