"""Staffing a walk-in clinic, by SimPy. The noise grows steeply as a desk nears saturation."""

from collections.abc import Generator

import numpy as np
import simpy

import riskbo as rb
from riskbench.benchmarks.field.simulation import Simulation

PATIENTS = 80


def mean_stay(triage: float, treatment: float, arrivals: float, severe: float, replicate: int) -> dict:
    """The hours that a patient spends at two desks, whose rates are in patients an hour."""
    rng, clock, stays = np.random.default_rng(replicate), simpy.Environment(), []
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


def hourly_cost(triage: float, treatment: float, arrivals: float, severe: float, replicate: int) -> float:
    """The staff, plus the patients' time."""
    stay = mean_stay(triage, treatment, arrivals, severe, replicate)["stay"]
    return 4 * triage + 7 * treatment + 15 * arrivals * stay


def simulation() -> Simulation:
    days = {"arrivals": [5, 6, 7, 7.5, 8, 9, 10, 11], "severe": [0.2, 0.35, 0.1, 0.4, 0.25, 0.15, 0.3, 0.1]}
    problem = rb.Problem({"triage": (6, 30), "treatment": (8, 36)}, rb.Scenarios(days), rb.CVaR(0.75))
    return Simulation("Clinic (SimPy)", problem, hourly_cost, replicates=12)


def restated() -> Simulation:
    return simulation().stated_by(mean_stay, cost="4 * triage + 7 * treatment + 15 * arrivals * stay")
