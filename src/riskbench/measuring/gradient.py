"""The error of the gradient's estimator, as its numbers of samples grow."""

from itertools import product

import numpy as np
import torch
from scipy.special import ndtri
from torch import Tensor

from rhokg.fantasy import Candidates, Fantasies
from rhokg.risk_posterior import RiskPosterior
from riskbench import benchmarks
from riskbench.benchmarks.task import Row
from riskbench.measuring.snapshot import Snapshot
from riskbo.support.sampling import sobol


def gradient_errors(largest: int, seed: int) -> list[Row]:
    """The error of equation 8's gradient, as K, L and M grow together or alone with the others at `largest`.

    The GP is Figure 1's, with W uniform on [0, 1]. The reference is a qMC estimate with four times the K and M
    and twice the L. The error is the root mean square over candidates and repeats, over the reference's size.
    """
    snapshot, rng = Snapshot(benchmarks.load("branin"), 6, seed), np.random.default_rng([seed, 2])
    z = torch.from_numpy(sobol(4, 2, rng))
    reference = _gradient(snapshot, z, {"K": 4 * largest, "L": 2 * largest, "M": 4 * largest}, "qMC", rng)
    rows = []
    for growing, sampling, size in product(
        ("KLM", "K", "L", "M"), ("qMC", "MC"), 2 ** np.arange(2, largest.bit_length())
    ):
        sizes = {name: int(size) if name in growing else largest for name in "KLM"}
        errors = torch.stack([_gradient(snapshot, z, sizes, sampling, rng) - reference for _ in range(2)])
        error = (errors.square().mean() / reference.square().mean()).sqrt().item()
        rows.append({"growing": growing, "sampling": sampling, "size": int(size), "error": error})
    return rows


def _gradient(
    snapshot: Snapshot, z: Tensor, sizes: dict[str, int], sampling: str, rng: np.random.Generator
) -> Tensor:
    """With every base sample random, and the inner problems solved on a grid."""

    def uniform(count: int, dimension: int) -> np.ndarray:
        return sobol(count, dimension, rng) if sampling == "qMC" else rng.random((count, dimension))

    posterior = snapshot.surrogate.posterior
    belief = RiskPosterior(posterior, snapshot.problem.risk, uniform(sizes["L"], 1), None, sizes["M"], rng)
    fantasies = Fantasies(belief, sizes["K"], recentre=False)
    belief.normals = torch.from_numpy(ndtri(uniform(sizes["M"], sizes["L"])).T.copy())
    fantasies.outcomes = torch.from_numpy(ndtri(uniform(sizes["K"], 1))[:, 0])
    blocks, z = (
        belief.blocks(torch.linspace(0, 1, 17, dtype=torch.float64)[:, None]),
        z.clone().requires_grad_(),
    )
    which, rows = torch.cartesian_prod(torch.arange(len(z)), torch.arange(len(blocks))).T
    risks = fantasies.risks(Candidates.at(posterior, z)[which], blocks, rows).view(len(z), len(blocks), -1)
    return torch.autograd.grad(-risks.amin(1).mean(1).sum(), z)[0]
