"""The compiled risk kernel: VaR or CVaR of many samples that differ by a change of rank q.

For pair p, which uses block `rows[p]`, the value at environment point l in lane i (a fantasy and a sample) is

    samples[rows[p], l, i % M] + the sum over a < q of shifts[q p + a, l] * coefficients[q p + a, i]

Every inner loop runs along the lanes, so that it vectorises. The searches for the VaR take four points in each
pass, which saves stores, so their values end with three rows of minus infinity. Rows are taken by their index,
since Numba does not vectorise a loop over a row that comes from iterating over a matrix.
"""

from typing import NamedTuple

import numpy as np
from numba import njit

from rhokg.numerics.compiling import compiled
from rhokg.numerics.extremes import larger, smaller
from rhokg.risk import TOLERANCE, CVaR, RiskMeasure

_compiled = compiled(fastmath={"nnan", "nsz"}, error_model="numpy")  # no reordering: ties stay ties
_LOWEST = np.finfo(float).min  # with -inf, the compiler would bring a masked store back


class Tail(NamedTuple):
    """A risk measure as the kernel needs it."""

    weights: np.ndarray
    alpha: float
    conditional: bool
    rank: int  # with equal weights, VaR is the rank-th largest value; otherwise 0

    @classmethod
    def of(cls, risk: RiskMeasure, weights: np.ndarray) -> "Tail":
        reached = int((weights.cumsum() >= risk.alpha - TOLERANCE).sum())
        rank = reached if np.ptp(weights) < 1e-15 else 0
        return cls(weights, risk.alpha, isinstance(risk, CVaR), rank)


@_compiled
def _spread(block: np.ndarray, lanes: np.ndarray) -> None:
    """Repeat a block's M samples for every fantasy."""
    for point in range(len(block)):
        source = block[point]
        for start in range(0, lanes.shape[1], len(source)):
            target = lanes[point, start:]
            for j in range(len(source)):
                target[j] = source[j]


@_compiled
def _move(lanes: np.ndarray, shifts: np.ndarray, coefficients: np.ndarray, values: np.ndarray) -> None:
    for point in range(len(lanes)):
        before = lanes[point]
        after = values[point]
        step = shifts[0, point]
        for i in range(len(after)):
            after[i] = before[i] + step * coefficients[0, i]
        for a in range(1, len(shifts)):
            step = shifts[a, point]
            for i in range(len(after)):
                after[i] += step * coefficients[a, i]


@njit(inline="always")
def _ordered(a: float, b: float) -> tuple[float, float]:
    return larger(a, b), smaller(a, b)


@_compiled
def _sort_fours(rows: np.ndarray, out: np.ndarray) -> None:
    """Put each lane's first four values in falling order."""
    for i in range(out.shape[1]):
        a, b = _ordered(rows[0, i], rows[1, i])
        c, d = _ordered(rows[2, i], rows[3, i])
        out[0, i], c = _ordered(a, c)
        b, out[3, i] = _ordered(b, d)
        out[1, i], out[2, i] = _ordered(b, c)


@_compiled
def _merge_fours(upper: np.ndarray, lower: np.ndarray) -> None:
    """Batcher's merge of two sorted fours in each lane: the four largest end in `upper`, and both stay sorted."""
    for i in range(upper.shape[1]):
        a, e = _ordered(upper[0, i], lower[0, i])
        b, f = _ordered(upper[1, i], lower[1, i])
        c, g = _ordered(upper[2, i], lower[2, i])
        d, h = _ordered(upper[3, i], lower[3, i])
        c, e = _ordered(c, e)
        d, f = _ordered(d, f)
        b, c = _ordered(b, c)
        d, e = _ordered(d, e)
        f, g = _ordered(f, g)
        upper[0, i], upper[1, i], upper[2, i], upper[3, i] = a, b, c, d
        lower[0, i], lower[1, i], lower[2, i], lower[3, i] = e, f, g, h


@_compiled
def _var_by_merging(values: np.ndarray, rank: int, var: np.ndarray) -> None:
    """Keep each lane's `rank` largest values in order, without a branch."""
    largest = np.full((rank + 3, len(var)), -np.inf)
    carried = np.empty((4, len(var)))
    for point in range(0, len(values) - 3, 4):
        _sort_fours(values[point:], carried)
        for place in range(0, min(point + 1, rank), 4):
            _merge_fours(largest[place:], carried)
    for i in range(len(var)):
        var[i] = largest[rank - 1, i]


@_compiled
def _var_by_peeling(values: np.ndarray, weights: np.ndarray, level: float, var: np.ndarray) -> None:
    """Step down to the next value for as long as at least `level` of the weight lies at or below that."""
    padded = np.append(weights, np.zeros(3))
    below = np.zeros_like(var)
    following = np.full_like(var, _LOWEST)
    var[:] = np.inf
    moved = 1
    while moved:
        for point in range(0, len(weights), 4):
            for i in range(len(var)):
                mass = below[i]
                largest = following[i]
                for k in range(4):
                    value = values[point + k, i]
                    weight = padded[point + k]
                    is_below = value < var[i]
                    mass += weight if is_below else 0.0
                    largest = larger(largest, value if is_below else _LOWEST)
                below[i] = mass
                following[i] = largest
        moved = 0
        for i in range(len(var)):
            steps = (below[i] >= level) & (below[i] > 0)
            var[i] = following[i] if steps else var[i]
            moved += steps
            below[i] = 0.0
            following[i] = _LOWEST


@_compiled
def _var_by_selection(values: np.ndarray, weights: np.ndarray, level: float, var: np.ndarray) -> None:
    """Weighted quickselect, for many environment points."""
    for i in range(len(var)):
        left = values[:, i].copy()
        mass = weights.copy()
        count = len(weights)
        passed = 0.0
        lot = 0.5
        while count:
            # A fixed place would meet the least value of a sorted valley every time.
            lot = (lot + 0.6180339887) % 1
            pivot = left[int(lot * count)]
            below = passed
            kept = 0
            for point in range(count):
                below += mass[point] if left[point] <= pivot else 0.0
            if below >= level:
                var[i] = pivot
                side = -1.0
            else:
                passed = below
                side = 1.0
            for point in range(count):
                left[kept], mass[kept] = left[point], mass[point]
                kept += side * (left[kept] - pivot) > 0
            count = kept


@_compiled
def forward(
    samples: np.ndarray, rows: np.ndarray, shifts: np.ndarray, coefficients: np.ndarray, tail: Tail
) -> tuple[np.ndarray, np.ndarray]:
    """Each lane's risk, and its VaR. CVaR = VaR + E[(loss - VaR)+] / (1 - alpha)."""
    points = shifts.shape[1]
    width = coefficients.shape[1]
    risks = np.empty((len(rows), width))
    thresholds = np.empty_like(risks)
    lanes = np.empty((points, width))
    values = np.full((points + 3, width), -np.inf)
    level = tail.alpha - TOLERANCE
    for p in range(len(rows)):
        q = len(shifts) // len(rows)
        if p == 0 or rows[p] != rows[p - 1]:
            _spread(samples[rows[p]], lanes)
        _move(lanes, shifts[q * p : q * p + q], coefficients[q * p :], values)
        var = thresholds[p]
        risk = risks[p]
        if 0 < tail.rank <= 100:
            _var_by_merging(values, tail.rank, var)
        elif points <= 100:
            _var_by_peeling(values, tail.weights, level, var)
        else:
            _var_by_selection(values, tail.weights, level, var)
        for i in range(width):
            risk[i] = var[i]
        if not tail.conditional:
            continue
        for point, weight in enumerate(tail.weights):
            value = values[point]
            share = weight / (1 - tail.alpha)
            for i in range(width):
                risk[i] += share * max(value[i] - var[i], 0.0)
    return risks, thresholds


@compiled(fastmath={"nnan", "nsz", "reassoc", "contract"}, error_model="numpy")
def _tail_weights(values: np.ndarray, var: np.ndarray, tail: Tail, shares: np.ndarray) -> None:
    """The slope of each lane's risk in each value. Values tied at VaR share what the rest leave."""
    left = np.ones(len(var))
    tied = np.zeros(len(var))
    scale = 1 / (1 - tail.alpha) if tail.conditional else 0.0
    for point, weight in enumerate(tail.weights):
        value = values[point]
        for i in range(len(var)):
            left[i] -= weight * scale if value[i] > var[i] else 0.0
            tied[i] += weight if value[i] == var[i] else 0.0
    left /= tied
    for point, weight in enumerate(tail.weights):
        value = values[point]
        share = shares[point]
        for i in range(len(var)):
            share[i] = weight * ((value[i] > var[i]) * scale + (value[i] == var[i]) * left[i])


@compiled(fastmath={"nnan", "nsz", "reassoc", "contract"}, error_model="numpy")
def backward(
    samples: np.ndarray,
    rows: np.ndarray,
    shifts: np.ndarray,
    coefficients: np.ndarray,
    tail: Tail,
    thresholds: np.ndarray,
    upstream: np.ndarray,
    moving: bool,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The slopes in the shifts and the coefficients, and in the samples if those are `moving`."""
    to_samples = np.zeros_like(samples if moving else samples[:0])
    to_shifts = np.zeros_like(shifts)
    to_coefficients = np.zeros_like(coefficients)
    shape = (shifts.shape[1], coefficients.shape[1])
    lanes = np.empty(shape)
    values = np.empty(shape)
    shares = np.empty(shape)
    for a in range(len(shifts)):
        q = len(shifts) // len(rows)
        p, later = divmod(a, q)
        pull = upstream[p]
        coefficient = coefficients[a]
        to_coefficient = to_coefficients[a]
        if not pull.any():
            continue
        if later:
            pull = np.ones_like(pull)  # the shares hold it already
        else:
            _spread(samples[rows[p]], lanes)
            _move(lanes, shifts[a : a + q], coefficients[a:], values)
            _tail_weights(values, thresholds[p], tail, shares)
        for point in range(shape[0]):
            share = shares[point]
            step = shifts[a, point]
            total = 0.0
            for i in range(shape[1]):
                share[i] *= pull[i]
                total += share[i] * coefficient[i]
                to_coefficient[i] += share[i] * step
            to_shifts[a, point] = total
            for start in range(0, shape[1] if moving and not later else 0, samples.shape[2]):
                part = share[start:]
                to_sample = to_samples[rows[p], point]
                for j in range(len(to_sample)):
                    to_sample[j] += part[j]
    return to_samples, to_shifts, to_coefficients
