"""`riskbo.experiments.running.project_runs`."""

from riskbench import benchmarks
from riskbench.benchmarks.task import Row
from riskbo._compat.bench.adapting import rows_of


def whole_table_run(problem: str, seed: int) -> list[Row]:
    return _regrets(problem, "gp-on-the-risk", seed, 40)


def observed_run(seed: int) -> list[Row]:
    return _regrets("coating", "random-experiments", seed, 50)


def frontier_run(problem: str, seed: int) -> list[Row]:
    sides = {"ours": ("default", 80), "peer": ("separate-studies", 200)}
    return [
        {
            side: rows_of(problem, method, seed, [total])[-1]["true_risk"]
            for side, (method, total) in sides.items()
        }
    ]


def amended_run(seed: int) -> list[Row]:
    problem, sides = "coating-in-a-chamber", {"ours": "amended", "peer": "default"}
    ends, budgets = benchmarks.load(problem).yardstick(), range(5, 61, 5)
    runs = {
        side: rows_of(problem, method, seed, budgets, until=0.05, yardstick=ends)
        for side, method in sides.items()
    }
    return [{side: rows[-1]["total"] for side, rows in runs.items()}]


def _regrets(problem: str, peer: str, seed: int, total: int) -> list[Row]:
    ends, sides = benchmarks.load(problem).yardstick(), {"ours": "default", "peer": peer}
    risks = {side: rows_of(problem, method, seed, [total])[-1]["true_risk"] for side, method in sides.items()}
    return [{side: (risk - ends["best"]) / (ends["random"] - ends["best"]) for side, risk in risks.items()}]
