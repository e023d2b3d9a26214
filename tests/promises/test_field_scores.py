"""The scores of the field suite, as 4bb1341's notebook asked for them and as that release stored them."""

import pytest
from riskbo.benchmarks import field
from riskbo.experiments.judging.field_scores import Scores
from riskbo.experiments.running import store
from riskbo.support.files import CHECKOUT


def test_the_stored_runs_still_hold_the_first_release():
    ends = Scores(CHECKOUT / "results" / "field").ends
    counts = ends[ends["method"] == "released"].groupby("problem")["width"].count()
    assert counts.to_dict() == dict.fromkeys(field.NAMES, 10)


def test_a_folder_of_the_second_release_opens_whole(tmp_path):
    def save(kind, specification, row):
        path = tmp_path / "measurements" / kind / f"{specification['problem']}.json"
        store.save(path, specification | {"seed": 0}, [row], {})

    for problem in ("airfoil", "kink"):
        save("truth", {"problem": problem}, {"best": 0.0, "random": 10.0})
    end = {"total": 80, "low": 0.0, "high": 9.0}
    save("default", {"problem": "airfoil"}, end | {"true_risk": 1.0})
    save("rivals", {"problem": "airfoil", "method": "optuna"}, end | {"true_risk": 5.0})
    save("variants", {"problem": "airfoil", "method": "no-cliffs"}, end | {"true_risk": 3.0})
    save("released-formulas", {"problem": "kink"}, {"total": 80, "true_risk": 2.0})

    scores = Scores(tmp_path)
    gaps = dict(zip(scores.ends["method"], scores.ends["gap"]))
    assert gaps == pytest.approx({"default": 0.1, "optuna": 0.5, "no-cliffs": 0.3, "released": 0.2})
    assert scores.ablation().loc["no-cliffs", "airfoil"] == pytest.approx(3)
