"""New decisions near the best so far, by mutation and differential evolution. It takes choices, integers and jumps."""

import numpy as np

from riskbo.problem.space import Space

OFFSPRING = 32
ELITE = 6  # parents, each chosen half as often as the one before
STEPS = (0.003, 0.3)  # a mutation's size is log-uniform between these
DIFFERENCE = (0.3, 1.2)  # the factor on the difference of two parents


def offspring(ranked: np.ndarray, space: Space, rng: np.random.Generator) -> np.ndarray:
    """Children of decisions that are sorted, best first."""
    elite = ranked[:ELITE]
    crossed = OFFSPRING // 4
    parents = elite[(rng.geometric(0.5, OFFSPRING - crossed) - 1) % len(elite)]
    a, b = elite[rng.integers(len(elite), size=(2, crossed))]
    differences = rng.uniform(*DIFFERENCE, (crossed, 1)) * (a - b)
    return np.concatenate([_mutated(parents, space, rng), elite[0] + differences])


def _mutated(parents: np.ndarray, space: Space, rng: np.random.Generator) -> np.ndarray:
    """Some coordinates take a normal step. Now and then an integer moves by one, or a choice is made anew."""
    count, size = parents.shape
    steps = np.exp(rng.uniform(np.log(STEPS[0]), np.log(STEPS[1]), (count, 1))) * rng.standard_normal(
        parents.shape
    )
    moves = rng.random(parents.shape) < rng.uniform(1 / size, 1.5, (count, 1))
    neighbours = parents + rng.choice([-1, 1], parents.shape) / space.steps
    anew = (
        rng.integers(space.steps + 1, size=parents.shape) / space.steps if space.nominal.any() else neighbours
    )
    leaps = space.integer & (rng.random(parents.shape) < 0.5 / size)
    return np.where(leaps, np.where(space.nominal, anew, neighbours), parents + moves * steps)
