"""Which decisions make the simulator fail too often."""

import numpy as np

from riskbo.models.estimator import RiskEstimator
from riskbo.search.state import SearchState
from riskbo.utils.sampling import evenly_spaced

PROBES = 12  # points spread over the uncertainty. Half as many again lie deepest in the tail.
USUAL = 0.95  # the quantile of the evaluated decisions' reliability that a decision is held to
LENIENT = 0.6  # in place of the state's prudence, where failures look like chance


class Reliability:
    """Most probes lie in or near the tail of `decision`, so that one whose tail crashes is far less reliable."""

    def __init__(
        self, state: SearchState, estimator: RiskEstimator, decision: np.ndarray, *, sharp: bool
    ) -> None:
        nodes = estimator.nodes  # unless they are the whole population, the deepest come first
        if estimator.is_whole:
            nodes = nodes[estimator.depth(decision).argsort(kind="stable")]
        self.state, self.probes = (
            state,
            np.vstack([nodes[: PROBES // 2], nodes[evenly_spaced(len(nodes), PROBES)]]),
        )
        usual = np.quantile(state.reliability(state.succeeded[-100:, : state.dx], self.probes), USUAL)
        self.least = usual * (state.prudence if sharp else LENIENT)

    def shortfall(self, decisions: np.ndarray) -> np.ndarray:
        return self.least - self.state.reliability(decisions, self.probes)
