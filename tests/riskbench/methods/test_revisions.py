"""A method whose behaviour changes must get a new revision, or its stored runs would outlive its code.

After raising one, run this file as a script. It records a revision's behaviour only once.
"""

import json
from dataclasses import replace
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pytest

import riskbo as rb
from rhokg.numerics.threads import one_thread
from riskbench import Run, benchmarks
from riskbench.methods import league, paper
from riskbench.running import store
from riskbench.running.plan import STEPWISE, VARIANTS, planned
from riskbench.running.profiles import PROFILES

RUNS = {name: planned("branin-williams-var", PROFILES["paper"], name) for name in (*paper.METHODS, *VARIANTS)}
RUNS |= {
    name: Run("", league.METHODS[name], 0, 0, 0, 1, rb.Settings())
    for name in ("default", "ucb-risk", "thompson")
}
REVISIONS = {name: run.method.revision for name, run in RUNS.items()}
RECORD = Path(__file__).parents[2] / "data" / "behaviour.json"


def steady_root(matrix, scale):
    """A pivoted root breaks ties by rounding, so each processor would draw other samples of the same distribution."""
    return np.linalg.cholesky(matrix + 1e-6 * scale * np.eye(len(matrix))), np.arange(len(matrix))


@one_thread()
@patch("riskbo.models.sampling.pivoted_cholesky", steady_root)
def behaviour(method):
    """On a table and on a continuous environment: the points of two steps, and the recommendation after them."""
    found = []
    for problem in ("branin-williams-var", "heavy-tails"):
        bench, points = benchmarks.load(problem), []
        run = replace(RUNS[method], problem=problem, seed=100)
        stepwise = method in STEPWISE
        is_ours = isinstance(run.settings, rb.Settings)
        settings = run.settings if is_ours else replace(run.settings, raw_points=20, restarts=1)
        step, initial = (bench.domain.subset_size, bench.domain.design_size) if stepwise else (1, 20)
        simulate = bench.simulator(100)

        def recorded(simulate=simulate, points=points, **point):
            points.append(point)
            return simulate(**point)

        with patch.object(type(bench), "simulator", lambda *_, recorded=recorded: recorded):
            last = replace(
                run, initial=initial, budget=2 * step, every=2 if is_ours else step, settings=settings
            )()[-1]
        decision = {name: last[name] for name in bench.problem.decisions}
        found.append(
            [*bench.problem.to_unit(points[initial::step]).ravel(), *bench.problem.decision_to_unit(decision)]
        )
    return [np.round(numbers, 5).tolist() for numbers in found]


def arithmetic():
    machine = store.machine()
    return f"{machine['cpu']}; " + ", ".join(
        f"{name} {machine['versions'][name]}" for name in ("numpy", "scipy", "torch")
    )


@pytest.mark.parametrize("method", REVISIONS)
def test_a_method_behaves_as_its_revision_did(method):
    recorded = json.loads(RECORD.read_text())[method]
    assert recorded["revision"] == REVISIONS[method], f"Record the new revision: python {Path(__file__).name}"
    same = [
        now == pytest.approx(then, abs=2e-3) for now, then in zip(behaviour(method), recorded["behaviour"])
    ]
    # Other rounding now and then tips one search another way.
    enough = all if recorded["on"] == arithmetic() else any
    assert enough(same), f"{method} has changed. Raise its revision."


if __name__ == "__main__":
    record = json.loads(RECORD.read_text()) if RECORD.exists() else {}
    for name, revision in REVISIONS.items():
        if record.get(name, {}).get("revision", 0) < revision:
            record[name] = {"revision": revision, "on": arithmetic(), "behaviour": behaviour(name)}
    RECORD.write_text(
        "{\n" + ",\n".join(f'"{name}": {json.dumps(entry)}' for name, entry in record.items()) + "\n}\n"
    )
