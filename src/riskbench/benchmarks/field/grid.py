"""Capacitors and the voltage of the IEEE 30-bus grid, by PYPOWER. Twenty correlated loads swamp them."""

import numpy as np
from pypower.api import case30, ppoption, runpf
from pypower.idx_brch import PF, PT
from pypower.idx_bus import BS, PD, QD, VM
from pypower.idx_gen import VG

import riskbo as rb
from riskbench.benchmarks.field.simulation import Simulation

LOADS = np.flatnonzero(case30()["bus"][:, PD])
BANKS = (8, 19, 30)
DECISIONS = {f"bank_{bus}": (0, 40 if bus == 8 else 15) for bus in BANKS} | {"voltage": (0.98, 1.08)}


def voltages(voltage: float, **rest: float) -> dict:
    """The losses and the capacitors' rent in MW, and the voltage of each bus."""
    case = case30()
    banks = [rest[f"bank_{bus}"] for bus in BANKS]
    case["bus"][np.ix_(LOADS, [PD, QD])] *= np.array([[rest[f"load_{bus + 1}"]] for bus in LOADS])
    case["bus"][np.subtract(BANKS, 1), BS] = banks
    case["gen"][:, VG] = voltage
    solved, _ = runpf(case, ppoption(VERBOSE=0, OUT_ALL=0))
    losses = solved["branch"][:, [PF, PT]].sum() + 0.004 * sum(banks)
    return {"losses": float(losses), "buses": solved["bus"][:, VM]}


def power_flow(**point: float) -> dict[str, float]:
    """The losses, and the greatest departure from the nominal voltage."""
    outputs = voltages(**point)
    return {"losses": outputs["losses"], "deviation": float(np.abs(outputs["buses"] - 1).max())}


def hours() -> rb.Scenarios:
    rng = np.random.default_rng(0)
    along = np.linspace(-1, 1, len(LOADS))
    level = rng.uniform(0.7, 1.35, (20, 1))
    skew = rng.normal(0, 0.15, (20, 1))
    loads = level * (1 + skew * along + rng.normal(0, 0.03, (20, len(LOADS))))
    return rb.Scenarios({f"load_{bus + 1}": column for bus, column in zip(LOADS, loads.T)})


def simulation() -> Simulation:
    formulas = {"cost": "losses + 25 * max(max(abs(buses - 1)) - 0.035, 0)"}
    problem = rb.Problem(DECISIONS, hours(), rb.CVaR(0.75), objective="cost", formulas=formulas)
    return Simulation("Grid (PYPOWER)", problem, voltages)
