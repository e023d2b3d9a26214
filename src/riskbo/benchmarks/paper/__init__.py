"""The paper's problems."""
