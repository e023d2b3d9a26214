"""A user's BoTorch model in a study."""

import numpy as np
import pandas as pd
import pytest
from botorch.fit import fit_gpytorch_mll
from botorch.models import SingleTaskGP
from botorch_models import exact_gp
from gpytorch.kernels import RQKernel, ScaleKernel
from gpytorch.mlls import ExactMarginalLogLikelihood
from helpers import fast, own_kernel, problem, simulate, solve

import riskbo as rb

pytestmark = pytest.mark.usefixtures("light_answers")


@pytest.mark.parametrize("method", ["auto", "rhokg-apx"])
def test_the_answer_is_the_same_in_any_unit(method):
    result = solve(lambda x, w: 1e-9 * simulate(x, w), budget=12, method=method, model=own_kernel)
    assert result.decision["x"] == pytest.approx(0.5, abs=0.02)
    assert result.risk == pytest.approx(0.25e-9, rel=0.1, abs=0)


@pytest.mark.filterwarnings("ignore")
def test_a_very_smooth_model_of_a_grid_has_sample_paths():
    def rational_quadratic(inputs, losses):
        model = SingleTaskGP(inputs, losses, covar_module=ScaleKernel(RQKernel()))
        return fit_gpytorch_mll(ExactMarginalLogLikelihood(model.likelihood, model)).model

    study = rb.Optimizer(problem(), initial=0, settings=fast("auto"), model=rational_quadratic)
    grid = pd.DataFrame([{"x": x, "w": w} for x in np.linspace(0, 1, 6) for w in (0.0, 0.3, 1.0)])
    study.tell_table(grid.assign(value=simulate(grid["x"], grid["w"])))
    assert study.ask()["x"] == pytest.approx(0.5, abs=0.1)


def test_the_papers_settings_take_a_model_on_the_general_path():
    """Leaving one out has two forms, and a plain GP can be made to take either."""

    class Own(SingleTaskGP):
        def forward(self, x):
            return super().forward(x)

    def told(kind):
        def model(inputs, losses):
            return exact_gp(kind, inputs, losses, lengthscale=1.0, input_transform=None)

        return solve(budget=16, initial=16, method="rhokg", model=model, settings=rb.Settings.paper())

    fast_path, general = told(SingleTaskGP), told(Own)
    assert general.decision["x"] == pytest.approx(fast_path.decision["x"], abs=1e-3)
    tables = [rb.diagnostics.cross_validation(result) for result in (fast_path, general)]
    pd.testing.assert_frame_equal(*tables, rtol=1e-5)
