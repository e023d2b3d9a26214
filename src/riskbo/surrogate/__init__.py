"""The GP on F(x, w), its posterior on the risk, and the effect of one more evaluation."""
