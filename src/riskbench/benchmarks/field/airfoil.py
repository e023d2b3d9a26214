"""A small drone's wing section, by NeuralFoil. Several basins, a stall, and a decision that hardly matters."""

import neuralfoil
import numpy as np

import riskbo as rb
from riskbench.benchmarks.field.simulation import Simulation


def coefficients(
    camber: float, aft_camber: float, thickness: float, nose: float, angle: float,
    reynolds: float, turbulence: float, gust: float,
) -> dict[str, float]:  # fmt: skip
    """Of lift and drag, for a section given by its Kulfan weights. `turbulence` is XFoil's N-crit."""
    middle = np.linspace(camber, aft_camber, 8)
    half = thickness * np.linspace(1.1, 0.7, 8)
    shape = {
        "upper_weights": middle + half,
        "lower_weights": middle - half,
        "leading_edge_weight": nose,
        "TE_thickness": 0.002,
    }
    aero = neuralfoil.get_aero_from_kulfan_parameters(
        shape, alpha=angle + gust, Re=reynolds, n_crit=turbulence, model_size="large"
    )
    return {"lift": float(aero["CL"][0]), "drag": float(aero["CD"][0])}


def simulation() -> Simulation:
    rng = np.random.default_rng(0)
    flights = {
        "reynolds": rng.uniform(1.5e5, 5e5, 30),
        "turbulence": rng.uniform(4, 11, 30),
        "gust": rng.normal(0, 1.5, 30),
    }
    decisions = {
        "camber": (0, 0.3),
        "aft_camber": (0, 0.45),
        "thickness": (0.08, 0.24),
        "nose": (-0.1, 0.3),
        "angle": (0, 10),
    }
    formulas = {"glide": "lift / drag"}
    problem = rb.Problem(
        decisions, rb.Scenarios(flights), rb.CVaR(0.8), maximize=True, objective="glide", formulas=formulas
    )
    # The best that any run has found. The usual search for it stops in another basin.
    best = {"camber": 0.1676187, "aft_camber": 0.3548028, "thickness": 0.08, "nose": 0.3, "angle": 3.7854894}
    return Simulation("Airfoil (NeuralFoil)", problem, coefficients, searched=best)
