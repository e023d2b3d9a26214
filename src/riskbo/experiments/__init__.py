"""The paper's experiments: planning, running and storing runs, and drawing conclusions from them."""

from riskbo.experiments.store import load_measurements, load_runs

__all__ = ["load_measurements", "load_runs"]
