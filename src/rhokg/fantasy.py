"""What one more evaluation would do to the risk, as a rank-one change. No fantasy model is ever built.

For a candidate z and a decision x whose samples are mu + C Z_j:

    s = Cov_n(F(x, W), F(z)) / sqrt(Var_n F(z) + noise variance)
    u = C^-1 s,    c = 1 / (1 + sqrt(1 - |u|^2))
    sample j under fantasy i  =  mu + C Z_j + s (Z_i - c u'Z_j)

which has the fantasy's mean mu + s Z_i and its covariance C C' - s s'.
"""

from dataclasses import dataclass
from functools import cached_property

import torch
from torch import Tensor

from rhokg.numerics.products import Gathered
from rhokg.numerics.sampling import symmetric_normals
from rhokg.numerics.tail import shifted_risks, tail_shares
from rhokg.posterior import Posterior
from rhokg.risk import CVaR
from rhokg.risk_posterior import Blocks, RiskPosterior


@dataclass(frozen=True)
class Candidates:
    """Points that might be evaluated next."""

    points: Tensor  # b x d
    whitened: Tensor  # b x n
    spread: Tensor  # b: the standard deviation of the outcome, noise included

    @classmethod
    def at(cls, posterior: Posterior, points: Tensor) -> "Candidates":
        whitened = posterior.whiten(points)
        variance = posterior.variance_of(points, whitened) + posterior.noise(posterior.mean_of(whitened))
        return cls(points, whitened, variance.sqrt())

    def __getitem__(self, rows: Tensor) -> "Candidates":
        return Candidates(self.points[rows], self.whitened[rows], self.spread[rows])


def fantasy_shift(posterior: Posterior, candidates: Candidates, blocks: Blocks, rows: Tensor) -> Tensor:
    """s (P x L) for candidate p and block `rows[p]`."""
    prior = posterior.prior(candidates.points[:, None], blocks.points.index_select(0, rows))[:, 0]
    return (prior - Gathered.apply(blocks.whitened, rows, candidates.whitened)) / candidates.spread[:, None]


def variance_removed(root: Tensor, shifts: Tensor, normals: Tensor) -> Tensor:
    """c u'Z_j (P x M), from C (X x L x L) and s (P x L), where each root serves P / X shifts in turn."""
    u = torch.linalg.solve_triangular(root, shifts.view(len(root), -1, shifts.shape[1]).mT, upper=False)
    return _removed(u.mT.flatten(0, 1), normals)


def _removed(u: Tensor, normals: Tensor) -> Tensor:
    return u @ normals / (1 + (1 - u.square().sum(1, keepdim=True)).clamp_min(1e-12).sqrt())


class Fantasies:
    """K outcomes at a candidate, and r_{n+1} under each.

    The mean of r_{n+1}(x) over all outcomes is r_n(x). With `recentre`, its mean over these K is made so.
    """

    def __init__(self, belief: RiskPosterior, count: int, *, recentre: bool) -> None:
        self.belief, self.recentre = belief, recentre
        self.outcomes = torch.from_numpy(symmetric_normals(count))

    def risks(self, candidates: Candidates, blocks: Blocks, rows: Tensor | None = None) -> Tensor:
        """r_{n+1} (P x K) for candidate p and block `rows[p]`. By default each block serves P / X in turn."""
        root = blocks.root if rows is None else blocks.root.index_select(0, rows)
        if rows is None:
            rows = torch.arange(len(blocks)).repeat_interleave(len(candidates.points) // len(blocks))
        shifts = fantasy_shift(self.belief.posterior, candidates, blocks, rows)
        return self._risks(blocks, rows, shifts, variance_removed(root, shifts, self.belief.normals))

    def one_risk(
        self, candidates: Candidates, blocks: Blocks, fantasies: Tensor, rows: Tensor | None = None
    ) -> Tensor:
        """r_{n+1} (P) for candidate p and block `rows[p]`, or p, under the one fantasy `fantasies[p]`."""
        if self.recentre:
            return self.risks(candidates, blocks, rows).gather(1, fantasies[:, None])[:, 0]
        root = blocks.root if rows is None else blocks.root.index_select(0, rows)
        rows = torch.arange(len(blocks)) if rows is None else rows
        shifts = fantasy_shift(self.belief.posterior, candidates, blocks, rows)
        coefficients = self.outcomes[fantasies, None] - variance_removed(root, shifts, self.belief.normals)
        risks = shifted_risks(blocks.samples, rows, shifts, coefficients[:, None], self.belief.tail)
        return risks.mean((1, 2))

    def least_risks(
        self, candidates: Candidates, pool: Blocks, ceiling: Tensor, *, prune: bool = True
    ) -> tuple[Tensor, Tensor]:
        """The least r_{n+1} (b x K) over the pool, and where; exact wherever it is below `ceiling` (b x K).

        Three ever tighter floors under r_{n+1}(x) drop the decisions that cannot win. None holds after a warp,
        where nothing is dropped.
        """
        count, posterior = len(candidates.spread), self.belief.posterior
        leader = pool.risk.argmin().expand(count)
        least, winners = self.risks(candidates, pool, leader), leader[:, None].repeat(1, len(self.outcomes))
        ceiling = torch.minimum(ceiling, least) if prune and not posterior.warped else least + torch.inf

        # Before any covariance: |s_l| is at most the posterior standard deviation at (x, w_l).
        floor = pool.risk[:, None] - pool.root.square().sum(2).amax(1, keepdim=True).sqrt() * self._reach
        rivals = (floor < ceiling.amax(0)).any(1).index_fill(0, leader[:1], False).nonzero()[:, 0]
        if not len(rivals):
            return least, winners

        # With s, but before u.
        shifts = posterior.prior(candidates.points[None], pool.points[rivals].flatten(0, 1)[None])[0]
        shifts = shifts.addmm_(candidates.whitened, pool.whitened[rivals].flatten(0, 1).T, alpha=-1)
        shifts = shifts.div_(candidates.spread[:, None]).view(count, len(rivals), -1)
        floor = self._floor(pool.risk[rivals], shifts, self._reach)
        places, which = (floor < ceiling[:, None]).any(2).T.nonzero().T
        if not len(which):
            return least, winners

        # With u.
        rows, shifts = rivals[places], shifts[which, places]
        inverses = torch.linalg.solve_triangular(
            pool.root[rivals], torch.eye(shifts.shape[1]).double(), upper=False
        )
        removed = _removed(Gathered.apply(inverses, places, shifts), self.belief.normals)
        reach = self._allow_for_recentring((self.outcomes**2 + removed.square().mean(1, keepdim=True)).sqrt())
        floor = self._floor(pool.risk[rows], shifts, reach)
        if isinstance(self.belief.risk, CVaR) and not self.recentre:
            floor = torch.maximum(floor, self._tangent(pool, rows, shifts, removed))
        kept = (floor < ceiling[which]).any(1)
        which, rows = which[kept, None].expand(-1, least.shape[1]), rows[kept]

        risks = self._risks(pool, rows, shifts[kept], removed[kept])
        least = least.scatter_reduce(0, which, risks, "amin")
        pair, fantasy = (risks == least.gather(0, which)).nonzero().T
        winners[which[pair, fantasy], fantasy] = rows[pair]
        return least, winners

    def _floor(self, risks: Tensor, shifts: Tensor, reach: Tensor) -> Tensor:
        """A risk moves with a change that all values share, and by at most the largest of what is left.

        So with s within `half` of its `middle`, r_{n+1} >= r_n + middle Z_i - half mean_j |Z_i - c u'Z_j|.
        """
        low, high = shifts.amin(-1, keepdim=True), shifts.amax(-1, keepdim=True)
        return risks[:, None] + (high + low) / 2 * self.outcomes - (high - low) / 2 * reach

    def _tangent(self, pool: Blocks, rows: Tensor, shifts: Tensor, removed: Tensor) -> Tensor:
        """A convex risk lies above its tangent, whose slopes are each sample's tail weights."""
        used, places = rows.unique_consecutive(return_inverse=True)
        shares = tail_shares(pool.samples[used], self.belief.tail)
        slopes = Gathered.apply(shares.mT, places, shifts)
        moves = slopes.mean(1, keepdim=True) * self.outcomes - (slopes * removed).mean(1, keepdim=True)
        return pool.risk[rows, None] + moves

    def _risks(self, blocks: Blocks, rows: Tensor, shifts: Tensor, removed: Tensor) -> Tensor:
        coefficients = self.outcomes[:, None] - removed[:, None]
        risks = shifted_risks(blocks.samples, rows, shifts, coefficients, self.belief.tail).mean(2)
        return risks - risks.mean(1, keepdim=True) + blocks.risk[rows, None] if self.recentre else risks

    @cached_property
    def _reach(self) -> Tensor:
        """A bound (K) on the root mean square of Z_i - c u'Z_j for any u: c|u| <= 1, and the Z_j sum to zero."""
        normals = self.belief.normals
        widest = torch.linalg.matrix_norm(normals, 2) ** 2 / normals.shape[1]
        return self._allow_for_recentring((self.outcomes**2 + widest).sqrt())

    def _allow_for_recentring(self, reach: Tensor) -> Tensor:
        return reach + reach.mean(-1, keepdim=True) if self.recentre else reach
