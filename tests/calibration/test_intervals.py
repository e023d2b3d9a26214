"""How often an interval holds the truth, over seeds."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import problem, simulate, solve
from scipy import stats

import riskbench
import riskbo as rb

pytestmark = pytest.mark.filterwarnings(
    "ignore:An evaluation failed", "ignore:.*evaluations failed", "ignore:The run stops"
)
UNIFORM = problem(environment=rb.Distributions({"w": stats.uniform()}), risk=rb.CVaR(0.8))


@pytest.mark.parametrize("number", [1003, 1005, 1006, 1007, 1008])
def test_a_few_generated_problems(number, tmp_path):
    problem = f"calibration-{number}"
    suite = riskbench.Suite([problem], ["default"], [riskbench.load(problem).budget], [number], audit=0)
    run = riskbench.run([suite], tmp_path).iloc[0]
    assert run["interval_holds"]
    assert run["regret_holds"]
    assert run["raw_regret"] < 0.05


@pytest.fixture(scope="module")
def rough():
    return solve(simulate, UNIFORM, 6)


@pytest.mark.parametrize("noise, cliff", [(0, 0), (0.05, 0), (0, 2)])
def test_a_confirmation_holds_where_the_model_is_wrong(rough, noise, cliff):
    def other(x, w, noise=noise):
        return np.sin(5 * w) + cliff * (abs(w - 0.5) < 0.04) + noise * rng.standard_normal()

    held, widths, rng = 0, [], np.random.default_rng(0)
    truth = UNIFORM.risk(other(0, np.linspace(0, 1, 10_001), 0))
    for seed in range(5):
        low, high = rb.confirm(other, replace(rough, options=replace(rough.options, seed=seed)), 60).interval
        held += low < truth < high
        widths.append(high - low)
    assert held >= 4
    assert np.median(widths) < 0.3 + cliff
