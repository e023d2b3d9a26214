"""Sizing the fifteen bars of a cantilevered truss, by PyNite. At the optimum most bars are fully stressed."""

from functools import lru_cache

import numpy as np
from Pynite import FEModel3D

import riskbo as rb
from riskbench.benchmarks.field.simulation import Simulation

BAY = 3.0  # metres
DEPTH = 2.5  # metres
NODES = {f"{row}{i}": (i * BAY, DEPTH * (row == "T")) for i in range(4) for row in "BT"}
BARS = [
    ends
    for i in range(3)
    for ends in (
        (f"T{i}", f"T{i + 1}"),
        (f"B{i}", f"B{i + 1}"),
        (f"T{i}", f"B{i + 1}"),
        (f"B{i}", f"T{i + 1}"),
        (f"T{i + 1}", f"B{i + 1}"),
    )
]
LOADS = {"tip": ("B3", "FY", -1), "middle": ("B2", "FY", -1), "pull": ("T3", "FX", 1)}  # of one kN


@lru_cache(4)
def _unit_responses(areas: tuple[float, ...]) -> np.ndarray:
    """For each unit load, the stresses in MPa and the tip's drop in mm. The analysis is linear, so loads add."""
    model = FEModel3D()
    model.add_material("steel", 210e6, 81e6, 0.3, 77)
    for name, (x, y) in NODES.items():
        model.add_node(name, x, y, 0)
        model.def_support(name, x == 0, x == 0, True, True, True, True)
    for i, (ends, area) in enumerate(zip(BARS, areas)):
        model.add_section(str(i), area * 1e-4, 1e-8, 1e-8, 1e-8)
        model.add_member(str(i), *ends, "steel", str(i))
        model.def_releases(str(i), Ryi=True, Rzi=True, Ryj=True, Rzj=True)
    for name, load in LOADS.items():
        model.add_node_load(*load, case=name)
        model.add_load_combo(name, {name: 1})
    model.analyze_linear(check_stability=False, sparse=False)

    def stress(ends: tuple[str, str], load: str) -> float:
        a, b = (model.nodes[end] for end in ends)
        along = np.array([b.X - a.X, b.Y - a.Y])
        return 210e3 * along @ [b.DX[load] - a.DX[load], b.DY[load] - a.DY[load]] / (along @ along)

    drop = model.nodes["B3"].DY
    return np.array([[*(stress(ends, load) for ends in BARS), -1e3 * drop[load]] for load in LOADS])


def analyse(tip: float, middle: float, pull: float, **areas: float) -> dict[str, float]:
    sizes = tuple(areas[f"area_{i}"] for i in range(len(BARS)))
    *stresses, drop = np.array([tip, middle, pull]) @ _unit_responses(sizes)
    return {f"stress_{i}": stress for i, stress in enumerate(stresses)} | {"drop": drop}


def simulation() -> Simulation:
    """The steel in kg, plus a charge once the worst bar passes 160 MPa or the tip drops 45 mm."""
    rng = np.random.default_rng(0)
    bars = range(len(BARS))
    loads = {"tip": rng.gumbel(60, 12, 24), "middle": rng.gamma(6, 10, 24), "pull": rng.normal(0, 40, 24)}
    lengths = [np.hypot(*np.subtract(NODES[a], NODES[b])) for a, b in BARS]
    formulas = {
        "mass": " + ".join(f"{0.785 * lengths[i]:.3f} * area_{i}" for i in bars),
        "utilisation": f"max(drop / 45, max({', '.join(f'abs(stress_{i})' for i in bars)}) / 160)",
        "cost": "mass + 600 * max(utilisation - 1, 0)",
    }
    areas = {f"area_{i}": rb.Range(4, 40, log=True) for i in bars}  # square centimetres
    problem = rb.Problem(areas, rb.Scenarios(loads), rb.CVaR(0.85), objective="cost", formulas=formulas)
    return Simulation("Truss (PyNite)", problem, analyse)
