"""Runs pypowsybl's own power flow, which leaves its solution in the network."""

from dataclasses import dataclass, field
from typing import Any

from acgrid.formats.powsybl.tables import in_words

# By default it stops with up to 1 MW left at the slack bus, which no unit gives.
_TIGHT = {"slackBusPMaxMismatch": "1e-4", "newtonRaphsonConvEpsPerEq": "1e-8", "maxOuterLoopIterations": "50"}


@dataclass(frozen=True)
class Flow:
    failure: str = ""  # why it found no solution
    references: list[str] = field(default_factory=list)  # the ids of the buses that fix the angles
    slack_mw: dict[str, float] = field(default_factory=dict)  # by bus id: what it took from no unit


def run_flow(network: Any) -> Flow:
    """The first attempt is pypowsybl's default. The others start better, and then share no imbalance."""
    import pypowsybl
    from pypowsybl import loadflow

    dc_start = {"voltage_init_mode": loadflow.VoltageInitMode.DC_VALUES}
    provider = _TIGHT | {"acDcNetwork": str(len(network.get_dc_nodes()) > 0).lower()}
    stored, failure = network.get_working_variant_id(), ""
    for k, choices in enumerate(({}, dc_start, dc_start | {"distributed_slack": False})):
        network.clone_variant(stored, f"attempt {k}")  # a failure would wipe the state that the file stores
        network.set_working_variant(f"attempt {k}")
        parameters = loadflow.Parameters(
            component_mode=loadflow.ComponentMode.ALL_CONNECTED, provider_parameters=provider, **choices
        )
        try:
            islands = loadflow.run_ac(network, parameters)
        except pypowsybl.PyPowsyblError as error:
            failure = in_words(error)
            break
        supplied = [island for island in islands if island.status.name != "NO_CALCULATION"]
        failures = [island.status_text for island in supplied if island.status.name != "CONVERGED"]
        if supplied and not failures:
            slacks = [slack for island in supplied for slack in island.slack_bus_results]
            references = [island.reference_bus_id for island in supplied]
            return Flow("", references, {slack.id: slack.active_power_mismatch for slack in slacks})
        failure = failures[0] if failures else "no unit holds a voltage"
    network.set_working_variant(stored)
    return Flow(failure or "no reason given")
