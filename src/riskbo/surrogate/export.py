"""A member of the default model as a BoTorch GP, for the methods that follow gradients and for BoTorch's users."""

import warnings
from functools import partial
from typing import Any

import numpy as np
import torch
from botorch import settings as botorch_settings
from botorch.models import SingleTaskGP
from gpytorch import kernels
from torch import Tensor

from riskbo.problem.environment import Scenarios
from riskbo.surrogate.covariance import Correlation
from riskbo.surrogate.fit import Surrogate
from riskbo.surrogate.kernel import Kernel
from riskbo.surrogate.posterior import Posterior
from riskbo.surrogate.regime import Member


class StructuredKernel(kernels.Kernel):
    """`variance` times a `Kernel`, on tensors of unit points."""

    def __init__(self, kernel: Kernel, variance: float) -> None:
        super().__init__()
        self.source, self.variance, layout = kernel, variance, kernel.layout
        constants = (kernel.x_lengths, *kernel.w_lengths, *layout.environment.feature_map, layout.mixer)
        self._x_lengths, self._w_lengths, self._label_lengths, self._matrix, self._shift, self._mixer = map(
            torch.tensor, constants
        )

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
        kernel, layout = self.source, self.source.layout
        (xa, wa, la, ia), (xb, wb, lb, ib) = self._parts(a), self._parts(b)
        kx = Correlation.apply(xa / self._x_lengths, xb / self._x_lengths, kernel.matern)
        kw = Correlation.apply(wa / self._w_lengths, wb / self._w_lengths, kernel.matern)
        if la.shape[-1]:
            kw = kw * (-((la[:, :, None] != lb[:, None]).double() @ self._label_lengths**-2)).exp()
        linear, aligned = 1 + xa @ (xb.mT * (4 / layout.dx)), wa @ (wb.mT * (4 / max(layout.dw, 1)))
        tabular = isinstance(layout.environment, Scenarios)
        same = ((ia[:, :, None] - ib[:, None]).abs() < 1e-11).double() if tabular else 0.0
        return self._sum(kx, kw, same, linear, aligned)

    def _diagonal(self, points: Tensor) -> Tensor:
        (x, w, _, _), layout = self._parts(points), self.source.layout
        linear, aligned = (
            1 + x.square().sum(-1) * (4 / layout.dx),
            w.square().sum(-1) * (4 / max(layout.dw, 1)),
        )
        return self._sum(1.0, 1.0, float(isinstance(layout.environment, Scenarios)), linear, aligned)

    def _sum(self, kx: Any, kw: Any, same: Any, linear: Tensor, aligned: Tensor) -> Tensor:
        scales = (self.variance * self.source.scales).tolist()
        interplay, decision, environment, peculiar, peculiar_interplay, bowl, tilt, trend = scales
        smooth = kx * (interplay * kw + (decision + peculiar_interplay * same))
        rest = environment * kw + (self.variance + peculiar * same) + smooth + trend * aligned
        return rest.addcmul(linear, (trend + tilt * aligned).add(linear, alpha=bowl))

    def _parts(self, points: Tensor) -> tuple[Tensor, ...]:
        layout, labelled = self.source.layout, self.source.layout.environment.nominal
        x, w = points[..., : layout.dx] - 0.5, points[..., layout.dx :]
        if layout.nominal.any():
            x = points[..., layout.owner]
            corners = (x.detach().numpy() * layout.steps[layout.owner]).round() == layout.place
            x = torch.where(
                torch.tensor(layout.nominal[layout.owner]), torch.tensor(corners / np.sqrt(2)), x - 0.5
            )
        numbers = (w[..., np.flatnonzero(~labelled)] if labelled.any() else w) @ self._matrix + (
            self._shift - 0.5
        )
        return x, numbers, w.detach()[..., np.flatnonzero(labelled)], w.detach() @ self._mixer


def as_surrogate(member: Member) -> Surrogate:
    process, warp = member.process, member.regime.warp
    columns = (
        process.inputs,
        warp.shift + warp.scale * process.targets,
        warp.scale**2 * process.noises[:, None],
    )
    with botorch_settings.validate_input_scaling(False), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about noise at its floor
        kernel = StructuredKernel(process.kernel, warp.scale**2)
        model = SingleTaskGP(*map(torch.tensor, columns), covar_module=kernel, outcome_transform=None)
    model.mean_module.constant = torch.tensor(warp.shift, dtype=torch.float64)
    noise = partial(_noise, member, float(np.median(member.nugget(process.inputs))))
    posterior = Posterior(model.requires_grad_(False), warped=warp.bent, noise=noise, unit=warp.unit)
    return Surrogate(posterior, warp.offset, warp.unit, member.regime.shape)


def _noise(member: Member, nugget: float, means: Tensor) -> Tensor:
    warp = member.regime.warp
    targets = (means.detach().numpy() - warp.shift) / warp.scale
    return torch.as_tensor(warp.scale**2 * (member.noise(targets) + nugget)).clamp_min(1e-6)
