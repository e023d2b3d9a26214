"""A function that the user gives as a study's method or model. A study file keeps only its name."""

import inspect
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True)
class UserFunction:
    role: str  # the argument that it was given as
    name: str
    function: Callable[..., Any] | None = field(default=None, compare=False)

    @classmethod
    def of(cls, role: str, function: Any) -> "UserFunction":
        if isinstance(function, cls):
            return function
        if not callable(function) or hasattr(function, "posterior"):
            raise TypeError(f"{role} must be a function, not {function!r:.80}.")
        arguments = {"method": ["search"], "model": ["inputs", "losses"]}[role]
        try:
            with suppress(ValueError):  # of a built-in function that shows no signature
                inspect.signature(function).bind(*arguments)
        except TypeError as error:
            raise TypeError(f"{role} must be a function of ({', '.join(arguments)}), but: {error}.") from None
        inner = getattr(function, "func", function)  # of a partial
        return cls(role, getattr(inner, "__name__", type(inner).__name__), function)

    def __str__(self) -> str:
        return f"The {self.role} {self.name!r}"

    def __call__(self, *arguments: Any) -> Any:
        function = self.present()
        with self.blamed():
            return function(*arguments)

    def each(self, items: Iterable[Any]) -> Iterator[Any]:
        """What it has returned, one by one. A generator of its own runs only now."""
        with self.blamed():
            yield from items

    def present(self) -> Callable[..., Any]:
        if self.function is None:
            raise ValueError(
                f"{self} is a function, of which a study file keeps only the name. To go on, give it back: "
                f"Optimizer.load(path, {self.role}=...)."
            )
        return self.function

    @contextmanager
    def blamed(self) -> Iterator[None]:
        """Name it in any error."""
        try:
            yield
        except Exception as error:
            raise RuntimeError(f"{self} raised {type(error).__name__}: {error}") from error
