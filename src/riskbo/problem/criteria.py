"""What a decision is judged by. The objective, and each side of each limit, is a *criterion*.

The models and the search treat the risk of a number and the chance of an event alike, through the methods here.
`losses` are an output's values times the criterion's sign, so that the high ones are bad; `risks` are X decisions by
M posterior samples.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from riskbo.problem.risk import Mean, Probability, RiskMeasure, VaR
from riskbo.utils.sampling import paired_normals

MARGIN = "\0margin"  # after a formula's name in the samples, it names that formula's margins
SPREAD_LEVELS = (0.1, 0.6)  # two quantiles of the losses that neither a lucky value nor a cliff moves
BLUR = np.array([3e-4, 1e-2])  # the least and the most that is added to an interval, in spreads
RAREST = 1e-9  # a smaller chance is neither sought nor told from none


@dataclass(frozen=True)
class Criterion:
    """The `risk` of `sign` times an output or a formula, which is at most `bound`. An objective has no bound."""

    output: str
    sign: float
    risk: RiskMeasure
    bound: float = float("inf")

    is_smooth = True  # whether the models' mean shows the error of a quadrature

    @staticmethod
    def of(output: str, sign: float, risk: RiskMeasure, bound: float = float("inf")) -> "Criterion":
        return (Chance if isinstance(risk, Probability) else Criterion)(output, sign, risk, bound)

    @staticmethod
    def mean_of(output: str) -> "Criterion":
        return Criterion(output, 1.0, Mean())

    def under(self, risk: RiskMeasure) -> "Criterion":
        return Criterion.of(self.output, self.sign, risk, self.bound)

    @property
    def key(self) -> str:
        """The name of its values among samples of the outputs."""
        return self.output

    @property
    def ceiling(self) -> float:
        """The bound, with room for the rounding of a risk that meets it exactly."""
        return self.bound + 1e-12 * abs(self.bound)

    @property
    def loss_range(self) -> tuple[float, float]:
        return -np.inf, np.inf

    @property
    def allowed_chance(self) -> float:
        """The probability with which a limit's output may lie beyond its bound. An objective allows all."""
        return 1 - self.risk.alpha if np.isfinite(self.bound) else 1.0

    @property
    def weighs_all(self) -> bool:
        """Whether outcomes outside the tail count too."""
        return self.risk.weighs_all

    @property
    def weighs_size(self) -> bool:
        """Whether a loss in the tail counts for more the larger it is."""
        return not isinstance(self.risk, VaR)

    def fault(self, values: Any) -> str:
        """Why these values of the output cannot be judged, if they cannot."""
        return ""

    def spread(self, losses: np.ndarray) -> float:
        """A typical difference between two of the losses that were seen."""
        return np.ptp(np.quantile(losses, SPREAD_LEVELS)) or np.ptp(losses) or abs(losses[0]) or 1.0

    def undefined_loss(self, losses: np.ndarray) -> float:
        """What stands for a formula that has no value: a loss worse than any that was seen, and than the bound."""
        worst = max(losses.max(), self.bound if np.isfinite(self.bound) else -np.inf)
        return worst + max(np.ptp(losses), self.spread(losses))

    def tail_share(self, severity: np.ndarray, mass: np.ndarray) -> float:
        """The probability of the outcomes that make the risk."""
        return 1 - self.risk.alpha

    def is_settled(self, risks: np.ndarray) -> bool:
        """Whether more samples could change nothing."""
        return False

    def widened(
        self,
        risks: np.ndarray,
        scales: np.ndarray,
        plug_in: np.ndarray,
        spread: float,
        rng: np.random.Generator,
    ) -> np.ndarray:
        """Each sample's distance from the median times its scale. `plug_in` is the risk of the models' mean."""
        middle = np.median(risks, 1, keepdims=True)
        known = np.mean(risks == middle, 1, keepdims=True) > 0.5  # it rests on a floor, or was evaluated
        # Where the loss is flat in w, any uncertainty at all raises every sample's tail above the truth.
        raised = np.quantile(risks, 0.025, axis=1, keepdims=True) - plug_in
        blur = np.where(known, 0.0, raised.clip(*spread * BLUR))
        return middle + (risks - middle) * scales + blur * paired_normals(risks.shape[1:], rng)


class Chance(Criterion):
    """The probability that a true-or-false output or formula is true."""

    is_smooth = False
    weighs_size = False

    @property
    def loss_range(self) -> tuple[float, float]:
        return min(self.sign, 0.0), max(self.sign, 0.0)

    @property
    def allowed_chance(self) -> float:
        return min(max(self.bound - self.loss_range[0], RAREST), 1.0)

    def fault(self, values: Any) -> str:
        others = np.setdiff1d(values, (0, 1))
        if len(others):
            return f"rb.Probability() needs {self.output!r} to be true or false, not {others[0]}."
        return ""

    def undefined_loss(self, losses: np.ndarray) -> float:
        return self.loss_range[1]

    def tail_share(self, severity: np.ndarray, mass: np.ndarray) -> float:
        is_margin = not np.isin(severity, (0, self.sign)).all()
        return max(mass[severity > (0 if is_margin else severity.min())].sum(), RAREST)

    def is_settled(self, risks: np.ndarray) -> bool:
        return bool(np.ptp(risks) + abs(risks.mean() - risks.mean().round()) < RAREST)

    def widened(self, risks: np.ndarray, scales: np.ndarray, *_: Any) -> np.ndarray:  # type: ignore[override]
        """On the scale of the normal score. A median of 0 or 1 stands at the nearest chance that is neither."""
        scores = ndtri((self.sign * risks).clip(0, 1))
        finite = scores[np.isfinite(scores)]
        middle = np.median(scores.clip(finite.min(), finite.max()), 1, keepdims=True) if finite.size else 0.0
        return self.sign * ndtr(middle + (scores - middle) * scales)


class Margin(Criterion):
    """A chance as a search sees it: the loss is the amount by which the formula is true, on a scale of one."""

    weighs_all = False

    @property
    def key(self) -> str:
        return self.output + MARGIN

    def spread(self, losses: np.ndarray) -> float:
        return 1.0

    def undefined_loss(self, losses: np.ndarray) -> float:
        return 1.0
