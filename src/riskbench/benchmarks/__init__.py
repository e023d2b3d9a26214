"""Problems whose truth is known, by name: the paper's five, five more to tune on, and those that try our default."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial
from typing import Any

from riskbench.benchmarks import calibration, crossed, field, projects, stated, synthetic
from riskbench.benchmarks.benchmark import Benchmark
from riskbench.benchmarks.far_tail import FAR_TAIL
from riskbench.benchmarks.paper import branin, covid, f6
from riskbench.benchmarks.paper.portfolio import surrogate
from riskbench.benchmarks.reliability import DESIGNS
from riskbench.benchmarks.stochastic import RANDOM
from riskbo import CVaR, VaR
from riskbo.support.checks import finite


def _at_finest(name: str) -> Any:
    return field.load(name).at_finest()


PAPER: dict[str, Callable[[], Benchmark]] = {
    "branin-williams-var": lambda: branin.williams(VaR(0.7)),
    "branin-williams-cvar": lambda: branin.williams(CVaR(0.7)),
    "f6": f6.benchmark,
    "portfolio": surrogate.benchmark,
    "covid": covid.benchmark,
}
TUNING: dict[str, Callable[[], Benchmark]] = {
    "kink": synthetic.kink,
    "narrow-basin": synthetic.narrow_basin,
    "heavy-tails": synthetic.heavy_tails,
    "no-noise": synthetic.no_noise,
    "nine-inputs": synthetic.nine_inputs,
}
GROUPS: dict[str, dict[str, Callable[[], Any]]] = {
    "paper": PAPER,
    "tuning": TUNING,
    "illustration": {"branin": branin.illustration},
    "field": {name: partial(field.load, name) for name in field.NAMES},
    "set aside": {name: partial(_at_finest, name) for name in field.NEVER_TUNED},
    "formulas": {name: partial(field.load, name) for name in field.COMPOSITE},
    "large": {name: partial(_at_finest, name) for name in field.LARGE},
    "fidelities": {f"{name}-levels": partial(field.load, name) for name in field.WITH_LEVELS},
    "limits": stated.LIMITED,
    "choices": stated.CHOICES,
    "far tail": FAR_TAIL,
    "designs": {f"design-{name}": make for name, make in DESIGNS.items()},
    "whole tables": projects.WHOLE_TABLES,
    "frontiers": projects.FRONTIERS,
    "random": RANDOM,
    "coatings": projects.COATINGS,
}
_ALL = {name: make for group in GROUPS.values() for name, make in group.items()}
FAMILIES = {"calibration": calibration.generate, "crossed": crossed.generate}  # each with "-" and a number


def names(*groups: str) -> list[str]:
    """The problems of these `groups`: "paper", "tuning", "field", "set aside", "formulas", "limits", and so on.

    >>> riskbench.names("frontiers")
    ['bakery', 'beam', 'reactor']
    """
    if unknown := [group for group in groups if group not in GROUPS]:
        raise ValueError(f"A group must be one of {', '.join(map(repr, GROUPS))}, not {unknown[0]!r}.")
    return [name for group in groups for name in GROUPS[group]]


def load(name: str, level: float | None = None, noise: float | None = None) -> Any:
    """A problem by its name.

    Args:
        name: one of `names`, or "calibration-" or "crossed-" and a number.
        level, noise: replace the risk measure's level, and the standard deviation of the noise.

    Returns:
        An object with `problem`, `simulator(seed)` and `true_risk(decision)`: a `Benchmark`, if F is cheap.

    Example:
        >>> round(riskbench.load("branin-williams-cvar").true_risk({"x1": 0.5, "x4": 0.5}))
        2238
    """
    return _load(name, level, noise)  # one key for the cache, however the call is spelt


def is_known(name: str) -> bool:
    family, _, number = name.partition("-")
    return name in _ALL or (family in FAMILIES and number.isdigit())


def source(name: str) -> dict[str, Any]:
    """The stored data behind a problem. Only the paper's have any, and the others may need an extra to load."""
    return dict(load(name).source) if name in PAPER else {}


@cache
def _load(name: str, level: float | None, noise: float | None) -> Any:
    if not is_known(name):
        raise ValueError(f"The benchmark's name must be one of {', '.join(map(repr, _ALL))}, not {name!r}.")
    if level is None and noise is None:
        family, _, number = name.partition("-")
        return _ALL[name]() if name in _ALL else FAMILIES[family](int(number))
    bench = load(name)
    if level is not None:
        problem = replace(bench.problem, risk=replace(bench.problem.risk, alpha=level))
        bench = replace(bench, problem=problem, searched=None)
    if noise is not None:
        if finite("noise", noise) < 0 or (noise and bench.problem.noise_std == 0):
            raise ValueError(f"noise must be 0 or more, and 0 on an exact problem, not {noise}.")
        bench = replace(bench, noise=float(noise))
    return bench


__all__ = ["PAPER", "TUNING", "Benchmark", "load"]
