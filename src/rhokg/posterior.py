"""The posterior of a fitted BoTorch model, as a few cached matrices."""

import copy
from typing import Any

import numpy as np
import torch
from botorch.models import ApproximateGPyTorchModel, SingleTaskGP
from botorch.models.model import Model
from torch import Tensor

from rhokg.numerics.device import in_chunks
from rhokg.numerics.products import Moments, times_triangular
from rhokg.numerics.roots import cholesky, identity, solve
from rhokg.priors import KernelPrior, ModelPrior, is_plain

PROBES = 16  # points at which the fast path must agree with the model
AGREEMENT = 1e-3  # of the largest posterior standard deviation, or variance, at those points
LEAST_VARIANCE = 1e-14  # of the prior's amplitude: anything less is rounding


class Posterior:
    """Means and covariances of a model, in its input and output units, on its device, in double precision.

    With R R' the covariance of the observations, a point's *whitened* vector is v = R^-1 k(inputs, point).
    Then the mean is m + v' R^-1 (y - m), and Cov(a, b) = k(a, b) - v_a' v_b. The attribute `fast` is True
    if m and k are the model's own mean and kernel. Otherwise they come from `model.posterior`.

    Args:
        model: A fitted BoTorch model with one output and a normal posterior.
        member: The member to read, if the model is an ensemble or a batch of models.
        inputs: The evaluated points (n x d), for a model that does not keep them in its own input units.
        unit: The size of one of the model's outputs in the units that a risk measure speaks of.

    Example:
        >>> mean, sd = rhokg.Posterior(model).mean_and_sd(inputs)
        >>> bool((mean - losses).abs().max() < 3 * sd.max())
        True
    """

    def __init__(
        self, model: Model, *, member: int | None = None, inputs: Tensor | None = None, unit: float = 1.0
    ) -> None:
        if member is None and _member_count(model) > 1:
            raise ValueError("model is an ensemble. Name one member, or give all of it to RiskPosterior.")
        member = member or 0
        self.model = model
        self.unit = unit
        model = _in_double(model)
        self.fast = is_plain(model)
        if self.fast:
            self._prior: Any = KernelPrior(model, member)
            self._condition(*self._prior.data)
            self.inputs = self._known
            self.fast = self._agrees(model, member)
        if not self.fast:
            inputs = _training_inputs(model) if inputs is None else inputs
            self.inputs = inputs.detach().double().reshape(-1, *inputs.shape[-2:])[0]
            self._prior = ModelPrior(model, member, self.inputs)
            self._condition(*self._prior.data)
        self.stationary = self._prior.stationary

    def prior(self, a: Tensor, b: Tensor) -> Tensor:
        """Prior covariances (g x m x n) of a (g x m x d) with b (g x n x d)."""
        correlations = self._prior.correlation(a, b)
        if self._prior.stationary and not correlations.requires_grad:
            return correlations.mul_(self._prior.amplitude)  # a second array this large costs a few percent
        return self._prior.amplitude * correlations

    def whiten(self, points: Tensor) -> Tensor:
        """... x d to ... x n."""
        whitened = times_triangular(self._against_known(points), self._whitener)
        return whitened.view(*points.shape[:-1], len(self._known))

    def mean_of(self, whitened: Tensor, points: Tensor | None = None) -> Tensor:
        """The mean at points, from their whitened vectors. Only the general path needs the points."""
        return self._prior.mean(points) + whitened @ self._residuals

    def moments_of(self, whitened: Tensor, points: Tensor, prior: Tensor) -> tuple[Tensor, Tensor]:
        """The means (X x L) and covariances (X x L x L) of blocks of points, given their prior covariances."""
        moves, explained = Moments.apply(whitened, self._residuals)
        return self._prior.mean(points) + moves, prior - explained

    def variance_of(self, points: Tensor, whitened: Tensor) -> Tensor:
        variance = self._prior.variance(points) - whitened.square().sum(-1)
        return variance.clamp_min(LEAST_VARIANCE * self._prior.amplitude)

    def noise_at(self, points: Tensor) -> Tensor:
        """The variance of the noise in one more evaluation at each point."""
        return self._prior.noise(points).expand(points.shape[:-1])

    def mean(self, points: Tensor) -> Tensor:
        """... x d to ..., without the cost of whitening."""

        def means(rows: Tensor) -> Tensor:
            return self._prior.mean(rows) + self._against_known(rows) @ self._pull

        rows = points.reshape(-1, points.shape[-1])
        return in_chunks(means, rows, len(self.inputs)).view(points.shape[:-1])

    def mean_and_sd(self, points: Tensor) -> tuple[Tensor, Tensor]:
        whitened = self.whiten(points)
        return self.mean_of(whitened, points), self.variance_of(points, whitened).sqrt()

    def believing(self, points: Tensor) -> "Posterior":
        """As if `points` had been evaluated and had given their posterior mean: the same mean, less variance."""
        if not len(points):
            return self
        added = zip(self._data, (points, self.mean(points), self.noise_at(points)))
        conditioned = copy.copy(self)
        conditioned._condition(*map(torch.cat, added))
        conditioned.inputs = torch.cat([self.inputs, points])
        return conditioned

    def _against_known(self, points: Tensor) -> Tensor:
        rows = points.reshape(-1, points.shape[-1])
        if not len(self._known):
            return rows[:, :0]
        return self._prior.correlation(rows[None], self._known[None]).squeeze(0)

    def _condition(self, known: Tensor, targets: Tensor, noises: Tensor) -> None:
        self._known = known
        self._data = (known, targets, noises)
        self.noises = noises
        amplitude = self._prior.amplitude
        root = cholesky(amplitude * self._against_known(known) + noises.diag(), amplitude, jitter=0.0)
        inverse = solve(root, identity(root))
        self._whitener = amplitude * inverse.T.contiguous()  # a product is faster than a solve
        self._residuals = inverse @ (targets - self._prior.mean(known) if len(known) else targets)
        self._pull = self._whitener @ self._residuals

    def _agrees(self, model: Model, member: int) -> bool:
        """Whether the model gives the same moments, noise included, between some of the evaluated points."""
        if type(model) is SingleTaskGP and self._prior.stationary and not hasattr(model, "input_transform"):
            return True  # no part of it has a setting that we do not read, and the comparison costs n^3
        pairs = np.random.default_rng(0).integers(len(self.inputs), size=(2, 1, PROBES))
        probes = self.inputs[pairs.tolist(),].mean(0)
        mean, covariance = self.moments_of(self.whiten(probes), probes, self.prior(probes, probes))
        covariance += self.noise_at(probes).diag_embed()
        true_mean, true_covariance = ModelPrior(model, member, probes[0]).moments(probes, noisy=True)
        variance = true_covariance.max()
        mean_agrees = mean.dist(true_mean) < AGREEMENT * variance.sqrt()
        return bool(mean_agrees and covariance.dist(true_covariance) < AGREEMENT * variance)


def members_of(model: Model) -> list[Posterior]:
    return [Posterior(model, member=member) for member in range(_member_count(model))]


def _member_count(model: Any) -> int:
    if not isinstance(model, Model):
        raise TypeError(f"model must be a BoTorch model, not a {type(model).__name__}.")
    if model.num_outputs != 1:
        raise ValueError(f"model must have one output, not {model.num_outputs}. Use its subset_output.")
    try:
        return model.batch_shape.numel()
    except NotImplementedError:
        return 1


def _in_double(model: Any) -> Any:
    """The model, ready to predict. One in single precision is copied, since its covariances have too few digits."""
    if all(parameter.dtype == torch.float64 for parameter in model.parameters()):
        return model.eval()
    double = copy.deepcopy(model.train()).double()  # training mode drops the caches
    model.eval()
    return double.eval()


def _training_inputs(model: Any) -> Tensor:
    if isinstance(model, ApproximateGPyTorchModel) and hasattr(model, "input_transform"):
        return model.input_transform.untransform(model.model.train_inputs[0])
    for part in model.modules():
        if isinstance(inputs := getattr(part, "_original_train_inputs", None), Tensor):
            return inputs
        if isinstance(inputs := (getattr(part, "train_inputs", None) or [None])[0], Tensor):
            return inputs
    raise TypeError(
        "The model does not keep its inputs. In its place, give rhokg.Posterior(model, inputs=train_X)."
    )
