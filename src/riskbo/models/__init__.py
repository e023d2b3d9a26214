"""The default models of a simulator's outputs, and samples of any risk under them. All of it is NumPy."""
