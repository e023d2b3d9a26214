"""The random simulators, and the quick equivalent by which one is scored."""

import numpy as np
import pytest
from scipy import stats

import riskbench


def test_lindleys_recursion_gives_simpys_cost():
    bench, point = riskbench.load("queue"), {"triage": 12.0, "treatment": 15.0}
    day = {"arrivals": np.array([9.0]), "severe": np.array([0.3])}
    quick = bench.many_runs(np.random.default_rng(3), **point, **day)
    assert quick == pytest.approx(bench.one_run(**point, arrivals=9.0, severe=0.3, replicate=3))


@pytest.mark.parametrize("name", ["queue", "hedge", "maintenance"])
def test_the_noise_is_skewed_and_depends_on_the_decision(name):
    bench, rng = riskbench.load(name), np.random.default_rng(0)
    problem = bench.problem
    day = {
        name: np.full(2000, law.median)
        for name, law in zip(problem.environment.names, problem.environment.marginals)
    }
    runs = [
        bench.many_runs(rng, **problem.decision_from_unit(x), **day) for x in problem.space.sample(8, rng)
    ]
    assert np.ptp(np.log(np.std(runs, axis=1))) > 0.2 and stats.skew(runs, axis=1).max() > 0.5
