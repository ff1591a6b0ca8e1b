"""Writes result files so that a reader never meets a half-written one."""

import json
import math
import os
import re
import shutil
import signal
import tempfile
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from pydantic_core import to_json

from acgrid.errors import InputError

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
_NEEDS_QUOTES = re.compile(r'[",\r\n]')


def check_folder(folder: Path, names: Iterable[str], inputs: Iterable[Path]) -> None:
    """Refuse, before any work, a folder that cannot take these files or where they would replace an input."""
    existing = next(path for path in (folder, *folder.absolute().parents) if os.path.lexists(path))
    if not existing.is_dir():
        raise InputError(existing, "", "this is not a folder, so the result cannot be written there")
    if not os.access(existing, os.W_OK | os.X_OK):
        raise InputError(existing, "", "there is no permission to write the result here")
    sources = {path.resolve() for path in inputs}
    for name in names:
        if (folder / name).resolve() in sources:
            raise InputError(
                folder / name, "", "the result would replace this input of the study; choose another folder"
            )
        if (folder / name).is_dir():
            raise InputError(folder / name, "", "a result file goes here, but this is a folder")


def write_files(folder: Path, files: Mapping[str, bytes], outdated: Iterable[str] = ()) -> None:
    """All files are on disk before the first replaces an earlier one. They appear in the order given."""
    folder.mkdir(parents=True, exist_ok=True)
    staging = Path(tempfile.mkdtemp(prefix=".writing-", dir=folder))
    try:
        for name, content in files.items():
            with (staging / name).open("wb") as file:
                file.write(content)
                file.flush()
                os.fsync(file.fileno())
        with _uninterrupted():
            for name in outdated:
                if name not in files:
                    (folder / name).unlink(missing_ok=True)
            for name in files:
                (staging / name).replace(folder / name)
        sync_folder(folder)
    finally:
        shutil.rmtree(staging, ignore_errors=True)


def sync_folder(folder: Path) -> None:
    if os.name == "posix":
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


@contextmanager
def _uninterrupted() -> Iterator[None]:
    """Ctrl-C and SIGTERM take effect afterwards."""
    caught: list[int] = []
    try:
        before = {
            kind: signal.signal(kind, lambda got, _: caught.append(got))
            for kind in (signal.SIGINT, signal.SIGTERM)
        }
    except ValueError:  # not the main thread, the only one that signals interrupt
        before = {}
    try:
        yield
    finally:
        for kind, handler in before.items():
            signal.signal(kind, handler or signal.SIG_DFL)
        for got in caught:
            signal.raise_signal(got)


def as_csv(table: pd.DataFrame, header: bool = True) -> bytes:
    """Several times as fast as pandas writes it."""
    columns = [
        _numbers(column) if column.dtype.kind == "f" else _texts(column) for _, column in table.items()
    ]
    lines = [",".join(table.columns)] if header else []
    lines += map(",".join, zip(*columns, strict=True))
    return "\n".join([*lines, ""]).encode()


def _numbers(column: pd.Series) -> list[str]:
    """The shortest digits that read back exactly."""
    text = to_json(column.to_numpy(float, na_value=np.nan).tolist(), inf_nan_mode="constants")[1:-1].decode()
    return text.replace("NaN", "").replace("Infinity", "inf").split(",")[: len(column)]


def _texts(column: pd.Series) -> list[str]:
    if column.dtype.kind in "iub" and not column.hasnans:
        return list(map(str, column.tolist()))
    return list(map(lru_cache(maxsize=None, typed=True)(_text), _cells(column)))


def _text(cell: Any) -> str:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    if not isinstance(cell, str):
        return "" if cell is None else str(cell)
    if cell.lstrip(" ").startswith(_FORMULA_STARTS):
        cell = f"'{cell}"
    return '"' + cell.replace('"', '""') + '"' if _NEEDS_QUOTES.search(cell) else cell


def read_csv(path: Path, texts: Iterable[str]) -> pd.DataFrame:
    """The inverse of `as_csv`; `texts` names the columns of free text."""

    def unguard(cell: str) -> str:
        return cell[1:] if cell[:1] == "'" and cell[1:].lstrip(" ").startswith(_FORMULA_STARTS) else cell

    header = pd.read_csv(path, nrows=0).columns
    texts = [name for name in texts if name in header]
    table = pd.read_csv(
        path,
        dtype=dict.fromkeys(texts, object),
        keep_default_na=False,  # or a name such as NA would be lost
        na_values={name: [""] for name in header if name not in texts},
    )
    return table.assign(**{name: table[name].map(unguard).astype(str) for name in texts})


def records(table: pd.DataFrame) -> list[dict[str, Any]]:
    """Rows for JSON, with null for what is missing or infinite."""
    names = list(table.columns)
    columns = [_cells(table[name]) for name in names]
    return [dict(zip(names, row, strict=True)) for row in zip(*columns, strict=True)]


def _cells(column: pd.Series) -> list[Any]:
    cells = column.to_numpy(object, copy=True)
    cells[~np.isfinite(column.to_numpy()) if column.dtype.kind == "f" else pd.isna(cells)] = None
    return cells.tolist()


def plain(value: Any) -> Any:
    return None if value is pd.NA or (isinstance(value, float) and not math.isfinite(value)) else value


def as_json(fields: Mapping[str, Any]) -> bytes:
    """One line for each field, and for each row of a table."""
    encode = json.JSONEncoder(allow_nan=False).encode

    def show(value: Any) -> str:
        if isinstance(value, pd.DataFrame):
            lines = [to_json(row, ensure_ascii=True).decode() for row in records(value)]
        elif isinstance(value, list):
            lines = [encode(item) for item in value]
        else:
            return encode(plain(value))
        return "[\n    " + ",\n    ".join(lines) + "\n  ]" if lines else "[]"

    return (
        "{\n" + ",\n".join(f"  {encode(name)}: {show(value)}" for name, value in fields.items()) + "\n}\n"
    ).encode()


def read_json(path: Path, what: str, newest_format: int) -> dict[str, Any]:
    try:
        fields = json.loads(path.read_bytes())
    except OSError as error:
        raise InputError(path, "", f"cannot read {what}: {error.strerror}") from None
    except (ValueError, RecursionError) as error:
        raise InputError(path, "", f"this is not {what}: {error}") from None
    if not isinstance(fields, dict) or not isinstance(fields.get("format"), int):
        raise InputError(path, "", f"this is not {what}: it has no format number")
    if fields["format"] > newest_format:
        raise InputError(path, "", f"format {fields['format']} comes from a newer release of ccscopf")
    return fields
