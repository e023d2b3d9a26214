"""The second promise: a study that a release wrote opens whole, and goes on.

Beside each study lies what that release read from it.
"""

import gzip
import json
import pickle
import shutil
from pathlib import Path

import pandas as pd
import pytest
from scipy import stats

import riskbo as rb

STUDIES = sorted((Path(__file__).parents[1] / "data").glob("studies-v[123]/*.jsonl"))


@pytest.mark.parametrize("stored", STUDIES, ids=lambda path: f"{path.parent.name}-{path.stem}")
def test_a_released_study_opens_whole_and_goes_on(stored, tmp_path):
    path, expected = shutil.copy(stored, tmp_path), json.loads(stored.with_suffix(".json").read_text())
    optimizer = rb.Optimizer.load(path)
    history = pd.DataFrame(expected["history"])
    pd.testing.assert_frame_equal(optimizer.history, history, check_dtype=False, check_exact=True)
    assert (optimizer.pending, optimizer.options.method) == (expected["pending"], expected["method"])
    assert len(optimizer.pending) == (history["status"] == "failed").sum() == 2

    usual = history["value"].median()
    if optimizer.problem.objective:
        usual = {"cost": usual, "stress": history["stress"].median()}
    if optimizer.problem.whole_table:
        usual = [usual] * len(optimizer.problem.table)
    measured = {name: history[name].median() for name in optimizer.problem.observed}
    for point in [*optimizer.pending, optimizer.ask()]:
        optimizer.tell(point | measured, usual)
    assert optimizer.recommend().decision.keys() == optimizer.problem.decisions.keys()
    assert Path(path).read_bytes().startswith(stored.read_bytes())
    reopened = rb.Optimizer.load(path)
    assert (len(reopened), reopened.pending) == (len(history) + 3, [])


def test_a_released_pickle_opens_and_goes_on():
    held = pickle.loads(gzip.decompress((STUDIES[0].parents[1] / "pickle-be5e531.gz").read_bytes()))
    optimizer, result = held["optimizer"], held["result"]
    pd.testing.assert_frame_equal(optimizer.history, result.history)
    assert result.risk_at().risk == pytest.approx(result.risk, abs=result.interval[1] - result.interval[0])
    assert "y, VaR(0.5)" in str(result)
    optimizer.tell(optimizer.ask(), {"y": 0.1})
    assert len(optimizer.recommend().history) == 8


def test_a_table_of_quantiles_needs_only_what_a_release_pickled_of_it():
    marginal = rb.Distributions({"w": stats.Normal(mu=3, sigma=2)}).marginals[0]
    del vars(marginal)["_knots"]
    assert pickle.loads(pickle.dumps(marginal)).quantile(0.975) == pytest.approx(3 + 2 * 1.96, abs=1e-3)
