"""Every notebook runs, at the smoke profile."""

import re

import nbformat
import pandas as pd
import pytest

from riskbench.__main__ import main
from riskbench.running.notebooks import SOURCES, execute


def test_reproduce_draws_every_figure_and_links_its_pages(tmp_path, capsys):
    main(["reproduce", "--profile", "smoke", "--output", str(tmp_path)])
    assert "index.html" in capsys.readouterr().out
    for name in (
        "figure-1",
        "figure-2",
        "figure-2-unsmoothed",
        "gap-against-time",
        "time-to-threshold",
        "gradient",
    ):
        assert {path.suffix for path in tmp_path.glob(f"figures/{name}.*")} == {".png", ".pdf"}
    assert set(pd.read_csv(tmp_path / "verdicts.csv")["verdict"]) == {"inconclusive"}
    links = re.findall(r'(?:href|src)="([^"]+)"', (tmp_path / "index.html").read_text())
    assert all((tmp_path / link).exists() for link in links)
    assert {f"{path.stem}.html" for path in SOURCES.glob("summary/*.ipynb")} <= set(links)


@pytest.mark.parametrize(
    "name, parameters, printed",
    [
        ("tutorials/1-quick-start", {}, r"found: 11[4-6]\.\d loaves"),
        ("tutorials/2-long-studies", {"budget": 20}, "The true CVaR of the recommendation is"),
        ("tutorials/3-botorch", {}, r"Recommended: x = (\S{3})\S*\. True optimum: x = \1"),
        ("tutorials/4-design", {"budget": 25}, r"stress holds in (99|100)\.\d% .* tip in (9[5-9]|100)\."),
        ("tutorials/5-yield", {"budget": 18, "confirming": 20}, r"The model says \d+%\. Counting says \d+%"),
        ("tutorials/6-project", {"calls": 14, "batches": 2}, r"Wrote coating.html. Run at 1\d\d degrees"),
        ("experiments/backtests", {"rows": 0}, "of which 0 failed"),
        (
            "experiments/benchmark",
            {
                "profile": "smoke",
                "problems": ["branin-williams-cvar"],
                "seeds": 1,
                "slow_seeds": 1,
                "changes": ["n=20"],
                "cases": ["100 scenarios"],
            },
            r"growth: 3/3(.|\n)*reading: 1/1",
        ),
    ],
)
def test_the_other_notebooks(name, parameters, printed, tmp_path, scheduler):
    where = {"output": str(tmp_path), "scheduler": scheduler} if name.startswith("experiments") else {}
    cells = nbformat.read(execute(SOURCES / f"{name}.ipynb", tmp_path, parameters | where), 4).cells
    assert re.search(
        printed, "".join(out.get("text", "") for cell in cells for out in cell.get("outputs", []))
    )


def test_executing_a_notebook_again_changes_no_byte(tmp_path):
    source = tmp_path / "square.ipynb"
    cells = [
        nbformat.v4.new_code_cell("n = 1", metadata={"tags": ["parameters"]}),
        nbformat.v4.new_code_cell("n * n"),
    ]
    metadata = nbformat.read(SOURCES / "summary/1-method.ipynb", 4).metadata
    nbformat.write(nbformat.v4.new_notebook(cells=cells, metadata=metadata), source)
    first, second = (
        execute(source, tmp_path / "out", {"n": 12, "scheduler": cluster}).read_text()
        for cluster in ("one cluster", "another")
    )
    assert "144" in first
    assert first == second


def test_a_misspelt_parameter_is_an_error_that_names_it(tmp_path):
    with pytest.raises(SystemExit, match="no parameter 'seedz'"):
        main(["f6", "seedz=1", "--profile", "smoke", "--output", str(tmp_path)])
    assert [path.name for path in tmp_path.rglob("*.*")] == ["f6.failed.ipynb"]


def test_only_the_tutorials_are_stored_with_their_outputs():
    for path in SOURCES.glob("*/*.ipynb"):
        cells = [cell for cell in nbformat.read(path, 4).cells if cell.cell_type == "code"]
        assert {cell.execution_count is not None for cell in cells} == {path.parent.name == "tutorials"}, (
            path.name
        )
        assert str(SOURCES.parent) + "/" not in path.read_text()
