"""The paper's five problems, and five more to tune on."""

from collections.abc import Callable
from functools import cache, partial

from riskbo.benchmarks import synthetic
from riskbo.benchmarks.benchmark import Benchmark
from riskbo.benchmarks.paper import branin, covid, f6
from riskbo.benchmarks.paper.portfolio import surrogate
from riskbo.problem.risk import CVaR, VaR
from riskbo.support.moved import submodule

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
_ALL = PAPER | TUNING | {"branin": branin.illustration}


@cache
def load(name: str) -> Benchmark:
    if name not in _ALL:
        raise ValueError(f"The benchmark's name must be one of {', '.join(map(repr, _ALL))}, not {name!r}.")
    return _ALL[name]()


__getattr__ = partial(submodule, __name__)
__all__ = ["PAPER", "TUNING", "Benchmark", "load"]
