"""The voltages of 24 generators of the IEEE 118-bus grid, by PYPOWER: the least losses, within the reactive limits."""

from functools import cache

import numpy as np
from pypower.api import case118, ext2int, makeSbus, makeYbus, newtonpf, ppoption
from pypower.idx_bus import PD, QD, VA
from pypower.idx_gen import GEN_BUS, QMAX, QMIN, VG

import riskbo as rb
from riskbench.benchmarks.field.simulation import Simulation

CONTROLLED = 24  # generators that are set: those with the widest reactive range
SLACK = 68  # the bus that balances


@cache
def _grid() -> tuple:
    case = ext2int(case118())
    widest = np.sort((case["gen"][:, QMIN] - case["gen"][:, QMAX]).argsort(kind="stable")[:CONTROLLED])
    return case, makeYbus(case["baseMVA"], case["bus"], case["branch"])[0], widest


def power_flow(west: float, east: float, reactive: float, **voltages: float) -> dict[str, float]:
    """The losses in MW; and the generators' reactive power, as a root mean square share of their ranges."""
    case, admittance, controlled = _grid()
    base = case["baseMVA"]
    bus = case["bus"].copy()
    gen = case["gen"].copy()
    bus[:, [PD, QD]] *= np.where(np.arange(len(bus)) < len(bus) // 2, west, east)[:, None] * [1, reactive]
    gen[controlled, VG] = [voltages[f"voltage_{i}"] for i in range(CONTROLLED)]
    places = gen[:, GEN_BUS].astype(int)
    start = np.exp(1j * np.radians(bus[:, VA]))
    start[places] *= gen[:, VG]
    kinds = [SLACK], np.setdiff1d(places, SLACK), np.setdiff1d(range(len(bus)), places)
    voltage = newtonpf(admittance, makeSbus(base, bus, gen), start, *kinds, ppoption(VERBOSE=0, PF_TOL=1e-5))[
        0
    ]
    power = base * voltage * np.conj(admittance @ voltage)
    middle = (gen[:, QMAX] + gen[:, QMIN]) / 2
    reach = (gen[:, QMAX] - gen[:, QMIN]) / 2
    shares = ((power.imag + bus[:, QD])[places] - middle) / reach
    return {"losses": power.real.sum(), "strain": np.sqrt(np.mean(shares**2))}


def simulation() -> Simulation:
    rng = np.random.default_rng(0)
    hours = {
        "west": rng.uniform(0.95, 1.08, 8),
        "east": rng.uniform(0.95, 1.08, 8),
        "reactive": rng.uniform(0.8, 1.3, 8),
    }
    problem = rb.Problem(
        {f"voltage_{i}": (0.95, 1.06) for i in range(CONTROLLED)},
        rb.Scenarios(hours),
        rb.CVaR(0.75),
        objective="cost",
        formulas={"cost": "losses + 20 * strain"},
    )
    return Simulation("Voltage control (PYPOWER)", problem, power_flow)
