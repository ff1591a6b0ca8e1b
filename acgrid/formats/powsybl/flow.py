"""Runs pypowsybl's own power flow, which leaves its solution in the network."""

from dataclasses import dataclass, field
from typing import Any

from acgrid.formats.powsybl.tables import in_words

# By default it stops with up to 1 MW left at the slack bus, which no unit gives.
_TIGHT = {"slackBusPMaxMismatch": "1e-4", "newtonRaphsonConvEpsPerEq": "1e-8", "maxOuterLoopIterations": "50"}
# The start; whether the units share the imbalance; whether they keep their Q limits.
_ATTEMPTS = (
    ("UNIFORM_VALUES", True, True),
    ("DC_VALUES", True, True),
    ("DC_VALUES", False, True),
    ("DC_VALUES", True, False),
    ("DC_VALUES", False, False),
)


@dataclass(frozen=True)
class Flow:
    failure: str = ""  # why it found no solution
    references: list[str] = field(default_factory=list)  # the ids of the buses that fix the angles
    slack_mw: dict[str, float] = field(default_factory=dict)  # by bus id: what it took from no unit
    keeps_q_limits: bool = True


def run_flow(network: Any) -> Flow:
    """The first attempt is pypowsybl's default. The others start better, and then ask for less."""
    import pypowsybl
    from pypowsybl import loadflow

    provider = _TIGHT | {"acDcNetwork": str(len(network.get_dc_nodes()) > 0).lower()}
    stored, failures = network.get_working_variant_id(), []
    for k, (start, shares_imbalance, keeps_q_limits) in enumerate(_ATTEMPTS):
        network.clone_variant(stored, f"attempt {k}")  # a failure would wipe the state that the file stores
        network.set_working_variant(f"attempt {k}")
        parameters = loadflow.Parameters(
            voltage_init_mode=getattr(loadflow.VoltageInitMode, start),
            distributed_slack=shares_imbalance,
            use_reactive_limits=keeps_q_limits,
            component_mode=loadflow.ComponentMode.ALL_CONNECTED,
            provider_parameters=provider,
        )
        try:
            flow = _outcome(loadflow.run_ac(network, parameters), keeps_q_limits)
        except pypowsybl.PyPowsyblError as error:
            flow = Flow(in_words(error))
        if not flow.failure:
            return flow
        failures.append(flow)
    network.set_working_variant(stored)
    return failures[0]


def _outcome(islands: list[Any], keeps_q_limits: bool) -> Flow:
    """It skips an island in which nothing holds a voltage. Unless that is the main one, it is dead."""
    supplied = [island for island in islands if island.status.name != "NO_CALCULATION" or _is_main(island)]
    if not supplied:
        return Flow("there is nothing to solve")
    for island in supplied:
        if island.status.name != "CONVERGED":
            return Flow(island.status_text or island.status.name)
    slack_mw = {bus.id: bus.active_power_mismatch for island in supplied for bus in island.slack_bus_results}
    return Flow("", [island.reference_bus_id for island in supplied], slack_mw, keeps_q_limits)


def _is_main(island: Any) -> bool:
    return bool(island.connected_component_num == island.synchronous_component_num == 0)
