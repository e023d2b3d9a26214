"""Problems whose truth is known, the peers, one runner and one score: for trying a method against the stored ones.

The docstrings' examples share this comparison, whose runs of rhoKG are stored already:

    >>> import riskbench
    >>> import riskbo as rb
    >>> def mine(search):
    ...     return search.incumbent | {"x2": 0.4, "x3": 0.5}
    >>> comparison = riskbench.compare({"mine": mine}, ["rhokg"], ["branin-williams-cvar"], seeds=1, budget=2)
    runs: 1 to do
    ...
"""

from typing import TYPE_CHECKING

from rhokg.numerics.lazy import lazy_names

if TYPE_CHECKING:
    from riskbench import curves, portfolio, style
    from riskbench.benchmarks import load, names
    from riskbench.benchmarks.benchmark import Benchmark
    from riskbench.benchmarks.paper.epidemic import Epidemic
    from riskbench.comparison import Comparison, compare
    from riskbench.drawing.report import Report, say
    from riskbench.measuring.snapshot import Snapshot
    from riskbench.paths import CHECKOUT
    from riskbench.peers.quick_gp import QuickGP
    from riskbench.running.store import load_runs
    from riskbench.running.suite import Suite, run
    from riskbench.running.tool import Tool
    from riskbench.scoring.claims import Claim
    from riskbench.scoring.score import load_scores

__getattr__, __dir__, __all__ = lazy_names(__name__)
