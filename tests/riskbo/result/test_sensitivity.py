"""Sobol indices, against closed forms and SALib. A formula of the variables needs no model, so it tests them alone."""

import numpy as np
import pytest
from helpers import FAST
from SALib.analyze import sobol as analysis
from SALib.sample import sobol as design
from scipy import stats

import riskbo as rb

pytestmark = pytest.mark.usefixtures("light_answers")
ROWS = dict(zip("ab", np.random.default_rng(0).normal(size=(2, 40))))


# The share of u in max(u, v), whose mean given u is u cdf(u) + pdf(u). A chance's shares are those of its margin.
OF_MAXIMUM = (1 / 3 + np.sqrt(3) / (2 * np.pi) - 1 / np.pi) / (1 - 1 / np.pi)


def normal(names, **options):
    return rb.Distributions(dict.fromkeys(names, stats.norm()), **options)


def table_of(environment, formula, risk=None):
    task = rb.Problem({"x": (0, 1)}, environment, risk or rb.Mean(), objective="y", formulas={"y": formula})
    (study := rb.Optimizer(task, settings=FAST)).tell(study.ask() | {"x": 0}, {})
    return study.recommend().sensitivity()


def learnt(task, function, count):
    study = rb.Optimizer(task, settings=FAST)
    for point in map(task.from_unit, task.sample(count, np.random.default_rng(0))):
        study.tell(point, function(**point))
    return study.recommend().sensitivity()


def test_ishigami_agrees_with_salib():
    def ishigami(a, b, c):
        return np.sin(a) + 7 * np.sin(b) ** 2 + 0.1 * c**4 * np.sin(a)

    box = {"num_vars": 3, "names": list("abc"), "bounds": [[-np.pi, np.pi]] * 3}
    draws = design.sample(box, 2**13, calc_second_order=False, seed=1)
    theirs = analysis.analyze(box, ishigami(*draws.T), calc_second_order=False, num_resamples=2, seed=1)["S1"]
    laws = rb.Distributions(dict.fromkeys("abc", stats.uniform(-np.pi, 2 * np.pi)))
    assert table_of(laws, ishigami)["share"][list("abc")].tolist() == pytest.approx(theirs, abs=0.015)


def test_correlated_variables_get_one_share():
    matrix = [[1, 0.8, 0, 0], [0.8, 1, 0.3, 0], [0, 0.3, 1, 0], [0, 0, 0, 1]]
    shares = table_of(normal("abcd", correlation=matrix), "a + b + d")["share"].dropna()
    assert shares.to_dict() == pytest.approx({"a, b, c": 3.6 / 4.6, "d": 1 / 4.6}, abs=0.02)


@pytest.mark.parametrize("beside, whole", [(True, False), (False, False), (False, True)])
def test_a_table_gets_one_share(beside, whole):
    task = rb.Problem(
        {"x": (0, 1)}, [rb.Scenarios(ROWS), *[normal("c")] * beside], rb.Mean(), whole_table=whole
    )
    shares = learnt(task, lambda x, a=ROWS["a"], b=0, c=0: x + a + c, 24)["share"]
    assert shares["a, b"] == pytest.approx(ROWS["a"].var() / (ROWS["a"].var() + beside), abs=0.02)


@pytest.mark.parametrize("rows", [4, 8])
def test_the_only_variable_explains_everything(rows):
    assert table_of(rb.Scenarios({"w": np.arange(rows)}), lambda w: np.cos(3 * w))["share"][
        "w"
    ] == pytest.approx(1)


@pytest.mark.parametrize("chance", [1e-2, 3e-5])
def test_the_shares_of_a_small_chance(chance):
    edge = stats.norm.isf(chance)
    table = table_of(normal("uv"), f"u + x > {edge}", rb.Probability())
    assert table["share"][["u", "v"]].tolist() == pytest.approx([1, 0], abs=0.02)
    assert table.loc["x", "effect"] == pytest.approx(stats.norm.sf(edge - 0.1) - chance, rel=0.3)
    either = table_of(normal("uv"), f"u > {edge} or v > {edge}", rb.Probability())
    assert either["share"][["u", "v"]].tolist() == pytest.approx([OF_MAXIMUM] * 2, abs=0.02)


def test_a_share_that_cannot_be_estimated_says_why():
    table = table_of(normal(["c0"]), "x")
    assert np.isnan(table.loc["c0", "share"]) and "the same in every" in table.loc["c0", "note"]
