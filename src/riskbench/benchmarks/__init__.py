"""Problems whose truth is known, by name: the paper's five, and those on which riskbo's default is tried."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache
from importlib import import_module
from typing import Any

from rhokg.numerics.checks import finite
from rhokg.risk import CVaR, VaR
from riskbench.benchmarks.paper import branin, covid, f6
from riskbench.benchmarks.paper.portfolio import surrogate

PAPER: dict[str, Callable[[], Any]] = {
    "branin-williams-var": lambda: branin.williams(VaR(0.7)),
    "branin-williams-cvar": lambda: branin.williams(CVaR(0.7)),
    "f6": f6.benchmark,
    "portfolio": surrogate.benchmark,
    "covid": covid.benchmark,
}
_PLAIN = PAPER | {"branin": branin.illustration}


def names(*groups: str) -> list[str]:
    """The problems of these `groups`: "paper", "tuning", "field", "set aside", "formulas", "limits", and so on.

    >>> riskbench.names("frontiers")
    ['bakery', 'beam', 'reactor']
    """
    known = {"paper": PAPER} | ({} if groups == ("paper",) else _league().GROUPS)
    if unknown := [group for group in groups if group not in known]:
        raise ValueError(f"A group must be one of {', '.join(map(repr, known))}, not {unknown[0]!r}.")
    return [name for group in groups for name in known[group]]


def load(name: str, level: float | None = None, noise: float | None = None) -> Any:
    """A problem by its name.

    Args:
        name: One of `names`, or "calibration-", "crossed-" or "hidden-" and a number.
        level: The level of the risk measure, in place of the problem's own.
        noise: The standard deviation of the noise, in place of the problem's own.

    Returns:
        An object with `problem`, `simulator(seed)` and `true_risk(decision)`; and `best_risk`, if F is cheap.

    Example:
        >>> round(riskbench.load("branin-williams-cvar").true_risk({"x1": 0.5, "x4": 0.5}))
        2238
    """
    return _load(name, level, noise)  # one key for the cache, however the call is spelt


def source(name: str) -> dict[str, Any]:
    """The stored data behind a problem. Only the paper's have any, and the others may need an extra to load."""
    return dict(load(name).source) if name in PAPER else {}


@cache
def _load(name: str, level: float | None, noise: float | None) -> Any:
    if level is None and noise is None:
        return _PLAIN[name]() if name in _PLAIN else _league().load(name)
    bench = load(name) if level is None else load(name).at_level(level)
    if noise is None:
        return bench
    if finite("noise", noise) < 0 or (noise and name not in _PLAIN and bench.problem.noise_std == 0):
        raise ValueError(f"noise must be 0 or more, and 0 on an exact problem, not {noise}.")
    return replace(bench, noise=float(noise))


def _league() -> Any:
    """Its problems import riskbo, which the paper's do without."""
    return import_module("riskbench.benchmarks.league")
