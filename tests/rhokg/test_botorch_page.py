"""The page for BoTorch's users, and the notebook behind its figures."""

import inspect
import re
from importlib.util import find_spec

import pytest
from notebook_cells import NOTEBOOKS, run

import rhokg
from riskbench import Report

PAGE = (NOTEBOOKS.parent / "docs/botorch.md").read_text()


@pytest.mark.filterwarnings("ignore")
def test_the_examples_run(capsys):
    examples = re.findall(r"```python\n(.*?)```", PAGE, re.DOTALL)
    exec("\n".join(code for code in examples if find_spec("ax") or "from ax" not in code), {})
    assert re.search(r"Size\(\[3, 2\]\) tensor\(\[0\.(4[5-9]|5[0-4])", capsys.readouterr().out)


def test_the_benchmark_runs_and_so_does_its_comparison_for_a_gpu(tmp_path):
    done = run("league/rhokg-speed", {"profile": "smoke", "output": str(tmp_path), "workers": None})
    assert done.table["Value kept"].str.rstrip("%").astype(float).between(50, 200).tolist() == [True] * 8
    rows = done.on_device("cpu", done.CASES, done.report.profile.settings, 0)
    assert [row["method"] for row in rows] == ["rhokg", "rhokg-apx", "rhokg-apx", "one-shot"]


def test_the_page_has_the_stored_figures():
    groups = Report("smoke").benchmark("rhokg-speed").groupby(["method", "case"])
    assert len(groups) == 8
    for _, rows in groups:
        seconds, exact_seconds = rows[["seconds", "exact_seconds"]].median()
        has_value = rows["exact_value"].min() > 1e-9
        kept = f"{rows['value'].sum() / rows['exact_value'].sum():.1%}" if has_value else "no ratio"
        assert re.search(rf"\| {seconds:.2f} \| \S+ \| {exact_seconds:.2f} \| {kept} \|", PAGE)


@pytest.mark.parametrize("name", [name for name in rhokg.__all__ if name != "Nested"])
def test_each_argument_has_a_sentence_of_its_own(name):
    public = getattr(rhokg, name)
    described = re.findall(r"^ +(\w+): [A-Z\"].*", public.__doc__, re.MULTILINE)
    assert set(inspect.signature(public).parameters) <= set(described)
