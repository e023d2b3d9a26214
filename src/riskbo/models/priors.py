"""Normal priors on the hyperparameters' logs, as (mean, standard deviation), for targets of variance one."""

import numpy as np

LENGTHSCALE = (np.log(0.5), 1.0)  # times the root of the number of decisions, or of environment inputs
VARIANCES = {  # of the kernel's terms
    "interplay": (-1.0, 2.0),
    "decision": (-1.0, 2.0),
    "environment": (-1.0, 2.0),
    "peculiar": (-4.0, 2.5),
    "peculiar_interplay": (-5.0, 2.5),
    "bowl": (-2.0, 2.0),
    "tilt": (-2.5, 2.0),
    "trend": (-1.5, 2.0),
}
NOISE = (-8.0, 3.5)  # wide, since most simulators are exact and some are mostly noise
NUGGET = (-8.0, 3.5)
NUGGET_SLOPE = (0.0, 1.5)  # of the log nugget, across the range of one input

# What an ablation puts in a prior's place.
NO_VARIANCE = (-30.0, 0.01)
NO_SLOPE = (0.0, 1e-3)
