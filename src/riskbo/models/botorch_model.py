"""Any BoTorch model with a normal posterior as the model of an output. Only its `posterior` is used."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import torch
from botorch.posteriors import GPyTorchPosterior

from riskbo.models import sampling
from riskbo.models.gp import cholesky
from riskbo.models.left_out import LeftOut
from riskbo.models.protocol import UNBOUNDED
from riskbo.models.regression import Observations
from riskbo.models.sampling import SampleFunction, Sampler
from riskbo.utils.functions import UserFunction

BLOCK = 64  # unrelated points that share one covariance matrix
CHUNK = 4096  # points in one call of the model
ANCHORS = 96  # points at which a path is drawn exactly
RESIDUAL_LENGTHSCALE = 0.15  # on the unit cube: about the distance between neighbouring anchors
JITTER = 1e-9  # of the variance of the values
LEAST_SPREAD = 1e-7  # BoTorch's Standardize leaves values unscaled if their standard deviation is under 1e-8


@dataclass(frozen=True, eq=False)
class BoTorchModel:
    """`pending` are points that are taken to have given their posterior mean. The model counts in `unit`s."""

    model: Any
    data: Observations
    pending: np.ndarray
    unit: float = 1.0

    bounds = UNBOUNDED
    has_edge = False

    @classmethod
    def fit(cls, function: UserFunction, data: Observations) -> "BoTorchModel":
        inputs = torch.tensor(data.inputs)
        spread = float(data.values.std())
        unit = spread if np.ptp(data.values) and spread < LEAST_SPREAD else 1.0
        with torch.random.fork_rng(devices=[]), torch.enable_grad():
            torch.default_generator.manual_seed(len(inputs))  # so that a reload changes nothing
            model = function(inputs.clone(), torch.tensor(data.values / unit)[:, None])
        with function.blamed(), torch.no_grad():
            posterior: Any = model.posterior(inputs[:2]) if hasattr(model, "posterior") else None
        if (
            not isinstance(posterior, GPyTorchPosterior)
            or posterior.mean.shape != (len(inputs[:2]), 1)  # an ensemble has one more axis
            or not posterior.mean.isfinite().all()
        ):
            raise TypeError(
                f"{function} must return a fitted BoTorch model with one output and a normal posterior, "
                f"such as a SingleTaskGP, not {model!r:.80}."
            )
        return cls(model, data, data.inputs[:0], unit)

    @property
    def main_gp(self) -> "BoTorchModel":
        return self

    @property
    def is_exact(self) -> bool:
        return bool((self.data.errors == 0).all())

    @cached_property
    def typical_noise(self) -> float:
        point = self.data.inputs[None, :1]
        return float(np.sqrt((self._posterior(point, noise=True)[1] - self._posterior(point)[1]).item()))

    @property
    def largest_variance(self) -> float:
        return self.data.values.var() or 1.0

    @cached_property
    def cross_validation(self) -> LeftOut:
        """With S the posterior covariance at the data, and s the noise variance, K^-1 = (I - S / s) / s.

        A variance over s means that the model did not use that evaluation, and its prediction stands as it is.
        """
        mean, variance = replace(self, pending=self.pending[:0]).predict(self.data.inputs)
        targets = self.data.values[:, None]
        noise = self.typical_noise**2
        used = variance < noise
        kept = np.where(used, 1 - variance / noise, 1.0)
        variances = np.where(used, noise / kept, variance + noise)
        return LeftOut(targets, targets - (targets - mean) / kept[:, None], variances)

    def left_out(self, seen: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        return self.cross_validation.samples(rng)[..., 0]

    def with_pending(self, points: np.ndarray) -> "BoTorchModel":
        return replace(self, pending=np.vstack([self.pending, points]))

    def near(self, x: np.ndarray) -> "BoTorchModel":
        return self

    def noise_deviation(self, points: np.ndarray) -> np.ndarray:
        return np.full(len(points), self.typical_noise)

    @property
    def fresh_errors(self) -> np.ndarray:
        return self.cross_validation.scores

    def signal_share(self, points: np.ndarray, scores: np.ndarray | None = None) -> np.ndarray:
        variance = self.predict(points)[1]
        return variance / (variance + self.typical_noise**2)

    def sample_function(self, sampler: Sampler) -> SampleFunction:
        if sampler.is_mean:
            return lambda x: sampler.cycled(self.predict(sampler.points(x))[0]).reshape(
                len(x), -1, sampler.count
            )
        return self._paths(sampler) if sampler.method is sampling.paths else sampler(self)  # type: ignore[arg-type]

    def predict(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        blocks = np.resize(points, (-(-len(points) // BLOCK), min(BLOCK, len(points)), points.shape[1]))
        parts = [self._moments(part) for part in np.array_split(blocks, 1 + len(points) // CHUNK)]
        means = np.concatenate([mean.ravel() for mean, _ in parts])
        variances = np.concatenate([covariance.diagonal(0, 1, 2).ravel() for _, covariance in parts])
        return means[: len(points), None], variances[: len(points)].clip(0)

    def predict_jointly(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        means, covariances = self._moments(points[None])
        return means.T, covariances[0]

    def _paths(self, sampler: Sampler) -> SampleFunction:
        """Samples that are exact at any one decision, and jointly with some anchors near the evaluations.

        One Cholesky factor covers the anchors and then a decision's L points. The anchors' normals are fixed, and
        the others change smoothly with the decision, as random Fourier features of unit variance do.
        """
        rng = sampler.rng
        size = len(sampler.w)
        half = sampler.count // 2
        dx = self.data.inputs.shape[1] - sampler.w.shape[1]
        near = rng.choice(self.data.inputs[:, :dx], ANCHORS) + rng.normal(
            0, RESIDUAL_LENGTHSCALE, (ANCHORS, dx)
        )
        anchors = np.hstack([near.clip(0, 1), rng.choice(sampler.w, ANCHORS)])
        frequencies = rng.normal(0, 1 / RESIDUAL_LENGTHSCALE, (dx, sampling.FREQUENCIES))
        fixed = rng.normal(size=(ANCHORS, half))
        weights = rng.normal(size=(2 * sampling.FREQUENCIES, size, half))

        def values_at(x: np.ndarray) -> np.ndarray:
            points = sampler.points(x).reshape(len(x), size, -1)
            means, covariances = self._moments(_after(anchors, points))
            jitter = JITTER * self.largest_variance * np.eye(ANCHORS + size)
            roots = np.array([cholesky(covariance + jitter)[ANCHORS:] for covariance in covariances])
            phases = x.mean(1) @ frequencies
            waves = np.hstack([np.cos(phases), np.sin(phases)]) / np.sqrt(sampling.FREQUENCIES)
            deviations = roots @ _after(fixed, np.tensordot(waves, weights, 1))
            return means[:, ANCHORS:, None] + np.concatenate([deviations, -deviations], -1)

        return lambda x: np.concatenate([values_at(x[i : i + BLOCK]) for i in range(0, len(x), BLOCK)])

    def _moments(self, blocks: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The means (b x q) and covariances (b x q x q) of blocks of points, given the pending ones."""
        count = len(self.pending)
        means, covariances = self._posterior(_after(self.pending, blocks))
        if not count:
            return means, covariances
        own = covariances[:, :count, :count]
        cross = covariances[:, :count, count:]
        explained = cross.mT @ np.linalg.solve(own + self.typical_noise**2 * np.eye(count), cross)
        return means[:, count:], covariances[:, count:, count:] - explained

    @torch.no_grad()
    def _posterior(self, blocks: np.ndarray, *, noise: bool = False) -> tuple[np.ndarray, np.ndarray]:
        normal = self.model.posterior(torch.tensor(blocks), observation_noise=noise).distribution
        return self.unit * normal.mean.numpy(), self.unit**2 * normal.covariance_matrix.numpy()


def _after(shared: np.ndarray, blocks: np.ndarray) -> np.ndarray:
    """Each block's rows after the shared ones."""
    return np.concatenate([np.broadcast_to(shared, (len(blocks), *shared.shape)), blocks], 1)
