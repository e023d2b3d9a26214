"""Checks, files, wording and quasi-random numbers. Nothing here knows of optimisation."""
