"""The field suite: problems whose F is a simulator from a public package. They need the `field` extra."""

import importlib
from functools import cache

from riskbench.benchmarks.field.simulation import Simulation

# Those whose loss is given as one number, and those whose loss is a formula of several outputs.
NAMES = ("airfoil", "clinic", "frame", "hill_climb", "solar", "digits", "grid", "pumping", "inventory")
COMPOSITE = ("truss", "pipes", "ladder", "wing", "dispatch")
# With 10 to 48 decisions. All but the last have a coarse level, and the tower's misleads.
LARGE = ("bracket", "tower", "crane", "voltages")
WITH_LEVELS = LARGE[:3]
# No default was chosen on any form of these simulators. `grid`, `dispatch` and `wing` were not tuned on either, but the
# first two share their network with `limited-grid`, and the last its model with `airfoil`.
NEVER_TUNED = ("pumping", "inventory", "crane", "voltages")


@cache
def load(name: str, *, restated: bool = False) -> Simulation:
    """One of NAMES hides the formula of its loss, unless it is `restated`. `digits` and `inventory` have none."""
    if name not in (known := (*NAMES, *COMPOSITE, *LARGE)):
        raise ValueError(f"The field problem must be one of {', '.join(known)}, not {name!r}.")
    try:
        stated = importlib.import_module(f"{__name__}.{name}").simulation()
    except ModuleNotFoundError as error:
        raise ModuleNotFoundError(
            f"{name} needs {error.name}. Run `make field`, or install '.[field]'."
        ) from None
    return stated.as_one_number() if name in NAMES and not restated else stated
