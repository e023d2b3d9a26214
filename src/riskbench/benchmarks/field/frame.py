"""Sizing a two-storey steel frame, by PyNite. The governing member changes, which makes kinks."""

import numpy as np
from Pynite import FEModel3D

import riskbo as rb
from riskbench.benchmarks.field.simulation import Simulation

SPAN = 7.0  # metres
STOREY = 3.5  # metres
YIELD = 275e3  # kN a square metre
MEMBERS = {"lower": ("A0 A1", "B0 B1"), "upper": ("A1 A2", "B1 B2"), "floor": ("A1 B1",), "roof": ("A2 B2",)}
DEPTHS = dict.fromkeys(MEMBERS, (0.16, 0.5))


def responses(wind: float, live: float, snow: float, **depths: float) -> dict[str, float]:
    """Tonnes of steel; and the share of its allowance that the sway, and each group's greatest stress, takes."""
    model = FEModel3D()
    tonnes = 0.0
    moduli = {}
    model.add_material("steel", 210e6, 81e6, 0.3, 77)
    for level in range(3):
        for side, x in (("A", 0), ("B", SPAN)):
            model.add_node(f"{side}{level}", x, level * STOREY, 0)
            model.def_support(f"{side}{level}", not level, not level, True, True, True, not level)
    for group, depth in depths.items():
        area = 0.036 * depth**1.55  # both are close to the IPE series
        inertia = 0.0062 * depth**3.55
        model.add_section(group, area, inertia, inertia, inertia)
        for name in MEMBERS[group]:
            model.add_member(name, *name.split(), "steel", group)
            tonnes += 7.85 * area * model.members[name].L()
            moduli[name] = 2 * inertia / depth
    for beam, load in (("A1 B1", 9 + live), ("A2 B2", 4 + snow)):
        model.add_member_dist_load(beam, "FY", -load, -load)
    model.add_node_load("A1", "FX", wind)
    model.add_node_load("A2", "FX", wind / 2)
    model.analyze_linear(check_stability=False, sparse=False)

    def stress(name: str) -> float:
        member = model.members[name]
        return max(abs(member.moment("Mz", share * member.L())) for share in (0, 0.5, 1)) / moduli[name]

    shares = {f"in_{group}": float(max(map(stress, names)) / YIELD) for group, names in MEMBERS.items()}
    return {"tonnes": tonnes, "sway": abs(model.nodes["A2"].DX["Combo 1"]) / (2 * STOREY / 300)} | shares


def analyse(**point: float) -> dict[str, float]:
    shares = responses(**point)
    return {"tonnes": shares.pop("tonnes"), "utilisation": float(max(shares.values()))}


def loads() -> rb.Scenarios:
    rng = np.random.default_rng(0)
    return rb.Scenarios(
        {"wind": rng.gumbel(18, 6, 20), "live": rng.gamma(4, 2, 20), "snow": rng.gamma(2, 2, 20)}
    )


def simulation() -> Simulation:
    """The cost is the steel, plus expected repairs that grow with the utilisation, in tonnes of steel."""
    formulas = {
        "utilisation": "max(sway, in_lower, in_upper, in_floor, in_roof)",
        "cost": "tonnes + 0.6 * utilisation ** 2",
    }
    problem = rb.Problem(DEPTHS, loads(), rb.CVaR(0.85), objective="cost", formulas=formulas)
    return Simulation("Frame (PyNite)", problem, responses)
