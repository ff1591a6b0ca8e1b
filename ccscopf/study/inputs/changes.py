"""Keys that are given for one run, in place of those of a study's file. Tables and cases may be in memory."""

import json
import math
import os
import re
import shlex
import tomllib
from collections.abc import Iterable, Iterator, Mapping
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from acgrid.errors import InputError
from acgrid.formats.pypower import matpower_text
from acgrid.memory import InMemory

Changes = dict[str, Any]  # by dotted key; None takes a key away

IN_MEMORY = "(in memory)"  # what a result records of such a value
MAX_DEPTH = 8
_KEY = re.compile(r"[\w-]+(\.[\w-]+){0,7}", re.ASCII)
_BY_ELEMENT = ("rating_factors",)  # tables whose own keys are names, and may have dots


def parse_settings(settings: Iterable[str]) -> Changes:
    """Of `--set KEY=VALUE`. A value is as in TOML, but text needs no quotes, and none takes the key away."""
    changes: Changes = {}
    for setting in settings:
        key, equals, text = (part.strip() for part in setting.partition("="))
        if not equals or not _KEY.fullmatch(key):
            raise InputError("--set", "", f"{setting[:80]!r} should be KEY=VALUE, as in risk.budget=1e-3")
        changes.pop(key, None)  # the later one counts last
        changes[key] = _value_of(key, text)
    return changes


def _value_of(key: str, text: str) -> Any:
    if not text:
        return None
    try:
        (value,) = tomllib.loads(f"value = {text}").values()
        return value
    except (ValueError, RecursionError):
        pass
    if text.lower() in ("true", "false"):
        return text.lower() == "true"
    if (
        text[0] == "[" and text[-1] == "]" and not re.search(r"""["'\[{]""", text[1:])
    ):  # a shell ate the quotes
        return [_value_of(key, item.strip()) for item in text[1:-1].split(",") if item.strip()]
    if text[0] in "[{\"'":
        raise InputError(
            "--set", f"key {key}", f'{text[:80]!r} is not a TOML value, such as ["branch:3", "branch:8"]'
        )
    return text


def as_flags(changes: Changes) -> str:
    """For a POSIX shell."""
    return " ".join(f"--set {shlex.quote(f'{key}={as_toml(value)}')}" for key, value in changes.items())


def as_toml(value: Any) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(f"{as_toml(key)} = {as_toml(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list):
        return f"[{', '.join(map(as_toml, value))}]"
    if isinstance(value, float):
        return repr(value)
    return "" if value is None else json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")


def recorded(changes: Changes) -> Changes:
    """As JSON can hold them."""

    def plain(value: Any) -> Any:
        if isinstance(value, dict):
            return {key: plain(item) for key, item in value.items()}
        if isinstance(value, list):
            return list(map(plain, value))
        if isinstance(value, float) and not math.isfinite(value):
            return math.copysign(1e300, value)
        if isinstance(value, InMemory):
            return IN_MEMORY
        return value.isoformat() if isinstance(value, date) else value

    return plain(changes)


def as_changes(given: Mapping[str, Any], own_case: Path | None = None) -> Changes:
    """From dotted keys or nested tables. `own_case` is the file that an edited case may have come from."""
    if not isinstance(given, Mapping):
        raise InputError("changes", "", "these should be a dict by key, such as {'risk.budget': 1e-3}")
    return {key: _plain(key, value, own_case) for key, value in _flattened(given, "")}


def _flattened(given: Mapping[Any, Any], within: str) -> Iterator[tuple[str, Any]]:
    for name, value in given.items():
        if not _KEY.fullmatch(key := f"{within}{name}"):
            raise InputError("changes", "", f"{key[:80]!r} is not a key of a study")
        if isinstance(value, Mapping) and value and key not in ("case", *_BY_ELEMENT):
            yield from _flattened(value, f"{key}.")
        else:
            yield key, value


def _plain(key: str, value: Any, own_case: Path | None, depth: int = 0) -> Any:
    if depth > MAX_DEPTH:
        raise InputError("changes", f"key {key}", "lists or tables are nested too deeply")
    if isinstance(value, InMemory):
        return value
    if isinstance(value, pd.DataFrame):
        return InMemory.of(f"<{key}>.csv", _csv_text(value).encode())
    if isinstance(value, Mapping) and key == "case":
        return _case(value, own_case)
    if isinstance(value, Mapping):
        return {str(name): _plain(key, item, None, depth + 1) for name, item in value.items()}
    if isinstance(value, np.ndarray | np.generic | pd.Series | pd.Index):
        value = value.tolist()
    if isinstance(value, list | tuple | range):
        return [_plain(key, item, None, depth + 1) for item in value]
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def _csv_text(table: pd.DataFrame) -> str:
    """An index counts as a column if it has a name, or holds times."""
    if isinstance(table.index, pd.DatetimeIndex) and table.index.name is None:
        table = table.rename_axis("time")
    has_own_index = any(name is not None and name not in table.columns for name in table.index.names)
    return table.to_csv(index=has_own_index, lineterminator="\n")


def _case(case: Mapping[Any, Any], own_case: Path | None) -> InMemory:
    if type(case).__name__ == "pandapowerNet":
        import pandapower

        return InMemory.of("<case>.json", pandapower.to_json(case).encode())
    return InMemory.of("<case>.m", matpower_text("<case>.m", case).encode(), own_case)


def applied(data: dict[str, Any], changes: Changes) -> dict[str, Any]:
    """To the data of a TOML file. What is in memory goes by its name there."""
    for key, value in changes.items():
        *sections, name = key.split(".")
        table = data
        for section in sections:
            if not isinstance(table.get(section), dict):
                table[section] = {}
            table = table[section]
        if value is None:
            table.pop(name, None)
        else:
            table[name] = str(value) if isinstance(value, InMemory) else _copied(value)
    return data


def _copied(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _copied(item) for key, item in value.items()}
    return list(map(_copied, value)) if isinstance(value, list) else value
