"""Which files a report may replace, and what it must be able to show."""

import re
import stat

import numpy as np
import pytest
from helpers import advance, problem, simulate

import riskbo as rb

pytestmark = pytest.mark.usefixtures("light_answers")


@pytest.fixture(scope="module")
def result():
    return advance(rb.Optimizer(problem()), 8).recommend()


@pytest.fixture
def no_pictures(monkeypatch):
    monkeypatch.setattr("riskbo.result.report._pictures", lambda result: [])


@pytest.mark.parametrize("name", ["study.jsonl", "study.html"])
def test_a_study_is_never_replaced(name, result, tmp_path):
    path = tmp_path / name
    advance(rb.Optimizer(problem(), path=path), 3)
    link = tmp_path / "link.html"
    link.symlink_to(path)
    for target in (path, link):
        with pytest.raises(ValueError, match=f"{target.name} exists and is not an HTML page"):
            result.report(target)
    assert len(rb.Optimizer.load(path)) == 3


@pytest.mark.parametrize(
    "name, content",
    [
        ("log.csv", b"x,w,value\n"),
        ("log.xlsx", b"PK\x03\x04\xff"),
        ("deck.xml", b"<model/>"),
        ("study.jsonl.lock", b""),
    ],
)
def test_no_other_file_is_replaced(name, content, result, tmp_path):
    path = tmp_path / name
    path.write_bytes(content)
    with pytest.raises(ValueError, match="not an HTML page"):
        result.report(path)
    assert path.read_bytes() == content


def test_a_folder_is_refused(result, tmp_path):
    with pytest.raises(ValueError, match="not an HTML page"):
        result.report(tmp_path)


@pytest.mark.parametrize(
    "name, content",
    [("report", "\ufeff\n<!DOCTYPE html><p>old"), ("notes.HTM", "<p>old"), ("report.html", "")],
)
def test_a_page_is_replaced_and_keeps_its_permissions(name, content, result, tmp_path, no_pictures):
    path = tmp_path / name
    path.write_text(content, "utf-8")
    path.chmod(0o600)
    for title in ("First", "Second"):
        assert f"<h1>{title}</h1>" in result.report(path, title).read_text("utf-8")
    assert stat.S_IMODE(path.stat().st_mode) == 0o600


def test_a_noisy_confirmation_is_shown_with_its_interval(result, tmp_path, no_pictures):
    rng = np.random.default_rng(0)
    confirmation = rb.confirm(lambda x, w: simulate(x, w) + 0.05 * rng.normal(), result, 12)
    page = result.report(tmp_path / "report.html", confirmation=confirmation).read_text("utf-8")
    shown = re.search(r"12 fresh evaluations.*?<td>(\S+) \((\S+) to (\S+)\)</td>", page, re.DOTALL)
    assert list(map(float, shown.groups())) == pytest.approx(
        [confirmation.risk, *confirmation.interval], abs=0.001
    )


@pytest.mark.filterwarnings("ignore:An evaluation failed")
def test_an_undecodable_file_name_is_shown_with_an_escape(tmp_path):
    name = b"caf\xe9.msh".decode(errors="surrogateescape")
    task = problem(
        decisions={"x": (0, 1), "mesh": rb.Choice([name, "plain.msh"])},
        environment=rb.Scenarios({"w": [0, 1], "deck": [name, "other"]}, labels=["deck"]),
    )
    study = advance(rb.Optimizer(task, path=tmp_path / "study"), 8, lambda x, w, mesh, deck: simulate(x, w))
    study.tell(study.ask(), RuntimeError(f"cannot open {name}"))
    result = rb.Optimizer.load(tmp_path / "study").recommend()
    assert result.history["reason"].iloc[-1] == r"RuntimeError: cannot open caf\udce9.msh"
    page = result.report(tmp_path / "report.html", title=name).read_text("utf-8")
    assert r"<h1>caf\udce9.msh</h1>" in page
    assert r"cannot open caf\udce9.msh" in page
