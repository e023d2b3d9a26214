"""The diameters of a town's eleven mains, by WNTR and EPANET. A fire draws on one of two far junctions."""

import tempfile
from contextlib import chdir

import numpy as np
from wntr.epanet.toolkit import ENepanet
from wntr.epanet.util import EN

import riskbo as rb
from riskbench.benchmarks.field.pumping import NETWORK
from riskbench.benchmarks.field.simulation import Simulation

PIPES = ("10", "11", "12", "21", "22", "31", "111", "112", "113", "121", "122")
JUNCTIONS = ("11", "13", "21", "22", "23", "31", "32")


def pressures(demand: float, fire: float, east: float, roughness: float, **inches: float) -> dict[str, float]:
    """In psi, at the peak hour. The share `east` of the fire's flow is drawn at junction 23, the rest at 31."""
    with tempfile.TemporaryDirectory() as scratch, chdir(scratch):  # EPANET writes into the working folder
        epanet = ENepanet()
        epanet.ENopen(str(NETWORK), "report", "")
        for pipe in PIPES:
            epanet.ENsetlinkvalue(epanet.ENgetlinkindex(pipe), EN.DIAMETER, inches[f"pipe_{pipe}"])
            epanet.ENsetlinkvalue(epanet.ENgetlinkindex(pipe), EN.ROUGHNESS, roughness)
        extra = {epanet.ENgetnodeindex("23"): east * fire, epanet.ENgetnodeindex("31"): (1 - east) * fire}
        for node in range(1, 10):
            usual = epanet.ENgetnodevalue(node, EN.BASEDEMAND)
            epanet.ENsetnodevalue(node, EN.BASEDEMAND, demand * usual + extra.get(node, 0))
        epanet.ENopenH()
        epanet.ENinitH(0)
        epanet.ENrunH()
        found = {f"psi_{j}": epanet.ENgetnodevalue(epanet.ENgetnodeindex(j), EN.PRESSURE) for j in JUNCTIONS}
        epanet.ENcloseH()
        epanet.ENclose()
    return found


def simulation() -> Simulation:
    """The pipes' price, plus a fine for each psi by which the lowest pressure falls under 80."""
    rng = np.random.default_rng(0)
    hours = {
        "demand": rng.uniform(1.2, 2, 20),
        "fire": rng.uniform(200, 900, 20),
        "east": rng.random(20),
        "roughness": rng.uniform(85, 130, 20),
    }
    formulas = {
        "price": " + ".join(f"{2 if pipe == '10' else 1} * pipe_{pipe} ** 1.5" for pipe in PIPES),
        "lowest": f"min({', '.join(f'psi_{junction}' for junction in JUNCTIONS)})",
        "cost": "price + 8 * max(80 - lowest, 0)",
    }
    decisions = {f"pipe_{pipe}": (4, 16) for pipe in PIPES}
    problem = rb.Problem(decisions, rb.Scenarios(hours), rb.CVaR(0.8), objective="cost", formulas=formulas)
    return Simulation("Water mains (WNTR)", problem, pressures)
