"""What the models say of decisions: which is best, the posterior of its risk, and what may still be gained."""
