"""The keys of a study's TOML file. A mistake is named by its key."""

import re
import tomllib
from collections.abc import Iterator
from pathlib import Path
from typing import Any, get_args

from pydantic import BaseModel, Field, PositiveFloat, PositiveInt, ValidationError

from riskbo.support.spelling import did_you_mean


class Keys(BaseModel, extra="forbid", strict=True):
    pass


class Distribution(Keys, extra="allow"):
    """All further keys are its parameters."""

    distribution: str
    unit: str = ""
    integer: bool = False


class Decision(Keys):
    low: float | None = None
    high: float | None = None
    log: bool = False
    integer: bool = False
    step: float | None = None
    choices: list[Any] | None = None
    unit: str = ""
    baseline: Any = None
    perturbation: Distribution | None = None
    relative: bool = False


class Scenarios(Keys):
    file: str
    weights: str | None = None
    columns: list[str] | None = None
    labels: list[str] | None = None
    integers: list[str] | None = None
    sampled: bool = False


class Simulator(Keys):
    command: list[Any]
    templates: list[str] = []
    copied: list[str] = Field([], alias="copy")
    link: list[str] = []


class Output(Keys):
    file: str | None = None
    pattern: str | None = None
    key: str | None = Field(None, alias="json")
    column: str | None = None
    curve: bool = False
    unit: str = ""


class Objective(Keys):
    output: str
    risk: str = "Mean"
    maximize: bool = False
    name: str | None = None


class Limit(Keys):
    output: str
    risk: str = "Mean"
    lower: float | None = None
    upper: float | None = None


class Constraint(Keys):
    coefficients: dict[str, float]
    lower: float | None = None
    upper: float | None = None


class Fidelity(Keys):
    name: str
    levels: list[Any]
    costs: list[float]


class StudyFile(Keys):
    title: str | None = None
    budget: PositiveInt | None = None
    hours: PositiveFloat | None = None
    max_cost: PositiveFloat | None = None
    tolerance: PositiveFloat | None = None
    seed: int = 0
    method: str = "auto"
    initial: PositiveInt | None = None
    workers: PositiveInt = 1
    timeout: PositiveFloat | None = None
    scheduler: str | None = None
    noise_std: float | None = None
    stochastic: bool | None = None
    whole_table: bool = False
    observed: list[str] = []
    correlations: list[list[Any]] = []
    scenarios: list[Scenarios] = []
    decisions: dict[str, Decision]
    environment: dict[str, Distribution] = {}
    fidelity: Fidelity | None = None
    simulator: Simulator | None = None
    outputs: dict[str, Output] = {}
    formulas: dict[str, str] = {}
    units: dict[str, str] = {}
    objectives: list[Objective] = []
    objective: Objective | None = None
    limits: list[Limit] = []
    constraints: list[Constraint] = []
    fill: dict[str, Any] = {}


def parse(path: Path) -> StudyFile:
    keys = tomllib.loads(path.read_text("utf-8-sig"))
    tables = tables if isinstance(tables := keys.get("scenarios", []), list) else [tables]
    try:
        return StudyFile.model_validate(
            keys | {"scenarios": [{"file": t} if isinstance(t, str) else t for t in tables]}
        )
    except ValidationError as error:
        raise ValueError("\n".join(map(_in_words, error.errors()))) from None


def _in_words(fault: Any) -> str:
    key = ".".join(str(part + 1 if isinstance(part, int) else part) for part in fault["loc"])
    if fault["type"] != "extra_forbidden":
        return f"{key}: {re.sub('a valid dictionary.*', 'a table', fault['msg'])}."
    holder, name = fault["loc"][0], fault["loc"][-1]
    keys = next(_tables(StudyFile.model_fields[holder].annotation)) if fault["loc"][1:] else StudyFile
    if keys is not StudyFile and name in StudyFile.model_fields:
        return f"{key}: this key belongs at the top of the file, before any [table]."
    return f"{key}: unknown key. {did_you_mean(name, (f.alias or n for n, f in keys.model_fields.items()))}"


def _tables(annotation: Any) -> Iterator[type[Keys]]:
    return (kind for kind in get_args(annotation) if isinstance(kind, type) and issubclass(kind, Keys))
