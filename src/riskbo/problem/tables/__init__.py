"""Reading users' tables and CSV files."""
