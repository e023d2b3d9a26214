"""A study that a release wrote opens whole, and goes on.

Beside each study lies what that release read from it.
"""

import json
import shutil
from pathlib import Path

import pandas as pd
import pytest

import riskbo as rb
from riskbo.study.journal import VERSION

DATA = Path(__file__).parents[1] / "data"
STUDIES = [path.with_suffix(".jsonl") for path in sorted(DATA.glob("studies-v*/*.json"))]


def version_of(path):
    return json.loads(path.read_text().splitlines()[0])["version"]


def test_there_is_a_study_of_every_format():
    assert set(map(version_of, STUDIES)) == set(range(1, VERSION + 1))


@pytest.mark.usefixtures("light_answers")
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
    version = version_of(stored)
    kept = Path(path if version == VERSION else f"{path}.v{version}")
    assert kept.read_bytes().startswith(stored.read_bytes())
    assert version_of(Path(path)) == VERSION  # which an earlier release refuses as newer
    reopened = rb.Optimizer.load(path)
    assert (len(reopened), reopened.pending) == (len(history) + 3, [])
    pd.testing.assert_frame_equal(reopened.history, optimizer.history, check_exact=True)


def test_a_stored_study_s_old_part_names_become_the_present_ones(tmp_path):
    study = rb.Optimizer.load(shutil.copy(DATA / "studies-v4" / "old-part-names.jsonl", tmp_path))
    present = ("scenario", "linear", "quadratic", "bilinear", "warps")
    assert study.options.settings.without == present
    with pytest.raises(ValueError, match="without must name some of .* not 'bowl'"):
        rb.Settings(without=["bowl"])
