"""Studies of format 4 with logs, amendments and functions. The expected values are what that format's release read."""

import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import riskbo as rb

STUDIES = Path(__file__).parents[2] / "data" / "studies-v4"


@pytest.fixture
def load(tmp_path):
    """Each study is rewritten in the present format, and read again."""

    def load(name):
        path = shutil.copy(STUDIES / f"{name}.jsonl", tmp_path)
        study = rb.Optimizer.load(path)
        history, pending = study.history, study.pending
        study._storage.commit(replace(study._study, options=replace(study.options, initial=51)))
        assert Path(f"{path}.v4").exists()
        again = rb.Optimizer.load(path)
        assert (again.history.equals(history), again.pending) == (True, pending)
        return again

    return load


def test_a_log_and_its_plan_are_still_known_after_a_variable_was_added(load, tmp_path):
    study = load("amended-log")
    assert study.history["status"].tolist() == ["ok", "unused", "failed", "ok", "failed"]
    assert [point["gap"] for point in study.pending] == [0.5, 0.5, 0.5, 0.9869573153555393]
    log = Path(shutil.copy(STUDIES / "a.csv", tmp_path))
    assert vars(study.sync(log)) == {"added": 0, "corrected": 0, "planned": 3, "gone": []}
    log.write_text(log.read_text().replace("0.4,0.5,,", "0.4,0.5,8,").replace("0.1,0.5,1,", "0.1,0.5,9,"))
    assert vars(study.sync(log)) == {"added": 1, "corrected": 1, "planned": 2, "gone": []}
    assert study.history.loc[[0, 5], ["x", "gap", "value"]].to_numpy().tolist() == [
        [0.1, 0.5, 9],
        [0.4, 0.5, 8],
    ]


def test_an_output_that_was_named_later_keeps_both_names(load):
    study = load("named-later")
    assert study.history["status"].tolist() == ["unused", "failed", "ok", "failed", "failed"]
    assert study.history.loc[2, ["value_sem", "mass_sem", "id"]].tolist() == [0.1, 0.2, 10**18 + 1]
    study.amend(replace(study.problem, objective=None, constraints=[]))
    np.testing.assert_equal(study.history["value"].to_numpy(), [1, np.nan, 2, 1, np.nan])


def test_removed_variables_can_come_back(load):
    study = load("removed-variables")
    assert study.history["status"].tolist() == ["ok", "unused", "unused", "ok"]
    decisions = {"x": (0, 1), "k": rb.Choice(["a", (1, 2), None]), "n": rb.Range(1, 5, integer=True)}
    study.amend(replace(study.problem, decisions=decisions))
    rows = study.history[["k", "n", "value"]].to_numpy().tolist()
    assert rows == [["a", 2, 2], [(1, 2), 2, 2], ["a", 3, 3], ["a", 2, 4]]


def test_the_values_of_functions_are_there_without_them(load):
    history = load("function-formulas").history
    np.testing.assert_allclose(history["value"], [np.log(2) + 3, np.nan, np.nan, np.nan])
    assert history["h"][:2].tolist() == [True, False]
    assert history["reason"].tolist()[1:] == [
        "undefined: the formula 'loss' has no finite value",
        "the output 'c' has no finite value",
        "ValueError: no",
    ]
