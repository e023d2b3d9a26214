"""What several notebooks compute and draw from the runs of the paper's experiments. The examples use these:

>>> import pandas as pd
>>> from riskbench import curves, portfolio, style
>>> problem = "branin-williams-var"
>>> runs = riskbench.Report("paper").runs_on([problem])
"""

from typing import TYPE_CHECKING

from rhokg.numerics.lazy import lazy_names

if TYPE_CHECKING:
    from riskbench.drawing.run_figures import convergence, panels, risk_slices
    from riskbench.running.paper import PAPER_METHODS, TIMED_PROBLEMS
    from riskbench.running.profiles import BASELINES, BUDGETS
    from riskbench.scoring.curves import (
        arrival,
        best_baseline,
        break_even,
        by_seed,
        cost_to_reach,
        final_values,
        losses_and_seconds,
        matching,
        scored,
        seconds_per_step,
        shares_to_match,
        wrong_basin,
    )
    from riskbench.scoring.score import last_rows

__getattr__, __dir__, __all__ = lazy_names(__name__)
