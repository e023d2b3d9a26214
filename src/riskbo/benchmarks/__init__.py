"""The paper's five problems, and five more to tune on."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial

from riskbo.benchmarks import synthetic
from riskbo.benchmarks.benchmark import Benchmark
from riskbo.benchmarks.paper import branin, covid, f6
from riskbo.benchmarks.paper.portfolio import surrogate
from riskbo.problem.risk import CVaR, VaR
from riskbo.support.checks import finite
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


def load(name: str, level: float | None = None, noise: float | None = None) -> Benchmark:
    """`level` replaces the risk measure's, and `noise` the standard deviation of the noise."""
    return _load(name, level, noise)  # one key for the cache, however the call is spelt


@cache
def _load(name: str, level: float | None, noise: float | None) -> Benchmark:
    if name not in _ALL:
        raise ValueError(f"The benchmark's name must be one of {', '.join(map(repr, _ALL))}, not {name!r}.")
    if level is None and noise is None:
        return _ALL[name]()
    bench = load(name)
    if level is not None:
        problem = replace(bench.problem, risk=replace(bench.problem.risk, alpha=level))
        bench = replace(bench, problem=problem, searched=None)
    if noise is not None:
        if finite("noise", noise) < 0 or (noise and bench.problem.noise_std == 0):
            raise ValueError(f"noise must be 0 or more, and 0 on an exact problem, not {noise}.")
        bench = replace(bench, noise=float(noise))
    return bench


__getattr__ = partial(submodule, __name__)
__all__ = ["PAPER", "TUNING", "Benchmark", "load"]
