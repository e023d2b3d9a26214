"""Five generators' power and six voltages of the IEEE 30-bus grid, by PYPOWER. The sixth takes up the slack."""

import numpy as np
from pypower.api import case30, ppoption, runpf
from pypower.idx_brch import PF, QF, RATE_A
from pypower.idx_bus import PD, QD, VM
from pypower.idx_gen import PG, PMAX, VG

import riskbo as rb
from riskbench.benchmarks.field.simulation import Simulation

LINES = (9, 28, 29, 31, 34)  # those that the base case or a cheap dispatch loads most
BUSES = (8, 19, 30)  # the furthest from a generator
WIND_BUS = 14


def power_flow(west: float, east: float, wind: float, **settings: float) -> dict[str, float]:
    """The slack generator's MW, the watched lines' loading, and the watched buses' voltage."""
    case = case30()
    case["bus"][:, [PD, QD]] *= np.where(np.arange(30) < 11, west, east)[:, None]
    case["bus"][WIND_BUS, PD] -= wind
    case["gen"][1:, PG] = [settings[f"power_{i}"] for i in range(1, 6)]
    case["gen"][:, VG] = [settings[f"voltage_{i}"] for i in range(6)]
    solved, _ = runpf(case, ppoption(VERBOSE=0, OUT_ALL=0))
    loading = np.hypot(*solved["branch"][:, [PF, QF]].T) / solved["branch"][:, RATE_A]
    return (
        {"power_0": solved["gen"][0, PG]}
        | {f"line_{line}": loading[line] for line in LINES}
        | {f"bus_{bus}": solved["bus"][bus - 1, VM] for bus in BUSES}
    )


def simulation() -> Simulation:
    """The case's own fuel costs, plus charges for an overloaded line and for a low voltage."""
    rng = np.random.default_rng(0)
    case = case30()
    hours = {
        "west": rng.uniform(0.8, 1.1, 12),
        "east": rng.uniform(0.8, 1.2, 12),
        "wind": rng.uniform(0, 20, 12),
    }
    decisions: dict = {f"power_{i}": (0, case["gen"][i, PMAX]) for i in range(1, 6)}
    decisions |= {f"voltage_{i}": (0.98, 1.06) for i in range(6)}
    formulas = {
        "fuel": " + ".join(
            f"{a:g} * power_{i} ** 2 + {b:g} * power_{i}" for i, (a, b) in enumerate(case["gencost"][:, 4:6])
        ),
        "overload": f"max(1, {', '.join(f'line_{line}' for line in LINES)}) - 1",
        "sag": f"0.97 - min(0.97, {', '.join(f'bus_{bus}' for bus in BUSES)})",
        "cost": "fuel + 300 * overload + 3000 * sag",
    }
    problem = rb.Problem(decisions, rb.Scenarios(hours), rb.CVaR(0.75), objective="cost", formulas=formulas)
    return Simulation("Dispatch (PYPOWER)", problem, power_flow)
