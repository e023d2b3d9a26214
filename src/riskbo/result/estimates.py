"""The risk of one decision with its interval, and how it is printed."""

from dataclasses import dataclass, field
from html import escape

import numpy as np
import pandas as pd

from riskbo.problem.criteria import writer
from riskbo.problem.definition import Point, Problem
from riskbo.problem.risk import RiskMeasure
from riskbo.result.summaries import joint_chance, limit_rows
from riskbo.search.goals import SURE
from riskbo.utils.wording import shown

UNKNOWN = "cannot be given: the evaluations do not support one"


@dataclass(frozen=True, eq=False)
class Estimate:
    """The posterior of `measure` at `decision`, in the user's units and sign: its mean `risk` and 95% `interval`.

    Example:
        >>> isinstance(result.risk_at({"x": 0.2}), rb.Estimate)
        True
    """

    decision: Point
    measure: RiskMeasure
    risk: float
    interval: tuple[float, float]

    _interval_name = "95% credible interval"

    def _unit(self, name: str | None = None) -> str:
        """Of a decision, or else of the objective."""
        problem = getattr(self, "problem", None)
        return problem.unit(name or problem.criteria[0].output) if problem else ""

    def _label(self) -> str:
        return str(self.measure)

    def _meaning(self) -> str:
        return self.measure.in_words()

    def _rows(self) -> list[tuple[str, str]]:
        (low, high), written = self.interval, writer(self.measure, self._unit())
        interval = f"{written(low, high - low)} to {written(high, high - low)}"
        return [
            *((name, f"{shown(value)} {self._unit(name)}".rstrip()) for name, value in self.decision.items()),
            (self._label(), f"{written(self.risk, high - low)} ({self._meaning()})"),
            (self._interval_name, interval if np.isfinite(self.interval).all() else UNKNOWN),
        ]

    def __str__(self) -> str:
        return aligned(self._rows())

    def _repr_html_(self) -> str:
        cells = '<tr><th>{}</th><td style="text-align: left">{}</td></tr>'
        rows = (cells.format(escape(name), escape(text)) for name, text in self._rows())
        return f'<table class="tex2jax_ignore mathjax_ignore">{"".join(rows)}</table>'


@dataclass(frozen=True, eq=False)
class Assessment(Estimate):
    """An estimate, with the `limits` at its decision and any `cautions`, as in a result."""

    limits: pd.DataFrame = field(repr=False)
    cautions: list[str] = field(default_factory=list, repr=False)
    problem: Problem | None = field(default=None, repr=False)

    @property
    def feasible(self) -> bool:
        """Whether all limits hold together with probability 0.9 or more."""
        return joint_chance(self.limits) >= SURE

    def _rows(self) -> list[tuple[str, str]]:
        verdict = [] if self.feasible else ["This decision is not feasible: it may break a limit."]
        cautions = [("caution", sentence) for sentence in (*verdict, *self.cautions)]
        return [
            *super()._rows(),
            *limit_rows(self.limits, self.problem.units if self.problem else None),
            *cautions,
        ]


@dataclass(frozen=True, eq=False)
class Comparison(Assessment):
    """The recommendation's risk minus that of `decision`."""

    def _meaning(self) -> str:
        return "the recommendation's risk minus this decision's"


def aligned(rows: list[tuple[str, str]]) -> str:
    width = max(len(name) for name, _ in rows)
    return "\n".join(f"{name:<{width}}  {text}" for name, text in rows)


def counted(history: pd.DataFrame) -> str:
    failed = history["value"].isna().sum()
    return f"{len(history)}, of which {failed} failed" if failed else str(len(history))
