"""The default model of one loss: a regime; or, where the loss jumps, a regime on each side of a boundary."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from riskbo.support.sampling import grid
from riskbo.surrogate.boundary import Boundary
from riskbo.surrogate.fit import WARPS
from riskbo.surrogate.kernel import Layout
from riskbo.surrogate.process import Field, paired_normals
from riskbo.surrogate.regime import MOST_FITTED, Data, Fit, Member, Regime, choose

MEMBERS = 4
HIGHEST_FALL = 5.0  # in ranges of the losses under the cliff
LEAST_JUMP = 1.0  # as a share of the range of the losses under it


@dataclass(frozen=True, eq=False)
class Model:
    """`members` describe the loss. If there is a `boundary`, `beyond` describes it on the far, higher side."""

    data: Data
    members: list[Member]
    boundary: Boundary | None = None
    beyond: Member | None = None
    ceiling: float = np.inf  # on the losses beyond

    @property
    def regime(self) -> Regime:
        return self.members[0].regime

    @property
    def typical_spread(self) -> float:
        """A scale for the losses that no outlier moves."""
        losses = self.regime.data.losses
        return np.ptp(np.quantile(losses, [0.1, 0.6])) or np.ptp(self.data.losses) or self.regime.warp.unit

    def capped(self) -> "Model":
        """For ranking decisions: a fall is very bad, but the faintest chance of a loss of 1e9 must not rule."""
        near = self.regime.data.losses
        return replace(self, ceiling=near.max() + HIGHEST_FALL * np.ptp(near))

    def believing(self, points: np.ndarray) -> "Model":
        """With less doubt at points whose evaluation is under way."""
        return replace(self, members=[m.believing(points) for m in self.members]) if len(points) else self

    @cached_property
    def in_more_doubt(self) -> "Model":
        """With as many members as an answer needs, and of every shape that the evidence leaves open."""
        return replace(
            self, members=self.regime.members_of_any_shape(self.members[0].parameters, 4 * MEMBERS)
        )

    def mean(self, w: np.ndarray) -> Field:
        """The loss that is most to be expected (X x L x 1)."""
        near = self.members[0].losses(self.members[0].process.mean(w), w)
        return self._across(near, self.boundary.mean(w), w, 0.0) if self.boundary else near

    def paths(self, w: np.ndarray, count: int, rng: np.random.Generator) -> Field:
        """Samples (X x L x M) as functions of the decision. `count` is a multiple of twice the members."""
        each = count // len(self.members)
        parts = [m.losses(m.process.paths(w, each, rng), w) for m in self.members]

        def near(x: np.ndarray) -> np.ndarray:
            return np.concatenate([part(x) for part in parts], -1)

        if not self.boundary:
            return near
        latent = self.boundary.paths(w, count, rng)
        return self._across(near, latent, w, paired_normals((len(w), count), rng))

    def sample(
        self,
        decisions: np.ndarray,
        w: np.ndarray,
        count: int,
        rng: np.random.Generator,
        *,
        rough: bool = False,
    ) -> tuple[np.ndarray, np.ndarray]:
        """Exact joint samples (X x L x M) of the loss, and of what an evaluation would reveal of it.

        The second is on the process's own scale, noise included; or, where the side is in doubt, the side.
        If `rough`, an exact simulator's nugget counts as what it is: a part of the loss that the kernel cannot follow.
        """
        losses, revealed, conditions = [], [], self.regime.layout.conditions(w)
        for member in self.members:
            targets = member.process.sample(decisions, w, count // len(self.members), rng)
            means, nugget = targets.mean(-1, keepdims=True), member.nugget_on(decisions, conditions)
            if rough and self.regime.exact:
                grain = np.sqrt(nugget) * paired_normals(targets.shape, rng)
                losses.append(member.regime.warp.losses(targets + grain))
            else:
                losses.append(member.regime.warp.losses(targets, nugget))
            revealed.append((targets, member.noise(means) + nugget))
        near = np.concatenate(losses, -1)
        seen = np.concatenate([t for t, _ in revealed], -1)
        seen = _standardised(seen, np.mean([noise for _, noise in revealed], 0))
        if not self.boundary:
            return near, seen[None]
        latent = self.boundary.sample(decisions, w, count, rng)
        jitter = paired_normals((len(w), count), rng)
        over = latent + jitter > 0
        seen = np.stack([seen * (1 - over.mean(-1, keepdims=True)), _standardised(1.0 * (latent > 0), 0.01)])
        return self._across(lambda _: near, lambda _: latent, w, jitter)(decisions), seen

    @cached_property
    def overconfidence(self) -> float:
        """How many times larger the leave-one-out errors are than the model expects; at least 1."""
        mean, variance = self.members[0].process.leave_one_out()
        return max(float(np.sqrt(np.mean((self.regime.targets - mean) ** 2 / variance))), 1.0)

    def left_out(self, deviations: np.ndarray) -> np.ndarray:
        """Each loss as the others on its side predict it, so many standard `deviations` (k x 1) up (k x n)."""
        predicted, near = (
            np.empty((len(deviations), len(self.data.losses))),
            self.data.losses <= self.regime.data.losses.max(),
        )
        for member, rows in ((self.members[0], near), (self.beyond, ~near)):
            if member:
                mean, variance = member.process.leave_one_out()
                predicted[:, rows] = member.regime.warp.losses(mean + deviations * np.sqrt(variance))
        return predicted

    def alarms(self, decision: np.ndarray, w: np.ndarray) -> list[np.ndarray]:
        """Scores (L) that are high wherever the loss at this decision may be."""
        points = grid(decision[None], w)
        mean, variance = self.members[0].process.at(points)
        return [mean + 2 * np.sqrt(variance), *([self.boundary.score(points)] if self.boundary else [])]

    def _across(self, near: Field, latent: Field, w: np.ndarray, jitter: np.ndarray | float) -> Field:
        assert self.beyond
        far, losses = self.beyond.losses(self.beyond.process.mean(w), w), self.beyond.regime.data.losses
        return lambda x: np.where(
            latent(x) + jitter > 0, far(x).clip(losses.min(), None).clip(None, self.ceiling), near(x)
        )


def _standardised(samples: np.ndarray, noise: np.ndarray | float) -> np.ndarray:
    """Centred, and divided by the standard deviation of an observation with this noise variance."""
    return (samples - samples.mean(-1, keepdims=True)) / np.sqrt(samples.var(-1, keepdims=True) + noise)


@dataclass(frozen=True)
class _Choice:
    count: int  # the observations that it was made on
    near: Fit
    threshold: float = np.inf  # losses above it lie beyond a cliff
    far: Fit | None = None


def choice_period(count: int) -> int:
    """The evaluations between two choices of a shape. Each one changes less as there are more."""
    return 1 if count < 10 else 4 if count < 40 else 8 if count < 240 else 80


@dataclass
class Modeller:
    """Models a growing list of evaluations. The model depends on that list alone, not on earlier calls.

    The shape is chosen afresh at fixed counts, and whenever a loss doubles the range. In between it is refitted.
    `without` names parts to leave out, for an ablation: terms of the kernel, "slopes", "cliffs" or "doubt".
    """

    layout: Layout
    without: frozenset[str] = frozenset()
    _choice: _Choice | None = field(default=None, repr=False)

    def model(self, data: Data, members: int = MEMBERS) -> Model:
        given, data, count = data, _noting_repeats(data), len(data.losses)
        anchor = count - count % choice_period(count)
        ranges = np.maximum.accumulate(data.losses) - np.minimum.accumulate(data.losses)
        anchor = max([anchor, *(np.flatnonzero(ranges[1:] > 2 * ranges[:-1]) + 2)])
        if self._choice is None or self._choice.count != anchor:
            self._choice = self._choose(_noting_repeats(given.take(slice(anchor))))
        choice = self._choice
        over = data.losses > choice.threshold
        near = self._members(data.take(~over), choice.near, members)
        if choice.far is None:
            return Model(data, near)
        far = self._members(data.take(over), choice.far, 1)[0]
        return Model(data, near, Boundary(self.layout, data.inputs, over), far)

    def _members(self, data: Data, fit: Fit, count: int) -> list[Member]:
        regime = Regime(self.layout, data, fit.shape, self.without)
        if len(data.losses) > MOST_FITTED:
            return regime.members(fit.parameters, 1)
        return regime.members(
            regime.fitted(fit.parameters, 8).parameters, count, fit.root if count > 1 else None
        )

    def _choose(self, data: Data) -> _Choice:
        """One regime, or two with a boundary between them: whichever has more evidence."""
        count, thresholds = len(data.losses), [] if "cliffs" in self.without else _jumps(data.losses)
        rows = np.unique(np.linspace(0, count - 1, MOST_FITTED - 2).round().astype(int))
        data = data.take(np.union1d(rows, [data.losses.argmin(), data.losses.argmax()]))
        whole = choose(self.layout, data, self.without)
        best, evidence = _Choice(count, whole), whole.evidence
        for threshold in thresholds:
            over = data.losses > threshold
            near = choose(self.layout, data.take(~over), self.without, WARPS[:3])
            far = choose(self.layout, data.take(over), self.without, WARPS[:2])
            # A few losses say nothing of their own spread. They are taken as no likelier than any of their size.
            vague = -over.sum() * np.log(np.ptp(data.losses))
            split = near.evidence + (far.evidence if over.sum() > 3 else vague)
            if (
                split > evidence
                and (split := split + Boundary(self.layout, data.inputs, over).evidence) > evidence
            ):
                best, evidence = _Choice(count, near, threshold, far), split
        return best


def _jumps(losses: np.ndarray) -> list[float]:
    """Thresholds in the widest gap between sorted losses, and in the widest for the range that lies under it."""
    values = np.sort(losses)
    gaps, under = np.diff(values), values[:-1] - values[0]
    allowed = (np.arange(len(gaps)) >= max(2, len(values) // 8)) & (gaps > LEAST_JUMP * under) & (under > 0)
    if not allowed.any():
        return []
    places = {np.where(allowed, size, 0).argmax() for size in (gaps, gaps / np.where(allowed, under, 1))}
    return [values[i] + min(gaps[i] / 2, 10 * under[i]) for i in sorted(places)]


def _noting_repeats(data: Data) -> Data:
    """A simulator that has given the very same loss at every repeated point is taken as exact."""
    points = len(np.unique(data.inputs, axis=0))
    if points < len(data.losses) and len(np.unique(np.column_stack(data[:2]), axis=0)) == points:
        return data._replace(errors=np.nan_to_num(data.errors))
    return data
