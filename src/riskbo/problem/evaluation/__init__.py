"""One call of the simulator: its design, its record, and many of them as a table."""
