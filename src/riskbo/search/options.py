"""A study's options: its method, seed, initial design, settings and model, and the random numbers that follow."""

from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from riskbo.models.fitting import PARTS
from riskbo.search.methods import METHODS
from riskbo.search.settings import Settings, fields_of
from riskbo.utils.checks import MAX_OBSERVATIONS, whole
from riskbo.utils.functions import UserFunction

# Each has its own stream of random numbers.
DESIGN, PROPOSAL, RECOMMENDATION, ESTIMATE, CONFIRMATION = range(5)
# Other names that a stored study may have in `without`. One that stands for no part of today's models is dropped.
STORED_PARTS = {"peculiar": "scenario", "trend": "linear", "bowl": "quadratic", "tilt": "bilinear"}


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
        elif self.method not in list(METHODS):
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
        """A method whose name is none of ours was a function of the user's."""
        method = stored["method"]
        if method not in list(METHODS):
            method = UserFunction("method", method if isinstance(method, str) else method["function"])
        model = UserFunction("model", stored["model"]["function"]) if "model" in stored else None
        settings = fields_of(Settings, stored["settings"])
        names = [STORED_PARTS.get(name, name) for name in settings.get("without", [])]
        settings["without"] = [name for name in names if name in PARTS]
        return cls(method, stored["seed"], stored["initial"], Settings(**settings), model)

    def stored(self) -> dict[str, Any]:
        plain = {
            "method": self.method,
            "seed": self.seed,
            "initial": self.initial,
            "settings": asdict(self.settings),
        }
        return plain | {given.role: {"function": given.name} for given in self.functions}

    @property
    def functions(self) -> list[UserFunction]:
        return [given for given in (self.method, self.model) if isinstance(given, UserFunction)]

    def with_functions(self, **given: Any) -> "Options":
        """With the functions of which a study file kept only the names."""
        options = replace(
            self, **{role: function for role, function in given.items() if function is not None}
        )
        for role in given:
            if getattr(options, role) != getattr(self, role):
                held = getattr(getattr(self, role), "name", "one of riskbo's own")
                raise ValueError(
                    f"The study's {role} is {held}, not {getattr(options, role).name}. To change it, give the problem, "
                    f"the path and {role}= to rb.Optimizer or rb.optimize."
                )
        return options

    def rng(self, purpose: int, step: int = 0) -> np.random.Generator:
        """Random numbers that depend on the seed and the step alone, so that a reload changes nothing."""
        return np.random.default_rng([self.seed, purpose, step])
