"""Texts against Python's own arithmetic, and functions against a loop over rows."""

import math
import pickle
from dataclasses import replace

import numpy as np
import pytest
from helpers import problem, solve
from hypothesis import given, settings
from hypothesis import strategies as st

import riskbo as rb
from riskbo.problem.description import describe, rebuild
from riskbo.problem.formula_inputs import environment_values
from riskbo.problem.formulas import FormulaError, Formulas

NUMBERS = {"a": 1.5, "b": -2.0, "c": 0.25}
PYTHON = {"sqrt": math.sqrt, "exp": math.exp, "log": math.log, "where": lambda c, a, b: a if c else b}


def value_of(source, **values):
    return Formulas({"f": source}, []).apply({k: np.array(v) for k, v in values.items()}, 0)["f"]


def combined(terms):
    pair, triple = st.tuples(terms, terms), st.tuples(terms, terms, terms)
    binary = ["({} + {})", "{} - {}", "{} * {}", "({}) / ({})", "min({}, {})", "max({}, {})", "({} < {})"]
    logic = ["({} >= 0 and {} != 1)", "({} <= 0 or not {} == 1)"]
    unary = ["-{}", "abs({})", "sqrt({})", "log({})", "exp({})", "({}) ** 2"]
    ternary = ["({} <= {} < {})", "where({} > 0, {}, {})", "max({}, {}, {})"]
    forms = [(unary, st.tuples(terms)), (binary + logic, pair), (ternary, triple)]
    return st.one_of(
        st.builds(lambda form, parts: form.format(*parts), st.sampled_from(f), p) for f, p in forms
    )


@settings(max_examples=300)
@given(st.recursive(st.sampled_from([*NUMBERS, "2", "0.5", "1e-1", "True"]), combined, max_leaves=10))
def test_a_text_means_what_python_means(text):
    found = value_of(text, **NUMBERS)
    try:
        expected = eval(text, dict(PYTHON), NUMBERS)
    except (ArithmeticError, ValueError):
        return
    assert found == pytest.approx(float(expected), rel=1e-9, abs=1e-12)


TOKENS = [
    *"ab()[],.:+-*/<>=!'\"\\#@^%{} \n\0µ1",
    "**",
    "max",
    "where",
    "lambda",
    "import",
    "__class__",
    " if ",
    "9e999",
]


@settings(max_examples=1500)
@given(st.lists(st.sampled_from(TOKENS), max_size=10).map("".join) | st.text(max_size=12))
def test_any_text_gives_numbers_or_an_error_that_names_its_formula(text):
    try:
        assert value_of(text, a=1.0, b=[1.0, 2.0]).dtype in (float, bool)
    except ValueError as error:
        assert "The formula 'f'" in str(error)


@pytest.mark.parametrize(
    "text, expected",
    [
        ("max(curve) - min(curve) + sum(curve) * mean(curve)", 3 + 7 * 7 / 3),
        ("max(curve * a - 1) + curve[-1] + min(curve[1:])", 7 + 4 + 2),
        ("sum(curve > a) + (a > 1) + (a > 1)", 3),
        ("mean(max(curve, 2))", 8 / 3),
        ("yield * lambda + µ", 7),
        ("where(alloy == 'in', 1, 5)\n + 1", 2),
        ("9 ** 9 ** 9 ** 9", np.inf),
    ],
)
def test_curves_labels_and_awkward_names(text, expected):
    values = {
        "curve": [1.0, 2, 4],
        "a": 2.0,
        "yield": 2.0,
        "lambda": 3.0,
        "µ": 1.0,
        "alloy": np.array("in", object),
    }
    assert value_of(text, **values) == pytest.approx(expected)


@pytest.mark.parametrize(
    "formulas, message",
    [
        ({"f": "x +* 2"}, "'f' cannot be used: bad syntax"),
        ({"f": "__import__('os').system('true')"}, "cannot hold"),
        ({"f": "x.real"}, "cannot hold 'x.real'"),
        ({"f": "x ^ 2"}, r"cannot hold 'x \^ 2'.*a power as \*\*"),
        ({"f": "1 if x else 2"}, r"cannot hold '1 if x else 2'.*where\(condition, a, b\)"),
        ({"f": "sin(x)"}, r"cannot hold 'sin\(x\)'.*abs, sqrt"),
        ({"f": "where(x, 1)"}, r"cannot hold 'where\(x, 1\)'.*where\(condition, a, b\)"),
        ({"f": "x" + " " * 10_000}, "over the limit of 10,000"),
        ({"f": "-" * 900 + "x"}, "operations deep|nested too deeply"),
        ({"f": "(" * 900 + "x" + ")" * 900}, "bad syntax"),
        ({"f": "f + 1"}, "'f' reads 'f', which is not an earlier formula.*cycle"),
        ({"f": "g", "g": lambda f: f}, "'f' reads 'g', which is not an earlier formula.*cycle"),
        ({"f": "g", "g": "x"}, "Put 'g' first"),
        ({"f": 3}, "formulas.f: Input should be a text or a function"),
        ({"f": lambda *values: 1}, "by name"),
        ({"f": "1", "x": "2"}, "'x' is used twice"),
        ({"f": "1", "status": "2"}, "'status' belongs to a column"),
    ],
)
def test_a_bad_formula_is_refused_by_name(formulas, message):
    with pytest.raises((ValueError, TypeError), match=message):
        rb.Problem({"x": (0, 1)}, formulas=formulas, objective="f")


@pytest.mark.parametrize(
    "function",
    [
        lambda a, curve: curve.max(-1) + a,
        lambda a, curve: (curve * a[..., None]).max(axis=-1),
        lambda a, curve: (curve - a[..., None])[..., 1:].min(-1),
        lambda **values: values["a"] * values["curve"].sum(-1),
        lambda a, scale=3: a * scale,
    ],
)
@pytest.mark.parametrize("shape", [(2, 3, 4), (1, 1, 3), (1, 1, 1)])
def test_a_function_on_samples_is_the_function_on_each(function, shape):
    rng, formulas = np.random.default_rng(0), Formulas({"f": function}, [])
    values = {"a": rng.random((shape[0], 1, 1)), "curve": rng.random((*shape, 3))}
    found = np.broadcast_to(formulas.apply(values, 3)["f"], shape)
    for at in np.ndindex(shape):
        row = {"a": values["a"][at[0], 0, 0], "curve": values["curve"][at]}
        assert found[at] == pytest.approx(
            function(**{k: row[k] for k in formulas.needs(["f"], row) if k in row})
        )


@pytest.mark.parametrize(
    "function",
    [lambda a, curve: max(a, 1), lambda a, curve: curve.max(), lambda a, curve: np.max([a, 2 * a])],
)
def test_a_function_that_does_not_broadcast_is_caught_on_one_row(function):
    with pytest.raises(FormulaError, match="'f'.*broadcast"):
        Formulas({"f": function}, []).apply_to_row({"a": np.array(2.0), "curve": np.array([1.0, 2, 3])})


@pytest.mark.parametrize(
    "function",
    [
        lambda a, curve: a - a.mean(),
        lambda a, curve: np.cumsum(a),
        lambda a, curve: np.maximum(a, np.median(a)),
        lambda a, curve: (curve / curve.max()).sum(-1),
        lambda a, curve: (curve * a).max(-1),  # with as many rows as the curve is long, NumPy does not object
    ],
)
@pytest.mark.parametrize("rows", [2, 3, 50])
@pytest.mark.parametrize("scale", [1e-13, 1, 1e13])
def test_a_function_that_mixes_rows_is_refused_on_any_batch(function, rows, scale):
    rng = np.random.default_rng(0)
    values = {"a": scale * np.arange(1.0, rows + 1), "curve": scale * rng.random((rows, 3))}
    with pytest.raises(
        FormulaError, match=r"'f' fails.*none may depend on the others.*a\[:, None\] \* curve"
    ):
        Formulas({"f": function}, []).apply(values, 1)


@pytest.mark.usefixtures("light_answers")
def test_a_study_stops_at_a_function_that_mixes_rows_and_goes_on_once_it_is_mended(tmp_path):
    def run(function):
        task = problem(objective="loss", formulas={"loss": function})
        return solve(lambda x, w: {"y": (x - w) ** 2}, task, 11, path=tmp_path / "study")

    with pytest.raises(FormulaError, match="'loss' fails: it does not broadcast"):
        run(lambda y: np.maximum(y, y.mean()))
    kept = rb.Optimizer.load(tmp_path / "study").history["y"].tolist()
    assert kept and run(lambda y: y).history["value"].tolist()[: len(kept)] == kept


def test_a_function_gets_whole_numbers_as_floats_which_do_not_overflow():
    assert value_of(lambda n: 10**n * n**20, n=20) == pytest.approx(10**20 * 20**20)
    assert value_of(lambda n: np.arange(30)[n.astype(int)], n=20) == 20
    with pytest.raises(FormulaError, match=r"table\[n.astype\(int\)\]"):
        value_of(lambda n: np.arange(30)[n], n=20)


@pytest.mark.parametrize("formula", [f"seed == {2**60 + 1}", lambda seed: seed == 2**60 + 1])
def test_a_label_that_no_float_can_hold_is_compared_exactly(formula):
    seeds = rb.Scenarios({"seed": [2**60, 2**60 + 1, 2**60 + 2]}, labels="seed")
    task = rb.Problem({"x": (0, 1)}, seeds, rb.Mean(), objective="f", formulas={"f": formula})
    values = task.compiled.apply(environment_values(task, seeds.points, ["seed"]), 3)
    assert values["f"].ravel().tolist() == [False, True, False]


def test_a_function_that_writes_into_its_arguments_harms_nothing():
    def doubled(a):
        a *= 2
        return a

    values = Formulas({"f": doubled}, []).apply({"a": np.arange(9.0)}, 1)
    assert (values["a"].tolist(), values["f"].tolist()) == (list(range(9)), list(range(0, 18, 2)))


def test_a_label_that_never_occurs_is_refused_but_a_stored_or_derived_problem_only_warns():
    def alloys(*values):
        return {"alloy": rb.Choice(values)}

    task = rb.Problem(alloys("steel", "tin"), objective="f", formulas={"f": "y * (alloy == 'tin')"})
    with pytest.raises(ValueError, match="'Tin', which it never is"):
        replace(task, formulas={"f": "y * ('Tin' != alloy)"})
    with pytest.warns(UserWarning, match="'tin', which it never is"):
        replace(task, decisions=alloys("steel", "brass"))
    with pytest.warns(UserWarning, match="'Tin', which it never is"):
        stored = rebuild(describe(task) | {"formulas": {"f": "y * (alloy == 'Tin')"}})
        assert replace(stored, maximize=True).formulas == {"f": "y * (alloy == 'Tin')"}


def test_only_what_a_criterion_needs_is_an_output_and_a_problem_pickles():
    formulas = {"spare": "noise * 2", "excess": "max(stress - x, 0)", "cost": "mass + excess"}
    task = pickle.loads(pickle.dumps(rb.Problem({"x": (0, 1)}, formulas=formulas, objective="cost")))
    assert sorted(task.outputs) == ["mass", "stress"]


def test_the_mean_and_a_probability_are_cvar_at_level_zero():
    assert rb.Mean()([1, 2, 6], [1, 1, 2]) == rb.CVaR(0)([1, 2, 6], [1, 1, 2]) == 3.75
    assert rb.Probability()([True, False, False, False]) == 0.25


def test_a_label_of_the_environment_that_never_occurs_is_refused():
    days = rb.Scenarios({"day": ["wet", "dry"]}, labels=["day"])
    with pytest.raises(ValueError, match="'damp', which it never is"):
        rb.Problem({"x": (0, 1)}, days, rb.Mean(), objective="f", formulas={"f": "y * (day == 'damp')"})
