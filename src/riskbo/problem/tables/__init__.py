"""Reading users' tables, and adding rows to their CSV files."""
