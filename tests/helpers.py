"""Small problems, models and slow oracles that many tests share."""

from contextlib import nullcontext
from dataclasses import replace
from unittest.mock import patch

import numpy as np
import torch
from botorch.models import SingleTaskGP
from botorch.models.transforms import Normalize
from gpytorch.kernels import Kernel, MaternKernel, RBFKernel, RQKernel, ScaleKernel
from scipy import optimize

import riskbo as rb
from riskbo.models.columns import Column
from riskbo.models.dataset import Dataset
from riskbo.models.fitting import Fitter
from riskbo.models.outputs import OutputModels

FAST = rb.Settings(num_samples=8, num_environment=12, inner_raw_points=10)
FAST_RHOKG = replace(FAST, num_fantasies=4, raw_points=10, steps=3)
KERNELS = {
    "matern": lambda: ScaleKernel(MaternKernel(2.5, ard_num_dims=2)),
    "rbf": lambda: RBFKernel(ard_num_dims=2),
    "sum": lambda: ScaleKernel(RQKernel()) + MaternKernel(1.5, active_dims=[0]),
}
W = torch.linspace(10, 20, 6, dtype=torch.float64)[:, None]
WEIGHTS = np.array([0.1, 0.3, 0.2, 0.15, 0.05, 0.2])
BOUNDS = torch.tensor([[-2.0, 10.0], [3.0, 20.0]], dtype=torch.float64)


def points(count, seed=0):
    return BOUNDS[0] + (BOUNDS[1] - BOUNDS[0]) * torch.from_numpy(
        np.random.default_rng(seed).random((count, 2))
    )


def gp(kernel="matern", count=12):
    """A GP with fixed hyperparameters, in units that are far from the unit cube and from unit variance."""
    inputs = points(count, seed=99)
    targets = 50 + 7 * (torch.sin(2 * inputs[:, :1]) + (inputs[:, :1] - inputs[:, 1:] / 15) ** 2 / 3)
    model = SingleTaskGP(
        inputs, targets, covar_module=KERNELS[kernel](), input_transform=Normalize(2, bounds=BOUNDS)
    )
    for module in model.covar_module.modules():
        if getattr(module, "has_lengthscale", False):
            module.lengthscale = 0.3
    model.likelihood.noise, model.mean_module.constant = 0.02, 0.3
    return model.eval().requires_grad_(False)


def own_kernel(inputs, losses, lengthscale=0.7):
    """A model as a user gives it, with hyperparameters that are not fitted."""
    kernel = ScaleKernel(RQKernel())
    kernel.base_kernel.lengthscale, kernel.outputscale = lengthscale, 10.0
    model = SingleTaskGP(inputs, losses, covar_module=kernel)
    model.likelihood.noise = 2e-4
    return model.eval()


def fantasy_model(model, z, outcome):
    """Stock BoTorch's model after seeing, at z, the value `outcome` standard deviations above the mean."""
    predicted = model.posterior(z[None], observation_noise=True)
    return model.condition_on_observations(z[None], predicted.mean + outcome * predicted.variance.sqrt())


def joint(model, x):
    """The mean (X x L) and covariance (X x L x L) of F(x, W), from stock BoTorch."""
    inputs = torch.cat([x[:, None].expand(-1, len(W), -1), W.expand(len(x), -1, -1)], -1)
    posterior = model.posterior(inputs)
    return posterior.mean[..., 0], posterior.distribution.covariance_matrix


def slow_risk(model, x, risk, normals):
    mean, covariance = joint(model, x)
    root = torch.linalg.cholesky(covariance + 1e-10 * torch.eye(len(W)))
    return risk((mean[..., None] + root @ normals).mT, WEIGHTS).mean(-1)


def problem(**changes):
    """CVaR(0.75) of `simulate` is the worst case, which is least at x = 0.5, where it is 0.25."""
    arguments = {
        "decisions": {"x": (0.0, 1.0)},
        "environment": rb.Scenarios({"w": [0.0, 0.3, 1.0]}, [0.25, 0.5, 0.25]),
        "risk": rb.CVaR(0.75),
    }
    return rb.Problem(**arguments | changes)


def simulate(x, w):
    return (x - w) ** 2


def advance(optimizer, steps, function=simulate):
    for _ in range(steps):
        point = optimizer.ask()
        optimizer.tell(point, function(**point))
    return optimizer


def fast(method):
    """Small sizes, of those settings alone that the method reads."""
    by_method = {"rhokg": FAST_RHOKG, "rhokg-apx": FAST_RHOKG, "rho-random": rb.Settings(inner_raw_points=10)}
    return by_method.get(method, FAST)


def solve(function=simulate, task=None, budget=16, **options):
    defaults = {"settings": fast(options.get("method")), "progress": False}
    return rb.optimize(function, task or problem(), budget, **defaults | options)


def models_of(task, inputs, values, errors=np.nan, without=()):
    column = Column(values, np.full(len(values), errors))
    return OutputModels(Dataset(task, inputs, {"value": column}), Fitter(task, without))


STAND_INS = {
    "gradient": ("search.pool.descend", lambda function, start, *_: start[None]),
    "evolution": ("search.pool.offspring", lambda ranked, *_: ranked[:1]),
    "sure challenger": ("search.default.SURE_WEIGHT", 0),
    "probes": ("search.default.probes", lambda state, *_: state.succeeded[:0]),
    "ends": ("search.initial_design._move_to_ends", lambda *_: None),
    "importance": ("models.estimator.reaching_tails", lambda sample, *_, **__: sample),
    "focus": ("models.estimator.RiskEstimator.tails", lambda *_: []),
    "correction": ("models.estimator.RiskEstimator._correction", lambda _: lambda x: 0.0),
    "margins": ("models.margins.Margins.cover", lambda *_: False),
    "ties": ("models.outputs.ties_of", lambda *_: {}),
    "spread": ("models.priors.SPREAD_SLOPE", (0.0, 1e-3)),
    "calibration": ("result.posterior.error_scales", lambda models, criterion, count, rng: np.ones(count)),
}


def lacking(mechanism):
    """A context in which a mechanism does nothing, to show that it is needed. None leaves all as it is."""
    return patch(f"riskbo.{STAND_INS[mechanism][0]}", STAND_INS[mechanism][1]) if mechanism else nullcontext()


def regret(function, task, budget, method="auto", seed=0):
    """0 at the best decision, which a long search of the true risk finds, and 1 at the median random one."""
    table = dict(zip(task.environment.names, task.environment.values.T[:, None]))

    def truth(x):
        variables = dict(zip(task.decisions, task.space.from_unit(np.atleast_2d(x.T)).T[..., None])) | table
        outputs = function(**variables)
        return task.risk(
            task.compiled.apply(variables | outputs, 2)[task.objective] if task.formulas else outputs
        )

    cube = [(0, 1)] * len(task.decisions)
    best = optimize.differential_evolution(
        truth, cube, rng=0, tol=1e-5, vectorized=True, updating="deferred", polish=False
    ).fun
    result = rb.optimize(function, task, budget, method, seed, progress=False)
    typical = np.median(truth(np.random.default_rng(0).random((len(cube), 400))))
    return (truth(task.decision_to_unit(result.decision))[0] - best) / (typical - best)


def evaluated_by(run):
    """The unit points at which a run of riskbench calls its simulator."""
    bench, points = run.benchmark, []
    simulator = bench.simulator(run.seed)

    def recorded(**point):
        points.append(point)
        return simulator(**point)

    with patch.object(type(bench), "simulator", lambda *_: recorded):
        run()
    return bench.problem.to_unit(points)


def in_botorch(member):
    """The same posterior as a stock GP. Its kernel calls ours, so it has no gradient."""
    gp, warp = member.gp, member.warp
    scale = warp.unit * warp.scale

    class Ours(Kernel):
        def forward(self, a, b, diag=False, **_):
            a, b = (z.expand(*torch.broadcast_shapes(a.shape[:-2], b.shape[:-2]), -1, -1) for z in (a, b))
            pairs = zip(*(z.reshape(-1, *z.shape[-2:]).numpy() for z in (a, b)))
            blocks = np.array([gp.kernel(*map(gp.features.split, pair)) for pair in pairs])
            values = scale**2 * torch.from_numpy(blocks).view(*a.shape[:-1], -1)
            return values.diagonal(dim1=-2, dim2=-1) if diag else values

    columns = map(torch.tensor, (gp.inputs, scale * gp.targets, scale**2 * gp.noises[:, None]))
    return SingleTaskGP(*columns, covar_module=Ours(), outcome_transform=None).eval().requires_grad_(False)
