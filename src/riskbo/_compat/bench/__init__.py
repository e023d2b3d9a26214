"""`riskbo.experiments`, and those of its modules that `riskbench` has replaced."""

from riskbench.running.store import load_measurements, load_runs

__all__ = ["load_measurements", "load_runs"]
