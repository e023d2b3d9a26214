"""The measurements that need the packages' inner parts, and so cannot stand in a notebook, by name."""

from collections.abc import Callable
from pkgutil import resolve_name

MEASUREMENTS = {
    "gradient": "gradient:gradient_errors",
    "steps": "speed:steps",
    "fantasize": "speed:against_fantasize",
    "stock-rhokg": "speed:against_stock_rhokg",
    "demands": "demands:demands",
    "first-minute": "demands:first_minute",
    "first-call": "demands:first_call",
    "growth": "scaling:growth",
    "reading": "reading:reading",
}


def measurement(name: str) -> Callable[..., list]:
    return resolve_name(f"riskbench.measuring.{MEASUREMENTS[name]}")
