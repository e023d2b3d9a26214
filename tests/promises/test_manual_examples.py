"""The examples of the README and the manual run: today's, and those of commit fff3042, which are a promise.

`tests/data/manual-fff3042` holds that commit's blocks of code. Never edit them.
"""

import ast
import builtins
import re
import shlex
import sys
from contextlib import chdir, redirect_stdout
from functools import cache
from io import StringIO
from pathlib import Path
from tempfile import TemporaryDirectory
from types import SimpleNamespace

import pytest
from click.testing import CliRunner
from distributed import LocalCluster

import riskbo as rb
from riskbo.cli import main
from riskbo.cli.project import Project

ROOT = Path(__file__).parents[2]
FROZEN = ROOT / "tests" / "data" / "manual-fff3042"
PRINTED = {
    "README": r"tensor\(\[0\.(.|\n)*loaves +1[01]\d(.|\n)*greedy +rhokg",
    "api": r"fresh evaluations +20",
    "formulas": r"depth +2\.[45]",
    "tolerances": r"size +(8\.75|9)\n",
    "fidelities": r"depth +(2\.0|1\.99)",
    "command-line": r"x +0\.(49|5)",
    "randomness": "more data would help more",
    "extending": r"mine +rho-random",
    "league": r"default +greedy +random_search",
    "projects": r"between 7[7-9] and 1(09|1[01]) loaves",
}
PRINTED_TODAY = {
    "README": r"mine +rhokg(.|\n)*loaves +1[01]\d",
    "problem": r"'depth': 2\.[789]",
    "running": r"'depth': 3\.[12]",
    "results": r"depth +2\.(8[5-9]|9)(.|\n)*confirmed",
    "extending": r"mine +rhokg(.|\n)*mine +rho-random(.|\n)*default +greedy +random_search",
}
FROM_THE_WHEEL = "import rhokg\n"  # test_package.py runs the README's example that begins so


def frozen(name):
    return FROZEN / f"{name}.txt"


def today(name):
    return ROOT / "README.md" if name == "README" else ROOT / "docs" / f"{name}.md"


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text("utf-8"), re.DOTALL)


def distinct_blocks(name, language):
    """Of a page that is in both manuals."""
    return list(dict.fromkeys(blocks(frozen(name), language) + blocks(today(name), language)))


def stands_alone(block):
    """Whether it defines every name that it reads."""
    read = set()
    defined = set(dir(builtins))
    for node in ast.walk(ast.parse(block)):
        if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Load):
            read.add(node.id)
        elif isinstance(node, ast.Name):
            defined.add(node.id)
        elif isinstance(node, ast.arg):
            defined.add(node.arg)
        elif isinstance(node, ast.alias):
            defined.add(node.asname or node.name)
        elif isinstance(node, ast.FunctionDef | ast.ClassDef):
            defined.add(node.name)
    return read <= defined


def examples(page):
    """Each is a block, after as many of the preceding ones as it needs."""
    found = []
    for example in blocks(page, "python"):
        while not stands_alone(example):
            example = found.pop() + example
        found.append(example)
    return found


@cache
def output_of(code):
    with TemporaryDirectory() as folder, chdir(folder), redirect_stdout(StringIO()) as output:
        exec(code, {})
    return output.getvalue()


def printed_by(example):
    """Examples that differ only in their comments and layout run once."""
    return output_of(ast.unparse(ast.parse(example)))


def with_examples(pages):
    return {page.stem for page in pages if blocks(page, "python")}


def test_no_page_with_an_example_is_left_out():
    """The two frozen pages have tests of their own below, and test_botorch_page.py runs the third."""
    assert with_examples(FROZEN.iterdir()) == {*PRINTED, "problems", "unattended"}
    assert with_examples([today("README"), *ROOT.glob("docs/*.md")]) == {*PRINTED_TODAY, "botorch"}


@pytest.mark.parametrize("name", PRINTED)
def test_the_frozen_examples_run(name):
    assert re.search(PRINTED[name], "".join(map(printed_by, examples(frozen(name)))))


@pytest.mark.parametrize("name", PRINTED_TODAY)
def test_today_s_examples_run(name):
    found = examples(today(name))
    if name == "README":
        found = [example for example in found if not example.startswith(FROM_THE_WHEEL)]
    assert re.search(PRINTED_TODAY[name], "".join(map(printed_by, found)))


class SlurmOnLoopback(LocalCluster):
    """Stands in for dask-jobqueue's cluster, with two threads of this process."""

    def __init__(self, cores, memory, walltime):
        super().__init__(
            n_workers=1,
            threads_per_worker=2,
            processes=False,
            protocol="tcp",
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        )

    def scale(self, n=None, jobs=None):
        return super().scale(n) if jobs is None else None


@pytest.mark.filterwarnings("ignore:The run stops")
@pytest.mark.parametrize("block", blocks(frozen("unattended"), "python"), ids=lambda block: block.split()[0])
def test_the_examples_of_unattended_runs(block, tmp_path, monkeypatch):
    """The page leaves the problem to the reader. This one is exhausted long before the budget."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setitem(sys.modules, "dask_jobqueue", SimpleNamespace(SLURMCluster=SlurmOnLoopback))
    problem = rb.Problem(
        {"x": rb.Choice([0, 0.5, 1])}, rb.Scenarios({"w": [0, 1]}), rb.CVaR(0.5), noise_std=0
    )
    names = {"rb": rb, "problem": problem, "simulate": lambda x, w: (x - w) ** 2}
    exec(block, names)
    assert (names["result"].decision, names["result"].risk) == ({"x": 0.5}, 0.25)
    assert len(rb.Optimizer.load("study.jsonl")) == 6


def test_the_names_in_the_example_on_market_data_exist():
    """Running it would download the data."""
    for block in blocks(frozen("problems"), "python"):
        names = {"rb": rb}
        for node in ast.walk(ast.parse(block)):
            if isinstance(node, ast.Import | ast.ImportFrom):
                exec(ast.unparse(node), names)
            elif isinstance(node, ast.Attribute):
                eval(ast.unparse(node), names)


def test_the_example_of_a_study_file_states_its_problem(tmp_path):
    (tmp_path / "deck.cir").write_text("{{ rs }} {{ iload }}")
    (tmp_path / "diode.lib").touch()
    for block in distinct_blocks("command-line", "toml"):
        (tmp_path / "study.toml").write_text(block)
        project = Project(tmp_path / "study.toml")
        assert project.problem.baseline == {"rs": 4.7}
        assert list(project.command(runs=False).outputs) == ["loss", "vpk"]


def test_the_commands_run(tmp_path, monkeypatch):
    """With smaller budgets. The tests of the command line spend the whole of the study's."""
    monkeypatch.chdir(tmp_path)
    text = "".join(distinct_blocks("command-line", "sh") + distinct_blocks("README", "sh"))
    commands = [tuple(shlex.split(line, comments=True)) for line in re.findall(r"(?m)^riskbo (.*)", text)]
    study = Path("beam/study.toml")
    for words in dict.fromkeys(commands):
        done = CliRunner().invoke(main, words, default_map={"confirm": {"budget": 5}}, catch_exceptions=False)
        assert done.exit_code == 0, done.output
        study.write_text(re.sub(r"budget = \d+", "budget = 5", study.read_text()))
    assert "5 fresh evaluations" in study.with_suffix(".html").read_text("utf-8")
