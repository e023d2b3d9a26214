"""A study's options: its method, seed, initial design, settings and model, and the random numbers that follow."""

from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from riskbo.search.methods import METHODS
from riskbo.search.settings import Settings
from riskbo.utils.checks import MAX_OBSERVATIONS, whole
from riskbo.utils.functions import UserFunction

DESIGN, PROPOSAL, RECOMMENDATION, ESTIMATE, CONFIRMATION = range(5)
# What a stored study may have in `without`, and the parts that each such name stands for.
STORED_PARTS = {
    "peculiar": ["scenario"],
    "trend": ["linear"],
    "bowl": ["quadratic", "cubic"],
    "tilt": ["bilinear"],
    "doubt": ["ensemble"],
    "peculiar_interplay": [],
    "challengers": [],
}


@dataclass(frozen=True)
class Options:
    """A function is held as a `UserFunction`, and two options are equal if their functions have the same names."""

    method: Any
    seed: int
    initial: int
    settings: Settings
    model: Any = None

    def __post_init__(self) -> None:
        if callable(self.method):
            object.__setattr__(self, "method", UserFunction.of("method", self.method))
        elif not isinstance(self.method, str) or self.method not in METHODS:
            names = ", ".join(map(repr, METHODS))
            raise ValueError(f"method must be one of {names}, or a function, not {self.method!r}.")
        if self.model is not None:
            object.__setattr__(self, "model", UserFunction.of("model", self.model))
        object.__setattr__(self, "seed", whole("seed", self.seed, 0))
        object.__setattr__(self, "initial", whole("initial", self.initial, 0))
        if self.initial > MAX_OBSERVATIONS:
            raise ValueError(f"initial must be at most {MAX_OBSERVATIONS:,}, the limit on observations.")

    @classmethod
    def from_stored(cls, stored: dict[str, Any]) -> "Options":
        """A name that is none of ours was a function too, which its program had put in METHODS."""
        method, model = stored["method"], stored.get("model")
        if not isinstance(method, str) or method not in METHODS:
            method = UserFunction("method", method if isinstance(method, str) else method["function"])
        model = model and UserFunction("model", model["function"])
        without: list[str] = []
        for name in stored["settings"].get("without", []):
            without += STORED_PARTS.get(name, [name])
        settings = Settings(**stored["settings"] | {"without": without})
        return cls(method, stored["seed"], stored["initial"], settings, model)

    def with_functions(self, **given: Any) -> "Options":
        """With the functions of which a study file kept only the names."""
        functions: dict[str, Any] = {
            role: UserFunction.of(role, function) for role, function in given.items() if function is not None
        }
        for role, function in functions.items():
            if function != getattr(self, role):
                held = getattr(getattr(self, role), "name", "one of riskbo's own")
                raise ValueError(
                    f"The study's {role} is {held}, not {function.name}. To change it, give the problem, the path "
                    f"and {role}= to rb.Optimizer or rb.optimize."
                )
        return replace(self, **functions)

    def stored(self) -> dict[str, Any]:
        method = self.method if isinstance(self.method, str) else {"function": self.method.name}
        plain = {
            "method": method,
            "seed": self.seed,
            "initial": self.initial,
            "settings": asdict(self.settings),
        }
        return plain | ({"model": {"function": self.model.name}} if self.model else {})

    def rng(self, purpose: int, step: int = 0) -> np.random.Generator:
        """Random numbers that depend on the seed and the step alone, so that a reload changes nothing."""
        return np.random.default_rng([self.seed, purpose, step])
