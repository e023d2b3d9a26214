"""Every notebook of the paper runs once, at the smoke profile."""

import ast
import os
import re
import subprocess
import sys
from contextlib import nullcontext
from importlib import import_module

import matplotlib.pyplot as plt
import nbformat
import numpy as np
import pandas as pd
import pytest
from notebook_cells import code_cells, run

import riskbench
from riskbench import CHECKOUT, Method, Report, Suite
from riskbench.__main__ import main
from riskbench.methods import league
from riskbench.running import store
from riskbench.running.notebooks import SOURCES, execute

pytestmark = pytest.mark.filterwarnings("ignore:FigureCanvasAgg is non-interactive")
IN_A_KERNEL = ("f6", "4-run-time")
PAPERS = [*SOURCES.glob("experiments/*.ipynb"), *SOURCES.glob("summary/*.ipynb")]


@pytest.fixture(scope="module")
def reproduced(tmp_path_factory):
    """The folder of `make reproduce`. Two notebooks run by papermill, in a Python that cannot import riskbo."""
    folder, blocked = tmp_path_factory.mktemp("smoke"), tmp_path_factory.mktemp("blocked")
    (blocked / "riskbo.py").write_text("raise ImportError('riskbo is blocked')")

    def execute_here(source, folder, parameters):
        parameters = parameters | ({"workers": None} if "scheduler" in parameters else {})
        if source.stem in IN_A_KERNEL:
            return execute(source, folder, parameters)
        run(f"{source.parent.name}/{source.stem}", parameters)
        copy = folder / "notebooks" / source.parent.name / source.name
        copy.parent.mkdir(parents=True, exist_ok=True)
        return copy.write_bytes(source.read_bytes())

    def one_by_one(jobs, folder, together=None):
        for source, parameters in jobs.items():
            execute_here(source, folder, parameters)

    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("PYTHONPATH", str(blocked), prepend=os.pathsep)
        assert subprocess.run([sys.executable, "-c", "import riskbo"], capture_output=True).returncode
        patch.setattr("riskbench.__main__.execute_all", one_by_one)
        patch.setattr("riskbench.__main__.execute", lambda source, folder, _: None)  # the timed runs
        patch.setattr("riskbench.__main__.local_cluster", lambda workers: nullcontext())
        main(["reproduce", "--profile", "smoke", "--output", str(folder)])
    return folder


def test_reproduce_draws_every_figure_and_links_its_pages(reproduced):
    figures = (
        "figure-1 figure-2 figure-2-unsmoothed gap-against-time time-to-threshold gradient quantile sweeps"
    )
    for name in [*figures.split(), "literal", "monotone", "successors", "batches", "main-claim"]:
        assert {path.suffix for path in reproduced.glob(f"figures/{name}.*")} == {".png", ".pdf"}, name
    assert set(pd.read_csv(reproduced / "verdicts.csv")["verdict"]) == {"inconclusive"}
    links = re.findall(r'(?:href|src)="([^"#]+)', (reproduced / "index.html").read_text())
    assert [link for link in links if not (reproduced / link).exists()] == []
    assert {f"notebooks/summary/{path.stem}.html" for path in SOURCES.glob("summary/*.ipynb")} <= set(links)


def test_the_table_of_curves_holds_the_means_of_the_runs(reproduced):
    table = pd.read_csv(reproduced / "curves.csv", index_col=["problem", "method", "evaluations"])
    runs = Report("smoke", str(reproduced)).runs_on(["covid"]).query("method == 'ei'")
    assert list(table) == ["mean", "standard_error", "seeds"]
    assert table.loc["covid", "ei"]["mean"].tolist() == pytest.approx(runs["true_risk"].tolist(), rel=1e-5)


def test_no_notebook_of_the_paper_names_riskbo():
    assert [
        path.name for path in PAPERS if re.search(r"(from|import) riskbo|\.problem\b", path.read_text())
    ] == []
    assert len(list(SOURCES.glob("experiments/*.ipynb"))) <= 12
    assert len(list(SOURCES.glob("summary/*.ipynb"))) <= 8


def test_the_quick_profile_runs_figure_2_afresh_and_takes_the_rest_from_the_stored_runs(
    tmp_path, monkeypatch
):
    profiles = {}

    def record(source, folder, parameters):
        profiles[source.stem] = parameters["profile"], Report("paper").pages
        (tmp_path / "main-claim.txt").touch()

    monkeypatch.setattr("riskbench.__main__.execute", record)
    main(["reproduce", "--output", str(tmp_path), "--scheduler", "unused"])
    assert profiles.keys() == {path.stem for path in PAPERS}
    fresh = {name for name, (profile, _) in profiles.items() if profile == "quick"}
    assert fresh == {"main-claim"}
    assert {pages for _, pages in profiles.values()} == {tmp_path}


def test_a_parameter_changes_the_tables_the_maps_and_the_files(tmp_path):
    parameters = {"methods": "rhokg-apx", "seeds": 2, "budget": 1, "level": 0.9, "fantasies": [2, 3]}
    where = {"profile": "smoke", "output": str(tmp_path), "workers": None}
    done = run("experiments/branin-williams", parameters | where)
    settings = done.report.settings_of("branin-williams-cvar").iloc[:, 0]
    assert (settings["risk"], settings["seeds"]) == ("CVaR(0.9), minimised", 2)
    assert settings["best risk"] > 1.1 * 722.663  # that at the paper's level
    assert [ax.get_title() for ax in done.axes.flat] == ["VaR(0.9)", "CVaR(0.9)"]
    assert done.runs["case"].unique()[-2:].tolist() == [
        f"Branin-Williams, {risk} at level 0.9, fantasies 3" for risk in ("VaR", "CVaR")
    ]
    assert all("level-0.9" in path.name for path in tmp_path.glob("figures/*"))
    assert len(list(tmp_path.glob("runs/*/*+*.json"))) == 8


@pytest.mark.parametrize("name", ["league", "features"])
def test_the_leagues_summaries_give_the_stored_numbers(name, tmp_path):
    run(f"league/summary-{name}", {"output": str(tmp_path)})
    written = {path.name: path.read_text() for path in tmp_path.glob("quoted/*")}
    assert {"league": "headline", "features": "calibration"}[name] in written
    assert name == "features" or list(tmp_path.glob("figures/*.png"))
    stored = {name: (CHECKOUT / "results/field/quoted" / name).read_text() for name in written}
    assert written == stored, "Run make figures."


def test_no_stored_run_of_the_league_is_out_of_date():
    stale = []
    for path in (CHECKOUT / "results/field").glob("**/runs/*/*.json"):
        specification = store.read(path)["specification"]
        method = league.METHODS.get(specification["method"])
        if method and specification.get("revision", 1) != method.revision:
            stale.append(path)
    assert not stale, "Run make field."


def test_an_interval_with_an_infinite_end_is_stored_and_holds(tmp_path):
    def unsupported(trial):
        ends = {"interval_low": 0.0, "interval_high": np.inf, "regret_bound": np.inf}
        yield 10, {"x": 0.5}, ends

    riskbench.run([Suite(["branin"], [Method("open", unsupported)], [10], 1)], tmp_path)
    scored = riskbench.load_scores(tmp_path).iloc[0]
    assert scored["interval_high"] == np.inf
    assert scored["interval_holds"]
    assert scored["regret_holds"]


def test_the_benchmark_runs(tmp_path):
    sizes = {"seeds": 1, "slow_seeds": 1, "changes": ["n=20"]}
    where = {
        "profile": "smoke",
        "problems": ["branin-williams-cvar"],
        "output": str(tmp_path),
        "workers": None,
    }
    here = {"in_own_process": lambda function, *arguments: function(*arguments), "COUNT": 20}
    run("league/benchmark", sizes | where, here)
    stored = {path.name: len(list(path.iterdir())) for path in (tmp_path / "measurements").iterdir()}
    kinds = ["steps", "fantasize", "stock-rhokg", "first-minute"]
    assert stored == dict.fromkeys(kinds, 1) | {"growth": 4}


def test_every_command_is_timed(tmp_path):
    done = run("league/calls", {"profile": "smoke", "output": str(tmp_path), "workers": None})
    table = (tmp_path / "quoted" / "calls").read_text()
    assert set(re.findall(r"`riskbo (\S+)`", table)) == set(done.main.commands)


@pytest.mark.parametrize(
    "name, parameters, printed",
    [
        ("tutorials/3-botorch", {}, r"Recommended: x = (\S{3})\S*\. True optimum: x = \1"),
        ("extending/1-own-method", {"seeds": 1, "budget": 2, "problem": "f6"}, r"runs: 1 to do"),
        (
            "extending/2-own-model",
            {"budget": 14, "drawn": 2},
            r"With the daily kernel, the start is at \d+\.[45]",
        ),
        ("data/backtests", {"rows": 0}, "of which 0 failed"),
    ],
)
def test_the_other_notebooks(name, parameters, printed, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    run(name, parameters)
    assert re.search(printed, capsys.readouterr().out)


def test_a_new_acquisition_is_compared_in_under_thirty_lines():
    cells = nbformat.read(SOURCES / "extending/1-own-method.ipynb", 4).cells
    assert sum(len(cell.source.splitlines()) for cell in cells) < 30
    assert "image/png" in cells[-1].outputs[0].data


def test_the_third_tutorial_needs_only_the_papers_package():
    text = (SOURCES / "tutorials/3-botorch.ipynb").read_text()
    assert re.findall(r"(?:from|import) (rhokg|riskbo|riskbench)", text) == ["rhokg"]


def test_what_a_reader_copies_from_imports_only_public_names():
    """The experiments also time and vary the packages' inner parts."""
    for path in (
        path for kind in ("tutorials", "extending", "summary") for path in SOURCES.glob(f"{kind}/*.ipynb")
    ):
        code = "\n".join(cell.source for cell in code_cells(f"{path.parent.name}/{path.stem}"))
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
    monkeypatch.setattr("riskbench.report.PAPER", tmp_path)
    report = Report("paper", str(tmp_path))
    report.quote("number", "7"), report.show(plt.figure(), "picture", caveat="")
    monkeypatch.setattr(
        "riskbench.__main__.execute", lambda source, folder, _, suffix: (folder / f"{suffix}.ipynb").touch()
    )
    main(["f6", "budget=3", "--profile", "paper", "--output", str(tmp_path)])
    assert [path.name for path in tmp_path.iterdir()] == ["mine"]
    assert {path.name for path in tmp_path.rglob("*.*")} == {"picture.png", "picture.pdf", "-budget-3.ipynb"}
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
