"""The thickness of each of a bracket's 48 panels, by scikit-fem. A coarse mesh is too stiff, but ranks designs well."""

from functools import cache, lru_cache

import numpy as np
import skfem
from scipy.sparse import coo_matrix
from scipy.sparse.linalg import splu
from skfem.models.elasticity import lame_parameters, linear_elasticity

import riskbo as rb
from riskbench.benchmarks.field.simulation import Simulation

COLUMNS = 12  # of square panels. The left edge is clamped.
ROWS = 4
PANELS = [f"panel_{column}_{row}" for column in range(COLUMNS) for row in range(ROWS)]
MESH = rb.Fidelity(
    "mesh", {1: 1 / 16, 2: 1 / 4, 4: 1}
)  # elements along a panel's side, at a cost by their number


@cache
def _discretised(mesh: int) -> tuple:
    """The basis, the elements' stiffness at a thickness of one, and the panel of each element."""
    sides = (np.linspace(0, count, count * mesh + 1) for count in (COLUMNS, ROWS))
    grid = skfem.MeshQuad.init_tensor(*sides)
    basis = skfem.Basis(grid, skfem.ElementVector(skfem.ElementQuad1()))
    column, row = grid.p[:, grid.t].mean(1).astype(int)
    return basis, linear_elasticity(*lame_parameters(1000, 0.3)).elemental(basis), column * ROWS + row


@lru_cache(1)
def _flexibility(mesh: int, thickness: tuple[float, ...]) -> np.ndarray:
    """The work between three unit loads: along the tip, down the tip, and down the top's middle third."""
    basis, elements, panel = _discretised(mesh)
    x, y = basis.mesh.p
    along, up = basis.nodal_dofs
    loads = np.zeros((basis.N, 3))
    tip = np.isclose(x, COLUMNS)
    top = np.isclose(y, ROWS) & (np.abs(x - COLUMNS / 2) <= COLUMNS / 6)
    loads[along[tip], 0] = 1 / tip.sum()
    loads[up[tip], 1] = -1 / tip.sum()
    loads[up[top], 2] = -1 / top.sum()
    entries = (elements.data.reshape(-1, len(panel)) * np.array(thickness)[panel]).ravel()
    free = basis.nodal_dofs[:, x > 0].T.ravel()
    stiffness = coo_matrix((entries, elements.indices)).tocsc()[free][:, free]
    return loads[free].T @ splu(stiffness, "MMD_AT_PLUS_A").solve(loads[free])


def compliance(pull: float, tip: float, deck: float, mesh: int, **panels: float) -> dict[str, float]:
    loads = np.array([pull, tip, deck])
    return {"compliance": float(loads @ _flexibility(mesh, tuple(panels[name] for name in PANELS)) @ loads)}


def simulation() -> Simulation:
    """The price of the material, plus a charge on the compliance."""
    rng = np.random.default_rng(0)
    cases = {"pull": rng.normal(0, 4, 12), "tip": rng.uniform(0.5, 2, 12), "deck": rng.uniform(0, 3, 12)}
    problem = rb.Problem(
        dict.fromkeys(PANELS, (0.2, 3)),
        rb.Scenarios(cases),
        rb.CVaR(0.75),
        objective="cost",
        formulas={"cost": f"({' + '.join(PANELS)}) / {len(PANELS)} + 2 * compliance"},
        fidelity=MESH,
    )
    return Simulation("Bracket (scikit-fem)", problem, compliance)
