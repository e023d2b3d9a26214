"""Which design a problem has, and making an evaluation by it."""

from functools import cache

from riskbo.problem.definition import Problem
from riskbo.problem.evaluation.design import Design
from riskbo.problem.evaluation.multi_fidelity import MultiFidelity
from riskbo.problem.evaluation.observed import Observed
from riskbo.problem.evaluation.perturbed import Perturbed
from riskbo.problem.evaluation.stochastic import Stochastic
from riskbo.problem.evaluation.whole_table import WholeTable


def design_of(problem: Problem) -> Design:
    """Each feature changes other parts of a design, so a problem with several has a subclass of them all."""
    features = {
        MultiFidelity: problem.fidelity,
        WholeTable: problem.whole_table,
        Observed: problem.observed,
        Stochastic: problem.stochastic,
        Perturbed: problem.perturbations,
    }
    return _combined(*(kind for kind, is_there in features.items() if is_there))(problem)


@cache
def _combined(*kinds: type[Design]) -> type[Design]:
    return type("Design", (*kinds, Design), {"__reduce__": lambda self: (design_of, (self.problem,))})
