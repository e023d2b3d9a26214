"""Two ways to read a BoTorch model as a GP prior, in the model's own input and output units.

`KernelPrior` is the fast path: an exact GP's own prior, which `Posterior` then conditions on the model's data.
`ModelPrior` is the general path: the model's posterior, taken as a prior that has seen no data.
In an ensemble, either reads one member.
"""

import copy
from typing import Any

import torch
from botorch.models.transforms import Normalize, Standardize
from botorch.posteriors import GPyTorchPosterior
from gpytorch.kernels import MaternKernel, RBFKernel, ScaleKernel
from gpytorch.likelihoods import FixedNoiseGaussianLikelihood, GaussianLikelihood
from gpytorch.means import ConstantMean, ZeroMean
from torch import Tensor

from rhokg.numerics.covariance import correlation

JOINT_POINTS = 256  # the most points of one side in a call of a model, which forms their whole covariance
PLAIN_PARTS = {
    "input_transform": (Normalize, type(None)),
    "outcome_transform": (Standardize, type(None)),
    "mean_module": (ConstantMean, ZeroMean),
    "likelihood": (GaussianLikelihood, FixedNoiseGaussianLikelihood),
}


def is_plain(model: Any) -> bool:
    """Whether a `KernelPrior` can read the model. A user's own method may do anything, anywhere in the space."""
    if not all(type(getattr(model, name, None)) in kinds for name, kinds in PLAIN_PARTS.items()):
        return False
    return all(method.__module__.startswith("botorch.") for method in (model.forward, model.posterior))


class KernelPrior:
    """A constant mean and a kernel. The Matern 5/2 and RBF kernels are `stationary`, and have a compiled form."""

    def __init__(self, model: Any, member: int) -> None:
        def read(parameter: Tensor, *shape: int) -> Tensor:
            members = parameter.detach().reshape(-1, *shape)
            return members[member % len(members)]

        count, size = model.train_inputs[0].shape[-2:]
        inputs = read(model.train_inputs[0], count, size)
        corners = torch.stack([inputs.new_zeros(size), inputs.new_ones(size)])
        if hasattr(model, "input_transform"):
            corners = read(model.input_transform.untransform(corners), 2, size)
        self._origin = corners[0]
        self._unit = corners[1] - corners[0]
        shift = 0.0
        scale = 1.0
        if hasattr(model, "outcome_transform"):
            shift = read(model.outcome_transform.means).item()
            scale = read(model.outcome_transform.stdvs).item()
        constant = getattr(model.mean_module, "constant", inputs.new_zeros(1))
        self._constant = shift + scale * read(constant).item()
        noises = model.likelihood.noise
        noises = scale**2 * read(noises, noises.shape[-1]).expand(count)
        self._noise = noises.mean()
        self.data = (
            self._origin + inputs * self._unit,
            shift + scale * read(model.train_targets, count),
            noises,
        )

        kernel = model.covar_module
        base = kernel.base_kernel if type(kernel) is ScaleKernel else kernel
        self._matern = type(base) is MaternKernel and base.nu == 2.5
        whole = kernel.active_dims is None and base.active_dims is None
        self.stationary = whole and (self._matern or type(base) is RBFKernel)
        self.amplitude = scale**2
        if not self.stationary:
            kernel = kernel[member] if kernel.batch_shape else kernel
            self._kernel = copy.deepcopy(kernel).eval().requires_grad_(False)
            return
        self._lengths = self._unit * read(base.lengthscale, base.lengthscale.shape[-1])
        if base is not kernel:
            self.amplitude *= read(kernel.outputscale).item()

    def mean(self, points: Any) -> Any:
        return self._constant

    def noise(self, points: Tensor) -> Tensor:
        return self._noise

    def correlation(self, a: Tensor, b: Tensor) -> Tensor:
        """Covariances (g x m x n) of a (g x m x d) with b (g x n x d), as multiples of the `amplitude`."""
        if self.stationary:
            return correlation(a / self._lengths, b / self._lengths, self._matern)
        return self._kernel((a - self._origin) / self._unit, (b - self._origin) / self._unit).to_dense()

    def variance(self, points: Tensor) -> Any:
        if self.stationary:
            return self.amplitude
        rows = (points.flatten(0, -2) - self._origin) / self._unit
        return self.amplitude * self._kernel(rows, diag=True).view(points.shape[:-1])


class ModelPrior:
    """Any model with a normal posterior, through `model.posterior` alone. `inputs` (n x d) set its scale."""

    stationary = False

    def __init__(self, model: Any, member: int, inputs: Tensor) -> None:
        self._model = model
        self._member = member
        self.data = (inputs[:0], inputs[:0, 0], inputs[:0, 0])
        self.amplitude = self.variance(inputs[:1], noisy=True).item()

    def mean(self, points: Tensor) -> Tensor:
        return self.moments(points[..., None, :])[0].squeeze(-1)

    def correlation(self, a: Tensor, b: Tensor) -> Tensor:
        if a is b:
            return self.moments(a)[1] / self.amplitude
        count = a.shape[1]
        if count > JOINT_POINTS:
            return torch.cat([self.correlation(part, b) for part in a.split(JOINT_POINTS, 1)], 1)
        joint = (self.moments(torch.cat([a, part], 1))[1] for part in b.split(JOINT_POINTS, 1))
        return torch.cat([covariance[:, :count, count:] for covariance in joint], 2) / self.amplitude

    def variance(self, points: Tensor, noisy: bool = False) -> Tensor:
        return self.moments(points[..., None, :], noisy)[1].flatten(-3)

    def noise(self, points: Tensor) -> Tensor:
        return self.variance(points, noisy=True) - self.variance(points)

    def moments(self, points: Tensor, noisy: bool = False) -> tuple[Tensor, Tensor]:
        """The means (... x m) and covariances (... x m x m) of groups of points (... x m x d)."""
        *groups, count, _ = points.shape
        with torch.set_grad_enabled(torch.is_grad_enabled() and points.requires_grad):
            posterior = self._model.posterior(points.unsqueeze(-3), observation_noise=noisy)
            if not isinstance(posterior, GPyTorchPosterior) or posterior.mean.shape[-2] != count:
                raise TypeError(
                    "The model's posterior must be normal, with one value for each point. Leave out an outcome "
                    "transform such as Log, or an input transform such as AppendFeatures."
                )
            means = posterior.mean.reshape(*groups, -1, count)
            covariances = posterior.covariance_matrix.reshape(*groups, -1, count, count)
            return means.select(-2, self._member), covariances.select(-3, self._member)
