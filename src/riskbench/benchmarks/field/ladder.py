"""A low-pass LC ladder between 50 ohm ports, by scikit-rf. Its output is a curve: the gain at 24 frequencies."""

from functools import cache

import numpy as np
import skrf

import riskbo as rb
from riskbench.benchmarks.field.simulation import Simulation

MEGAHERTZ = np.concatenate([np.linspace(15, 100, 18), np.linspace(165, 240, 6)])  # the pass and stop bands


@cache
def _medium() -> skrf.media.Media:
    return skrf.media.DefinedGammaZ0(skrf.Frequency.from_f(MEGAHERTZ, unit="MHz"), z0=50)


def gain(coils: float, capacitors: float, quality: float, **parts: float) -> dict[str, np.ndarray]:
    """In dB. A batch of coils or of capacitors is off by one factor, and the coils have a loss."""
    medium = _medium()
    chain = []
    for name in ("c1", "l2", "c3", "l4", "c5"):
        if name.startswith("c"):
            chain.append(medium.shunt_capacitor(parts[name] * capacitors * 1e-12))
        else:
            henries = parts[name] * coils * 1e-9
            chain.append(medium.resistor(2 * np.pi * 1e6 * MEGAHERTZ * henries * (1j + 1 / quality)))
    return {"gain": skrf.network.cascade_list(chain).s_db[:, 1, 0]}


def simulation() -> Simulation:
    """The worse of two shortfalls: against a loss of 1 dB in the pass band, and of 25 dB in the stop band."""
    rng = np.random.default_rng(0)
    batches = {
        "coils": rng.normal(1, 0.04, 16),
        "capacitors": rng.normal(1, 0.03, 16),
        "quality": rng.uniform(40, 120, 16),
    }
    decisions = dict.fromkeys(("c1", "c3", "c5"), (15, 90)) | dict.fromkeys(("l2", "l4"), (50, 180))
    formulas = {"shortfall": "max(-1 - min(gain[:18]), (25 + max(gain[18:])) / 4)"}
    problem = rb.Problem(
        decisions, rb.Scenarios(batches), rb.CVaR(0.75), objective="shortfall", formulas=formulas
    )
    return Simulation("Ladder filter (scikit-rf)", problem, gain)
