"""Parsing a recipe's TOML and the command line's `KEY=VALUE` into tables."""

import re
import tomllib
from collections.abc import Mapping
from typing import Any

from neuroprog.data.fields import is_missing, parse_number
from neuroprog.runtime.messages import quoted
from neuroprog.runtime.settings import Table

MAX_DEPTH = 12

_DECIMAL_COMMA = re.compile(r"[+-]?\d*,\d+(e[+-]?\d+)?", re.ASCII | re.IGNORECASE)
_WORDS = {"true": True, "yes": True, "false": False, "no": False}


def parse_recipe(text: str) -> Table:
    try:
        table: Table = _tidy(tomllib.loads(text))
    except tomllib.TOMLDecodeError as error:
        raise ValueError(f'is not TOML, whose lines are like `name = "text"`: {error}') from None
    except RecursionError:
        raise ValueError("is nested too deeply") from None
    return table


def parse_value(key: str, text: str) -> Any:
    """Return the value in `text`. `key` only names it in a ValueError.

    Besides TOML, it accepts a bare word, yes or no, a decimal comma, and a list without quotes.
    """
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except (tomllib.TOMLDecodeError, RecursionError):
        word = text.partition("#")[0].strip()
    if is_missing(word):
        raise ValueError(f"{key}: has no value; leave it out to get the default")
    if _DECIMAL_COMMA.fullmatch(word) or re.fullmatch(r"[+-]?(\d+\.?|\d*\.\d+)", word, re.ASCII):
        try:
            return parse_number(word)
        except ValueError as error:
            raise ValueError(f"{key}: {error}") from None
    if word.startswith("[") and word.endswith("]") and "[" not in word[1:]:
        return [parse_value(key, item) for item in word[1:-1].split(",")]  # a shell ate the quotes
    return _WORDS.get(word.lower(), word)


def parse_values(key: str, text: str) -> list[Any]:
    """Return the values in `text`, which is split at the commas outside brackets and quotes."""
    items, depth = [""], 0
    for token in re.findall(r""" "[^"]*" | '[^']*' | . """, text, re.VERBOSE):
        depth += (token in "[{") - (token in "]}")
        if token == "," and not depth:
            items.append("")
        else:
            items[-1] += token
    if depth:
        raise ValueError(f"{key}: the brackets in {quoted(text)} do not match")
    return [parse_value(key, item.strip()) for item in items]


def nested(overrides: Mapping[str, Any]) -> Table:
    """Turn dotted keys into nested tables: {"a.b": 1} becomes {"a": {"b": 1}}."""
    table: Table = {}
    for key, value in overrides.items():
        for part in reversed(key.split(".")):
            value = {part: value}
        table = merged(table, _tidy(value))
    return table


def merged(base: Table, changes: Table) -> Table:
    result = dict(base)
    for key, value in changes.items():
        both_tables = isinstance(value, dict) and isinstance(base.get(key), dict)
        result[key] = merged(base[key], value) if both_tables else value
    return result


def _tidy(value: Any, depth: int = 0) -> Any:
    """Return the value with all keys in lower case, and whole floats such as 53.0 as integers."""
    if depth > MAX_DEPTH:
        raise ValueError("is nested too deeply")
    if isinstance(value, dict):
        table: Table = {}
        for key, item in value.items():
            if (name := str(key).strip().lower()) in table:
                raise ValueError(f"the key {quoted(name)} is given more than once")
            table[name] = _tidy(item, depth + 1)
        return table
    if isinstance(value, list | tuple):
        return [_tidy(item, depth + 1) for item in value]
    return int(value) if isinstance(value, float) and value.is_integer() else value
