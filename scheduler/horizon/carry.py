"""What the committed steps leave for the next."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from acgrid.arrays import Floats
from acgrid.network.assets import Storage
from acgrid.network.flexible import FlexibleLoads
from problem.commitment.fleet import UnitState
from problem.commitment.schedule import as_unit_state, states_after
from problem.controls.control import Columns
from problem.keys import as_list
from problem.lever_prices import carried_as
from warmstart.memory import Memory


@dataclass(frozen=True)
class Carry:
    previous_p: dict[int, float] = field(default_factory=dict)
    energy: Floats | None = None
    memory: Memory | None = None
    steps_ago: dict[int, float] = field(default_factory=dict)
    flexible_energy: Floats | None = None
    levers: dict[str, float] = field(default_factory=dict)
    unit_states: dict[int, UnitState] = field(default_factory=dict)


def committed_state(tables: Mapping[str, Any]) -> dict[str, Any]:
    """From a result's tables, so that a resumed run has the same numbers as an unbroken one."""
    generators, storage, flexible, controls = (
        tables[name] for name in ("generators", "storage", "flexible", "controls")
    )

    def listed(table: Columns, element: str, value: str) -> list[tuple[Any, float]]:
        return list(zip(*(as_list(np.asarray(table[name])) for name in (element, value)), strict=True))

    return {
        "p_mw": listed(generators, "row", "p_mw"),
        "energy_mwh": dict(listed(storage, "name", "energy_mwh")),
        "flexible_mwh": dict(listed(flexible, "name", "energy_mwh")),
        "commitment": states_after(tables["commitment"]) if "commitment" in tables else [],
        "controls": dict(
            zip(
                map(carried_as, controls["kind"], controls["label"]),
                map(float, controls["value"]),
                strict=True,
            )
        ),
    }


def carry_from(
    state: dict[str, Any], storage: Storage, flexible: FlexibleLoads, base_mva: float, memory: Memory | None
) -> Carry:
    """Storage or a flexible load that the state does not know starts at its initial energy."""

    def energy(stores: Storage | FlexibleLoads, known: dict[str, float]) -> Floats:
        initial = zip(stores.name, base_mva * stores.initial, strict=True)
        return np.array([known.get(name, default) for name, default in initial]) / base_mva

    return Carry(
        previous_p={row: p / base_mva for row, p in state["p_mw"]},
        energy=energy(storage, state["energy_mwh"]).clip(0, storage.capacity),
        memory=memory,
        flexible_energy=energy(flexible, state.get("flexible_mwh", {})),
        levers=state.get("controls", {}),
        unit_states={row: as_unit_state(*fields) for row, *fields in state.get("commitment", ())},
    )
