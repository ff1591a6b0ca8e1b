"""Networks of the GO Competition's first challenge, solved with their shunts and scored by its rules."""

import os
import time
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.optimize import brentq

import ccscopf
from benchmarks.go_rules import HARD, Network, State, score, write_state
from benchmarks.measure import side_by_side, table
from ccscopf.commands.validate import step_and_dispatch
from contingency.grid.solved import StateSolver
from tests.support import cases

NETWORKS = ("network_01", "network_03", "network_05", "network_10")
SOLUTIONS = Path(__file__).parent.parent / "out" / "go-competition"
AT_ONCE = 64  # states
LARGEST_DELTA = 1e6

TEXT = f"""## The GO Competition

One scenario each of four networks from the first challenge of ARPA-E's Grid Optimization Competition. The
study has [saturation](saturation.md), the file's emergency voltages, lines limited by current, and each
switched shunt as a [control](levers.md) with no steps. A shunt keeps one value in all states, although the
rules let it change. The benchmark writes `solution1.txt` and `solution2.txt` to `out/go-competition/`, and
scores those files by the competition's rules, which `benchmarks/go_rules.py` states again with its own reader
and equations. The official evaluator was not run. A hard limit may be passed by {HARD:g} p.u.
Each is one run on one core, with no errors."""
HEADER = "network|buses|outages|shunts|status|cost, $/h|penalty, $/h|worst hard violation, p.u.|seconds"


def run(folder: Path) -> str:
    if "CCSCOPF_DATA" not in os.environ:
        return ""
    data = Path(os.environ["CCSCOPF_DATA"]).resolve() / "data/psse/go-c1"
    rows = side_by_side(row, [data / name for name in NETWORKS], [folder / name for name in NETWORKS])
    return f"{TEXT}\n\n{table(HEADER, rows)}"


def row(source: Path, folder: Path) -> list[object]:
    network, out = Network(source), SOLUTIONS / source.name
    study = write_study(network, source, folder)
    result, seconds = _timed(study)
    write_solutions(network, study, result, out)
    scored = score(network, out)
    return [
        source.name.removeprefix("network_"),
        *(f"{len(own):,}" for own in (network.buses, network.outages, result.controls)),
        f"`{result.status}`",
        f"{scored.cost:,.0f}",
        f"{scored.penalty:,.1f}",
        f"{max(scored.worst_hard, 0.0):.0e}",
        f"{seconds:,.0f}",
    ]


def _timed(path: Path) -> tuple[ccscopf.Result, float]:
    study, began = ccscopf.load_study(path), time.process_time()
    return ccscopf.solve(study, workers=0), time.process_time() - began


def write_study(network: Network, source: Path, folder: Path) -> Path:
    """The rules limit lines by current and transformers by MVA, whatever the file's first line says."""
    folder.mkdir(parents=True, exist_ok=True)
    rest = (source / "case.raw").read_text().partition("\n")[2]
    (folder / "case.raw").write_text(f"0, {network.base}, 33, 0, 1, 60.0\n{rest}")
    low, high = (network.base * (network.fixed_shunt.imag + b) for b in (network.b_min, network.b_max))
    shunts = pd.DataFrame({"kind": "shunt", "element": network.buses, "min": low, "max": high})
    shunts[low < high].to_csv(folder / "shunts.csv", index=False)
    stem = (source / "case").as_posix()
    keys = "controls = 'shunts.csv'\n"
    keys += f"costs = '{stem}.rop'\nunits = '{stem}.inl'\ncontingencies.file = '{stem}.con'\n"
    keys += "response.saturation = true\nlimits = {thermal = 'case', emergency_voltage = 'case'}\n"
    return cases.study(folder, folder / "case.raw", keys)


def write_solutions(network: Network, path: Path, result: ccscopf.Result, out: Path) -> None:
    """The voltages are the product's. Each unit's output is what the rules make of them."""
    step, dispatch = step_and_dispatch(ccscopf.load_study(path), result, path.parent)
    solver, live = StateSolver(step, dispatch), step.network.grid.bus_row
    settings = result.controls.set_index("element")["value"].reindex(network.buses).to_numpy(float)
    susceptance = np.nan_to_num(settings / network.base - network.fixed_shunt.imag)
    p = np.zeros(len(network.units))
    p[result.generators["row"] - 1] = result.generators["p_mw"] / network.base

    out.mkdir(parents=True, exist_ok=True)
    with (out / "solution1.txt").open("w") as first, (out / "solution2.txt").open("w") as second:
        for states in np.array_split(np.arange(len(step.outages)), len(step.outages) // AT_ONCE + 1):
            for state, solved in zip(states, solver.solve(states).at_forecast.voltage, strict=True):
                label, voltage = step.outages.ids[state] or "", np.ones(len(network.buses), complex)
                voltage[live] = solved
                made = _state(network, label.removeprefix("contingency:"), voltage, susceptance, p)
                write_state(second if label else first, network, made)


def _state(
    network: Network, label: str, voltage: np.ndarray, susceptance: np.ndarray, p: np.ndarray
) -> State:
    """A voltage that is past its limit is put on it, so that the rules count a mismatch instead."""
    closed, on = network.in_service(label)
    needed = network.needed(voltage, susceptance, network.flows(voltage, closed))

    def surplus(delta: float) -> float:
        return network.response(p, on, delta).sum() - needed.real.sum()

    delta = brentq(surplus, -LARGEST_DELTA, LARGEST_DELTA, xtol=1e-14) if label else 0.0
    q_min, span = on * network.q_min, on * (network.q_max - network.q_min)
    least, whole = (network.summed(network.unit_bus, own).real[network.unit_bus] for own in (q_min, span))
    share = np.divide(needed.imag[network.unit_bus] - least, whole, out=np.zeros(len(p)), where=whole > 0)
    power = network.response(p, on, delta) + 1j * (q_min + span * share.clip(0, 1))
    magnitude = np.abs(voltage).clip(*network.emergency_band if label else network.normal_band)
    return State(magnitude * np.exp(1j * np.angle(voltage)), susceptance, power, label, delta)
