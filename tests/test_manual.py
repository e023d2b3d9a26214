"""The README and the manual are short, their links lead somewhere, and their numbers are the stored ones."""

import re

import rhokg
import riskbench
import riskbo
from riskbench import Report, curves, names
from riskbench.paths import CHECKOUT
from riskbench.running.quotes import refreshed_pages

README = CHECKOUT / "README.md"
PAGES = sorted(CHECKOUT.glob("docs/*.md"))


def words_of_prose(page):
    """All but those in blocks of code and in tables."""
    without_code = re.sub(r"(?ms)^```.*?^```", "", page.read_text("utf-8"))
    without_tables = re.sub(r"(?m)^\|.*", "", without_code)
    return len(without_tables.split())


def test_the_readme_is_short():
    assert len(README.read_text("utf-8").split()) < 800


def test_the_manual_is_short():
    counts = {page.name: words_of_prose(page) for page in (README, *PAGES)}
    assert len(PAGES) <= 14
    assert sum(counts.values()) <= 10_000, counts


def test_the_readme_links_to_every_page():
    linked = set(re.findall(r"\]\(docs/(\S+?\.md)", README.read_text("utf-8")))
    assert linked == {page.name for page in PAGES} - {"index.md"}


def test_the_reference_lists_the_public_names_and_no_others():
    text = (CHECKOUT / "docs/reference.md").read_text("utf-8")
    listed = re.findall(r"(?m)^\.\. \S+:: (\S+)", text)
    public = [
        f"{package.__name__}.{name}" for package in (rhokg, riskbo, riskbench) for name in package.__all__
    ]
    assert sorted(listed) == sorted(public)


def test_the_names_in_the_concordance_exist():
    text = (CHECKOUT / "docs/concordance.md").read_text()
    places = re.findall(r"\[`(\w+)`\]\(\.\./(src/\S+\.py)\)", text)
    assert places
    for name, path in places:
        assert re.search(rf"(def|class) {name}\b", (CHECKOUT / path).read_text()), name


def test_links_lead_somewhere():
    for page in (README, *PAGES):
        for link in re.findall(r"\]\((?!http)([^)#]+)", page.read_text()):
            assert (page.parent / link).exists(), f"{page.name} links to {link}"


def test_every_quoted_figure_is_that_of_the_stored_results():
    pages = dict(refreshed_pages())
    assert "| f6 |" in pages[README]
    assert [page.name for page, text in pages.items() if page.read_text() != text] == [], "Run make figures."


def test_the_readme_s_main_table_is_that_of_the_stored_runs():
    runs = Report("paper").runs_on(names("paper"))
    shares = curves.shares_to_match(runs[runs["method"].isin(curves.PAPER_METHODS)], curves.PAPER_METHODS[:2])
    cells = [
        f"{own:.0%} ({whole:.0%})" for own, whole in shares[["share", "share with the design"]].to_numpy()
    ]
    assert re.findall(r"\d+% \(\d+%\)", README.read_text()) == cells
