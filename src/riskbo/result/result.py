"""What a study returns."""

import os
from pathlib import Path

from riskbo.result.estimates import Estimate
from riskbo.result.findings import Findings


class Result(Findings):
    """The recommendation, with the evaluations and the model behind it. Printing it gives the whole answer.

    Attributes:
        decision: the recommended value of each decision.
        measure, risk, interval: the risk measure, the posterior mean of the risk, and a 95% credible interval.
        history, problem, options, surrogate: a row for each evaluation, what was solved, how, and the fitted model.
        runs: each run's `start`, `duration` in seconds and `cost`, by its number. `spent` is the sum of the costs.

    Example:
        >>> round(result.decision["x"], 1), round(result.risk, 2), result.regret < 0.1, result.feasible
        (0.5, 0.25, True, True)
    """

    def report(
        self, path: str | os.PathLike, title: str | None = None, confirmation: Estimate | None = None
    ) -> Path:
        """Write one self-contained HTML page to `path`, for the person who decides, and return its path.

        It has this `title`, and shows the `confirmation` that `rb.confirm` returned. It replaces an HTML file at
        `path`, and refuses any other file.

        >>> result.report("report.html").name
        'report.html'
        """
        from riskbo.result.report import write_report  # which imports matplotlib

        return write_report(self, path, title, confirmation)
