"""Settings as frozen dataclasses, and their checked conversion from and to TOML or JSON tables."""

import dataclasses
import difflib
import json
from collections.abc import Callable
from functools import cache
from typing import Annotated, Any, TypeVar

from pydantic import BeforeValidator, ConfigDict, Field, Strict, TypeAdapter, ValidationError

from neuroprog.runtime.messages import quoted

Table = dict[str, Any]

Count = Annotated[int, Field(ge=1, le=10**9)]
CountOrZero = Annotated[int, Field(ge=0, le=10**9)]
Positive = Annotated[float, Field(gt=0, le=1e9)]
PositiveOrZero = Annotated[float, Field(ge=0, le=1e9)]
Share = Annotated[float, Field(ge=0, le=1)]
Flag = Annotated[bool, Strict(False)]  # also 1, 0, "yes" and "no"
AnyCase = BeforeValidator(lambda value: value.strip().lower() if isinstance(value, str) else value)


@dataclasses.dataclass(frozen=True)
class Settings:
    """The base of a backbone's settings: a frozen dataclass whose fields are a recipe's keys.

    Values are checked against the annotations. For more, raise ValueError in `__post_init__`.

    Examples
    --------
    >>> @dataclass(frozen=True)
    ... class QuietSettings(Settings):
    ...     limit_uv: float = 10.0
    """

    __pydantic_config__ = ConfigDict(extra="forbid", strict=True, allow_inf_nan=False)


Kind = TypeVar("Kind", bound=Settings)


def from_table(kind: type[Kind], table: Table, beside: type[Settings] = Settings) -> Kind:
    """Build settings of class `kind` from a table, checking each value.

    A ValueError names the first key that is unknown, absent or wrong. For a mistyped key it
    suggests the closest one of `kind` or of `beside`, a class whose keys share the same file.
    """
    try:
        settings: Kind = adapter_of(kind).validate_json(json.dumps(table, default=str))
    except ValidationError as error:
        first = error.errors()[0]
        key = ".".join(str(part) for part in first["loc"])
        if first["type"] in {"unexpected_keyword_argument", "extra_forbidden"}:
            close = difflib.get_close_matches(key, _keys(kind) + _keys(beside), n=1, cutoff=0.5)
            hint = f"; did you mean '{close[0]}'?" if close else ""
            raise ValueError(f"unknown key {quoted(key)}{hint}") from None
        cause = first["msg"].removeprefix("Value error, ").replace("Input should", "should")
        cause = cause.replace("a valid array", "a list in brackets, as in [1,2]")
        found = "" if isinstance(first["input"], dict) else f", not {quoted(str(first['input']))}"
        raise ValueError(f"{key}: {cause}{found}" if key else cause) from None
    return settings


def to_table(settings: Settings) -> Table:
    table: Table = json.loads(json.dumps(dataclasses.asdict(settings)))
    return table


adapter_of: Callable[[Any], TypeAdapter[Any]] = cache(TypeAdapter)


def _keys(kind: Any, prefix: str = "") -> list[str]:
    """Return all keys of a settings class, nested ones in dotted form such as "training.epochs"."""
    keys = []
    for field in dataclasses.fields(kind):
        keys.append(prefix + field.name)
        if dataclasses.is_dataclass(field.type):
            keys += _keys(field.type, f"{prefix}{field.name}.")
    return keys
