"""A user's own method and model, against stock BoTorch and brute force."""

import pickle
import shutil
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch
from botorch.models import SingleTaskGP
from botorch.models.transforms import Log
from helpers import advance, own_kernel, problem, simulate, solve
from scipy import stats

import riskbo as rb
from riskbo.search import methods

pytestmark = pytest.mark.usefixtures("light_answers")
ROWS, WEIGHTS = [0.0, 0.3, 1.0], [0.25, 0.5, 0.25]


def thompson(search):
    decisions = [{"x": x} for x in search.rng.random(64)]
    best = decisions[search.risk_samples(decisions, 2)[:, 0].argmin()]
    return best | {"w": search.rng.choice(ROWS)}


def search_after(count, task, function=simulate, pending=0, **arguments):
    held = []

    def keep(search):
        held.append(search)
        return search.problem.from_unit(search.problem.sample(1, search.rng)[0])

    advance(rb.Optimizer(task, keep, initial=count, **arguments), count, function).ask(pending + 1)
    return held[-1]


def stock_posterior(history, points, **arguments):
    model = own_kernel(
        torch.tensor(history[["x", "w"]].to_numpy()), torch.tensor(history[["value"]].to_numpy()), **arguments
    )
    posterior = model.posterior(torch.tensor(points, dtype=torch.float64))
    return posterior.mean.detach().numpy()[:, 0], posterior.distribution.covariance_matrix.detach().numpy()


def test_a_function_finds_the_optimum_and_goes_on_alike_after_a_reload(tmp_path):
    whole = solve(method=thompson, budget=24)
    assert whole.decision["x"] == pytest.approx(0.5, abs=0.02)
    solve(method=thompson, budget=13, path=tmp_path / "study.jsonl")
    resumed = advance(rb.Optimizer.load(tmp_path / "study.jsonl", method=thompson), 11)
    pd.testing.assert_frame_equal(resumed.history, whole.history, check_exact=True)


def test_samples_are_in_the_users_units_and_sign():
    task = rb.Problem(
        {"price": (10, 30)},
        rb.Distributions({"demand": stats.norm(100, 10)}),
        rb.CVaR(0.9),
        maximize=True,
        objective="profit",
        formulas={"profit": "(price - 8) * sold"},
        constraints=[rb.Limit("sold", rb.VaR(0.9), lower=10)],
    )
    search = search_after(25, task, lambda price, demand: {"sold": demand - 3 * price})
    prices, tail = np.array([12.0, 18, 25]), 100 - 10 * stats.norm.pdf(stats.norm.ppf(0.9)) / 0.1
    decisions = pd.DataFrame({"price": prices})
    np.testing.assert_allclose(
        search.risk_samples(decisions, 33).mean(1), (prices - 8) * (tail - 3 * prices), 0.02
    )
    np.testing.assert_allclose(search.risk_samples(decisions, 8, "sold").mean(1), 87.2 - 3 * prices, atol=1)
    outputs = search.output_samples(decisions.assign(demand=[90, 100, 110]), 5)
    np.testing.assert_allclose(outputs["sold"].mean(1), [54, 46, 35], atol=0.3)
    np.testing.assert_allclose(outputs["profit"], (prices[:, None] - 8) * outputs["sold"])
    assert search.incumbent["price"] == pytest.approx((8 + tail / 3) / 2, abs=0.5)
    assert len(search.history) == 25


def test_samples_of_a_whole_table_have_its_rows_in_their_order():
    rows = np.array([1.0, 0.0, 0.3])
    search = search_after(
        10, problem(environment=rb.Scenarios({"w": rows}), whole_table=True), lambda x: (x - rows) ** 2
    )
    np.testing.assert_allclose(
        search.output_samples([{"x": 0.4}], 9)["value"].mean(1)[0], (0.4 - rows) ** 2, atol=0.01
    )


def test_a_users_model_gives_the_samples_that_botorch_gives():
    search = search_after(6, problem(), model=partial(own_kernel, lengthscale=0.3))
    points = [(x, w) for x in (0.2, 0.35, 0.9) for w in ROWS]
    mean, covariance = stock_posterior(search.history, points, lengthscale=0.3)
    drawn = search.output_samples([{"x": x, "w": w} for x, w in points], 20_000)["value"]
    np.testing.assert_allclose(drawn.mean(1), mean, atol=1e-6)
    np.testing.assert_allclose(np.cov(drawn), covariance, atol=0.05 * covariance.max())

    exact = rb.CVaR(0.75)(
        np.random.default_rng(0).multivariate_normal(mean, covariance, 20_000).reshape(-1, 3, 3), WEIGHTS
    ).T
    risks = search.risk_samples([{"x": x} for x in (0.2, 0.35, 0.9)], 20_000)
    np.testing.assert_allclose(risks.mean(1), exact.mean(1), atol=0.03 * exact.std())
    np.testing.assert_allclose(np.cov(risks), np.cov(exact), atol=0.08 * np.cov(exact).max())


def test_a_pending_point_has_nothing_more_to_tell_a_users_model():
    model = partial(own_kernel, lengthscale=0.1)
    before, after = (search_after(6, problem(), pending=count, model=model) for count in (0, 1))
    spreads = [search.output_samples(after.pending, 200)["value"].std() for search in (before, after)]
    assert spreads[1] < spreads[0] / 3


def test_a_users_model_is_cross_validated_as_by_refitting():
    result = solve(budget=10, model=own_kernel)
    history, model = result.history, result.surrogate.models["value"].model
    for row in (0, 5):
        kept = np.arange(10) != row
        inputs, losses = model.train_inputs[0], torch.tensor(history[["value"]].to_numpy())
        covariance = model.covar_module(inputs).to_dense().detach() + 2e-4 * torch.eye(10)
        pull = torch.linalg.solve(covariance[kept][:, kept], (losses - losses.mean())[kept])
        expected = (covariance[row, kept] @ pull + losses.mean()).item()
        assert rb.diagnostics.cross_validation(result)["predicted"][row] == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize("method", ["auto", "rhokg-apx", thompson])
def test_a_users_model_drives_the_search_and_the_answer(method):
    """The study has seen only the left of two basins. The model also holds data from the deeper one, on the right."""

    def basins(x, w):
        return np.minimum((x - 0.1) ** 2, 10 * (x - 0.5) ** 2 - 0.1) + w / 10

    def informed(inputs, losses):
        more = torch.tensor([(x, w) for x in np.linspace(0.375, 1, 26) for w in ROWS])
        values = torch.tensor(basins(*more.numpy().T))[:, None]
        return own_kernel(torch.cat([inputs, more]), torch.cat([losses, values]), lengthscale=0.2)

    seen = pd.DataFrame([{"x": x, "w": w} for x in np.linspace(0, 0.35, 5) for w in ROWS])
    settings = rb.Settings(explore=method != "rhokg-apx")
    study = rb.Optimizer(problem(), method, initial=0, settings=settings, model=informed)
    study.tell_table(seen.assign(value=basins(seen["x"], seen["w"])))
    result = study.recommend()
    assert result.decision["x"] == pytest.approx(0.5, abs=0.03)
    assert result.compare({"x": 0.1}).risk == pytest.approx(-0.1, abs=0.03)
    assert study.ask()["x"] == pytest.approx(0.5, abs=0.1)


def test_an_evaluation_that_a_users_model_leaves_out_is_predicted_as_it_is():
    result = solve(budget=10, model=lambda inputs, losses: own_kernel(inputs[1:], losses[1:], 0.2))
    mean, _ = stock_posterior(result.history[1:], result.history[["x", "w"]][:1].to_numpy(), lengthscale=0.2)
    assert rb.diagnostics.cross_validation(result)["predicted"][0] == pytest.approx(mean[0])


def broken(search):
    raise KeyError("beta")


def broken_later(search):
    yield 1 / 0


@pytest.mark.parametrize(
    "arguments, message",
    [
        ({"method": broken}, "method 'broken' raised KeyError: 'beta'"),
        ({"method": broken_later}, "method 'broken_later' raised ZeroDivisionError"),
        ({"method": lambda search: {"x": 1.5, "w": 0}}, "'<lambda>' returned .* beyond a bound"),
        ({"method": lambda search: {"x": 0.5, "w": 0.5}}, "never gives {'w': 0.5}"),
        ({"method": lambda search: {"x": np.nan, "w": 0}}, "'<lambda>' returned .* finite"),
        ({"method": lambda search: {"x": 0.5}}, "lacks 'w'"),
        ({"method": lambda search: []}, "returned None"),
        ({"method": lambda search: None}, "returned None"),
        ({"model": lambda inputs, losses: 1 / 0}, "model '<lambda>' raised ZeroDivisionError"),
        ({"model": lambda inputs, losses: None}, "model '<lambda>' must return a fitted BoTorch model"),
        ({"model": lambda x, y: SingleTaskGP(x, y + 1, outcome_transform=Log())}, "a normal posterior"),
    ],
)
def test_a_fault_names_the_function_and_loses_nothing(arguments, message, tmp_path):
    with pytest.raises(Exception, match=message):
        solve(path=tmp_path / "study.jsonl", **arguments)
    study = rb.Optimizer.load(tmp_path / "study.jsonl")
    assert (len(study), study.pending) == (8, [])


@pytest.mark.parametrize(
    "arguments",
    [
        {"method": lambda: 0},
        {"model": lambda inputs: 0},
        {"model": own_kernel(torch.rand(3, 2).double(), torch.rand(3, 1).double())},
    ],
)
def test_what_cannot_be_called_is_refused_at_the_start(arguments):
    with pytest.raises(TypeError, match="must be a function"):
        rb.Optimizer(problem(), **arguments)


def test_a_score_must_reduce_and_a_limit_on_the_objective_has_its_own_risk():
    task = problem(risk=rb.Mean(), objective="c", constraints=[rb.Limit("c", rb.WorstCase(), upper=1.3)])
    search = search_after(10, task, lambda x, w: {"c": x + w})
    risks = [search.risk_samples([{"x": 0.8}], 20, output).mean() for output in (None, "c")]
    assert risks == pytest.approx([1.2, 1.8], abs=0.02)
    with pytest.raises(ValueError, match="one number for each row"):
        search.minimise(lambda risks: risks, 8)


def test_samples_take_the_given_values_and_a_table_of_points_will_do():
    def method(search):
        assert search.output_samples([{"x": 0.5}], 50)["value"].mean() == pytest.approx(
            0.5 + search.given["w"], abs=0.02
        )
        return pd.DataFrame({"x": [0.123, 0.2]})

    study = rb.Optimizer(problem(observed=["w"]), method, initial=0)
    study.tell_table(pd.DataFrame([{"x": x, "w": w, "value": x + w} for x in (0, 0.4, 1) for w in ROWS]))
    assert [study.ask(given={"w": w})["x"] for w in (0.0, 1.0)] == [0.123, 0.123]


def test_a_result_that_was_printed_can_be_pickled():
    printed = str(result := solve(budget=11))
    assert str(pickle.loads(pickle.dumps(result))) == printed


def test_a_point_that_is_pending_gives_way_with_a_warning():
    study = advance(rb.Optimizer(problem(), lambda search: {"x": 0.123, "w": 0.3}), 10)
    assert study.ask() == {"x": 0.123, "w": 0.3}
    with pytest.warns(RuntimeWarning, match="offered only points that are pending"):
        assert study.ask() != {"x": 0.123, "w": 0.3}


def test_a_study_opens_without_its_functions(tmp_path):
    path = shutil.copy(Path(__file__).parents[2] / "data" / "studies-v4" / "own-functions.jsonl", tmp_path)
    study = rb.Optimizer.load(path)
    with pytest.warns(UserWarning, match="model 'own_kernel' is not at hand"):
        result = study.recommend()
    assert (len(study.history), result.decision["x"]) == (12, pytest.approx(0.5, abs=0.05))
    assert "not at hand" in result.cautions[0]
    with pytest.raises(ValueError, match=r"method 'thompson' is a function.*load\(path, method="):
        study.ask()
    with pytest.raises(ValueError, match="method is thompson, not broken"):
        rb.Optimizer.load(path, method=broken)
    assert rb.Optimizer.load(path, method=thompson, model=own_kernel).ask()["w"] in ROWS


def test_a_study_of_a_method_that_was_put_in_the_table_opens_without_it(tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setitem(methods.METHODS, "mine", methods.METHODS["rho-random"])
        solve(method="mine", budget=12, path=tmp_path / "study.jsonl")
    assert len(rb.Optimizer.load(tmp_path / "study.jsonl").recommend().history) == 12
