"""The folder of a roll. A step is committed once its folder is under steps/; the tables follow from those."""

import json
import os
import shutil
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd
from filelock import FileLock, Timeout

from acgrid.errors import InputError
from ccscopf.results import ranking
from ccscopf.results.balancing import least_reserve
from ccscopf.results.fields import COLUMNS
from ccscopf.results.files import as_csv, as_json, read_json, sync_folder, write_files
from ccscopf.results.result import DERIVED, Result, load_result
from ccscopf.rolling import realised, violations
from scheduler.horizon import replay
from warmstart.memory import Memory

FORMAT = 1
TABLES = {
    "steps": "time status cost objective rounds solver_iterations seconds warm note start_cost"
    " losses_mw reserve_up_mw prices_hold_penalty",
    "dispatch": "time row p_mw q_mvar label",
    "sources": "time name forecast_mw utilisation q_mvar",
    "storage": "time name p_mw energy_mwh planned_mwh",
    "flexible": f"time {COLUMNS['flexible']}",
    "controls": f"time {COLUMNS['controls']}",
    "commitment": f"time {COLUMNS['commitment']}",
    "replay": f"time {replay.COLUMNS} {realised.COLUMNS} {violations.WORST}",
    "violations": f"time {violations.COLUMNS}",
    "binding": "time outage kind element side shadow_price label outage_label",
}
FILES = (*(f"{name}.csv" for name in TABLES), "roll.json")

Record = dict[str, Any]  # the content of a step's step.json


class Journal:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._steps, self._staging, self._ready = (folder / name for name in ("steps", ".staging", ".ready"))

    def step_folder(self, k: int) -> Path:
        return self._steps / f"{k:04d}"

    def __len__(self) -> int:
        count = 0
        while self.step_folder(count).is_dir():
            count += 1
        return count

    def record(self, k: int) -> Record:
        return read_json(self.step_folder(k) / "step.json", "a step of a roll", FORMAT)

    def result(self, k: int) -> Result:
        return load_result(self.step_folder(k))

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Also finishes a commit that a kill cut short."""
        self.folder.mkdir(parents=True, exist_ok=True)
        try:
            lock = FileLock(self.folder / ".lock").acquire(timeout=0)
        except Timeout:
            raise InputError(self.folder, "", "another roll is running in this folder") from None
        with lock:
            shutil.rmtree(self._staging, ignore_errors=True)
            self._publish()
            yield

    def clear(self) -> None:
        if self._steps.exists():
            self._steps.rename(self._staging)
            shutil.rmtree(self._staging)

    def open(self, header: dict[str, Any]) -> None:
        """Writes the tables afresh from the committed steps."""
        parts = {name: [as_csv(pd.DataFrame(columns=columns.split()))] for name, columns in TABLES.items()}
        for k in range(len(self)):
            for name, lines in _lines(self.record(k), self.result(k)).items():
                parts[name].append(lines)
        files = {f"{name}.csv": b"".join(lines) for name, lines in parts.items()}
        write_files(self.folder, files | {"roll.json": as_json({"format": FORMAT} | header)}, DERIVED)

    def write_header(self, header: dict[str, Any]) -> None:
        write_files(self.folder, {"roll.json": as_json({"format": FORMAT} | header)})

    def commit(self, first: int, steps: Sequence[tuple[Record, Result]], memory: Memory | None) -> None:
        """All of the steps or none. Only the newest step keeps the window's warm start."""
        for t, (record, result) in enumerate(steps):
            folder = self._staging / self.step_folder(first + t).name
            replace(result, _memory=memory if t == len(steps) - 1 else None).write(folder)
            write_files(folder, {"step.json": json.dumps({"format": FORMAT} | record, indent=2).encode()})
        self._staging.rename(self._ready)
        self._publish()
        (self.step_folder(first - 1) / "warmstart.npz").unlink(missing_ok=True)
        for record, result in steps:
            for name, lines in _lines(record, result).items():
                self._append(self.folder / f"{name}.csv", lines)

    def _publish(self) -> None:
        if self._ready.is_dir():
            self._steps.mkdir(exist_ok=True)
            for step in sorted(self._ready.iterdir(), key=lambda path: int(path.name)):
                step.rename(self._steps / step.name)
            sync_folder(self._steps)
            self._ready.rmdir()

    @staticmethod
    def _append(path: Path, lines: bytes) -> None:
        size = path.stat().st_size
        try:
            with path.open("ab") as file:
                file.write(lines)
        except OSError:  # leave no half line on a full disk
            os.truncate(path, size)
            raise


def _lines(record: Record, result: Result) -> dict[str, bytes]:
    """A column that the step's release did not have stays blank."""
    flows, replayed = result.branches, record["replay"] or {}
    figures = {"reserve_up_mw": least_reserve(result), "prices_hold_penalty": result.prices_hold_penalty}
    figures["losses_mw"] = (flows["p_from_mw"] + flows["p_to_mw"]).sum() if len(flows) else None
    binding = ranking.binding(result.limits) if len(result.limits) else result.limits
    tables = {
        "steps": pd.DataFrame([record | figures]),
        "binding": binding[~ranking.is_routine(binding)],
        "violations": pd.DataFrame(replayed.get("violated", []), dtype=object),
        "dispatch": result.generators,
        "sources": result.sources,
        "storage": result.storage,
        "flexible": result.flexible,
        "controls": result.controls,
        "commitment": result.commitment,
        "replay": pd.DataFrame([record["replay"]] if record["replay"] else []),
    }
    return {
        name: as_csv(table.assign(time=record["time"]).reindex(columns=TABLES[name].split()), header=False)
        for name, table in tables.items()
        if len(table)
    }
