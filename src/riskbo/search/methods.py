"""The table of methods. Each is a function from a `SearchState` to named points, best first."""

from collections.abc import Callable, Iterable
from importlib import import_module
from typing import NamedTuple

from riskbo.problem.definition import Point
from riskbo.search import default, thompson
from riskbo.search.initial_design import random_points
from riskbo.search.state import SearchState


class Method(NamedTuple):
    """
    Attributes:
        offers: Gives the points, of which the first that is allowed is evaluated.
        is_general: Whether it serves every problem. If not, it looks at one plain objective alone.
        needs_torch: Whether it imports torch, which a default study never does.
    """

    offers: Callable[[SearchState], Iterable[Point]]
    is_general: bool = True
    needs_torch: bool = False


def random_offers(state: SearchState) -> Iterable[Point]:
    return map(state.problem.from_unit, random_points(state.problem, 32, state.rng))


def _on_one_gp(function: str) -> Method:
    return Method(lambda state: getattr(import_module("riskbo.search.one_gp"), function)(state), False, True)


METHODS = {
    "auto": Method(default.offers),
    "rhokg": _on_one_gp("rhokg_offers"),
    "rhokg-apx": _on_one_gp("rhokg_apx_offers"),
    "rho-random": Method(random_offers),
    "ucb-risk": _on_one_gp("ucb_offers"),
    "thompson": Method(thompson.thompson_offers, is_general=False),
}
