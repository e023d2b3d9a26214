"""The one schema of a problem: the annotations of `Problem` and of the classes that it holds.

Pydantic applies them to a call in Python, to the tables of a TOML file, and to the header of a study file. This module
has the annotations that several classes share, and turns pydantic's errors into a sentence that names the key.
"""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, fields
from functools import cache, partial
from typing import Annotated, Any

from pydantic import BeforeValidator, Field, TypeAdapter, ValidationError, WrapValidator
from pydantic_core import CoreSchema, core_schema

from riskbo.utils.checks import flag, listed

Plain = dict[str, Any]  # what JSON or TOML can hold
FROM_HEADER = {"header": True}  # the context in which values are validated as a study file stores them
adapter = cache(TypeAdapter)


class InvalidInput(ValueError, TypeError):
    """A wrong value, or one of the wrong type. The message begins with its key."""


@contextmanager
def under(*keys: Any) -> Iterator[None]:
    """Put these keys at the start of an error's message, before any that it names already."""
    try:
        yield
    except ValidationError as error:
        fault = error.errors()[0]
        theirs = ValueError(f"{fault['msg']}, not {fault['input']!r:.80}.")
        with under(*keys, *fault["loc"]):
            raise fault.get("ctx", {}).get("error", theirs) from None
    except (ValueError, TypeError, OSError) as error:
        joint = "." if isinstance(error, InvalidInput) else ": "
        raise InvalidInput(f"{'.'.join(map(str, keys))}{joint}{error}") from None


def validated(key: str, annotation: Any, value: Any, *, strict: bool | None = None) -> Any:
    """The value as the annotation converts it, or an error that names the key."""
    with under(key):
        return adapter(annotation).validate_python(value, strict=strict)


@dataclass(frozen=True, eq=False)
class Validated:
    """A dataclass whose fields are checked, and converted, by their annotations."""

    def __post_init__(self) -> None:
        for item in fields(self):
            object.__setattr__(self, item.name, validated(item.name, item.type, getattr(self, item.name)))


@dataclass(frozen=True)
class Stored:
    """An annotation: the functions that `write` a value into a study's header, and `read` it from there."""

    write: Callable[[Any], Any]
    read: Callable[[Any], Any]

    def __get_pydantic_core_schema__(self, source: Any, schema_of: Any) -> CoreSchema:
        return core_schema.with_info_before_validator_function(
            lambda value, info: self.read(value) if info.context else value,
            schema_of(source),
            serialization=core_schema.plain_serializer_function_ser_schema(self.write),
        )


def expecting(description: str) -> WrapValidator:
    """An annotation: what an error says that the value should be, in place of pydantic's words."""

    def validate(value: Any, inner: Any) -> Any:
        try:
            return inner(value)
        except ValidationError:
            raise ValueError(f"Input should be {description}, not {value!r:.80}.") from None

    return WrapValidator(validate)


def _as_dict(given: Any) -> Any:
    if hasattr(given, "keys"):
        return dict(given)
    return {} if given is None else given


AS_LIST = BeforeValidator(listed)  # one item, several, or None
AS_DICT = BeforeValidator(_as_dict)  # a mapping, a Series, or None
Name = Annotated[str, Field(pattern=r"\S"), expecting("a name")]
Number = Annotated[float, Field(strict=True, allow_inf_nan=False)]
Flag = Annotated[bool, BeforeValidator(partial(flag, "Input"))]
LowerLimit = Annotated[Number | None, BeforeValidator(lambda end: None if end == -math.inf else end)]
UpperLimit = Annotated[Number | None, BeforeValidator(lambda end: None if end == math.inf else end)]
