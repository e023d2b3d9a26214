"""Import paths that a release had, and where each module lives now. Both names give the same module."""

import importlib
import sys
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

MOVED = {
    "riskbo.checks": "riskbo.support.checks",
    "riskbo.files": "riskbo.support.files",
    "riskbo.threads": "riskbo.support.threads",
    "riskbo.sampling": "riskbo.support.sampling",
    "riskbo.csv_file": "riskbo.tables.csv_file",
    "riskbo.space": "riskbo.problem.space",
    "riskbo.environment": "riskbo.problem.environment",
    "riskbo.marginals": "riskbo.problem.marginals",
    "riskbo.risk": "riskbo.problem.risk",
    "riskbo.description": "riskbo.problem.description",
    "riskbo.driver": "riskbo.study.driver",
    "riskbo.optimizer": "riskbo.study.optimizer",
    "riskbo.history": "riskbo.study.history",
    "riskbo.journal": "riskbo.study.journal",
    "riskbo.result": "riskbo.study.result",
    "riskbo.options": "riskbo.study.plan",
    "riskbo.failures": "riskbo.search.failures",
    "riskbo.surrogate.belief": "riskbo.paper.risk_posterior",
    "riskbo.surrogate.extremes": "riskbo.support.extremes",
    "riskbo.surrogate": "riskbo.paper",
    "riskbo.acquisition.descent": "riskbo.paper.descent",
    "riskbo.acquisition.lookahead": "riskbo.paper.proposals",
    "riskbo.acquisition.rhokg": "riskbo.paper.rhokg",
    "riskbo.acquisition.two_time_scale": "riskbo.paper.two_time_scale",
    "riskbo.acquisition.failures": "riskbo.search.failures",
    "riskbo.acquisition.lacing": "riskbo.search.lacing",
    "riskbo.acquisition.methods": "riskbo.search.methods",
    "riskbo.acquisition.situation": "riskbo.search.state",
    "riskbo.benchmarks.branin": "riskbo.benchmarks.paper.branin",
    "riskbo.benchmarks.covid": "riskbo.benchmarks.paper.covid",
    "riskbo.benchmarks.epidemic": "riskbo.benchmarks.paper.epidemic",
    "riskbo.benchmarks.f6": "riskbo.benchmarks.paper.f6",
    "riskbo.benchmarks.portfolio": "riskbo.benchmarks.paper.portfolio",
    "riskbo.benchmarks.tuning": "riskbo.benchmarks.synthetic",
    "riskbo.experiments.profiles": "riskbo.experiments.running.profiles",
    "riskbo.experiments.jobs": "riskbo.experiments.running.jobs",
    "riskbo.experiments.cluster": "riskbo.experiments.running.cluster",
    "riskbo.experiments.store": "riskbo.experiments.running.store",
    "riskbo.experiments.notebooks": "riskbo.experiments.running.notebooks",
    "riskbo.experiments.experiment": "riskbo.experiments.running.parameters",
    "riskbo.experiments.runs": "riskbo.experiments.running.runs",
    "riskbo.experiments.baselines": "riskbo.experiments.running.baselines",
    "riskbo.experiments.backtests": "riskbo.experiments.running.backtests",
    "riskbo.experiments.progress": "riskbo.experiments.running.progress",
    "riskbo.experiments.parts": "riskbo.experiments.measuring.method_parts",
    "riskbo.experiments.peers": "riskbo.experiments.measuring.stock_botorch",
    "riskbo.experiments.snapshot": "riskbo.experiments.measuring.snapshot",
    "riskbo.experiments.speed": "riskbo.experiments.measuring.speed",
    "riskbo.experiments.scaling": "riskbo.experiments.measuring.scaling",
    "riskbo.experiments.curves": "riskbo.experiments.judging.curves",
    "riskbo.experiments.verdicts": "riskbo.experiments.judging.verdicts",
    "riskbo.experiments.figures": "riskbo.experiments.drawing.run_figures",
    "riskbo.experiments.measurement_figures": "riskbo.experiments.drawing.measurement_figures",
    "riskbo.experiments.illustrations": "riskbo.experiments.drawing.illustrations",
    "riskbo.experiments.style": "riskbo.experiments.drawing.style",
    "riskbo.experiments.pages": "riskbo.experiments.drawing.pages",
    "riskbo.experiments.report": "riskbo.experiments.drawing.report",
}


def _new_name(name: str) -> str | None:
    for old, new in MOVED.items():
        if name == old or name.startswith(f"{old}."):
            return new + name.removeprefix(old)
    return None


class _Forwarder(MetaPathFinder, Loader):
    def find_spec(self, name: str, *_: Any, **__: Any) -> ModuleSpec | None:
        return ModuleSpec(name, self) if _new_name(name) else None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = importlib.import_module(str(_new_name(module.__name__)))


def submodule(package: str, name: str) -> ModuleType:
    """A package's `__getattr__`: its modules load at first use, under their old names too."""
    formerly = [old for old, new in MOVED.items() if new == package and f"{old}.{name}" in MOVED]
    package = formerly[0] if formerly else package
    try:
        return importlib.import_module(f"{package}.{name}")
    except ModuleNotFoundError as error:
        if error.name != f"{package}.{name}":
            raise
    raise AttributeError(f"module {package!r} has no attribute {name!r}")


sys.meta_path.insert(0, _Forwarder())
