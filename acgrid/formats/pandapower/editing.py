"""Changes single cells of a pandapower file. A table that keeps all of its cells keeps its text."""

import json
from pathlib import Path
from typing import Any

from acgrid.errors import InputError
from acgrid.memory import InMemory
from acgrid.text import read_text

_OLD = "this file is from an early pandapower; save it again with to_json, or export to a .m file"


class NetText:
    def __init__(self, path: Path) -> None:
        self._path, self._text = path, read_text(path)
        self._document = json.loads(self._text)
        self._entries = self._document.get("_object")
        if not isinstance(self._entries, dict):
            raise InputError(path, "", _OLD)
        self._tables: dict[str, dict[str, list[Any]]] = {}
        self._rows: dict[str, dict[int, list[Any]]] = {}
        self._changed: set[str] = set()

    def indices(self, table: str) -> list[int]:
        return list(self._table(table)["index"])

    def get(self, table: str, index: int, column: str, default: Any = None) -> Any:
        columns = self._table(table)["columns"]
        value = self._rows[table][index][columns.index(column)] if column in columns else None
        return default if value is None else value

    def set(self, table: str, index: int, column: str, value: Any, same: float = 0.0) -> None:
        """Unless it is within `same` already."""
        stored, columns = self.get(table, index, column), self._table(table)["columns"]
        if column not in columns:
            raise InputError(self._path, f"net.{table}", _OLD)
        if stored is None or abs(stored - value) > same:
            self._rows[table][index][columns.index(column)] = (
                round(value, 10) if isinstance(value, float) else value
            )
            self._changed.add(table)
            types = self._entries[table].get("dtype", {})
            if isinstance(value, float) and "int" in types.get(column, "") and not value.is_integer():
                raise InputError(
                    self._path, f"net.{table}", f"{column} holds whole numbers; export to a .m file"
                )

    def add(self, table: str, **cells: Any) -> int:
        """Returns the new row's index. Its other numbers are 0 if they cannot be missing."""
        frame, types = self._table(table), self._entries[table].get("dtype", {})
        blank = {"bool": False, "float64": None, "object": None}
        row = [cells.get(name, blank.get(types.get(name, "object"), 0)) for name in frame["columns"]]
        row = [
            0.0 if name.startswith("const_") else cell
            for name, cell in zip(frame["columns"], row, strict=True)
        ]
        index = max(frame["index"], default=-1) + 1
        frame["index"].append(index)
        frame["data"].append(row)
        self._rows[table][index] = row
        self._changed.add(table)
        return index

    def as_file(self) -> InMemory:
        text, entries, is_found = self._text, dict(self._entries), True
        for table in sorted(self._changed):
            before, after = entries[table]["_object"], json.dumps(self._tables[table], separators=(",", ":"))
            entries[table] = entries[table] | {"_object": after}
            start = text.find(json.dumps(before), max(text.find(f'"{table}":'), 0))
            is_found &= start >= 0
            text = text[:start] + json.dumps(after) + text[start + len(json.dumps(before)) :]
        if not is_found:  # another program has written its text in another way
            text = json.dumps(self._document | {"_object": entries}, indent=2)
        return InMemory.of(self._path.name, text.encode())

    def _table(self, name: str) -> dict[str, list[Any]]:
        if name not in self._tables:
            entry = self._entries.get(name) or {
                "_object": '{"columns":[],"index":[],"data":[]}',
                "orient": "split",
            }
            if entry.get("orient") != "split":
                raise InputError(self._path, f"net.{name}", _OLD)
            frame = self._tables[name] = json.loads(entry["_object"])
            self._rows[name] = dict(zip(frame["index"], frame["data"], strict=True))
        return self._tables[name]
