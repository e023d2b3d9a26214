"""A SciPy distribution as plain data, so that a study reopens without the user's code.

One that SciPy knows by name is described by that name and its parameters. Any other is described by a table of its
quantiles at fixed normal scores, with the gaps in its support, and its far tails.
"""

from typing import Any

import numpy as np
from scipy import stats
from scipy.special import ndtr

from riskbo.problem.schema import Plain

FAMILIES = (stats.rv_continuous, stats.rv_discrete)
SCORES = np.linspace(-5, 5, 4001)
FAR_SCORES = np.linspace(5.05, 10, 100)  # at which a table goes on, if its distribution is unbounded


def shapes_of(family: Any) -> list[str]:
    """The parameters of one of SciPy's families, apart from loc and scale."""
    return (family.shapes or "").replace(",", " ").split()


def describe_law(name: str, law: Any) -> Plain:
    quantile = getattr(law, "ppf", getattr(law, "icdf", None))
    if quantile is None or _is_named_family(law) or np.ndim(quantile(0.5)):
        raise TypeError(
            f"{name!r} must be a frozen SciPy distribution of one variable, such as stats.norm(0, 1), "
            f"not {law!r:.80}."
        )
    if not _is_named_family(getattr(law, "dist", None)):
        return _tabulated(law, np.asarray(quantile(ndtr(SCORES)), float))
    keys = [*shapes_of(law.dist), "loc", "scale"]
    given = dict(zip(keys, law.args)) | law.kwds
    parameters = {key: np.asarray(given[key]).tolist() for key in keys if key in given}
    form = {"parameterization": "S0"} if getattr(law, "parameterization", "") == "S0" else {}
    return {"family": law.dist.name, "parameters": parameters} | form


def _is_named_family(family: Any) -> bool:
    return isinstance(family, FAMILIES) and type(family) is type(getattr(stats, str(family.name), None))


def _tabulated(law: Any, quantiles: np.ndarray) -> Plain:
    discrete = bool((np.diff(quantiles) == 0).mean() > 0.5 or not (quantiles % 1).any())
    bounded = not hasattr(law, "support") or bool(np.isfinite(law.support()).all())
    gaps = []
    if not discrete and hasattr(law, "pdf"):
        # A level that falls just on a gap has any value in it as its quantile.
        in_gap = np.flatnonzero(law.pdf(quantiles[1:-1]) == 0)
        quantiles[in_gap + 1] = quantiles[in_gap]
        gaps = _gaps(law, quantiles)
    table = {"discrete": discrete, "quantiles": quantiles.tolist(), "bounded": bounded, "gaps": gaps}
    if not (bounded or discrete):
        low = _tail(getattr(law, "ppf", None) or law.icdf, quantiles[0], -1)
        high = _tail(getattr(law, "isf", getattr(law, "iccdf", None)), quantiles[-1], 1)
        table["tails"] = [low, high]
    return table


def _gaps(law: Any, quantiles: np.ndarray) -> list[list[float]]:
    """Neighbouring quantiles with no density between them, as around a histogram's empty bin."""
    steps = np.diff(quantiles)
    wide = np.flatnonzero(steps[1:-1] > 3 * np.minimum(steps[:-2], steps[2:]))
    pairs = [quantiles[i + 1 : i + 3].tolist() for i in wide]
    return [[low, high] for low, high in pairs if (law.pdf(np.linspace(low, high, 9)) == 0).any()]


def _tail(inverse: Any, end: float, side: int) -> list[float]:
    """The quantiles beyond one end of the table, for as far as the distribution can give them."""
    # There may be no such function, or its search for a root may fail.
    try:
        with np.errstate(all="ignore"):
            values = np.asarray(inverse(ndtr(-FAR_SCORES)), float)
    except (TypeError, ValueError, RuntimeError):
        return []
    goes_on = np.isfinite(values) & (side * np.diff(values, prepend=end) > 0)
    return values[np.logical_and.accumulate(goes_on)].tolist()
