"""The initial design, many decisions, and limits that are known before any evaluation."""

import numpy as np
import pytest
from helpers import advance, problem

import riskbo as rb

pytestmark = pytest.mark.usefixtures("light_answers")


def disc(radius, centre=0.8, **changes):
    formulas = {"away": f"sqrt((x - {centre}) ** 2 + (y - 0.1) ** 2)"}
    limits = [rb.Limit("away", rb.Mean(), upper=radius)]
    arguments = {"decisions": dict.fromkeys("xy", (0, 1)), "formulas": formulas, "constraints": limits}
    return problem(objective="loss", **arguments | changes)


def loss(x, y, w):
    return {"loss": x + w / 10}


@pytest.mark.parametrize("radius, method", [(0.15, "auto"), (0.002, "auto"), (0.15, "rho-random")])
def test_no_evaluation_breaks_a_limit_that_reads_only_decisions(radius, method):
    result = rb.optimize(loss, disc(radius), 16, method, progress=False)
    assert result.history["away"].max() <= radius * (1 + 1e-9)
    assert result.history["x"].nunique() >= 8
    assert result.decision["x"] == pytest.approx(0.8 - radius, abs=0.05 * radius)


def test_a_users_method_is_kept_within_it_too():
    with pytest.warns(RuntimeWarning, match="beyond a limit"):
        study = advance(rb.Optimizer(disc(0.15), lambda _: {"x": 0, "y": 1, "w": 0}, initial=3), 5, loss)
    assert study.history["away"].max() <= 0.15


def test_one_that_cannot_be_kept_is_refused_before_any_evaluation():
    with pytest.raises(ValueError, match="No decision was found that keeps the limit on 'away'"):
        rb.optimize(lambda **_: pytest.fail("evaluated"), disc(0.1, centre=2), 10, progress=False)


@pytest.mark.parametrize("away", [lambda x, loss=9: x + loss, lambda **values: values["loss"], "x + w"])
def test_a_limit_that_may_read_more_than_decisions_is_not_known(away):
    assert not disc(0.1, formulas={"away": away}).known_limits


def test_the_design_is_short_and_central_and_any_more_of_it_fills_the_box():
    task = problem(decisions={f"x{i}": (0, 1) for i in range(20)})
    assert rb.Optimizer(task).options.initial == 14
    reach = np.abs(task.to_unit(rb.Optimizer(task, initial=20).ask(20))[:, :20] - 0.5).max(1)
    assert reach[0] == 0
    assert (reach[:14] <= 0.3).all()
    assert (reach[14:] > 0.3).all()


def test_fifty_decisions_are_served_and_sixty_five_inputs_are_not():
    names, best = [f"x{i}" for i in range(50)], np.random.default_rng(0).uniform(0.1, 0.9, 50)
    weights = 0.7 ** np.arange(50)

    def bowl(w, **x):
        return weights @ (np.array(list(x.values())) - best) ** 2 + w

    result = rb.optimize(bowl, problem(decisions=dict.fromkeys(names, (0, 1))), 70, progress=False)
    assert bowl(0, **result.decision) < 0.2 * bowl(0, **dict.fromkeys(names, 0.5))
    with pytest.raises(ValueError, match="65 inputs, over the limit of 64"):
        problem(decisions={f"x{i}": (0, 1) for i in range(64)})
