"""Which files a report may replace, and what it must be able to show."""

import base64
import os
import re
import shutil
import stat
from dataclasses import replace

import numpy as np
import pytest
from helpers import advance, problem, simulate
from playwright.sync_api import sync_playwright
from scipy import stats

import riskbo as rb

pytestmark = pytest.mark.usefixtures("light_answers")
BROWSER = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
ANTENNA = rb.Problem(
    {"tube": (800, 1200), "gap": (5, 40), "feed": rb.Choice(["by the value", "<b>gamma"])},
    rb.Distributions({"気温": stats.norm(15, 8)}),
    rb.CVaR(0.9),
    maximize=True,
    objective="gain",
    constraints=[rb.Limit("swr", rb.VaR(0.95), upper=2), rb.Limit("weight", rb.Mean(), upper=3)],
    baseline={"tube": 900, "gap": 10, "feed": "by the value"},
    units={"tube": "mm", "gap": "mm", "gain": "dBi", "weight": "kg"},
)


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
    for text, value in zip(shown.groups(), [confirmation.risk, *confirmation.interval]):
        assert float(text) == round(value, len(text.partition(".")[2]))
        assert abs(float(text) - value) < np.ptp(confirmation.interval) / 20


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


def antenna(fault=0.0):
    rng = np.random.default_rng(0)

    def run(tube, gap, feed, **weather):
        detuned = (tube - 1000 + weather["気温"]) / 100
        return {
            "gain": 9 - detuned**2 - (gap / 20 - 1) ** 2 + 0.03 * rng.normal(),
            "swr": 1.2 + 0.4 * detuned**2 + fault + 0.02 * rng.normal(),
            "weight": 0.002 * tube + 0.01 * gap,
        }

    return run


@pytest.fixture(scope="module")
def tuned():
    found = rb.optimize(antenna(), ANTENNA, 40, progress=False)
    return replace(found, decision={"tube": 988.511, "gap": 19.87654, "feed": "<b>gamma"})


def first_screen(path):
    html = path.read_text("utf-8").split('id="answer">')[1].split("</section>")[0]
    return " ".join(re.sub("<[^>]*>", " ", html).split())


def test_the_first_screen_answers_three_questions_on_a_phone_and_a_desk(tuned, tmp_path):
    if not (BROWSER or os.environ.get("RISKBO_NEEDS_BROWSER")):
        pytest.skip("Chromium is not on the path")
    path = tuned.report(tmp_path / "report.html", "A Yagi antenna", rb.confirm(antenna(), tuned, 60))
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=BROWSER).new_page()
        page.goto(path.as_uri())
        for width, height in ((390, 750), (1280, 720)):
            page.set_viewport_size({"width": width, "height": height})
            page.screenshot(path=tmp_path / f"report-{width}.png", full_page=True)
            assert page.evaluate("document.querySelector('#answer').getBoundingClientRect().bottom") < height
            assert page.evaluate("document.documentElement.scrollWidth") == width
            assert page.evaluate(
                "[...document.images].every(image => image.width > 0.75 * image.naturalWidth)"
            )
            cells = "[...document.querySelectorAll('#answer td, .pairs td')]"
            assert page.evaluate(f"{cells}.every(cell => cell.scrollWidth <= cell.clientWidth)")
        assert page.evaluate("[...document.images].every(image => image.naturalWidth > 0)")
        answer = " ".join(page.inner_text("#answer").split())
        terms = page.locator("dt").all_inner_texts()
    assert "tube 989 mm 900 mm gap 19.9 mm 10 mm feed <b>gamma by the value" in answer
    assert re.search(r"better by [\d.]+ dBi \(very likely [^%]*\)\. Fresh runs: confirmed", answer)
    assert re.search(
        r"Yes\. weight .* at most 3 kg\. It is 2\.1\d+ kg, a margin of 0\.8\d+ kg\. Fresh runs: confirmed",
        answer,
    )
    assert not re.search("VaR|baseline|interval|probability", answer)
    assert {"CVaR(0.9)", "VaR(0.95)", "95% interval", "Baseline"} <= set(terms)


def test_a_refuted_limit_leads_the_page_with_the_fresh_numbers(tuned, tmp_path, no_pictures):
    answer = first_screen(tuned.report(tmp_path / "r.html", confirmation=rb.confirm(antenna(1.5), tuned, 40)))
    assert re.search(
        r"Do not build.*refute that swr stays.*No\. swr .* beyond the limit by 0\.7.*refuted", answer
    )


def test_fresh_runs_that_beat_the_baseline_overrule_a_model_that_says_otherwise(tmp_path, no_pictures):
    def simulate_afresh(x, w):
        return -30 * x * (1 + w)

    task = problem(environment=rb.Distributions({"w": stats.uniform()}), baseline={"x": 0.1})
    wrong = replace(advance(rb.Optimizer(task), 10, lambda x, w: x + w).recommend(), decision={"x": 0.9})
    page = wrong.report(tmp_path / "r.html", confirmation=rb.confirm(simulate_afresh, wrong, 30))
    assert re.search(r"It is better by [^A-Z]*Fresh runs: confirmed", first_screen(page))


def test_a_confirmation_of_another_design_is_not_the_recommendations(tuned, tmp_path, no_pictures):
    other = rb.confirm(antenna(), tuned, 20, decision=ANTENNA.baseline)
    answer = first_screen(tuned.report(tmp_path / "r.html", confirmation=other))
    assert "No fresh runs" in answer and "confirmed" not in answer


@pytest.mark.filterwarnings("error:Glyph")
def test_the_pictures_leave_their_letters_to_the_browser(tmp_path):
    task = problem(decisions={"長さ": (0, 1)})
    found = advance(rb.Optimizer(task), 6, lambda w, **named: simulate(named["長さ"], w)).recommend()
    images = re.findall('base64,([^"]*)', found.report(tmp_path / "r.html").read_text("utf-8"))
    assert any(">長さ</text>" in base64.b64decode(image).decode() for image in images)
