"""The first release's general form of `rhokg.fit`, which may choose a warp and a kernel by their evidence."""

import warnings
from functools import partial

import numpy as np
import torch
from botorch import settings as botorch_settings
from botorch.models import SingleTaskGP
from gpytorch.kernels import MaternKernel, RBFKernel, ScaleKernel
from torch import Tensor

from rhokg.fit import Shape, Surrogate
from rhokg.posterior import Posterior
from riskbo._compat.first_evidence import Evidence

# A warp is asinh((loss - centre) / width): linear near the centre, logarithmic far from it.
# Each is given by three quantiles of the losses: the centre, and the two whose distance is the width.
WARPS = (None, (0.0, 0.0, 0.6), (0.0, 0.0, 0.15), (0.0, 0.0, 0.03), (0.5, 0.25, 0.75))
MOST_FOR_CHOICE = 300  # observations on which warps and kernels are compared
_FAILURES = (np.linalg.LinAlgError, FloatingPointError)


class Scaled:
    """Losses on their way to the GP: standardised, warped, and standardised again."""

    def __init__(
        self, inputs: np.ndarray, losses: np.ndarray, shape: Shape, noise_std: float | None, paper: bool
    ) -> None:
        self.offset = float(np.median(losses))
        largest = np.abs(losses - self.offset).max()
        self.unit = (
            largest * ((losses - self.offset) / largest).std()
            if largest
            else noise_std or abs(self.offset) or 1.0
        )
        # Rounding gives the very same fit whatever the units of the losses.
        values = ((losses - self.offset) / self.unit).round(9)
        slopes = np.ones(len(values))
        if shape.warp:
            centre, low, high = np.quantile(values, shape.warp)
            width = max(high - low, 1e-6)
            self.offset, self.unit = self.offset + self.unit * centre, self.unit * width
            values = np.arcsinh((values - centre) / width)
            slopes = 1 / np.cosh(values)
        self.mean, self.sd = values.mean(), values.std(ddof=1) if np.ptp(values) else 1.0  # as BoTorch does
        self.log_jacobian = np.log(slopes / (self.unit * self.sd)).sum()
        self.mean_gain = np.mean(slopes**2)
        known = (
            None
            if noise_std is None
            else float(f"{(noise_std / self.unit / self.sd) ** 2 * self.mean_gain:.9g}")
        )
        gains = slopes**2 / self.mean_gain
        self.evidence = Evidence(inputs, (values - self.mean) / self.sd, gains, known, shape.matern, paper)
        self.shape = shape

    def surrogate(self, parameters: np.ndarray) -> Surrogate:
        evidence, variance = self.evidence, self.sd**2
        size = evidence.inputs.shape[1]
        base = MaternKernel(2.5, ard_num_dims=size) if evidence.matern else RBFKernel(ard_num_dims=size)
        kernel = ScaleKernel(base).double()
        base.lengthscale = torch.from_numpy(np.exp(parameters[:-4]))
        kernel.outputscale = torch.tensor(np.exp(parameters[-4]))
        columns = (self.mean + self.sd * evidence.targets, variance * evidence.noises(parameters))
        with botorch_settings.validate_input_scaling(False), warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about noise at its floor, and constant targets
            model = SingleTaskGP(
                torch.from_numpy(evidence.inputs),
                *(torch.from_numpy(column[:, None]) for column in columns),
                covar_module=kernel,
            )
        model.mean_module.constant = torch.tensor(parameters[-1])
        noise, nugget = variance * np.exp(parameters[-3:-1]) / (self.mean_gain, 1)
        at_mean = partial(_warped_noise, noise, nugget) if self.shape.warp else None
        return Surrogate(
            Posterior(model, warped=bool(self.shape.warp), noise=at_mean, unit=self.unit),
            self.offset,
            self.unit,
            self.shape,
        )


def _warped_noise(noise: float, nugget: float, mean: Tensor) -> Tensor:
    return noise / mean.clamp(-40, 40).cosh() ** 2 + nugget


class Fitter:
    """Fits a growing list of evaluations. The fit depends on that list alone, not on earlier calls.

    Now and then, at fixed counts, every shape is fitted from cold. Fits in between start from the winner.
    """

    def __init__(self, *, adaptive: bool, noise_std: float | None) -> None:
        self.adaptive, self.noise_std, self._warned = adaptive, noise_std, False
        self._cold: tuple[int, Shape, np.ndarray] | None = None

    def fit(self, inputs: np.ndarray, losses: np.ndarray) -> Surrogate:
        count = len(losses)
        anchor = count - count % (1 if count < 10 else 5 if count < 50 else 10 if count < 300 else 50)
        if self._cold is None or self._cold[0] != anchor:
            rows = np.linspace(0, anchor - 1, min(anchor, MOST_FOR_CHOICE)).round().astype(int)
            self._cold = (anchor, *self._choose(inputs[rows], losses[rows]))
        _, shape, warm = self._cold
        scaled = Scaled(inputs, losses, shape, self.noise_std, not self.adaptive)
        for start in (warm, scaled.evidence.start()):
            try:
                return scaled.surrogate(scaled.evidence.maximise(start, steps=50 if count < 500 else 15)[0])
            except _FAILURES as error:
                failure = error
        if not self._warned:
            self._warned = True
            message = (
                f"The GP's fit failed ({failure}), so it uses default hyperparameters until a fit succeeds."
            )
            warnings.warn(message, RuntimeWarning, stacklevel=2)
        return scaled.surrogate(scaled.evidence.start())

    def _choose(self, inputs: np.ndarray, losses: np.ndarray) -> tuple[Shape, np.ndarray]:
        """The warp, then the kernel, with the most evidence. The warp's Jacobian makes them comparable."""

        def attempt(shape: Shape) -> tuple[float, Shape, np.ndarray]:
            scaled = Scaled(inputs, losses, shape, self.noise_std, not self.adaptive)
            try:
                parameters, density = scaled.evidence.maximise(scaled.evidence.start())
            except _FAILURES:
                return -np.inf, shape, scaled.evidence.start()
            return density + scaled.log_jacobian - (3.0 if shape.warp else 0.0), shape, parameters

        if not self.adaptive or len(losses) < 10:
            return attempt(Shape(None, True))[1:]
        # Tied losses would make a warp of no width, with an endless density.
        warps = [warp for warp in WARPS if warp is None or np.ptp(np.quantile(losses, warp[1:])) > 0]
        best = max((attempt(Shape(warp, True)) for warp in warps), key=lambda found: found[0])
        return max(best, attempt(Shape(best[1].warp, False)), key=lambda found: found[0])[1:]
