"""Normal priors on the hyperparameters' logs, as (mean, standard deviation), for targets of variance one.

They are guesses, and wide. The lengthscale's grows with the dimension, as Hvarfner and others (2024) advise.
"""

import numpy as np

from riskbo.models.features import Features

LENGTHSCALE = (np.log(0.5), 1.0)  # times the root of the number of decisions, or of environment inputs
VARIANCES = {  # of the kernel's terms
    "interaction": (-1.0, 2.0),
    "decision": (-1.0, 2.0),
    "environment": (-1.0, 2.0),
    "scenario": (-9.0, 3.5),  # like the noise's, since it slows a search where it is not needed
    "bilinear": (-1.0, 2.5),
    "linear": (-1.0, 2.5),
    "quadratic": (-1.5, 2.5),
    "cubic": (-4.0, 2.0),
}
SCALE = (0.0, 0.5)  # of a coarse level, as a multiple of the finest
DISCREPANCY = (-3.0, 2.5)  # its variance, as a share of the finest level's
NOISE = (-8.0, 3.5)  # wide, since most simulators are exact and some are mostly noise
NUGGET_SLOPE = (0.0, 1.5)  # of the log nugget, across the range of one input
SPREAD_SLOPE = (0.0, 1.5)  # of the spread of the labels' effect, likewise
NO_VARIANCE = (-30.0, 0.01)  # of a term that is left out


def of(features: Features, slopes: int) -> np.ndarray:
    """The means and the standard deviations (2 x P) of all parameters, in the order that `Likelihood` has them."""
    centre, spread = LENGTHSCALE
    dx = features.dx
    dw = features.lengthscales - dx
    rows = [(centre + np.log(side) / 2, spread) for side in [dx] * dx + [dw] * dw]
    rows += [NO_VARIANCE if name in features.left_out else prior for name, prior in VARIANCES.items()]
    rows += [SCALE] * (features.levels - 1) + [DISCREPANCY] * (features.levels - 1)
    rows += [SPREAD_SLOPE] * features.spread_slopes
    return np.array([*rows, NOISE, NOISE, *[NUGGET_SLOPE] * slopes]).T
