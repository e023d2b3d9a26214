"""An environment as the header of a study holds it."""

from collections.abc import Sequence
from typing import Annotated

import numpy as np
from pydantic import PlainValidator

from riskbo.problem.environment import Distributions, Scenarios
from riskbo.problem.levels import tagged, untagged
from riskbo.problem.parts import AnyEnvironment, Parts, combined, marginals_of
from riskbo.problem.scenario_rows import Rows, encoded
from riskbo.problem.schema import Plain, Stored


def _write(environment: AnyEnvironment) -> Plain:
    if not environment.names:
        return {}
    if isinstance(environment, Parts):
        return {"parts": list(map(_write, environment.parts))}
    if isinstance(environment, Distributions):
        return {
            "distributions": {
                name: marginal.description for name, marginal in marginals_of(environment).items()
            },
            "correlation": np.asarray(environment.correlation).tolist(),
            "integers": environment.integers,
        }
    columns = dict(zip(environment.names, environment.values.T.tolist()))
    for name, levels in environment.levels.items():
        columns[name] = [tagged(levels.values[int(place)]) for place in columns[name]]
    return {
        "scenarios": columns,
        "weights": environment.weights.tolist(),
        "labels": list(environment.levels),
        "integers": environment.integers,
        "sample_size": environment.sample_size,
    }


def _read(plain: Plain) -> AnyEnvironment | None:
    if "parts" in plain:
        return Parts(list(map(_read, plain["parts"])))
    if "distributions" in plain:
        return Distributions(**plain)
    return _read_table(**plain) if plain else None


def _read_table(
    scenarios: Plain,
    weights: list[float],
    labels: Sequence[str] = (),
    integers: Sequence[str] = (),
    sample_size: float | None = None,
) -> Scenarios:
    values, levels = encoded(scenarios | {name: untagged(scenarios[name]) for name in labels}, labels)
    return Scenarios(Rows(list(scenarios), values, np.array(weights), levels, list(integers), sample_size))


StoredEnvironment = Annotated[AnyEnvironment, PlainValidator(combined), Stored(_write, _read)]
