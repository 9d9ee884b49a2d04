"""Gives a tree of text its types, as the schema directs, and names whatever does not fit."""

import difflib
import re
from collections.abc import Collection, Iterable
from datetime import datetime
from functools import cache
from typing import Any

from msgspec import inspect

from aoi_adapters.config import durations
from aoi_adapters.config.document import ConfigError, Node
from aoi_adapters.config.schema import Settings
from aoi_adapters.errors import quoted
from aoi_adapters.text import number

_NULLS = ("", "~", "null", "Null", "NULL")
_BOOLEANS = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}


def settings_of(root: Node) -> Settings:
    settings: Settings = _convert(root, _schema(), "")
    return settings


@cache
def _schema() -> inspect.Type:
    return inspect.type_info(Settings)


def _convert(node: Node, kind: inspect.Type, key: str) -> Any:
    value = node.value
    if isinstance(kind, inspect.UnionType):
        options = [one for one in kind.types if not isinstance(one, inspect.NoneType)]
        if _is_null(node) and not (value == "" and _needs_no_keys(options[0])):
            return None
        fitting = [one for one in options if isinstance(one, inspect.ListType) == isinstance(value, list)]
        return _convert(node, (fitting or options)[0], key)
    if isinstance(kind, inspect.StructType):
        return _struct(node, kind, key)
    if isinstance(kind, inspect.DictType) and isinstance(kind.value_type, inspect.AnyType):
        if not isinstance(value, dict) and not _is_null(node):
            raise ConfigError("expected `key: value` entries", node.line, key)
        for name, child in value.items() if isinstance(value, dict) else ():
            _require_value(name, child, key)
        return _untyped(node) or {}
    if isinstance(kind, inspect.DictType):
        return _table(node, kind, key)
    if isinstance(kind, inspect.ListType):
        return _list(node, kind, key)
    if not isinstance(value, str):
        raise ConfigError("expected a single value, not a list or a mapping", node.line, key)
    try:
        return _scalar(value, kind, key)
    except ValueError as error:
        raise ConfigError(str(error), node.line, key) from None


def _is_null(node: Node) -> bool:
    return node.plain and node.value in _NULLS


def _untyped(node: Node) -> Any:
    """A value of which the schema says nothing is what it looks like. In quotes, or like the id 0012, it is text."""
    value = node.value
    if isinstance(value, dict):
        return {name: _untyped(child) for name, child in value.items()}
    if isinstance(value, list):
        return [_untyped(child) for child in value]
    if _is_null(node):
        return None
    if not node.plain or re.fullmatch(r"0\d+", value):
        return value
    if (figure := number(value)) is not None:
        return int(value) if re.fullmatch(r"[-+]?\d+", value) else float(figure)
    return _BOOLEANS.get(value.lower(), value)


def _needs_no_keys(kind: inspect.Type) -> bool:
    """Whether it is a section that counts as given even with nothing under it."""
    return isinstance(kind, inspect.StructType) and not any(field.required for field in kind.fields)


def _list(node: Node, kind: inspect.ListType, key: str) -> list[Any]:
    items = [] if _is_null(node) else node.value
    if not isinstance(items, list) or (kind.min_length and not items):
        raise ConfigError("expected a list of at least one entry", node.line, key)
    if kind.max_length and len(items) > kind.max_length:
        raise ConfigError(f"{len(items):,} entries; the limit is {kind.max_length:,}", node.line, key)
    return [_convert(item, kind.item_type, f"{key}[{index}]") for index, item in enumerate(items)]


def _struct(node: Node, kind: inspect.StructType, key: str) -> Any:
    given = {} if _is_null(node) else node.value
    fields = {field.name: field for field in kind.fields}
    if not isinstance(given, dict):
        needed = [name for name, field in fields.items() if field.required] or list(fields)
        raise ConfigError(f"expected `key: value` entries, such as {', '.join(needed[:3])}", node.line, key)
    prefix = f"{key}." if key else ""
    for name, child in given.items():
        # Keys that begin with `x-` are the user's own: a place for YAML anchors.
        if name not in fields and not name.startswith("x-"):
            raise ConfigError(f"unknown key {quoted(name)}; {_hint(name, child, fields)}", child.line, key)
    for name, field in fields.items():
        if field.required and name not in given:
            raise ConfigError("required, but missing", node.line, prefix + name)
    return kind.cls(
        **{name: _convert(child, fields[name].type, prefix + name) for name, child in given.items() if name in fields}
    )


def _table(node: Node, kind: inspect.DictType, key: str) -> dict[Any, Any]:
    if not isinstance(node.value, dict) or not node.value:
        raise ConfigError("expected at least one `key: value` entry, such as {-20: 4.3, 0: 6.4}", node.line, key)
    if kind.max_length and len(node.value) > kind.max_length:
        raise ConfigError(f"{len(node.value):,} entries; the limit is {kind.max_length:,}", node.line, key)
    table = {}
    for name, child in node.value.items():
        _require_value(name, child, key)
        entry = _convert(Node(name, child.line), kind.key_type, key)
        if entry in table:
            raise ConfigError(f"duplicate key {quoted(name)}", child.line, key)
        table[entry] = _convert(child, kind.value_type, f"{key}.{name}")
    return table


def _require_value(name: str, node: Node, key: str) -> None:
    if node.plain and node.value == "":
        cause = f"{quoted(name)} has no value; put a space after each colon, and write decimals with a point"
        raise ConfigError(cause, node.line, key)


def _scalar(text: str, kind: inspect.Type, key: str) -> object:
    word = text.strip().lower()
    match kind:
        case inspect.IntType() | inspect.FloatType():
            return _number(text, kind, key)
        case inspect.LiteralType():
            if word not in kind.values:
                raise ValueError(f"unknown value {quoted(text)}; {suggestion(text, map(str, kind.values))}")
            return word
        case inspect.BoolType():
            if word not in _BOOLEANS:
                raise ValueError(f"expected true or false, not {quoted(text)}")
            return _BOOLEANS[word]
        case inspect.DateType():
            try:
                return datetime.fromisoformat(text.strip()).date()
            except ValueError:
                raise ValueError(f"expected a date as YEAR-MONTH-DAY, such as 2026-03-01, not {quoted(text)}") from None
    if not text or "\0" in text:
        raise ValueError("must not be empty, or hold a NUL character")
    return text


def _number(text: str, kind: inspect.IntType | inspect.FloatType, key: str) -> float:
    is_duration = durations.takes_duration(key)
    value = None if durations.needs_unit(key) else number(text)
    if value is None and is_duration:
        value = durations.seconds_of(text)
    if value is None:
        expected = "a finite number with no unit"
        if is_duration:
            expected = "a number and a unit, such as 90s, 15m, 2h or 1d"
        hint = "; use a decimal point and no thousands separator" if "," in text else ""
        raise ValueError(f"expected {expected}, not {quoted(text)}{hint}")
    if isinstance(kind, inspect.IntType) and not float(value).is_integer():
        raise ValueError(f"expected a whole number{' of seconds' if is_duration else ''}, not {quoted(text)}")
    if kind.ge is not None and kind.le is not None and not kind.ge <= value <= kind.le:
        raise ValueError(f"must be from {kind.ge:g} to {kind.le:g}{' s' if is_duration else ''}, not {quoted(text)}")
    return int(value) if isinstance(kind, inspect.IntType) else value


def _hint(unknown_key: str, node: Node, known_keys: Collection[str]) -> str:
    if unknown_key.isdigit():
        return "write decimals with a point, not a comma"
    if entry := durations.unit_in_value(unknown_key, node.value if isinstance(node.value, str) else "", known_keys):
        return f"put the unit in the value, as in `{entry}`"
    return suggestion(unknown_key, known_keys)


def suggestion(word: str, choices: Iterable[str]) -> str:
    known = list(choices)
    nearest = difflib.get_close_matches(word.lower()[:100], known, 1)
    return f"did you mean {nearest[0]}?" if nearest else f"the choices are {', '.join(known)}"
