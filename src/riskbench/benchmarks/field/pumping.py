"""A pump's speed and switching levels, by WNTR and EPANET. The bill jumps when a cycle meets the peak tariff."""

import tempfile
from contextlib import chdir
from pathlib import Path

import numpy as np
import wntr
from wntr.epanet.toolkit import ENepanet
from wntr.epanet.util import EN

import riskbo as rb
from riskbench.benchmarks.field.simulation import Simulation

NETWORK = Path(wntr.__file__).parent / "library" / "networks" / "Net1.inp"  # in feet, psi and gallons


def operate(on_below: float, band: float, speed: float, demand: float, level: float) -> dict[str, float]:
    """The day's bill for energy and for hours of low pressure, and the tank's level at midnight."""
    with tempfile.TemporaryDirectory() as scratch, chdir(scratch):  # EPANET writes into the working folder
        epanet = ENepanet()
        epanet.ENopen(str(NETWORK), "report", "")
        pump = epanet.ENgetlinkindex("9")
        tank = epanet.ENgetnodeindex("2")
        far = epanet.ENgetnodeindex("32")
        for node in range(1, 10):
            epanet.ENsetnodevalue(node, EN.BASEDEMAND, demand * epanet.ENgetnodevalue(node, EN.BASEDEMAND))
        epanet.ENsetnodevalue(tank, EN.TANKLEVEL, level)
        epanet.ENsetlinkvalue(pump, EN.INITSETTING, speed)
        epanet.ENsetcontrol(1, EN.LOWLEVEL, pump, speed, tank, on_below)
        epanet.ENsetcontrol(2, EN.HILEVEL, pump, 0.0, tank, on_below + band)
        epanet.ENopenH()
        epanet.ENinitH(0)
        cost = 0.0
        hours = 1.0
        while hours:
            price = 0.25 if 8 <= epanet.ENrunH() / 3600 < 20 else 0.08
            power = epanet.ENgetlinkvalue(pump, EN.ENERGY)
            pressure = epanet.ENgetnodevalue(far, EN.PRESSURE)
            left = epanet.ENgetnodevalue(tank, EN.HEAD) - epanet.ENgetnodevalue(tank, EN.ELEVATION)
            hours = epanet.ENnextH() / 3600
            cost += hours * (price * power + 3 * np.clip(104 - pressure, 0, 10))
        epanet.ENcloseH()
        epanet.ENclose()
    return {"bill": float(cost), "left": left}


def simulation() -> Simulation:
    rng = np.random.default_rng(0)
    days = rb.Scenarios({"demand": rng.uniform(0.7, 1.35, 24), "level": rng.uniform(112, 132, 24)})
    decisions = {"on_below": (102, 128), "band": (3, 21), "speed": (0.85, 1.2)}
    formulas = {"cost": "bill + 3.2 * (level - left)"}  # the tank's shortfall is charged at the peak price
    problem = rb.Problem(decisions, days, rb.CVaR(0.8), objective="cost", formulas=formulas)
    return Simulation("Pumping (WNTR)", problem, operate)
