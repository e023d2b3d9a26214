"""The objective under the default kernel as a BoTorch GP, for the methods on torch and for BoTorch's users."""

import warnings
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import torch
from botorch import settings as botorch_settings
from botorch.models import SingleTaskGP
from gpytorch import kernels
from torch import Tensor

from rhokg.fit import Shape, Surrogate
from rhokg.numerics.covariance import Correlation
from rhokg.posterior import Posterior
from riskbo.models.botorch_model import BoTorchModel
from riskbo.models.cliff import Cliff
from riskbo.models.fitting import SEARCH, Fitter
from riskbo.models.kernel import Kernel
from riskbo.models.protocol import UNBOUNDED, OutputModel
from riskbo.models.regression import Observations, WarpedGP
from riskbo.models.warp import QUANTILES
from riskbo.problem.environment import Scenarios

LEAST_NOISE = 1e-6


class StructuredKernel(kernels.Kernel):
    """`variance` times a `Kernel`, on tensors of unit points."""

    def __init__(self, kernel: Kernel, variance: float) -> None:
        super().__init__()
        self.source, self.variance, features = kernel, variance, kernel.features
        self._x_lengths, self._w_lengths, self._label_lengths = map(
            torch.tensor, (kernel.x_lengths, kernel.w_lengths, kernel.label_lengths)
        )
        self._matrix, self._shift = map(torch.tensor, features.environment.feature_map)
        self._key_weights = torch.tensor(features.key_weights)

    def __deepcopy__(self, _: dict) -> "StructuredKernel":
        return self  # it has no parameters

    def forward(self, x1: Tensor, x2: Tensor, diag: bool = False, **_: Any) -> Tensor:
        if diag and x1 is x2:
            return self._diagonal(x1)
        batch = torch.broadcast_shapes(x1.shape[:-2], x2.shape[:-2])
        a, b = (z.expand(*batch, -1, -1).reshape(-1, *z.shape[-2:]) for z in (x1, x2))
        values = self._between(a, b).view(*batch, a.shape[1], b.shape[1])
        return values.diagonal(dim1=-2, dim2=-1) if diag else values

    def _between(self, a: Tensor, b: Tensor) -> Tensor:
        kernel, features = self.source, self.source.features
        (xa, wa, la, ia), (xb, wb, lb, ib) = self._parts(a), self._parts(b)
        kx = Correlation.apply(xa / self._x_lengths, xb / self._x_lengths, kernel.matern)
        kw = Correlation.apply(wa / self._w_lengths, wb / self._w_lengths, kernel.matern)
        if la.shape[-1]:
            kw = kw * (-((la[:, :, None] != lb[:, None]).double() @ self._label_lengths**-2)).exp()
        linear, aligned = 1 + xa @ (xb.mT * (4 / features.dx)), wa @ (wb.mT * (4 / max(features.dw, 1)))
        tabular = isinstance(features.environment, Scenarios)
        same = ((ia[:, :, None] - ib[:, None]).abs() < 1e-11).double() if tabular else 0.0
        return self._sum(kx, kw, same, linear, aligned)

    def _diagonal(self, points: Tensor) -> Tensor:
        (x, w, _, _), features = self._parts(points), self.source.features
        linear, aligned = (
            1 + x.square().sum(-1) * (4 / features.dx),
            w.square().sum(-1) * (4 / max(features.dw, 1)),
        )
        return self._sum(1.0, 1.0, float(isinstance(features.environment, Scenarios)), linear, aligned)

    def _sum(self, kx: Any, kw: Any, same: Any, linear: Tensor, aligned: Tensor) -> Tensor:
        scales = [self.variance * value for value in self.source.variances.values()]
        interplay, decision, environment, peculiar, peculiar_interplay, bowl, tilt, trend = scales
        smooth = kx * (interplay * kw + (decision + peculiar_interplay * same))
        rest = environment * kw + (self.variance + peculiar * same) + smooth + trend * aligned
        return rest.addcmul(linear, (trend + tilt * aligned).add(linear, alpha=bowl))

    def _parts(self, points: Tensor) -> tuple[Tensor, ...]:
        features, labelled = self.source.features, self.source.features.environment.nominal
        x, w = points[..., : features.dx] - 0.5, points[..., features.dx :]
        if features.nominal.any():
            x = points[..., features.owner]
            corners = (x.detach().numpy() * features.steps[features.owner]).round() == features.place
            x = torch.where(
                torch.tensor(features.nominal[features.owner]), torch.tensor(corners / np.sqrt(2)), x - 0.5
            )
        numbers = (w[..., np.flatnonzero(~labelled)] if labelled.any() else w) @ self._matrix + (
            self._shift - 0.5
        )
        return x, numbers, w.detach()[..., np.flatnonzero(labelled)], w.detach() @ self._key_weights


def as_surrogate(fitter: Fitter, name: str, held: OutputModel | None, data: Observations) -> Surrogate:
    """Of the objective `name`, whose model `held` is None if it is a formula."""
    member = _one_gp(fitter, name, held, data)
    if isinstance(member, BoTorchModel):
        with fitter.function.blamed():  # type: ignore[attr-defined]
            return Surrogate(Posterior(member.model))
    gp, warp = member.gp, member.warp
    columns = (gp.inputs, warp.shift + warp.scale * gp.targets[:, :1], warp.scale**2 * gp.noises[:, None])
    with botorch_settings.validate_input_scaling(False), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about noise at its floor
        kernel = StructuredKernel(gp.kernel, warp.scale**2)
        model = SingleTaskGP(*map(torch.tensor, columns), covar_module=kernel, outcome_transform=None)
    model.mean_module.constant = torch.tensor(warp.shift, dtype=torch.float64)
    noise = partial(_noise, member, float(np.median(member.nugget(gp.inputs))))
    posterior = Posterior(model.requires_grad_(False), warped=warp.bent, noise=noise, unit=warp.unit)
    shape = Shape(QUANTILES.get(warp.name, (0.0, 0.0, 0.0)) if warp.bent else None, gp.kernel.matern)
    return Surrogate(posterior, warp.offset, warp.unit, shape)


def _one_gp(fitter: Fitter, name: str, model: OutputModel | None, data: Observations) -> Any:
    """With no formula, floor or cliff. A cliff is cut down to the range of the losses under it."""
    if isinstance(model, Cliff):
        under = model.leading.regression.data.values
        data = data._replace(values=data.values.clip(None, under.max() + np.ptp(under)))
    elif model and model.bounds == UNBOUNDED:
        return model.leading
    plain = replace(fitter, without=fitter.without | {"cliffs", "classifier", "censoring"}, _chosen={})
    return plain.model(name, data, SEARCH).leading


def _noise(member: WarpedGP, nugget: float, means: Tensor) -> Tensor:
    warp = member.warp
    targets = (means.detach().numpy() - warp.shift) / warp.scale
    return torch.as_tensor(warp.scale**2 * (member.noise_at(targets) + nugget)).clamp_min(LEAST_NOISE)
