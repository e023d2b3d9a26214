"""Released names of the search that nothing of ours needs any longer."""

from typing import Any

import numpy as np

from rhokg.risk_posterior import RiskPosterior
from riskbo.inference.paper import recommend as recommend_as_paper
from riskbo.search.methods import METHODS, method_of, with_chosen_w
from riskbo.search.state import SearchState

Belief, Situation = RiskPosterior, SearchState
EXPLORERS: dict[int, Any] = {}  # no step is set aside for exploring


def propose(method: str, situation: SearchState) -> np.ndarray:
    return with_chosen_w(method_of(method)(situation), situation)


def propose_ucb(situation: SearchState) -> np.ndarray:
    return METHODS["ucb-risk"](situation)


def propose_thompson(situation: SearchState) -> np.ndarray:
    return METHODS["thompson"](situation)


def recommend(situation: SearchState, *, evaluated_only: bool) -> np.ndarray:
    return recommend_as_paper(situation, evaluated_only=evaluated_only)
