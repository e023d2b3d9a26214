"""From evaluations to the paper's GP (its section 4), as a BoTorch model: scaling, warm starts and fallbacks."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from botorch import settings as botorch_settings
from botorch.models import SingleTaskGP
from botorch.models.transforms import Standardize
from gpytorch.kernels import MaternKernel, ScaleKernel
from torch import Tensor

from rhokg.evidence import Evidence
from rhokg.numerics.checks import as_array
from rhokg.posterior import Posterior

MOST_FROM_COLD = 300  # observations behind a fit that starts from the prior
# A draw from a heavy tail can lie so far outside the unit cube that the covariance is not positive definite.
_FAILURES = (np.linalg.LinAlgError, FloatingPointError)


@dataclass(frozen=True)
class Surrogate:
    """A fitted GP, with loss = offset + unit * output."""

    posterior: Posterior
    offset: float = 0.0
    unit: float = 1.0

    def to_loss(self, outputs: Tensor) -> np.ndarray:
        return self.offset + self.unit * outputs.numpy(force=True)


class Scaled:
    """Losses on their way to the GP. Rounding them once they are scaled gives the very same fit in any units."""

    def __init__(self, inputs: np.ndarray, losses: np.ndarray, noise_std: float | None = None) -> None:
        self.offset = float(np.median(losses))
        self.unit = noise_std or abs(self.offset) or 1.0
        if largest := np.abs(losses - self.offset).max():
            self.unit = largest * ((losses - self.offset) / largest).std()
        values = ((losses - self.offset) / self.unit).round(9)
        self.mean = values.mean()
        self.sd = values.std(ddof=1) if np.ptp(values) else 1.0  # as BoTorch does
        known = None if noise_std is None else float(f"{(noise_std / self.unit / self.sd) ** 2:.9g}")
        self.evidence = Evidence(inputs, (values - self.mean) / self.sd, known)

    def model(self, parameters: np.ndarray, offset: float = 0.0, unit: float = 1.0) -> SingleTaskGP:
        """Of `offset` plus `unit` times the scaled losses."""
        evidence = self.evidence
        kernel = ScaleKernel(MaternKernel(2.5, ard_num_dims=evidence.inputs.shape[1])).double()
        kernel.base_kernel.lengthscale = torch.from_numpy(np.exp(parameters[:-4]))
        kernel.outputscale = torch.tensor(np.exp(parameters[-4]))
        targets = offset + unit * (self.mean + self.sd * evidence.targets)
        noises = (unit * self.sd) ** 2 * evidence.noises(parameters)
        columns = map(torch.from_numpy, (evidence.inputs, targets[:, None], noises[:, None]))
        standardize = Standardize(1, min_stdv=1e-8 * unit)  # under its own 1e-8, BoTorch does not rescale
        with botorch_settings.validate_input_scaling(False), warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about noise at its floor, and constant targets
            model = SingleTaskGP(*columns, covar_module=kernel, outcome_transform=standardize)
        model.mean_module.constant = torch.tensor(parameters[-1])
        return model

    def surrogate(self, parameters: np.ndarray, device: Any = "cpu") -> Surrogate:
        posterior = Posterior(self.model(parameters).to(device), unit=self.unit)
        return Surrogate(posterior, self.offset, self.unit)

    def most_probable(self) -> np.ndarray:
        """The hyperparameters that a search from the prior finds; or its start, if it fails."""
        try:
            return self.evidence.maximise(self.evidence.start())[0]
        except _FAILURES:
            return self.evidence.start()


def fit_gp(inputs: Any, losses: Any, noise_std: float | None = None) -> SingleTaskGP:
    """Fit the paper's GP: a Matern 5/2 kernel with Gamma priors, on the decisions and the environment together.

    Args:
        inputs: The evaluated points, n x d, on the unit cube, with the decisions first.
        losses: The loss at each evaluated point, n or n x 1, in any unit.
        noise_std: The standard deviation of the noise in the losses. None learns it.

    Returns:
        A fitted BoTorch model of the loss, on the device of `inputs`. The fit itself runs on the CPU.

    Example:
        >>> model = rhokg.fit_gp(inputs, losses)
        >>> round(model.posterior(torch.tensor([[0.9, 0.4]]).double()).mean.item(), 2)  # (0.9 - 0.4)^2
        0.25
    """
    device = getattr(inputs, "device", "cpu")
    inputs = as_array("inputs", inputs)
    losses = as_array("losses", losses)
    if inputs.ndim != 2 or losses.size != len(inputs):
        raise ValueError(
            f"inputs must be n x d and losses n finite numbers, not {inputs.shape} and {losses.shape}."
        )
    if noise_std is not None and not noise_std >= 0:
        raise ValueError(f"noise_std must be 0 or more, not {noise_std}.")
    if np.ptp(inputs, axis=0).max() > 3:
        warnings.warn(
            "The inputs lie far outside the unit cube, for which the priors are made.", stacklevel=2
        )
    scaled = Scaled(inputs, losses.ravel(), noise_std)
    parameters = scaled.evidence.maximise(scaled.evidence.start())[0]
    return scaled.model(parameters, scaled.offset, scaled.unit).to(device).eval().requires_grad_(False)


class Fitter:
    """Fits a growing list of evaluations. The fit depends on that list alone, not on earlier calls.

    Now and then, at fixed counts, a fit starts from the prior. Those in between start from its result.
    """

    def __init__(self, device: Any = "cpu") -> None:
        self.device = device
        self._warned = False
        self._cold: dict[int, np.ndarray] = {}

    def fit(self, inputs: np.ndarray, losses: np.ndarray) -> Surrogate:
        count = len(losses)
        anchor = count - count % (1 if count < 10 else 5 if count < 50 else 10 if count < 300 else 50)
        if anchor not in self._cold:
            rows = np.linspace(0, anchor - 1, min(anchor, MOST_FROM_COLD)).round().astype(int)
            self._cold[anchor] = Scaled(inputs[rows], losses[rows]).most_probable()
        scaled = Scaled(inputs, losses)
        for start in (self._cold[anchor], scaled.evidence.start()):
            try:
                parameters, _ = scaled.evidence.maximise(start, steps=50 if count < 500 else 15)
                return scaled.surrogate(parameters, self.device)
            except _FAILURES as error:
                failure = error
        if not self._warned:
            self._warned = True
            message = (
                f"The GP's fit failed ({failure}), so it uses default hyperparameters until a fit succeeds."
            )
            warnings.warn(message, RuntimeWarning, stacklevel=2)
        return scaled.surrogate(scaled.evidence.start(), self.device)
