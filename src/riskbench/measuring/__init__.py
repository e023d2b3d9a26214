"""Measurements of single proposals: their time, their memory and their parts."""
