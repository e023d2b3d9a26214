"""A feature stays behind its seam: outside it, at most three files of the library ask about it."""

import ast

import pytest

from riskbench import CHECKOUT

LIBRARY = CHECKOUT / "src" / "riskbo"
DESIGNS = [
    f"evaluation/{name}.py"
    for name in (
        "record",
        "design",
        "designs",
        "whole_table",
        "perturbed",
        "observed",
        "multi_fidelity",
        "stochastic",
    )
]
CRITERIA = ["problem/criteria.py", "problem/risk.py", "problem/margins.py", "search/probabilities.py"]
STRATEGIES = ["strategy.py", "settings.py", "inference/paper.py"]


def names_in(path):
    """Every attribute and name that a file's code reads."""
    nodes = list(ast.walk(ast.parse(path.read_text())))
    return {node.attr for node in nodes if isinstance(node, ast.Attribute)} | {
        node.id for node in nodes if isinstance(node, ast.Name)
    }


@pytest.mark.parametrize(
    "flags, seam",
    [
        ({"whole_table", "WholeTable"}, DESIGNS),
        ({"perturbations", "perturbed", "Perturbed"}, DESIGNS),
        ({"observed", "Observed"}, DESIGNS),
        ({"Probability", "Chance", "Margin", "has_margins"}, CRITERIA),
        ({"adaptive_model", "refine", "paper_gp", "PaperStrategy", "PaperInference"}, STRATEGIES),
    ],
    ids=["whole tables", "perturbations", "observed variables", "probabilities", "the paper's route"],
)
def test_few_files_ask_about_a_feature(flags, seam):
    files = [path for path in LIBRARY.rglob("*.py") if "_compat" not in path.parts]
    asking = {path.relative_to(LIBRARY).as_posix() for path in files if names_in(path) & flags}
    assert asking & set(seam)
    assert len(asking - set(seam)) <= 3
