"""The knowledge gradient for risk measures, rhoKG (the paper's equation 5), and rhoKG-apx (equation 9).

    value(z) = min_x r_n(x) - mean over fantasies of min_x r_{n+1}(x)

The two differ only in the decisions x over which the minima run. On an ensemble, the members' values are averaged.
Importing this module registers both with BoTorch's input constructors, through which Ax builds them.
"""

import copy
from abc import abstractmethod
from typing import Any, Self

import numpy as np
import torch
from botorch.acquisition import AcquisitionFunction
from botorch.acquisition.input_constructors import ACQF_INPUT_CONSTRUCTOR_REGISTRY
from botorch.models.model import Model
from botorch.utils.transforms import t_batch_mode_transform
from torch import Tensor

from rhokg.conventions import construct_inputs
from rhokg.fantasy import Candidates, Fantasies
from rhokg.numerics.checks import as_array, whole
from rhokg.numerics.descent import Descent, Objective, around, minimise, project
from rhokg.numerics.device import in_chunks, indices, to_tensor
from rhokg.numerics.region import as_region
from rhokg.posterior import Posterior
from rhokg.recommendation import STEPS
from rhokg.risk_posterior import Blocks, RiskPosterior
from rhokg.screening import POOL, effort_share, on_tail, promising

FEWEST_MINIMA = 4  # searches for a minimum of r_n, however expensive a step is
NEAR = 3  # points of rhoKG's pool around those minima, for each decision variable
NEAR_IF_CUT = 12  # a shortened search must rank its raw points well: with 3 it lost up to 17% of the value


class _KnowledgeGradient(AcquisitionFunction):
    """Takes the minima over a pool of decisions and the candidate's own. Subclasses may improve on the pool."""

    def __init__(
        self,
        model: Model | Posterior,
        risk: Any,
        w: Any,
        weights: Any,
        num_fantasies: int,
        num_samples: int,
        seed: int,
        recentre: bool,
        maximize: bool,
        exact: bool,
    ) -> None:
        self._rng = np.random.default_rng(whole("seed", seed, 0))
        samples = whole("num_samples", num_samples, 2)
        belief = RiskPosterior(model, risk, w, weights, samples, self._rng, maximize=maximize)
        super().__init__(belief.posterior.model)
        self._belief = belief
        self._count = whole("num_fantasies", num_fantasies, 2)
        self.recentre = recentre
        self.exact = exact
        self.effort = 1.0

    @torch.no_grad()
    def set_X_pending(self, X_pending: Tensor | None = None) -> None:
        """Take points that are being evaluated (m x d) to give their posterior mean."""
        super().set_X_pending(X_pending)
        self.belief = self._belief
        if X_pending is not None:
            pending = self._checked(X_pending).to(self.belief.w)
            self.belief = self.belief.given(*(member.believing(pending) for member in self.belief.posteriors))
        rng = copy.deepcopy(self._rng)
        evaluated = self.belief.posterior.inputs[:, : self.belief.dx]
        self._members = []
        for belief in map(self.belief.given, self.belief.posteriors):
            if not self.exact:
                belief = on_tail(belief, evaluated, rng)
                self.effort = effort_share(belief)
            pool = belief.blocks(self._pool_decisions(belief, evaluated, rng))
            self._members.append((Fantasies(belief, self._count, recentre=self.recentre), pool))

    @t_batch_mode_transform()
    def forward(self, X: Tensor) -> Tensor:
        """Values (b) of candidates (b x q x d). The gradient holds the inner solutions fixed (equation 8)."""
        return self.values(self._checked(X).flatten(0, -3).double()).view(X.shape[:-2]).to(X)

    def values(self, points: Tensor) -> Tensor:
        """`forward` in double precision. Here and below, a candidate may also be one row of q d numbers."""
        cost = self.belief.cost * self._count // 4
        return in_chunks(lambda part: self.fix_inner(part.detach())(part, indices(part)), points, cost)

    @torch.no_grad()
    def scan(
        self, points: Tensor, *, fantasies: int | None = None, share: int = 1, prune: bool = True
    ) -> Tensor:
        """Values (b) over the pool alone, without a gradient. Each `share` candidates in turn have one decision."""
        groups = points.reshape(len(points) // share, share, -1)
        members = self.with_fantasies(fantasies)._members if fantasies else self._members
        return _mean([_scan(*member, groups, prune) for member in members])

    @torch.no_grad()
    def fix_inner(self, points: Tensor) -> Objective:
        """Solve the inner problems at `points`, and return the value with those solutions held fixed."""
        parts = [self._fix_inner(*member, points) for member in self._members]
        return lambda moved, rows: _mean([part(moved, rows) for part in parts])

    def fantasy_risk(self, points: Tensor, decisions: Tensor, fantasies: Tensor) -> Tensor:
        """r_{n+1} (P) at each of `decisions` (P x dx), after that row's fantasy (of K) at that row's candidate."""
        return _mean(
            [
                imagined.risk_at(Candidates.at(imagined.belief.posterior, points), decisions, fantasies)
                for imagined, _ in self._members
            ]
        )

    def with_fantasies(self, count: int | None = None, *, recentre: bool = False) -> Self:
        """The same acquisition on the same samples, with another K, or recentred."""
        twin = copy.copy(self)
        twin._count = count or self._count
        twin.recentre = recentre or self.recentre
        twin._members = [
            (Fantasies(fantasies.belief, twin._count, recentre=twin.recentre), pool)
            for fantasies, pool in self._members
        ]
        return twin

    def ranked_pool(self) -> Tensor:
        """The decisions (X x dx) that all candidates share, by rising expected risk."""
        _, pool = self._members[0]
        return pool.points[pool.risk.argsort(), 0, : self.belief.dx]

    def affordable(self, count: int, least: int) -> int:
        """How many of `count` parts of a search to keep, given the cost of a decision's block."""
        return min(max(int(count * self.effort), least), count)

    def _checked(self, points: Tensor) -> Tensor:
        size = self.belief.posterior.inputs.shape[1]
        if points.shape[-1] != size:
            raise ValueError(
                f"A point must have {size} columns, the decision's and then w's, not {points.shape[-1]}."
            )
        return points

    @abstractmethod
    def _pool_decisions(self, belief: RiskPosterior, evaluated: Tensor, rng: np.random.Generator) -> Tensor:
        """The decisions (X x dx) that every candidate shares."""

    @abstractmethod
    def _fix_inner(self, fantasies: Fantasies, pool: Blocks, points: Tensor) -> Objective:
        """`fix_inner` for one member."""


class RhoKGApx(_KnowledgeGradient):
    """rhoKG-apx: the minimum before runs over the evaluated decisions, and that after also over the candidate's.

    Args:
        model: A fitted BoTorch model whose inputs are [x, w], with a normal posterior, or an ensemble of such.
        risk: The risk measure, such as `VaR(alpha)` or `CVaR(alpha)`. One of BoTorch's own implies `maximize`.
        w: The scenarios of the environment, L x dw.
        weights: The probabilities of the scenarios. None makes them equal.
        num_fantasies: The number K of outcomes that are imagined at a candidate. For a batch, take at least 2 q.
        num_samples: The number M of posterior samples behind an expected risk.
        seed: The seed of the posterior samples.
        recentre: Whether to centre each decision's fantasy risks on its present risk, so that no value is negative.
        maximize: Whether the model is of a reward, whose low tail is the bad one. By default it is of a loss.
        X_pending: The points that are being evaluated already, m x d.
        exact: Whether to keep every decision and scenario, even those too poor to win or to reach the tail.
        decisions: The decisions (X x dx) to use in place of the evaluated ones. All of them are kept.

    Returns:
        A BoTorch acquisition, from batches (b x q x d) to their joint values (b) in the model's output units.

    Example:
        >>> rhokg.RhoKGApx(model, rhokg.CVaR(0.6), w)(torch.rand(3, 4, 2).double()).shape
        torch.Size([3])
    """

    def __init__(
        self,
        model: Model | Posterior,
        risk: Any,
        w: Any,
        weights: Any = None,
        *,
        num_fantasies: int = 10,
        num_samples: int = 40,
        seed: int = 0,
        recentre: bool = True,
        maximize: bool = False,
        X_pending: Tensor | None = None,
        exact: bool = False,
        decisions: Any = None,
    ) -> None:
        super().__init__(model, risk, w, weights, num_fantasies, num_samples, seed, recentre, maximize, exact)
        self._decisions = (
            None if decisions is None else self._belief.w.new_tensor(as_array("decisions", decisions))
        )
        self.set_X_pending(X_pending)

    def values(self, points: Tensor) -> Tensor:
        if points.requires_grad and torch.is_grad_enabled():
            return super().values(points)
        return self.scan(points)

    def _pool_decisions(self, belief: RiskPosterior, evaluated: Tensor, rng: np.random.Generator) -> Tensor:
        if self._decisions is not None:
            return self._decisions.unique(dim=0)
        distinct = evaluated.unique(dim=0)
        return distinct if self.exact else promising(belief, distinct)

    def _fix_inner(self, fantasies: Fantasies, pool: Blocks, points: Tensor) -> Objective:
        posterior = fantasies.belief.posterior
        _, solutions = fantasies.least_risks(Candidates.at(posterior, points), pool)

        def value(moved: Tensor, rows: Tensor) -> Tensor:
            candidates = Candidates.at(posterior, moved)
            own = _own_risks(fantasies, candidates).amin(1)
            # Several fantasies often share a solution, and each distinct pair is valued once.
            pairs = (solutions[rows] * len(rows) + indices(rows)[:, None]).unique()
            which = pairs % len(rows)
            risks = fantasies.risks(candidates[which], pool, pairs // len(rows))
            least = own.scatter_reduce(0, which[:, None].expand_as(risks), risks, "amin")
            return pool.risk.min() - least.mean(1)

        return value


class RhoKG(_KnowledgeGradient):
    """rhoKG: the minima run over all decisions.

    Each fantasy's inner problem starts from the best of a shared pool (raw points, the evaluated decisions,
    the local minima of r_n and points around them) or the candidate's own decisions, and descends from there.

    Args:
        model: A fitted BoTorch model whose inputs are [x, w], with a normal posterior, or an ensemble of such.
        risk: The risk measure, such as `VaR(alpha)` or `CVaR(alpha)`. One of BoTorch's own implies `maximize`.
        w: The scenarios of the environment, L x dw.
        weights: The probabilities of the scenarios. None makes them equal.
        bounds: The lower and the upper bounds of the decisions, 2 x dx.
        num_fantasies: The number K of outcomes that are imagined at a candidate. For a batch, take at least 2 q.
        num_samples: The number M of posterior samples behind an expected risk.
        seed: The seed of the posterior samples, and of the pool.
        recentre: Whether to centre each decision's fantasy risks on its present risk, so that no value is negative.
        maximize: Whether the model is of a reward, whose low tail is the bad one. By default it is of a loss.
        X_pending: The points that are being evaluated already, m x d.
        exact: Whether to keep every decision and scenario, even those too poor to win or to reach the tail.
        raw_points: The number of random decisions in the pool, for each decision variable.
        restarts: The number of searches for a minimum of r_n, for each decision variable.
        inner_steps: The largest number of steps in the descent of an inner problem.

    Returns:
        A BoTorch acquisition, from batches (b x q x d) to their joint values (b) in the model's output units.

    Example:
        >>> rhokg.RhoKG(model, rhokg.CVaR(0.6), w, bounds=[[0], [1]])(torch.rand(3, 4, 2).double()).shape
        torch.Size([3])
    """

    def __init__(
        self,
        model: Model | Posterior,
        risk: Any,
        w: Any,
        weights: Any = None,
        *,
        bounds: Any,
        num_fantasies: int = 10,
        num_samples: int = 40,
        seed: int = 0,
        recentre: bool = True,
        maximize: bool = False,
        X_pending: Tensor | None = None,
        exact: bool = False,
        raw_points: int = 25,
        restarts: int = 5,
        inner_steps: int = 20,
    ) -> None:
        super().__init__(model, risk, w, weights, num_fantasies, num_samples, seed, recentre, maximize, exact)
        dx = self._belief.dx
        self._region = as_region(bounds, dx)
        self._steps = whole("inner_steps", inner_steps, 0)
        self._raw = dx * whole("raw_points", raw_points, 1)
        self._restarts = dx * whole("restarts", restarts, 1)
        self.set_X_pending(X_pending)

    def _pool_decisions(self, belief: RiskPosterior, evaluated: Tensor, rng: np.random.Generator) -> Tensor:
        evaluated = project(self._region, evaluated).unique(dim=0)
        evaluated = promising(belief, evaluated, self.affordable(len(evaluated), POOL))
        best = evaluated[belief.expected_risk(evaluated).argsort()[: self._restarts]]
        raw = torch.cat([best.new_tensor(self._region.sample(self._raw, rng)), best])
        raw = promising(belief, raw, self.affordable(len(raw), POOL))
        restarts = self.affordable(self._restarts, FEWEST_MINIMA)
        minima, _ = minimise(belief.expected_risk, raw, self._region, restarts=restarts, steps=STEPS)
        cells = (minima / minima.new_tensor(self._region.width + 1e-300) * 100).round()
        is_repeated = (cells[:, None] == cells).all(2).tril(-1).any(1)
        minima = minima[~is_repeated]
        count = NEAR if restarts == self._restarts else NEAR_IF_CUT
        near = around(minima[:2], count * belief.dx, self._region, rng)
        return torch.cat([raw, minima, near])

    def _fix_inner(self, fantasies: Fantasies, pool: Blocks, points: Tensor) -> Objective:
        belief = fantasies.belief
        solutions = belief.blocks(self._solve_inner(fantasies, pool, Candidates.at(belief.posterior, points)))

        def value(moved: Tensor, rows: Tensor) -> Tensor:
            which, fantasy = torch.cartesian_prod(indices(rows), indices(fantasies.outcomes)).T
            candidates = Candidates.at(belief.posterior, moved)
            risks = fantasies.one_risk(
                candidates[which], solutions, fantasy, rows[which] * self._count + fantasy
            )
            return pool.risk.min() - risks.view(len(rows), -1).mean(1)

        return value

    def _solve_inner(self, fantasies: Fantasies, pool: Blocks, candidates: Candidates) -> Tensor:
        """The best decision (b K x dx) for each candidate and fantasy."""
        least, winners = fantasies.least_risks(candidates, pool)
        own, places = _own_risks(fantasies, candidates).min(1)
        own_points = candidates.points.take_along_dim(places[..., None], 1)
        starts = own_points.where((own < least)[..., None], pool.points[winners, 0])[..., : self.belief.dx]

        def fantasy_risk(decisions: Tensor, problems: Tensor) -> Tensor:
            return fantasies.risk_at(candidates[problems // self._count], decisions, problems % self._count)

        search = Descent(starts.flatten(0, 1), self._region, radius=0.02, tolerance=1e-3)
        return to_tensor(search.aim(fantasy_risk).run(self._steps).points)


def _own_risks(fantasies: Fantasies, candidates: Candidates, share: int = 1) -> Tensor:
    """r_{n+1} (b x q x K) at each candidate's own decisions, which `share` candidates in turn have in common."""
    q = candidates.points.shape[1]
    blocks = fantasies.belief.blocks(candidates.points[::share, :, : fantasies.belief.dx].flatten(0, 1))
    which = indices(candidates.points).view(-1, share).repeat_interleave(q, 0).flatten()
    risks = fantasies.risks(candidates[which], blocks)
    return risks.unflatten(0, (-1, q, share)).transpose(1, 2).flatten(0, 1)


def _scan(fantasies: Fantasies, pool: Blocks, groups: Tensor, prune: bool) -> Tensor:
    """Values (G share) over the pool and the own decisions, of candidates in groups (G x share x q d)."""
    belief = fantasies.belief
    inputs = belief.posterior.inputs
    _, share, width = groups.shape

    def values(part: Tensor) -> Tensor:
        candidates = Candidates.at(belief.posterior, part.flatten(0, 1))
        own = _own_risks(fantasies, candidates, share).amin(1)
        least, _ = fantasies.least_risks(candidates, pool, own, prune=prune)
        return pool.risk.min() - torch.minimum(own, least).mean(1)

    cost = max(share * len(belief.w) * (len(pool) + len(inputs)) // 4, belief.cost // 2)
    return in_chunks(values, groups, cost * width // inputs.shape[1])


def _mean(values: list[Tensor]) -> Tensor:
    return torch.stack(values).mean(0)


def _construct_rhokg_inputs(*, bounds: Any, **given: Any) -> dict[str, Any]:
    """Ax gives a pair of bounds for each input."""
    decisions = bounds[: len(bounds) - len(given["w"][0])]
    return construct_inputs(**given) | {"bounds": list(zip(*decisions))}


# The decorator for this would refuse any option that is passed on by name.
ACQF_INPUT_CONSTRUCTOR_REGISTRY.update({RhoKGApx: construct_inputs, RhoKG: _construct_rhokg_inputs})
