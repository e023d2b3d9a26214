"""Normal priors on the hyperparameters' logs, as (mean, standard deviation), for targets of variance one.

They are guesses, and wide. The lengthscale's grows with the dimension, as Hvarfner and others (2024) advise.
"""

import numpy as np

from riskbo.models.features import Features

SHORT = 0.2  # a lengthscale, over the root of the number of decisions, or of environment inputs
LONG = 0.5  # the same of what few evaluations show only roughly: an edge, or the spread of noise
FEWEST_INPUTS = 4  # that SHORT counts. With a still shorter lengthscale, a GP follows the noise.
LENGTHSCALE_DEVIATION = 1.0
VARIANCES = {  # of the kernel's terms
    "interaction": (-1.0, 2.0),
    "decision": (-1.0, 2.0),
    "environment": (-1.0, 2.0),
    "scenario": (-9.0, 3.5),  # like the noise's, since it slows a search where it is not needed
    "bilinear": (-1.0, 2.5),
    "products": (-4.0, 2.5),
    "linear": (-1.0, 2.5),
    "quadratic": (-1.5, 2.5),
}
SCALE = (0.0, 0.5)  # of a coarse level, as a multiple of the finest
DISCREPANCY = (-3.0, 2.5)  # its variance, as a share of the finest level's
NOISE = (-7.0, 3.5)  # wide, since most simulators are exact and some are mostly noise
SPREAD_SLOPE = (0.0, 1.5)  # of the spread of the labels' effect, across the range of one decision
NO_VARIANCE = (-30.0, 0.01)  # of a term that is left out


def of(features: Features, *, is_long: bool = False) -> np.ndarray:
    """The means and the standard deviations (2 x P) of all parameters, in the order that `Likelihood` has them."""
    dx = features.dx
    dw = features.lengthscales - dx
    inputs = np.array([dx] * dx + [dw] * dw)
    lengths = LONG * np.sqrt(inputs) if is_long else SHORT * np.sqrt(inputs.clip(FEWEST_INPUTS))
    rows = [(np.log(length), LENGTHSCALE_DEVIATION) for length in lengths]
    rows += [NO_VARIANCE if name in features.left_out else prior for name, prior in VARIANCES.items()]
    rows += [SCALE] * (features.levels - 1) + [DISCREPANCY] * (features.levels - 1)
    rows += [SPREAD_SLOPE] * features.spread_slopes
    return np.array([*rows, NOISE, NOISE]).T
