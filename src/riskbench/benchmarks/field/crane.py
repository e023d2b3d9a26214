"""Ten waypoints of a crane's trolley, by MuJoCo: move a load of unknown weight, on a rope of unknown length."""

from functools import cache

import mujoco
import numpy as np
from mujoco import rollout

import riskbo as rb
from riskbench.benchmarks.field.simulation import Simulation

WAYPOINTS = 10
DISTANCE = 4.0  # metres
MOVING = 4.4  # seconds
WATCHED = 2.0  # seconds
STEP = rb.Fidelity("step", {0.1: 0.1, 0.04: 0.25, 0.01: 1})  # in seconds, at a cost by the number of steps
CRANE = """
<mujoco>
  <option timestep="{step}" integrator="implicitfast"/>
  <worldbody>
    <body>
      <joint name="trolley" type="slide" axis="1 0 0"/>
      <geom size="0.2" mass="100" contype="0"/>
      <body>
        <joint type="hinge" axis="0 1 0" damping="2"/>
        <geom size="0.2" pos="0 0 -{rope}" mass="{load}" contype="0"/>
      </body>
    </body>
  </worldbody>
  <actuator><position joint="trolley" kp="3000" kv="900"/></actuator>
</mujoco>
"""


@cache
def _crane(rope: float, load: float, step: float) -> tuple:
    model = mujoco.MjModel.from_xml_string(CRANE.format(rope=rope, load=load, step=step))
    return model, mujoco.MjData(model)


def move(rope: float, load: float, step: float, **leads: float) -> dict[str, float]:
    """Each decision is how far a waypoint leads a move at an even speed. The results are root mean squares."""
    times = np.arange(0, MOVING + WATCHED, step)
    knots = np.linspace(0, MOVING, WAYPOINTS + 2)
    waypoints = DISTANCE * knots / MOVING + np.pad([leads[f"lead_{i}"] for i in range(WAYPOINTS)], 1)
    states, _ = rollout.rollout(
        *_crane(rope, load, step), np.zeros(5), np.interp(times, knots, waypoints)[:, None]
    )
    _, position, angle, speed, _ = states[0].T
    miss = (position - rope * np.sin(angle) - DISTANCE)[times >= MOVING]
    return {"miss": np.sqrt(np.mean(miss**2)), "effort": np.sqrt(np.mean((np.diff(speed) / step) ** 2))}


def simulation() -> Simulation:
    """The load's distance from its goal once the move should be over, plus a charge on the trolley's acceleration."""
    rng = np.random.default_rng(0)
    lifts = {"rope": rng.uniform(1.5, 4, 12), "load": rng.uniform(20, 150, 12)}
    problem = rb.Problem(
        {f"lead_{i}": (-0.5, 0.5) for i in range(WAYPOINTS)},
        rb.Scenarios(lifts),
        rb.CVaR(0.75),
        objective="cost",
        formulas={"cost": "miss + 0.2 * effort"},
        fidelity=STEP,
    )
    return Simulation("Crane (MuJoCo)", problem, move)
