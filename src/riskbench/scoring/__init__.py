"""From stored runs to curves and verdicts."""
