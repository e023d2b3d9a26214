"""The posterior of a fitted BoTorch GP, as a few cached matrices."""

import copy
from collections.abc import Callable
from typing import Any

import torch
from botorch.models import SingleTaskGP
from botorch.models.transforms import Normalize, Standardize
from gpytorch.kernels import InducingPointKernel, MaternKernel, RBFKernel, ScaleKernel
from gpytorch.likelihoods import FixedNoiseGaussianLikelihood, GaussianLikelihood
from gpytorch.means import ConstantMean, ZeroMean
from torch import Tensor

from rhokg.numerics.covariance import Correlation
from rhokg.numerics.products import Moments, Triangular

CHUNK = 1_000_000  # numbers in one intermediate array: larger ones fall out of the processor's cache


def in_chunks(function: Callable[[Tensor], Tensor], rows: Tensor, cost: int) -> Tensor:
    """`function(rows)`, a few rows at a time. One row needs `cost` numbers of working memory."""
    size = max(CHUNK // cost, 1)
    return function(rows) if len(rows) <= size else torch.cat([function(part) for part in rows.split(size)])


def cholesky(matrices: Tensor, scale: Tensor | float, jitter: float = 1e-10) -> Tensor:
    """Lower roots, each with the least jitter (as a share of `scale`) that makes its matrix positive."""
    identity = torch.eye(matrices.shape[-1], dtype=matrices.dtype)
    added = torch.full(matrices.shape[:-2], jitter, dtype=matrices.dtype)
    for _ in range(8):
        root, failed = torch.linalg.cholesky_ex(matrices + (added * scale)[..., None, None] * identity)
        if not failed.any():
            return root
        added = torch.where(failed > 0, (added * 100).clamp_min(1e-10), added)
    raise torch.linalg.LinAlgError("A covariance matrix is not positive definite. Are the inputs finite?")


class Posterior:
    """Means and covariances of a `model`, which is a `SingleTaskGP`, in its input and output units.

    With R R' the covariance of the observations, a point's *whitened* vector is v = R^-1 k(inputs, point).
    Then the mean is m + v' R^-1 (y - m), and Cov(a, b) = k(a, b) - v_a' v_b.

    If `warped`, the loss is the sinh of the GP's output. `noise` then maps the GP's mean at a point to the
    noise variance there; by default it is the mean noise variance of the observations.
    `unit` is the size of one unwarped output in the units that a risk measure speaks of.

    Example:
        >>> mean, sd = rhokg.Posterior(model).mean_and_sd(inputs)
        >>> bool((mean - losses).abs().max() < 3 * sd.max())
        True
    """

    def __init__(
        self,
        model: SingleTaskGP,
        *,
        warped: bool = False,
        noise: Callable[[Tensor], Tensor] | None = None,
        unit: float = 1.0,
    ) -> None:
        _check_model(model)
        self.model, self.warped, self.unit = model.eval(), warped, unit
        inputs = model.train_inputs[0].detach().double()
        self._origin, self._unit = torch.zeros_like(inputs[0]), torch.ones_like(inputs[0])
        if hasattr(model, "input_transform"):
            ends = model.input_transform.untransform(torch.stack([self._origin, self._unit])).detach()
            self._origin, self._unit = ends[0], ends[1] - ends[0]
        shift, self._scale = 0.0, 1.0
        if hasattr(model, "outcome_transform"):
            shift, self._scale = model.outcome_transform.means.item(), model.outcome_transform.stdvs.item()
        constant = getattr(model.mean_module, "constant", torch.zeros(1)).item()
        self.prior_mean = shift + self._scale * constant
        self._read_kernel(model.covar_module)
        noises = self._scale**2 * model.likelihood.noise.detach().double().expand(len(inputs))
        self.noise = noise or noises.mean().expand_as
        targets = shift + self._scale * model.train_targets.detach().double()
        self._condition(self._origin + inputs * self._unit, targets, noises)

    def prior(self, a: Tensor, b: Tensor) -> Tensor:
        """Prior covariances (g x m x n) of a (g x m x d) with b (g x n x d)."""
        return self._amplitude * self._correlation(a, b)

    def whiten(self, points: Tensor) -> Tensor:
        """... x d to ... x n."""
        whitened = Triangular.apply(self._against_inputs(points), self._whitener)
        return whitened.view(*points.shape[:-1], len(self.inputs))

    def mean_of(self, whitened: Tensor) -> Tensor:
        return self.prior_mean + whitened @ self._residuals

    def moments_of(self, whitened: Tensor, prior: Tensor) -> tuple[Tensor, Tensor]:
        """The means (X x L) and covariances (X x L x L) of blocks of points, given their prior covariances."""
        moves, explained = Moments.apply(whitened, self._residuals)
        return self.prior_mean + moves, prior - explained

    def variance_of(self, points: Tensor, whitened: Tensor) -> Tensor:
        prior: Any = self._amplitude
        if not self.stationary:
            rows = (points.reshape(-1, points.shape[-1]) - self._origin) / self._unit
            prior = self._amplitude * self._kernel(rows, diag=True).view(points.shape[:-1])
        return (prior - whitened.square().sum(-1)).clamp_min(1e-14 * self._amplitude)

    def mean(self, points: Tensor) -> Tensor:
        """... x d to ..., without the cost of whitening."""
        flat = points.reshape(-1, points.shape[-1])
        moves = in_chunks(lambda part: self._against_inputs(part) @ self._pull, flat, len(self.inputs))
        return self.prior_mean + moves.view(points.shape[:-1])

    def mean_and_sd(self, points: Tensor) -> tuple[Tensor, Tensor]:
        whitened = self.whiten(points)
        return self.mean_of(whitened), self.variance_of(points, whitened).sqrt()

    def unwarp(self, values: Tensor) -> Tensor:
        return values.clamp(-40, 40).sinh() if self.warped else values

    def believing(self, points: Tensor) -> "Posterior":
        """As if `points` had been evaluated and had given their posterior mean: the same mean, less doubt."""
        if not len(points):
            return self
        believer, means = copy.copy(self), self.mean(points)
        added = zip((self.inputs, self.targets, self.noises), (points, means, self.noise(means)))
        believer._condition(*map(torch.cat, added))
        return believer

    def leave_one_out(self) -> tuple[Tensor, Tensor]:
        """The mean and standard deviation of each observation given all the others."""
        precision = self._whitener.square().sum(1) / self._amplitude**2
        return self.targets - self._pull / self._amplitude / precision, precision.rsqrt()

    def _read_kernel(self, kernel: Any) -> None:
        base, scale = kernel, 1.0
        if type(kernel) is ScaleKernel:
            base, scale = kernel.base_kernel, kernel.outputscale.item()
        self._matern = type(base) is MaternKernel and base.nu == 2.5
        whole = kernel.active_dims is None and base.active_dims is None
        self.stationary = whole and (self._matern or type(base) is RBFKernel)
        self._amplitude = self._scale**2 * (scale if self.stationary else 1.0)
        if self.stationary:
            self._unit_lengths = self._unit * base.lengthscale.detach().double().view(-1)
        else:
            self._kernel = copy.deepcopy(kernel).double().requires_grad_(False)

    def _correlation(self, a: Tensor, b: Tensor) -> Tensor:
        if self.stationary:
            return Correlation.apply(a / self._unit_lengths, b / self._unit_lengths, self._matern)
        return self._kernel((a - self._origin) / self._unit, (b - self._origin) / self._unit).to_dense()

    def _against_inputs(self, points: Tensor) -> Tensor:
        return self._correlation(points.reshape(1, -1, points.shape[-1]), self.inputs[None]).squeeze(0)

    def _condition(self, inputs: Tensor, targets: Tensor, noises: Tensor) -> None:
        self.inputs, self.targets, self.noises = inputs, targets, noises
        root = cholesky(
            self.prior(inputs[None], inputs[None])[0] + noises.diag(), self._amplitude, jitter=0.0
        )
        inverse = torch.linalg.solve_triangular(root, torch.eye(len(root), dtype=root.dtype), upper=False)
        self._whitener = self._amplitude * inverse.T.contiguous()  # a product is faster than a solve
        self._residuals = inverse @ (targets - self.prior_mean)
        self._pull = self._whitener @ self._residuals


def _check_model(model: Any) -> None:
    if not isinstance(model, SingleTaskGP):
        raise TypeError(f"model must be a SingleTaskGP, not a {type(model).__name__}.")
    if model.num_outputs != 1 or len(model.batch_shape):
        raise ValueError("model must be a SingleTaskGP with one output and no batch dimensions.")
    if model.train_targets.device.type != "cpu":
        raise ValueError("model must be on the CPU. Call model.cpu().")
    if any(isinstance(part, InducingPointKernel) for part in model.covar_module.modules()):
        raise TypeError("The model's InducingPointKernel is not served. Use its base kernel, in an exact GP.")
    served = {
        "input_transform": (Normalize,),
        "outcome_transform": (Standardize,),
        "mean_module": (ConstantMean, ZeroMean),
        "likelihood": (GaussianLikelihood, FixedNoiseGaussianLikelihood),
    }
    for name, kinds in served.items():
        part = getattr(model, name, None)
        if part is not None and type(part) not in kinds:
            choices = " or ".join(kind.__name__ for kind in kinds)
            raise TypeError(
                f"The model's {name} is a {type(part).__name__}, which is not served. Use {choices}."
            )
