"""Reads a TOML file into a pydantic model, with errors that name the line and the key."""

import difflib
import re
import tomllib
import typing
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import product, takewhile
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from acgrid.errors import InputError
from acgrid.faults import MAX_FAULTS, Faults
from acgrid.memory import InMemory
from acgrid.text import read_text
from ccscopf.study.inputs.changes import Changes, applied

MAX_CHARACTERS = 4_000_000

_DEEP_KEY = re.compile(r"""(?<![\w.-])(?:(?:[\w-]++|"[^"\n]*+"|'[^'\n]*+')[ \t]*+\.[ \t]*+){100}""")

Model = TypeVar("Model", bound=BaseModel)


@dataclass(frozen=True)
class TomlFile:
    path: Path
    text: str
    changes: Changes = field(default_factory=dict)  # they count in place of the text's own keys
    is_bare: bool = False  # it stands for a case that has no study file

    @classmethod
    def read(cls, path: Path) -> "TomlFile":
        text = read_text(path)
        if len(text) > MAX_CHARACTERS:
            raise InputError(path, "", f"the file is longer than the limit of {MAX_CHARACTERS:,} characters")
        return cls(path, text)

    def parse(self, model: type[Model]) -> Model:
        faults = Faults()
        parsed = self.salvage(model, faults)
        faults.raise_any()
        assert parsed is not None
        return parsed

    def salvage(self, model: type[Model], faults: Faults) -> Model | None:
        """Notes each faulty key, and goes on without it if that is possible."""
        data, first = self._data(), True
        for _ in range(MAX_FAULTS):
            try:
                return model.model_validate(data)
            except ValidationError as error:
                # A misspelt key is also reported as missing; the spelling is the more useful of the two.
                details = sorted(error.errors(), key=lambda detail: detail["type"] != "extra_forbidden")
            by_key: dict[tuple, list] = {}
            for detail in details:
                by_key.setdefault(_owner(data, detail["loc"]), []).append(detail)
            for same in list(by_key.values())[: MAX_FAULTS if first else 0]:
                faults.add(self.error(*explain(model, same)))
            for path in by_key:
                _drop(data, path)
            first = False
        return None

    def case_suffix(self) -> str:
        """Which keys a study has depends on the sort of its case."""
        return Path(str(self._data().get("case", ""))).suffix.lower()

    def has(self, key: str) -> bool:
        """A key outside any table."""
        return key in self._data()

    def _data(self) -> dict[str, Any]:
        if _DEEP_KEY.search(self.text):
            raise InputError(self.path, "", "tables are nested too deeply")  # the parser would take minutes
        try:
            return applied(tomllib.loads(self.text), self.changes)
        except ValueError as error:
            raise self._syntax_error(str(error)) from None
        except RecursionError:
            raise InputError(self.path, "", "lists or tables are nested too deeply") from None

    def error(self, key: str, cause: str) -> InputError:
        """`key` is dotted, as in "risk.budget"."""
        is_set = any(f"{key}.".startswith(f"{own}.") or own.startswith(f"{key}.") for own in self.changes)
        if self.text and is_set:
            return InputError(self.path, f"key {key}, as set for this run", cause)
        line = None if self.is_bare else self._line(key)
        return InputError(self.path, f"line {line}, key {key}" if line else f"key {key}", cause)

    def resolve(self, key: str, name: str) -> Path:
        """The file that a key names, relative to this one; or to the working folder, in a change."""
        if isinstance(held := self.changes.get(key), InMemory):
            return held
        folders = [self.path.parent, Path()] if key in self.changes else [self.path.parent]
        if "\0" not in name:
            for folder, spelling in product(folders, (name, name.replace("\\", "/"))):
                with suppress(OSError, RuntimeError):  # too long a name, or an unknown ~user
                    if (path := folder / Path(spelling).expanduser()).is_file():
                        return path
        base = f"the folder of {self.path.name}" if self.text else "the working folder"
        raise self.error(key, f"there is no file {name!r}; paths are relative to {base}")

    def _line(self, key: str) -> int | None:
        table, counts = "", dict[str, int]()
        for number, line in enumerate(self.text.split("\n"), 1):
            if header := re.match(r"\s*(\[\[?)\s*([\w.-]+)", line):
                table = full = header[2]
                if header[1] == "[[":
                    counts[table] = counts.get(table, 0) + 1
                    table = full = f"{table}.{counts[table]}"
            elif entry := re.match(r"\s*([\w.-]+)\s*=", line):
                full = f"{table}.{entry[1]}".lstrip(".")
            else:
                continue
            if full == key:
                return number
        return None

    def _syntax_error(self, message: str) -> InputError:
        found = re.fullmatch(r"(.*) \(at (line (\d+), column \d+|end of document)\)", message)
        cause, place = (found[1], found[2]) if found else (message, "")
        line = self.text.split("\n")[int(found[3]) - 1] if found and found[3] else ""
        if "\\" in line:
            cause += "; write a path with / or in single quotes"
        elif re.search(r"=\s*-?\d+,\d", line):
            cause += "; write a decimal point, not a comma"
        elif re.search("[“”„‘’]", line):
            cause += "; use straight quotes"
        elif "\u00a0" in line:
            cause += "; this line has a no-break space, so type its spaces again"
        elif line.startswith("```"):
            cause += "; remove the ``` lines around the text"
        return InputError(self.path, place, f"not valid TOML: {cause}")


def _owner(node: Any, location: tuple) -> tuple:
    """The part of pydantic's location that leads to a key, without the labels of unions and list items."""
    for depth, part in enumerate(location):
        if isinstance(node, dict):
            if part not in node:
                return location[: depth + 1]
        elif not (isinstance(node, list) and isinstance(part, int) and isinstance(node[part], dict)):
            return location[:depth]
        node = node[part]
    return location


def _drop(data: dict[str, Any], path: tuple) -> None:
    """Remove a key, or the whole list that holds it. If it is missing, remove its table."""
    keys = list(takewhile(lambda part: isinstance(part, str), path))
    tables = [data]
    for key in keys[:-1]:
        if not isinstance(inner := tables[-1].get(key), dict):
            return
        tables.append(inner)
    if keys[-1] in tables[-1]:
        del tables[-1][keys[-1]]
    elif len(keys) > 1 and len(keys) == len(path):
        del tables[-2][keys[-2]]


def nearest(word: str, known: Iterable[str]) -> str:
    """A hint for a word that is not among the known ones."""
    known = list(known)
    if close := difflib.get_close_matches(word.lower(), known, n=1, cutoff=0.5):
        return f"did you mean {close[0]!r}?"
    return f"the known ones are {', '.join(known[:20])}{', ...' * (len(known) > 20)}"


def explain(model: type[BaseModel], details: Sequence[Any]) -> tuple[str, str]:
    """The dotted key and the cause of the first of pydantic's error details."""
    detail, section, path = details[0], model, []
    inner: type[BaseModel] | None = model
    for part in detail["loc"]:
        if inner is None:
            break
        if isinstance(part, int):
            path.append(str(part + 1))
            continue
        section = inner
        path.append(part)
        inner = _section(section.model_fields[part].annotation) if part in section.model_fields else None
    key = ".".join(path)
    if detail["type"] == "extra_forbidden":
        homes = [home for home in _homes(model, path[-1]) if home != key]
        hint = f"did you mean {homes[0]!r}?" if homes else nearest(path[-1], section.model_fields)
        return key, f"unknown key; {hint}"
    if detail["type"] == "missing":
        return key, "this key is required"
    if detail["type"] == "model_type":
        return key, f"should be a table, written [{key}]"
    same = [d["msg"] for d in details if d["loc"][: len(path)] == detail["loc"][: len(path)]][:2]
    wanted = " or ".join(
        dict.fromkeys(re.sub("^(Input |Value error, |List |String )", "", message) for message in same)
    )
    return key, f"{wanted}, but is {repr(detail['input'])[:60]}"


def _section(annotation: Any) -> type[BaseModel] | None:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return annotation
    return next(filter(None, map(_section, typing.get_args(annotation))), None)


def _homes(model: type[BaseModel], name: str) -> list[str]:
    """The dotted keys that end in `name`."""
    found = [name] if name in model.model_fields else []
    for key, described in model.model_fields.items():
        if inner := _section(described.annotation):
            found += [f"{key}.{home}" for home in _homes(inner, name)]
    return found
