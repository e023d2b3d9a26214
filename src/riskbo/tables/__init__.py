"""Reading users' tables and CSV files."""

from riskbo.tables.table import Table

__all__ = ["Table"]
