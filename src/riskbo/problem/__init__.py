"""What is being solved: decisions, environment and risk. No model, and no search."""

from riskbo.problem.definition import HISTORY_COLUMNS, Point, Problem

__all__ = ["HISTORY_COLUMNS", "Point", "Problem"]
