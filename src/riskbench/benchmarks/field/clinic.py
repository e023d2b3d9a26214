"""Staffing a walk-in clinic, by SimPy. The noise grows steeply as a desk nears saturation."""

from collections.abc import Generator

import numpy as np
import simpy

import riskbo as rb
from riskbench.benchmarks.field.simulation import Simulation

PATIENTS = 80


def mean_stay(triage: float, treatment: float, arrivals: float, severe: float, replicate: int) -> dict:
    """The hours that a patient spends at two desks, whose rates are in patients an hour."""
    rng = np.random.default_rng(replicate)
    clock = simpy.Environment()
    stays = []
    gaps, first, second = rng.exponential(size=(3, PATIENTS))
    work = np.column_stack(
        [first / triage, second * np.where(rng.random(PATIENTS) < severe, 2.5, 1) / treatment]
    )
    desks = [simpy.Resource(clock), simpy.Resource(clock)]

    def visit(arrival: float, hours: list[float]) -> Generator:
        yield clock.timeout(arrival)
        for desk, needed in zip(desks, hours):
            with desk.request() as turn:
                yield turn
                yield clock.timeout(needed)
        stays.append(clock.now - arrival)

    for arrival, hours in zip((gaps.cumsum() / arrivals).tolist(), work.tolist()):
        clock.process(visit(arrival, hours))
    clock.run()
    return {"stay": float(np.mean(stays))}


def simulation() -> Simulation:
    days = {"arrivals": [5, 6, 7, 7.5, 8, 9, 10, 11], "severe": [0.2, 0.35, 0.1, 0.4, 0.25, 0.15, 0.3, 0.1]}
    decisions = {"triage": (6, 30), "treatment": (8, 36)}
    formulas = {
        "cost": "4 * triage + 7 * treatment + 15 * arrivals * stay"
    }  # the staff, and the patients' time
    problem = rb.Problem(decisions, rb.Scenarios(days), rb.CVaR(0.75), objective="cost", formulas=formulas)
    return Simulation("Clinic (SimPy)", problem, mean_stay, replicates=12)
