"""The paper's five problems, and five more to tune on."""

from collections.abc import Callable
from functools import cache

from riskbo.benchmarks import branin, covid, f6, tuning
from riskbo.benchmarks.benchmark import Benchmark
from riskbo.benchmarks.portfolio import surrogate
from riskbo.risk import CVaR, VaR

PAPER: dict[str, Callable[[], Benchmark]] = {
    "branin-williams-var": lambda: branin.williams(VaR(0.7)),
    "branin-williams-cvar": lambda: branin.williams(CVaR(0.7)),
    "f6": f6.benchmark,
    "portfolio": surrogate.benchmark,
    "covid": covid.benchmark,
}
TUNING: dict[str, Callable[[], Benchmark]] = {
    "kink": tuning.kink,
    "narrow-basin": tuning.narrow_basin,
    "heavy-tails": tuning.heavy_tails,
    "no-noise": tuning.no_noise,
    "nine-inputs": tuning.nine_inputs,
}
_ALL = PAPER | TUNING | {"branin": branin.illustration}


@cache
def load(name: str) -> Benchmark:
    if name not in _ALL:
        raise ValueError(f"The benchmark's name must be one of {', '.join(map(repr, _ALL))}, not {name!r}.")
    return _ALL[name]()


__all__ = ["PAPER", "TUNING", "Benchmark", "load"]
