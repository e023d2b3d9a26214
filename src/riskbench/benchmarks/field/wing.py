"""A wing section with thirteen decisions, by NeuralFoil: the least drag at a given lift, moment and thickness."""

import neuralfoil
import numpy as np

import riskbo as rb
from riskbench.benchmarks.field.simulation import Simulation

WEIGHTS = 6  # for each surface


def coefficients(angle: float, reynolds: float, turbulence: float, gust: float, **weights: float) -> dict:
    """Of lift, drag and pitching moment. Each surface's six weights are spread over Kulfan's eight."""
    shape: dict = {"leading_edge_weight": 0.1, "TE_thickness": 0.002}
    for side in ("upper", "lower"):
        given = [weights[f"{side}_{i}"] for i in range(WEIGHTS)]
        shape[f"{side}_weights"] = np.interp(np.linspace(0, WEIGHTS - 1, 8), range(WEIGHTS), given)
    aero = neuralfoil.get_aero_from_kulfan_parameters(
        shape, alpha=angle + gust, Re=reynolds, n_crit=turbulence, model_size="large"
    )
    return {"lift": float(aero["CL"][0]), "drag": float(aero["CD"][0]), "moment": float(aero["CM"][0])}


def simulation() -> Simulation:
    """Drag counts, plus charges for too little lift, too much moment and too thin a section."""
    rng = np.random.default_rng(1)
    places = range(WEIGHTS)
    flights = {
        "reynolds": rng.uniform(5e5, 1.5e6, 16),
        "turbulence": rng.uniform(5, 11, 16),
        "gust": rng.normal(0, 0.7, 16),
    }
    decisions = {f"upper_{i}": (0.1, 0.35) for i in places} | {f"lower_{i}": (-0.2, 0.08) for i in places}
    formulas = {
        "depth": f"({' + '.join(f'upper_{i} - lower_{i}' for i in places)}) / {WEIGHTS}",
        "charges": "300 * max(0.8 - lift, 0) + 600 * max(-0.08 - moment, 0) + 600 * max(0.3 - depth, 0)",
        "counts": "10000 * drag + charges",
    }
    problem = rb.Problem(
        decisions | {"angle": (1, 7)},
        rb.Scenarios(flights),
        rb.CVaR(0.75),
        objective="counts",
        formulas=formulas,
    )
    return Simulation("Wing section (NeuralFoil)", problem, coefficients)
