"""Which point to evaluate next: the default search, the methods that are not the paper's, and the table of all."""
