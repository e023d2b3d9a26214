"""The paper's experiments: planning, running and storing runs, and drawing conclusions from them."""

from functools import partial

from riskbo.experiments.running.store import load_measurements, load_runs
from riskbo.support.moved import submodule

__getattr__ = partial(submodule, __name__)
__all__ = ["load_measurements", "load_runs"]
