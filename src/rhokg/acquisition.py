"""The knowledge gradient for risk measures, rhoKG (the paper's equation 5), and rhoKG-apx (equation 9).

    value(z) = min_x r_n(x) - mean over fantasies of min_x r_{n+1}(x)

The two differ only in the decisions x over which the minima run.
"""

import copy
from abc import abstractmethod
from typing import Any, Self

import numpy as np
import torch
from botorch.acquisition import AcquisitionFunction
from botorch.models import SingleTaskGP
from botorch.utils.transforms import t_batch_mode_transform
from torch import Tensor

from rhokg.fantasy import Candidates, Fantasies
from rhokg.numerics.checks import whole
from rhokg.numerics.descent import Descent, Objective, around, minimise
from rhokg.numerics.region import as_region
from rhokg.posterior import Posterior, in_chunks
from rhokg.risk import RiskMeasure, check_risk
from rhokg.risk_posterior import RiskPosterior, checked_environment


class _KnowledgeGradient(AcquisitionFunction):
    """Takes the minima over a pool of decisions and the candidate's own. Subclasses may improve on the pool."""

    def __init__(
        self,
        model: SingleTaskGP | Posterior,
        risk: RiskMeasure,
        w: Any,
        weights: Any,
        num_fantasies: int,
        num_samples: int,
        seed: int,
        recentre: bool,
    ) -> None:
        self._posterior = model if isinstance(model, Posterior) else Posterior(model)
        super().__init__(self._posterior.model)
        w = checked_environment(w, self._posterior)
        self._belief_arguments = (check_risk(risk), w, weights, whole("num_samples", num_samples, 2))
        self._count, self._seed = whole("num_fantasies", num_fantasies, 2), whole("seed", seed, 0)
        self._recentre = recentre

    @torch.no_grad()
    def set_X_pending(self, X_pending: Tensor | None = None) -> None:
        """Take points that are being evaluated (m x d) to give their posterior mean."""
        self.X_pending = None if X_pending is None else X_pending.detach().clone()
        posterior = self._posterior if X_pending is None else self._posterior.believing(X_pending.double())
        rng = np.random.default_rng(self._seed)
        self.belief = RiskPosterior(posterior, *self._belief_arguments, rng)
        self.fantasies = Fantasies(self.belief, self._count, recentre=self._recentre)
        self.pool = self.belief.blocks(self._pool_decisions(rng))
        self.least_risk = self.pool.risk.min()

    @t_batch_mode_transform(expected_q=1)
    def forward(self, X: Tensor) -> Tensor:
        """Values (b) at candidates (b x 1 x d). The gradient holds the inner solutions fixed (equation 8)."""
        size = self._posterior.inputs.shape[1]
        if X.shape[-1] != size:
            raise ValueError(f"X must have {size} columns, the decision's and then w's, not {X.shape[-1]}.")
        return self.values(X.reshape(-1, size).double()).view(X.shape[:-2]).to(X)

    def values(self, points: Tensor) -> Tensor:
        """`forward` for rows (b x d)."""
        cost = self.belief.cost * self._count // 4
        return in_chunks(
            lambda part: self.fix_inner(part.detach())(part, torch.arange(len(part))), points, cost
        )

    @torch.no_grad()
    def scan(
        self, points: Tensor, *, fantasies: int | None = None, share: int = 1, prune: bool = True
    ) -> Tensor:
        """Values (b) over the pool alone, without a gradient. Each `share` rows in turn have one decision."""
        imagined = Fantasies(self.belief, fantasies, recentre=self._recentre) if fantasies else self.fantasies

        def values(groups: Tensor) -> Tensor:
            candidates = Candidates.at(self.belief.posterior, groups.flatten(0, 1))
            own = imagined.risks(candidates, self.belief.blocks(groups[:, 0, : self.belief.dx]))
            least, _ = imagined.least_risks(candidates, self.pool, own, prune=prune)
            return self.least_risk - torch.minimum(own, least).mean(1)

        cost = share * len(self.belief.w) * (len(self.pool) + len(self._posterior.inputs)) // 4
        return in_chunks(values, points.view(-1, share, points.shape[1]), max(cost, self.belief.cost // 2))

    @abstractmethod
    def fix_inner(self, points: Tensor) -> Objective:
        """Solve the inner problems at `points`, and return the value with those solutions held fixed."""

    def fantasy_risk(self, points: Tensor, decisions: Tensor, fantasies: Tensor) -> Tensor:
        """r_{n+1} (P) at each of `decisions` (P x dx), after that row's fantasy (of K) at that row's point (P x d)."""

        def part(rows: Tensor) -> Tensor:
            candidates = Candidates.at(self.belief.posterior, points[rows])
            return self.fantasies.one_risk(candidates, self.belief.blocks(decisions[rows]), fantasies[rows])

        return in_chunks(part, torch.arange(len(points)), self.belief.cost)

    def recentred(self) -> Self:
        """The same acquisition on the same samples, with its fantasy risks recentred."""
        twin = copy.copy(self)
        twin._recentre, twin.fantasies = True, Fantasies(self.belief, self._count, recentre=True)
        return twin

    def _best_of_pool(self, candidates: Candidates) -> tuple[Tensor, Tensor]:
        unbounded = torch.full((len(candidates.points), self._count), torch.inf, dtype=torch.float64)
        return self.fantasies.least_risks(candidates, self.pool, unbounded)

    @abstractmethod
    def _pool_decisions(self, rng: np.random.Generator) -> Tensor:
        """The decisions (X x dx) that every candidate shares."""


class RhoKGApx(_KnowledgeGradient):
    """rhoKG-apx: the minima run over the decisions evaluated so far, and the candidate's own.

    Args:
        model: a fitted `SingleTaskGP` of a loss, whose inputs are [x, w].
        risk: `VaR(alpha)` or `CVaR(alpha)`.
        w: the environment points, L x dw.
        weights: their probabilities, L. None makes them equal.
        num_fantasies: K.
        num_samples: M.
        seed: fixes the posterior samples.
        recentre: centre each decision's fantasy risks on its present risk. The value is then never negative.
        decisions: X x dx, to use in place of the evaluated decisions.

    Returns:
        A BoTorch acquisition, from candidates (b x 1 x d) to their values (b) in the loss's units.

    Example:
        >>> rhokg.RhoKGApx(model, rhokg.CVaR(0.6), w)(torch.rand(3, 1, 2).double()).shape
        torch.Size([3])
    """

    def __init__(
        self,
        model: SingleTaskGP | Posterior,
        risk: RiskMeasure,
        w: Any,
        weights: Any = None,
        *,
        num_fantasies: int = 10,
        num_samples: int = 40,
        seed: int = 0,
        recentre: bool = True,
        decisions: Any = None,
    ) -> None:
        super().__init__(model, risk, w, weights, num_fantasies, num_samples, seed, recentre)
        self._decisions = None if decisions is None else torch.as_tensor(decisions, dtype=torch.float64)
        self.set_X_pending(None)

    def values(self, points: Tensor) -> Tensor:
        return (
            super().values(points) if points.requires_grad and torch.is_grad_enabled() else self.scan(points)
        )

    def _pool_decisions(self, rng: np.random.Generator) -> Tensor:
        evaluated = self.belief.posterior.inputs[:, : self.belief.dx]
        return (evaluated if self._decisions is None else self._decisions).unique(dim=0)

    def fix_inner(self, points: Tensor) -> Objective:
        with torch.no_grad():
            _, solutions = self._best_of_pool(Candidates.at(self.belief.posterior, points))

        def value(moved: Tensor, rows: Tensor) -> Tensor:
            candidates = Candidates.at(self.belief.posterior, moved)
            own = self.fantasies.risks(candidates, self.belief.blocks(moved[:, : self.belief.dx]))
            # Several fantasies often share a solution, and each distinct pair is valued once.
            pairs = (solutions[rows] * len(rows) + torch.arange(len(rows))[:, None]).unique()
            which = pairs % len(rows)
            risks = self.fantasies.risks(candidates[which], self.pool, pairs // len(rows))
            least = own.scatter_reduce(0, which[:, None].expand_as(risks), risks, "amin")
            return self.least_risk - least.mean(1)

        return value


class RhoKG(_KnowledgeGradient):
    """rhoKG: the minima run over all decisions.

    Each fantasy's inner problem starts from the best of a shared pool (raw points, the evaluated decisions,
    the local minima of r_n and points around them) or the candidate's own decision, and descends from there.

    Args:
        bounds: the decisions' bounds, 2 x dx.
        raw_points, restarts: the raw points, and the searches for minima of r_n, for each decision variable.
        inner_steps: the most steps of an inner descent.
        model, risk, w, weights, num_fantasies, num_samples, seed, recentre: as for `RhoKGApx`.

    Example:
        >>> rhokg.RhoKG(model, rhokg.CVaR(0.6), w, bounds=[[0], [1]])(torch.rand(3, 1, 2).double()).shape
        torch.Size([3])
    """

    def __init__(
        self,
        model: SingleTaskGP | Posterior,
        risk: RiskMeasure,
        w: Any,
        weights: Any = None,
        *,
        bounds: Any,
        num_fantasies: int = 10,
        num_samples: int = 40,
        seed: int = 0,
        recentre: bool = True,
        raw_points: int = 25,
        restarts: int = 5,
        inner_steps: int = 20,
    ) -> None:
        super().__init__(model, risk, w, weights, num_fantasies, num_samples, seed, recentre)
        dx = self._posterior.inputs.shape[1] - self._belief_arguments[1].shape[1]
        self._region, self._steps = as_region(bounds, dx), whole("inner_steps", inner_steps, 0)
        self._raw = dx * whole("raw_points", raw_points, 1)
        self._restarts = dx * whole("restarts", restarts, 1)
        self.set_X_pending(None)

    def _pool_decisions(self, rng: np.random.Generator) -> Tensor:
        region, belief = self._region, self.belief
        inside = region.project(belief.posterior.inputs[:, : belief.dx].numpy())
        evaluated = torch.from_numpy(inside).unique(dim=0)
        evaluated = evaluated[belief.expected_risk(evaluated).argsort()[: self._restarts]].numpy()
        raw = np.concatenate([region.sample(self._raw, rng), evaluated])
        minima, _ = minimise(belief.expected_risk, raw, region, restarts=self._restarts, steps=30)
        _, distinct = np.unique((minima / (region.width + 1e-300)).round(2), axis=0, return_index=True)
        minima = minima[np.sort(distinct)]
        return torch.from_numpy(np.concatenate([raw, minima, around(minima[:2], 3 * belief.dx, region, rng)]))

    def fix_inner(self, points: Tensor) -> Objective:
        with torch.no_grad():
            solutions = self.belief.blocks(self._solve_inner(Candidates.at(self.belief.posterior, points)))

        def value(moved: Tensor, rows: Tensor) -> Tensor:
            which, fantasies = torch.cartesian_prod(torch.arange(len(rows)), torch.arange(self._count)).T
            candidates = Candidates.at(self.belief.posterior, moved)
            solved = rows[which] * self._count + fantasies
            risks = self.fantasies.one_risk(candidates[which], solutions, fantasies, solved)
            return self.least_risk - risks.view(len(rows), -1).mean(1)

        return value

    def with_fantasies(self, count: int) -> Self:
        """The same acquisition on the same samples, with another K."""
        twin = copy.copy(self)
        twin._count, twin.fantasies = count, Fantasies(self.belief, count, recentre=self._recentre)
        return twin

    def _solve_inner(self, candidates: Candidates) -> Tensor:
        """The best decision (b K x dx) for each candidate and fantasy."""
        belief, own_decisions = self.belief, candidates.points[:, : self.belief.dx]
        least, winners = self._best_of_pool(candidates)
        own = self.fantasies.risks(candidates, belief.blocks(own_decisions))
        pooled = self.pool.points[winners, 0, : belief.dx]
        starts = torch.where((own < least)[..., None], own_decisions[:, None], pooled).flatten(0, 1)

        def fantasy_risk(decisions: Tensor, problems: Tensor) -> Tensor:
            def part(rows: Tensor) -> Tensor:
                which, fantasy = problems[rows] // self._count, problems[rows] % self._count
                return self.fantasies.one_risk(candidates[which], belief.blocks(decisions[rows]), fantasy)

            return in_chunks(part, torch.arange(len(problems)), belief.cost)

        search = Descent(starts.numpy(), self._region, radius=0.02, tolerance=1e-3)
        return torch.from_numpy(search.aim(fantasy_risk).run(self._steps).points)
