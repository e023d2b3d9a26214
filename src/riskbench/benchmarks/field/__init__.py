"""The field suite: problems whose F is a simulator from a public package. They need the `field` extra."""

import importlib
from functools import cache

from riskbench.benchmarks.field.simulation import Simulation

TUNED_ON = ("airfoil", "clinic", "frame", "hill_climb", "solar", "digits")
SET_ASIDE = ("grid", "pumping", "inventory")  # no default was chosen on these problems
NAMES = (*TUNED_ON, *SET_ASIDE)  # whose loss is given as one number
# Those whose loss is a formula of several outputs.
COMPOSITE_TUNED_ON = ("truss", "pipes", "ladder")
COMPOSITE_SET_ASIDE = ("wing", "dispatch")
COMPOSITE = (*COMPOSITE_TUNED_ON, *COMPOSITE_SET_ASIDE)
# Those with 10 to 48 decisions. All but the last have a coarse level, and the tower's misleads.
LARGE_TUNED_ON, LARGE_SET_ASIDE = ("bracket", "tower"), ("crane", "voltages")
LARGE = (*LARGE_TUNED_ON, *LARGE_SET_ASIDE)
WITH_LEVELS = LARGE[:3]
# Nor on any other form of their simulators. `grid` and `dispatch` share their network with `limited-grid`, and `wing`
# its model with `airfoil`.
NEVER_TUNED = ("pumping", "inventory", "crane", "voltages")
RESTATED = ("airfoil", "clinic", "frame", "hill_climb", "solar", "grid", "pumping")  # of NAMES, by formulas


@cache
def load(name: str, *, restated: bool = False) -> Simulation:
    """With `restated`, the same loss as a formula of the simulator's outputs."""
    if name not in (known := RESTATED if restated else (*NAMES, *COMPOSITE, *LARGE)):
        raise ValueError(f"The field problem must be one of {', '.join(known)}, not {name!r}.")
    try:
        module = importlib.import_module(f"{__name__}.{name}")
        return module.restated() if restated else module.simulation()
    except ModuleNotFoundError as error:
        raise ModuleNotFoundError(
            f"{name} needs {error.name}. Run `make field`, or install '.[field]'."
        ) from None
