"""What q more evaluations would do to the risk, as a change of rank q. No fantasy model is ever built.

A candidate's outcomes y have the covariance R R', noise included. For a decision x whose samples are mu + C Z_j:

    S = Cov_n(F(x, W), y) R'^-1,    U = C^-1 S,    T T' = I - U'U
    sample j under fantasy i  =  mu + C Z_j + S (Z_i - (I + T)^-1 U'Z_j)

which has the fantasy's mean mu + S Z_i and its covariance C C' - S S'. Tensors hold S' and U', which are q x L.
"""

from dataclasses import dataclass
from functools import cached_property

import torch
from torch import Tensor

from rhokg.numerics.device import in_chunks, indices
from rhokg.numerics.products import gathered
from rhokg.numerics.roots import cholesky, identity, solve
from rhokg.numerics.sampling import batch_normals, symmetric_normals
from rhokg.numerics.tail import shifted_risks, tail_shares
from rhokg.posterior import Posterior
from rhokg.risk import CVaR
from rhokg.risk_posterior import Blocks, RiskPosterior

LEAST_REMAINING = 1e-12  # of I - U'U, which rounding can make negative where there is no noise


@dataclass(frozen=True)
class Candidates:
    """Batches of points that might be evaluated next."""

    points: Tensor  # b x q x d
    whitened: Tensor  # b x q x n
    spread: Tensor  # b x q x q: R

    @classmethod
    def at(cls, posterior: Posterior, points: Tensor) -> "Candidates":
        """From b x q x d points, or from rows (b x q d)."""
        points = points.reshape(len(points), -1, posterior.inputs.shape[1])
        whitened = posterior.whiten(points)
        noise = posterior.noise_at(points).diag_embed()
        if points.shape[1] == 1:
            return cls(points, whitened, (posterior.variance_of(points, whitened)[..., None] + noise).sqrt())
        covariance = posterior.prior(points, points) - whitened @ whitened.mT + noise
        return cls(points, whitened, cholesky(covariance, covariance.detach().amax((1, 2))))

    def __getitem__(self, rows: Tensor) -> "Candidates":
        return Candidates(self.points[rows], self.whitened[rows], self.spread[rows])


def fantasy_shift(posterior: Posterior, candidates: Candidates, blocks: Blocks, rows: Tensor) -> Tensor:
    """S' (P x q x L) for candidate p and block `rows[p]`."""
    prior = posterior.prior(candidates.points, blocks.points.index_select(0, rows))
    return solve(candidates.spread, prior - gathered(blocks.whitened, rows, candidates.whitened))


def variance_removed(u: Tensor, normals: Tensor) -> Tensor:
    """(I + T)^-1 U'Z_j (P x q x M), from U' (P x q x L)."""
    projected = (u.flatten(0, 1) @ normals).unflatten(0, u.shape[:2])
    if u.shape[1] == 1:
        root = (1 - u.square().sum(2, keepdim=True)).clamp_min(LEAST_REMAINING).sqrt()
    else:
        root = cholesky(identity(u.mT) - u @ u.mT, 1.0)
    return solve(identity(root) + root, projected)


class Fantasies:
    """K outcomes at a candidate, and r_{n+1} under each.

    The mean of r_{n+1}(x) over all outcomes is r_n(x). With `recentre`, its mean over these K is made so.
    """

    def __init__(self, belief: RiskPosterior, count: int, *, recentre: bool) -> None:
        self.belief = belief
        self.recentre = recentre
        self.outcomes = belief.w.new_tensor(symmetric_normals(count))

    def normals(self, q: int) -> Tensor:
        """The outcomes Z_i of a batch, as q x K."""
        if q == 1:
            return self.outcomes[None]
        return self.outcomes.new_tensor(batch_normals(len(self.outcomes), q))

    def risks(self, candidates: Candidates, blocks: Blocks, rows: Tensor | None = None) -> Tensor:
        """r_{n+1} (P x K) for candidate p and block `rows[p]`. By default each block serves P / X in turn."""
        return self._risks(blocks, *self._change(candidates, blocks, rows))

    def one_risk(
        self, candidates: Candidates, blocks: Blocks, fantasies: Tensor, rows: Tensor | None = None
    ) -> Tensor:
        """r_{n+1} (P) for candidate p and block `rows[p]`, or p, under the one fantasy `fantasies[p]`."""
        if self.recentre:
            return self.risks(candidates, blocks, rows).gather(1, fantasies[:, None])[:, 0]
        rows, shifts, removed = self._change(candidates, blocks, rows)
        coefficients = self.normals(shifts.shape[1]).T[fantasies, :, None] - removed
        return shifted_risks(blocks.samples, rows, shifts, coefficients[:, :, None], self.belief.tail).mean(
            (1, 2)
        )

    def risk_at(self, candidates: Candidates, decisions: Tensor, fantasies: Tensor) -> Tensor:
        """`one_risk` at decisions (P x dx) whose blocks are not known yet."""

        def risks(rows: Tensor) -> Tensor:
            return self.one_risk(candidates[rows], self.belief.blocks(decisions[rows]), fantasies[rows])

        return in_chunks(risks, indices(decisions), self.belief.cost)

    def least_risks(
        self, candidates: Candidates, pool: Blocks, ceiling: Tensor | float = torch.inf, *, prune: bool = True
    ) -> tuple[Tensor, Tensor]:
        """The least r_{n+1} (b x K) over the pool, and where; exact wherever it is below `ceiling` (b x K).

        Three ever tighter floors under r_{n+1}(x) drop the decisions that cannot win.
        """
        count, q, _ = candidates.points.shape
        leader = pool.risk.argmin().expand(count)
        least = self.risks(candidates, pool, leader)
        winners = leader[:, None].repeat(1, least.shape[1])
        ceiling = least.clamp_max(ceiling) if prune else least + torch.inf

        # Before any covariance: no entry of S exceeds the posterior standard deviation at its (x, w).
        normals = self.normals(q)
        reach = self._reach(normals, self._most_removed)
        floor = pool.risk[:, None] - pool.root.square().sum(2).amax(1, keepdim=True).sqrt() * reach.sum(0)
        rivals = (floor < ceiling.amax(0)).any(1).index_fill(0, leader[:1], False).nonzero()[:, 0]
        if not len(rivals):
            return least, winners

        # With S, but before U.
        points = candidates.points.flatten(0, 1)[None]
        shifts = self.belief.posterior.prior(points, pool.points[rivals].flatten(0, 1)[None])[0]
        shifts.addmm_(candidates.whitened.flatten(0, 1), pool.whitened[rivals].flatten(0, 1).T, alpha=-1)
        shifts = solve(candidates.spread, shifts.view(count, q, -1))
        shifts = shifts.unflatten(2, (len(rivals), -1)).transpose(1, 2)
        floor = _floor(pool.risk[rivals], shifts, normals, reach)
        places, which = (floor < ceiling[:, None]).any(2).T.nonzero().T
        if not len(which):
            return least, winners

        # With U.
        rows = rivals[places]
        shifts = shifts[which, places]
        inverses = solve(pool.root[rivals], identity(pool.root))
        removed = variance_removed(gathered(inverses, places, shifts), self.belief.normals)
        floor = _floor(pool.risk[rows], shifts, normals, self._reach(normals, removed.square().mean(2, True)))
        if isinstance(self.belief.risk, CVaR) and not self.recentre:
            floor = floor.maximum(self._tangent(pool, rows, shifts, removed))
        kept = (floor < ceiling[which]).any(1)
        which = which[kept, None].expand(-1, least.shape[1])
        rows = rows[kept]

        risks = self._risks(pool, rows, shifts[kept], removed[kept])
        least = least.scatter_reduce(0, which, risks, "amin")
        pair, fantasy = (risks == least.gather(0, which)).nonzero().T
        winners[which[pair, fantasy], fantasy] = rows[pair]
        return least, winners

    def _change(self, candidates: Candidates, blocks: Blocks, rows: Tensor | None) -> tuple[Tensor, ...]:
        """Each pair's block, its S', and what is removed from its samples."""
        root = blocks.root if rows is None else blocks.root.index_select(0, rows)
        if rows is None:
            rows = indices(root).repeat_interleave(len(candidates.points) // len(root))
        shifts = fantasy_shift(self.belief.posterior, candidates, blocks, rows)
        u = solve(root, shifts.reshape(len(root), -1, root.shape[1]).mT).mT.reshape(shifts.shape)
        return rows, shifts, variance_removed(u, self.belief.normals)

    def _risks(self, blocks: Blocks, rows: Tensor, shifts: Tensor, removed: Tensor) -> Tensor:
        coefficients = self.normals(shifts.shape[1])[..., None] - removed[:, :, None]
        risks = shifted_risks(blocks.samples, rows, shifts, coefficients, self.belief.tail).mean(2)
        return risks - risks.mean(1, keepdim=True) + blocks.risk[rows, None] if self.recentre else risks

    def _tangent(self, pool: Blocks, rows: Tensor, shifts: Tensor, removed: Tensor) -> Tensor:
        """A convex risk lies above its tangent, whose slopes are each sample's tail weights."""
        used, places = rows.unique_consecutive(return_inverse=True)
        slopes = gathered(tail_shares(pool.samples[used], self.belief.tail).mT, places, shifts)
        centres = pool.risk[rows] - (slopes * removed).mean(2).sum(1)
        return centres[:, None] + slopes.mean(2) @ self.normals(shifts.shape[1])

    def _reach(self, normals: Tensor, mean_square: Tensor) -> Tensor:
        """A bound (... x q x K) on the mean size of a coefficient, from the mean square of what is removed."""
        reach = (normals**2 + mean_square).sqrt()
        return reach + reach.mean(-1, keepdim=True) if self.recentre else reach

    @cached_property
    def _most_removed(self) -> Tensor:
        """The largest such mean square, since no row of (I + T)^-1 U' is longer than 1."""
        normals = self.belief.normals
        return torch.linalg.matrix_norm(normals, 2) ** 2 / normals.shape[1]


def _floor(risks: Tensor, shifts: Tensor, normals: Tensor, reach: Tensor) -> Tensor:
    """A risk moves with a change that all values share, and by at most the largest of what is left.

    So with each row of S' within `half` of its `middle`, r_{n+1} >= r_n + the sum of middle Z_i - half reach.
    """
    low = shifts.amin(-1, keepdim=True)
    high = shifts.amax(-1, keepdim=True)
    return risks[:, None] + ((high + low) / 2 * normals - (high - low) / 2 * reach).sum(-2)
