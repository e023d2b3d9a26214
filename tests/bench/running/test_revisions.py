"""A method whose behaviour changes must get a new revision, or its stored runs would outlive its code.

After raising one in REVISIONS, run this file as a script. It records a revision's behaviour only once.
"""

import json
from dataclasses import replace
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pytest

from riskbench import benchmarks
from riskbench.running import store
from riskbench.running.methods import REVISIONS
from riskbench.running.paper import plan
from riskbench.running.profiles import PROFILES
from riskbench.running.runs import warm_up
from riskbo.support.threads import one_thread

RECORD = Path(__file__).parents[2] / "data" / "behaviour.json"


def steady_root(matrix, scale):
    """A pivoted root breaks ties by rounding, so each processor would draw other samples of the same distribution."""
    return np.linalg.cholesky(matrix + 1e-6 * scale * np.eye(len(matrix))), np.arange(len(matrix))


@one_thread()
@patch("riskbo.models.sampling.pivoted_cholesky", steady_root)
def behaviour(method):
    """On a table and on a continuous environment: the points of two steps, and the recommendation after them."""
    warm_up()
    found = []
    for problem in ("branin-williams-var", "heavy-tails"):
        bench, points = benchmarks.load(problem), []
        (run,) = plan(problem, PROFILES["paper"], [method], [100])
        stepwise = run.every > 1 and not run.settings.adaptive_model
        settings = (
            run.settings if run.settings.adaptive_model else replace(run.settings, raw_points=20, restarts=1)
        )
        step, initial = (run.every, run.initial) if stepwise else (1, 20)
        simulate = bench.simulator(100)

        def recorded(simulate=simulate, points=points, **point):
            points.append(point)
            return simulate(**point)

        with patch.object(type(bench), "simulator", lambda *_, recorded=recorded: recorded):
            last = replace(
                run, initial=initial, budget=2 * step, every=step if stepwise else 2, settings=settings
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
    assert enough(same), f"{method} has changed. Raise its entry in REVISIONS."


if __name__ == "__main__":
    record = json.loads(RECORD.read_text()) if RECORD.exists() else {}
    for name, revision in REVISIONS.items():
        if record.get(name, {}).get("revision", 0) < revision:
            record[name] = {"revision": revision, "on": arithmetic(), "behaviour": behaviour(name)}
    RECORD.write_text(
        "{\n" + ",\n".join(f'"{name}": {json.dumps(entry)}' for name, entry in record.items()) + "\n}\n"
    )
