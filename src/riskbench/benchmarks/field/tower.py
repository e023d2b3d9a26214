"""The stiffness and the damper of each of a tower's six storeys, by python-control.

A long time step samples the shaking of the ground too seldom. Its quick part then passes for a slow one, which rocks
the whole tower, so the coarse level misleads.
"""

import control
import numpy as np

import riskbo as rb
from riskbench.benchmarks.field.simulation import Simulation

STOREYS = 6
SECONDS = 6.0
STEP = rb.Fidelity("step", {0.2: 0.1, 0.02: 1})  # in seconds, at a cost by the number of steps


def response(
    frequency: float, strength: float, mass: float, step: float, **storeys: float
) -> dict[str, float]:
    """Root mean squares, over time and the storeys: of the drift between floors in mm, and of their acceleration."""
    drift = np.eye(STOREYS) - np.eye(STOREYS, k=-1)
    stiffness, damping = (
        drift.T * [storeys[f"{part}_{i}"] / mass for i in range(STOREYS)] @ drift
        for part in ("spring", "damper")
    )
    zeros = np.zeros((STOREYS, STOREYS))
    forces = -np.hstack([stiffness, damping])
    tower = control.ss(
        np.vstack([np.hstack([zeros, np.eye(STOREYS)]), forces]),
        np.repeat([0, -1], STOREYS)[:, None],
        np.vstack([np.hstack([drift, zeros]), forces]),
        0,
    )
    times = np.arange(0, SECONDS, step)
    waves = 0.15 * np.sin(2 * np.pi * 0.4 * times) + np.sin(2 * np.pi * frequency * times)
    ground = strength * waves * np.sin(np.pi * times / SECONDS)
    drifts, accelerations = np.split(control.forced_response(tower, times, ground).outputs, 2)
    return {"drift": 1000 * np.sqrt(np.mean(drifts**2)), "acceleration": np.sqrt(np.mean(accelerations**2))}


def simulation() -> Simulation:
    """The price of springs and dampers, plus charges for drift and for shaking."""
    rng = np.random.default_rng(0)
    places = range(STOREYS)
    quakes = {
        "frequency": rng.uniform(3, 4.5, 8),
        "strength": rng.uniform(1.5, 3, 8),
        "mass": rng.uniform(0.85, 1.15, 8),
    }
    formulas = {
        "price": " + ".join(f"spring_{i} / 4000 + damper_{i} / 100" for i in places),
        "cost": "price + 0.8 * drift + 6 * acceleration",
    }
    decisions = {f"spring_{i}": (200, 3000) for i in places} | {f"damper_{i}": (2, 60) for i in places}
    problem = rb.Problem(
        decisions, rb.Scenarios(quakes), rb.CVaR(0.75), objective="cost", formulas=formulas, fidelity=STEP
    )
    return Simulation("Tower (python-control)", problem, response)
