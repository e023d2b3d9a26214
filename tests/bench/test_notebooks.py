"""Every notebook runs, at the smoke profile."""

import ast
import re
import subprocess
from importlib import import_module

import matplotlib.pyplot as plt
import nbformat
import pandas as pd
import pytest

from riskbench import CHECKOUT, Report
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
        "quantile",
        "sweeps",
        "literal",
        "monotone",
    ):
        assert {path.suffix for path in tmp_path.glob(f"figures/{name}.*")} == {".png", ".pdf"}
    stored = CHECKOUT / "results" / "paper" / "quoted"
    # The notebooks on the default compute from the stored runs, at any profile.
    cells = [cell for path in SOURCES.glob("summary/7*.ipynb") for cell in nbformat.read(path, 4).cells]
    quoted = re.findall(r"""report\.quote\(\s*["'](\w+)""", "\n".join(cell.source for cell in cells))
    assert {"league", "set_aside", "calibration", "speed"} < set(quoted)
    for name in quoted:
        assert (tmp_path / "quoted" / name).read_text() == (stored / name).read_text(), "Run make figures."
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
        ("tutorials/4-design", {"budget": 25}, r"On new days the CVaR is [12],\d{3}\. The interval"),
        (
            "tutorials/5-yield",
            {"budget": 25, "confirming": 20},
            r"stress holds in (99|100)\.\d% .* tip in (9[5-9]|100)\.(.|\n)*Counting says \d+%",
        ),
        ("tutorials/6-project", {"calls": 14, "batches": 2}, r"Wrote coating.html. Run at 1\d\d degrees"),
        ("extending/1-own-method", {"seeds": 1, "budget": 2}, r"runs: 1 to do"),
        (
            "extending/2-own-model",
            {"budget": 14, "drawn": 2},
            r"With the daily kernel, the start is at \d+\.[45]",
        ),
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
    where |= {"output": str(tmp_path)} if name.endswith("own-method") else {}
    cells = nbformat.read(execute(SOURCES / f"{name}.ipynb", tmp_path, parameters | where), 4).cells
    assert re.search(
        printed, "".join(out.get("text", "") for cell in cells for out in cell.get("outputs", []))
    )


def test_a_new_acquisition_is_compared_in_under_thirty_lines():
    cells = nbformat.read(SOURCES / "extending/1-own-method.ipynb", 4).cells
    assert sum(len(cell.source.splitlines()) for cell in cells) < 30
    assert "image/png" in cells[-1].outputs[0].data


def test_the_third_tutorial_needs_only_the_papers_package():
    text = (SOURCES / "tutorials/3-botorch.ipynb").read_text()
    assert re.findall(r"(?:from|import) (rhokg|riskbo|riskbench)", text) == ["rhokg"]


def test_the_notebooks_import_only_public_names():
    for path in SOURCES.glob("*/*.ipynb"):
        code = "\n".join(c.source for c in nbformat.read(path, 4).cells if c.cell_type == "code")
        for node in ast.walk(ast.parse(re.sub(r"(?m)^[%!].*", "", code))):
            if isinstance(node, ast.ImportFrom) and node.module.startswith(("rhokg", "riskb")):
                offered = getattr(import_module(node.module), "__all__", ())
                assert {alias.name for alias in node.names} <= set(offered), (path.name, node.module)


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


def test_a_readers_run_at_the_paper_profile_replaces_no_stored_page(tmp_path, monkeypatch):
    monkeypatch.setattr("riskbench.running.experiment.STORED", tmp_path)
    report = Report("paper", str(tmp_path))
    report.quote("number", "7"), report.show(plt.figure(), "picture", caveat="")
    monkeypatch.setattr(
        "riskbench.__main__.execute", lambda source, folder, _: (folder / source.name).touch()
    )
    main(["f6", "budget=3", "--profile", "paper", "--output", str(tmp_path)])
    assert [path.name for path in tmp_path.iterdir()] == ["mine"]
    assert len(list(tmp_path.rglob("*.*"))) == 3
    assert subprocess.run(["git", "check-ignore", "-q", "results/paper/mine/x"], cwd=CHECKOUT).returncode == 0


def test_a_misspelt_parameter_is_an_error_that_names_it(tmp_path):
    with pytest.raises(SystemExit, match="no parameter 'seedz'"):
        main(["f6", "seedz=1", "--profile", "smoke", "--output", str(tmp_path)])
    assert [path.name for path in tmp_path.rglob("*.*")] == ["f6.failed.ipynb"]


def test_only_the_tutorials_are_stored_with_their_outputs():
    for path in SOURCES.glob("*/*.ipynb"):
        cells = [cell for cell in nbformat.read(path, 4).cells if cell.cell_type == "code"]
        assert {cell.execution_count is not None for cell in cells} == {
            path.parent.name in ("tutorials", "extending")
        }, path.name
        assert str(SOURCES.parent) + "/" not in path.read_text()
