"""The default search must find good decisions quickly. Random points, or a part left out, must not."""

import numpy as np
import pytest
from helpers import lacking, problem, regret
from scipy import stats

import riskbo as rb

rng = np.random.default_rng(0)
WEIGHTS = rng.uniform(0.5, 2, 8)
LOADS = {"pull": rng.gumbel(1, 0.15, 12), "sway": rng.normal(0, 0.2, 12)}
SIZES = [f"s{i}" for i in range(8)]
SIZING = rb.Problem(
    dict.fromkeys(SIZES, (0.5, 4)),
    rb.Scenarios(LOADS),
    rb.CVaR(0.75),
    objective="cost",
    formulas={
        "worst": f"max({', '.join(f'stress{i}' for i in range(8))})",
        "cost": f"{' + '.join(SIZES)} + 30 * max(worst - 1, 0)",
    },
)
JOBS = {"work": stats.lognorm(0.25).ppf((np.arange(40) + 0.5) / 40), "delay": rng.random(40)}


def stresses(pull, sway, **sizes):
    return {f"stress{i}": (WEIGHTS[i] * pull + (-1) ** i * sway + 0.5) / sizes[f"s{i}"] for i in range(8)}


def overtime(a, b, work, delay):
    return {"time": work / (0.8 + 2 * a) + 0.4 * delay * (1 - b)}


@pytest.mark.parametrize("without, good", [(None, True), ("gradient", False)])
def test_a_structure_of_eight_sizes_is_solved_ten_evaluations_after_its_design(without, good):
    with lacking(without):
        assert (regret(stresses, SIZING, 18) < 0.007) == good


def test_a_charge_past_a_deadline_is_met_just_on_the_safe_side():
    formulas = {"cost": "4 * a + 2 * b ** 2 + 20 * (time > 1)"}
    task = rb.Problem(
        dict.fromkeys("ab", (0, 1)), rb.Scenarios(JOBS), rb.CVaR(0.9), objective="cost", formulas=formulas
    )
    assert regret(overtime, task, 25) < 0.003


@pytest.mark.parametrize("without, good", [(None, True), ("evolution", False)])
def test_the_best_of_many_combinations_of_choices_is_found(without, good):
    prices = {f"part{i}": dict(zip("abcd", np.random.default_rng(i).permutation(4))) for i in range(10)}
    task = problem(decisions=dict.fromkeys(prices, rb.Choice(list("abcd"))))

    def price(w, **parts):
        return w + sum(prices[name][choice] for name, choice in parts.items())

    with lacking(without):
        result = rb.optimize(price, task, 48, progress=False)
    assert (price(0, **result.decision) == 0) == good
