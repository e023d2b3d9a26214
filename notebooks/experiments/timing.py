"""Processor seconds of a few tasks, in whichever riskbo is on the path. Its argument is the seed."""

import json
import sys
import time

import numpy as np
from scipy import stats

import riskbo as rb

seed = int(sys.argv[1])
environment = rb.Distributions(dict.fromkeys("uv", stats.norm()))


def study(outputs, decisions=2):
    names = [f"y{i}" for i in range(outputs)]
    worst = {"worst": f"max({', '.join(names)})" if outputs > 1 else "y0"}
    box = {f"x{i}": (0, 1) for i in range(decisions)}

    def simulate(u, v, **x):
        a, b, *rest = x.values()
        bowl = (a - 0.5 - 0.15 * u) ** 2 + (b - 0.4 - 0.1 * v) ** 2 + sum((c - 0.3) ** 2 for c in rest)
        return {name: bowl + 0.2 * np.sin(i + a * (1 + i % 3) - u * (i % 2)) for i, name in enumerate(names)}

    return simulate, rb.Problem(box, environment, rb.CVaR(0.9), objective="worst", formulas=worst)


def told(outputs, count):
    simulate, problem = study(outputs)
    optimizer, rng = rb.Optimizer(problem, seed=seed), np.random.default_rng(seed)
    for _ in range(count):
        point = dict(zip(problem.names, [*rng.random(2), *rng.normal(size=2)]))
        optimizer.tell(point, simulate(**point))
    return optimizer, simulate


def go_on(optimizer, simulate):
    for _ in range(8):
        optimizer.tell(point := optimizer.ask(), simulate(**point))


def seconds(function, *arguments):
    start = time.process_time()
    function(*arguments)
    return time.process_time() - start


def whole(decisions, budget):
    return str(rb.optimize(*study(1, decisions), budget, seed=seed, progress=False))


whole(2, 14)  # compiles the kernels
print(
    json.dumps(
        {
            "a run of 40, with 2 decisions": seconds(whole, 2, 40),
            "a run of 80, with 8 decisions": seconds(whole, 8, 80),
            "8 proposals, with 1 output": seconds(go_on, *told(1, 120)),
            "8 proposals, with 16 outputs": seconds(go_on, *told(16, 120)),
            "a recommendation from 800 evaluations of 10 outputs": seconds(told(10, 800)[0].recommend),
        }
    )
)
