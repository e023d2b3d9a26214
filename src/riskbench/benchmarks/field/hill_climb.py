"""A controller for Gymnasium's mountain car. A cliff: the reward drops by 100 if the car arrives late."""

import numpy as np
from gymnasium.envs.classic_control import Continuous_MountainCarEnv

import riskbo as rb
from riskbench.benchmarks.field.simulation import Simulation

DEADLINE = 200


def drive(push: float, sharpness: float, lean: float, power: float, start: float) -> dict[str, float]:
    """Push the way that the car rolls. Gives the energy used, and the steps taken, up to twice the deadline."""
    car = Continuous_MountainCarEnv()
    energies = list[float]()
    car.power = power
    car.state = np.array([start, 0.0])
    while len(energies) < 2 * DEADLINE:
        force = push * np.tanh(sharpness * car.state[1] + lean)
        energies.append(0.1 * force**2)
        if car.step(np.array([force]))[2]:
            break
    return {"energy": float(sum(energies[:DEADLINE])), "steps": len(energies)}


def simulation() -> Simulation:
    rng = np.random.default_rng(0)
    cars = rb.Scenarios({"power": rng.uniform(0.0012, 0.0018, 20), "start": rng.uniform(-0.6, -0.4, 20)})
    decisions = {"push": (0.3, 1), "sharpness": rb.Range(30, 1000, log=True), "lean": (-0.6, 0.6)}
    formulas = {"reward": f"100 * (steps <= {DEADLINE}) - energy"}  # the task's own return
    problem = rb.Problem(decisions, cars, rb.CVaR(0.8), maximize=True, objective="reward", formulas=formulas)
    return Simulation("Hill climb (Gymnasium)", problem, drive)
