"""One environment variable's distribution: its scale for the model, and its description as plain data."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import stats
from scipy.special import ndtr, ndtri

REACH = 5e-4  # an unbounded variable is searched between this quantile and its mirror image
SCORES = np.linspace(-5, 5, 4001)
_FAR = np.linspace(5.05, 10, 100)  # the scores at which a table goes on, if its distribution is unbounded
_LEAST_LEVEL = 1e-24
FAMILIES = (stats.rv_continuous, stats.rv_discrete)


class Marginal:
    """Wraps a frozen SciPy distribution, or the `description` of one.

    A distribution that SciPy knows by name is described by that name and its parameters. Any other is
    replaced by a table of its quantiles, so that a study reopens without the user's code.
    """

    def __init__(self, name: str, law: Any) -> None:
        self.description = law if isinstance(law, dict) else _describe(name, law)
        if "family" in self.description:
            family = getattr(stats, self.description["family"], None)
            if not isinstance(family, FAMILIES):
                raise ValueError(f"{name!r} has the unknown distribution {self.description['family']!r}.")
            self.law = family(**self.description["parameters"])
            if family is stats.levy_stable:
                self.law.parameterization = self.description.get("parameterization", "S1")
            self.discrete = isinstance(family, stats.rv_discrete)
            self.support = np.array(self.law.support(), dtype=float)
        else:
            self.law, self.discrete = None, self.description["discrete"]
            self.table = np.array(self.description["quantiles"], dtype=float)
            self.support = self._knots[1][[0, -1]]
        self.bounded = self.description.get("bounded", bool(np.isfinite(self.support).all()))
        low, lower, self.median, upper, high = self.quantile(np.array([REACH, 0.1, 0.5, 0.9, 1 - REACH]))
        if not np.isfinite([low, high]).all():
            raise ValueError(
                f"The distribution of {name!r} has invalid parameters: its quantiles are not finite."
            )
        self.linear = np.ptp(self.support) <= 1.2 * (high - low)
        self.spread = (upper - lower) or (high - low) or 1.0
        self.low, high = self._squash(self.support if self.linear else np.array([low, high]))
        self.length = (high - self.low) or 1.0

    @cached_property
    def _knots(self) -> tuple[np.ndarray, np.ndarray]:
        """The normal scores of the table and its tails, and the quantiles there."""
        low, high = self.description.get("tails", ((), ()))
        scores = np.concatenate([-_FAR[: len(low)][::-1], SCORES, _FAR[: len(high)]])
        return scores, np.concatenate([low[::-1], self.table, high])

    def quantile(self, levels: np.ndarray) -> np.ndarray:
        if self.law is not None:
            return self.law.ppf(levels)
        if self.discrete:
            return self.table[np.searchsorted((SCORES[1:] + SCORES[:-1]) / 2, ndtri(levels))]
        return self._out_of_gaps(np.interp(ndtri(levels), *self._knots))

    def at_scores(self, scores: np.ndarray) -> np.ndarray:
        """The quantiles at these normal scores. Far in the upper tail, a level would round to one."""
        values, far = self.quantile(ndtr(scores).clip(_LEAST_LEVEL, 1 - 1e-9)), scores > SCORES[-1]
        if not self.discrete and far.any():
            far_scores = scores[far]
            beyond = self.law.isf(ndtr(-far_scores)) if self.law else np.interp(far_scores, *self._knots)
            values[far] = np.where(np.isfinite(beyond), beyond, values[far])
        return np.where(np.isfinite(values), values, self.median)

    def to_unit(self, values: np.ndarray) -> np.ndarray:
        return (self._squash(values) - self.low) / self.length

    def from_unit(self, points: np.ndarray) -> np.ndarray:
        squashed = self.low + points * self.length
        values = squashed if self.linear else self.median + self.spread * np.sinh(squashed)
        if not self.discrete:
            return self._out_of_gaps(values.clip(*self.support))
        if self.law is None:
            own = np.unique(self.table)
            return own[np.searchsorted((own[1:] + own[:-1]) / 2, values)]
        return (self.median + (values - self.median).round()).clip(*self.support)

    def _out_of_gaps(self, values: np.ndarray) -> np.ndarray:
        for low, high in self.description.get("gaps", ()):
            nearest = np.where(values - low < high - values, low, high)
            values = np.where((low < values) & (values < high), nearest, values)
        return values

    def _squash(self, values: np.ndarray) -> np.ndarray:
        """Long tails are compressed, so that they do not crowd the bulk into a corner of the cube."""
        return values if self.linear else np.arcsinh((values - self.median) / self.spread)


def shapes_of(family: Any) -> list[str]:
    """The parameters of one of SciPy's families, apart from loc and scale."""
    return (family.shapes or "").replace(",", " ").split()


def _describe(name: str, law: Any) -> dict[str, Any]:
    family: Any = getattr(law, "dist", None) or law
    quantile = getattr(law, "ppf", None) or getattr(law, "icdf", None)
    unfrozen = isinstance(law, FAMILIES) and law is getattr(stats, str(law.name), None)
    if quantile is None or unfrozen or np.ndim(quantile(0.5)):
        raise TypeError(
            f"{name!r} must be a frozen SciPy distribution of one variable, such as stats.norm(0, 1), "
            f"not {law!r:.80}."
        )
    if law is not family and _is_named(family):
        keys = [*shapes_of(family), "loc", "scale"]
        given = dict(zip(keys, law.args)) | law.kwds
        parameters = {key: np.asarray(given[key]).tolist() for key in keys if key in given}
        form = {"parameterization": "S0"} if getattr(law, "parameterization", "") == "S0" else {}
        return {"family": family.name, "parameters": parameters} | form
    quantiles = np.asarray(quantile(ndtr(SCORES)), dtype=float)
    discrete = bool((np.diff(quantiles) == 0).mean() > 0.5 or not (quantiles % 1).any())
    if not discrete and hasattr(law, "pdf"):
        # A level that falls just on a gap has any value in it as its quantile.
        in_gap = np.flatnonzero(np.asarray(law.pdf(quantiles[1:-1])) == 0) + 1
        quantiles[in_gap] = quantiles[in_gap - 1]
    bounded = not hasattr(law, "support") or bool(np.isfinite(law.support()).all())
    return {
        "discrete": discrete,
        "quantiles": quantiles.tolist(),
        "bounded": bounded,
        "gaps": [] if discrete else _gaps(law, quantiles),
    } | ({} if bounded or discrete else {"tails": _tails(law, quantiles)})


def _tails(law: Any, quantiles: np.ndarray) -> list[list[float]]:
    """The quantiles beyond each end of the table, for as far as the distribution can give them."""
    found = []
    for side, names in ((-1, ("ppf", "icdf")), (1, ("isf", "iccdf"))):
        inverse = getattr(law, names[0], None) or getattr(law, names[1], None)
        try:
            with np.errstate(all="ignore"):
                values = np.asarray(inverse(ndtr(-_FAR)) if inverse else [], float)
        except (ValueError, RuntimeError):  # its search for a root has failed
            values = np.empty(0)
        goes_on = np.isfinite(values) & (side * np.diff(values, prepend=quantiles[-(side > 0)]) > 0)
        found.append(values[np.logical_and.accumulate(goes_on)].tolist())
    return found


def _gaps(law: Any, quantiles: np.ndarray) -> list[list[float]]:
    """Neighbouring quantiles with no density between them, as around a histogram's empty bin."""
    steps = np.diff(quantiles)
    wide = np.flatnonzero(steps[1:-1] > 3 * np.minimum(steps[:-2], steps[2:])) + 1
    return [
        quantiles[i : i + 2].tolist()
        for i in wide
        if hasattr(law, "pdf") and (law.pdf(np.linspace(quantiles[i], quantiles[i + 1], 9)) == 0).any()
    ]


def _is_named(family: Any) -> bool:
    return type(family) is type(getattr(stats, str(family.name), None))
