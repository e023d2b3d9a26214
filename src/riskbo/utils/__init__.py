"""Checks, files, threads and quasi-random numbers. Nothing here knows of optimisation."""
