"""Runs pandapower's own power flow, and takes its model and its solution."""

from dataclasses import dataclass
from typing import Any

from acgrid.arrays import Floats
from acgrid.faults import some
from acgrid.formats.columns import flags
from acgrid.notes import Doubt

CONTROLLABLE_INJECTIONS = ("sgen", "load", "storage")

# Of the options that a file stores for runpp, those that say what is modelled, and those that only say how
# it is solved. The second sort is not passed on, as it could make reading take any time.
_MODEL_OPTIONS = {
    "calculate_voltage_angles",
    "consider_line_temperature",
    "distributed_slack",
    "enforce_p_lims",
    "enforce_q_lims",
    "neglect_open_switch_branches",
    "switch_rx_ratio",
    "trafo3w_losses",
    "trafo_model",
    "voltage_depend_loads",
}
_SOLVER_OPTIONS = {"algorithm", "init", "init_va_degree", "init_vm_pu", "lightsim2grid", "max_iteration"}
_SOLVER_OPTIONS |= {"numba", "tolerance_mva"}
_MAX_ITERATIONS = 30


@dataclass(frozen=True)
class Flow:
    """pandapower's tables in MATPOWER's layout, with more columns. Buses go by their rows."""

    converged: bool
    solved_bus: Floats  # its loads include the controllable injections
    solved_gen: Floats
    bus: Floats  # without those injections, which are units here
    branch: Floats  # with the rows out of service
    lookup: dict[str, Any]  # from pandapower's indices to these rows


def run_flow(net: Any, notes: list[str]) -> Flow:
    """Leaves the results in the network's `res_` tables too."""
    _keep_model_options(net, notes)
    converged = _converges(net, "auto") or _converges(net, "flat")
    if not converged:
        cause = "pandapower's runpp does not converge, so the case stores set points and no solved state"
        notes.append(Doubt(f"The import is NOT checked: {cause}."))
    solved = net._ppc
    ppc = _model_without_controllable_injections(net)
    return Flow(converged, solved["bus"], solved["gen"], ppc["bus"], ppc["branch"].real, net._pd2ppc_lookups)


def _keep_model_options(net: Any, notes: list[str]) -> None:
    stored = dict(net.get("user_pf_options") or {})
    net.user_pf_options = {name: value for name, value in stored.items() if name in _MODEL_OPTIONS}
    if net.user_pf_options:
        options = some(f"{name} = {value!r:.20}" for name, value in net.user_pf_options.items())
        notes.append(f"runpp ran with the file's options {options}.")
    if unused := sorted(set(stored) - _MODEL_OPTIONS - _SOLVER_OPTIONS):
        notes.append(f"These of net.user_pf_options are not used: {some(name[:60] for name in unused)}.")


def _converges(net: Any, start: str) -> bool:
    import pandapower

    gens = net.gen.copy()
    try:
        pandapower.runpp(net, init=start, max_iteration=_MAX_ITERATIONS, numba=False, lightsim2grid=False)
    except (pandapower.LoadflowNotConverged, FloatingPointError):  # the latter from a branch with X = 0
        net.gen = gens  # without those that it added for DC lines
        return False
    return True


def _model_without_controllable_injections(net: Any) -> dict[str, Any]:
    """With the options that runpp has just set, so with the same rows."""
    from pandapower.pd2ppc import _pd2ppc

    in_service = {name: net[name].in_service.copy() for name in CONTROLLABLE_INJECTIONS}
    for name in CONTROLLABLE_INJECTIONS:
        net[name].loc[flags(net[name], "controllable"), "in_service"] = False
    ppc, _ = _pd2ppc(net)
    for name, column in in_service.items():
        net[name]["in_service"] = column
    return ppc
