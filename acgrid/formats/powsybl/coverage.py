"""What becomes of each table and extension of a pypowsybl network, and of each kind of record in its file.

Each is modelled, cannot bear on the verdict, or is named as left out. So is one that is not listed here.
"""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from acgrid.faults import some
from acgrid.formats.columns import flags, name_set, numbers, texts
from acgrid.formats.powsybl import cgmes_classes
from acgrid.formats.powsybl.source import Source
from acgrid.notes import Doubt, LeftOut

Chosen = Callable[[Any], Any]  # which rows of a table bear on the verdict


def _all(table: Any) -> slice:
    return slice(None)


def _flagged(column: str) -> Chosen:
    return lambda table: flags(table, column)


def _rated_couplers(switches: Any) -> Any:
    """pypowsybl keeps the rating of one in a UCTE file as a property."""
    return np.array([bool(amps) for amps in texts(switches, "currentLimit")], bool) & ~flags(switches, "open")


# By `pypowsybl.network.ElementType`. The readers of buses, branches and injections add notes of their own.
MODELLED_TABLES = name_set(
    """BUS BUS_FROM_BUS_BREAKER_VIEW BUSBAR_SECTION VOLTAGE_LEVEL SUBSTATION SUB_NETWORK INTERNAL_CONNECTION
    LINE TIE_LINE BOUNDARY_LINE BOUNDARY_LINE_GENERATION TWO_WINDINGS_TRANSFORMER THREE_WINDINGS_TRANSFORMER
    RATIO_TAP_CHANGER_STEP PHASE_TAP_CHANGER_STEP LOADING_LIMITS SELECTED_LOADING_LIMITS LOAD GENERATOR
    BATTERY STATIC_VAR_COMPENSATOR LINEAR_SHUNT_COMPENSATOR_SECTION NON_LINEAR_SHUNT_COMPENSATOR_SECTION
    MINMAX_REACTIVE_LIMITS REACTIVE_CAPABILITY_CURVE_POINT LCC_CONVERTER_STATION VSC_CONVERTER_STATION
    VOLTAGE_SOURCE_CONVERTER"""
)
# Views of other tables, labels, and the parts of a DC grid or a scheme that is named as a whole.
TABLES_WITH_NO_BEARING = name_set(
    """IDENTIFIABLE BRANCH INJECTION TERMINAL ALIAS PROPERTIES AREA_BOUNDARIES AREA_VOLTAGE_LEVELS DC_BUS
    DC_NODE DC_LINE DC_GROUND DC_SWITCH DROOP_CURVE_SEGMENT OVERLOAD_MANAGEMENT_SYSTEM_TRIPPING"""
)
_OF_LEVERS = ("RATIO_TAP_CHANGER", "PHASE_TAP_CHANGER", "SHUNT_COMPENSATOR")
_UNCHECKED_SWITCHES = "The ratings of switches and couplers are not checked"
LEFT_OUT_OF_TABLES: dict[str, tuple[Chosen, str]] = {
    "RATIO_TAP_CHANGER": (_flagged("regulating"), "Taps that regulate do not answer an outage or an error"),
    "PHASE_TAP_CHANGER": (
        _flagged("regulating"),
        "Phase shifters that regulate do not answer an outage or an error",
    ),
    "SHUNT_COMPENSATOR": (_flagged("regulating"), "Shunts that regulate do not answer an outage or an error"),
    "SWITCH": (_rated_couplers, _UNCHECKED_SWITCHES),
    "VOLTAGE_ANGLE_LIMITS": (_all, "Limits on the angle between two terminals are not checked"),
    "OVERLOAD_MANAGEMENT_SYSTEM": (_flagged("enabled"), "Schemes that trip on an overload do not act"),
    "GROUND": (_flagged("connected"), "Grounds that are connected have no effect"),
    "AREA": (
        lambda table: abs(numbers(table, "interchange_target")) > 0,
        "Area interchange is not controlled",
    ),
    "HVDC_LINE": (
        lambda table: table["target_p"] > table["max_p"],
        "The flow of a DC line may pass its maxP",
    ),
}

# They describe faults, dynamics, measurements, drawings or where the data came from; or only choose the slack
# and the reference of the stored state, or bound a DC flow that stays fixed.
EXTENSIONS_WITH_NO_BEARING = name_set(
    """slackTerminal referencePriorities referenceTerminals entsoeArea entsoeCategory detail position
    linePosition substationPosition busbarSectionPosition measurements discreteMeasurements
    injectionObservability branchObservability observabilityArea generatorShortCircuit
    identifiableShortCircuit batteryShortCircuit generatorFortescue lineFortescue
    twoWindingsTransformerFortescue threeWindingsTransformerFortescue twoWindingsTransformerPhaseAngleClock
    threeWindingsTransformerPhaseAngleClock generatorConnectionLevel synchronousGeneratorProperties
    synchronizedGeneratorProperties dynamicModelInfo hvdcOperatorActivePowerRange generatorStartup startup
    operatingStatus branchStatus cgmesMetadataModels cgmesSvMetadata cgmesSshMetadata cgmesTapChangers
    cgmesControlAreas cgmesIidmMapping cgmesLineBoundaryNode cgmesDanglingLineBoundaryNode
    cgmesBoundaryLineBoundaryNode baseVoltageMapping cimCharacteristics xnode mergedXnode"""
)
_PARTICIPATION = "The file's participation in balancing is not used, as the study has its own"
LEFT_OUT_OF_EXTENSIONS = {
    "activePowerControl": _PARTICIPATION,
    "coordinatedReactiveControl": "Units do not share Q by the file's keys",
    "secondaryVoltageControl": "Secondary voltage control does not act",
    "standbyAutomaton": "The standby automata of static var compensators do not act",
    "voltagePerReactivePowerControl": "Static var compensators hold their voltage with no slope",
    "generatorRemoteReactivePowerControl": "Units that control a flow of Q keep their own Q",
    "voltageRegulation": "Batteries hold a voltage only as pypowsybl's table of them says",
    "loadAsymmetrical": "Loads are balanced",
    "manualFrequencyRestorationReserve": _PARTICIPATION,
}
ANGLE_DROOP = "hvdcAngleDroopActivePowerControl"

_CONSTANT_POWER = "Loads draw a constant power, whatever their model"
LEFT_OUT_OF_RECORDS = {
    **cgmes_classes.LEFT_OUT,
    **LEFT_OUT_OF_EXTENSIONS,
    "exponentialModel": _CONSTANT_POWER,
    "zipModel": _CONSTANT_POWER,
    "##TT": "The tables of transformers' impedances by tap are not read",
    "##E": "Scheduled exchanges are not controlled",
}
KNOWN_TABLES = MODELLED_TABLES | TABLES_WITH_NO_BEARING | LEFT_OUT_OF_TABLES.keys()
KNOWN_RECORDS = frozenset().union(
    cgmes_classes.EQUIPMENT,
    cgmes_classes.SWITCHES,
    cgmes_classes.PARTS,
    cgmes_classes.NO_BEARING,
    EXTENSIONS_WITH_NO_BEARING,
    LEFT_OUT_OF_RECORDS,
    [ANGLE_DROOP, "##C", "##N", "##Z", "##L", "##T", "##R"],
)


def left_out(network: Any, source: Source, with_levers: bool = False) -> Iterator[LeftOut]:
    from pypowsybl.network import ElementType

    droops = network.get_extensions(ANGLE_DROOP)
    if len(lines := droops.index[flags(droops, "enabled")]):
        yield Doubt(
            "The angle droop of HVDC lines is not modelled. They keep their flow after an outage, and the "
            f"real ones would not: {some(lines)}."
        )
    unknown = sorted(source.records - KNOWN_RECORDS)
    for name, kind in ElementType.__members__.items():
        if with_levers and name in _OF_LEVERS:
            continue
        if name in LEFT_OUT_OF_TABLES:
            chosen, effect = LEFT_OUT_OF_TABLES[name]
            table = network.get_elements(kind, all_attributes=True)
            if len(elements := table.index[chosen(table)]):
                yield LeftOut(f"{effect}: {some(elements)}.")
        elif name not in KNOWN_TABLES and len(network.get_elements(kind)):
            unknown.append(name)
    if source.rated_switches:
        yield LeftOut(f"{_UNCHECKED_SWITCHES}: {some(source.rated_switches)}.")
    by_effect: dict[str, list[str]] = {}
    for name in sorted(source.records & LEFT_OUT_OF_RECORDS.keys()):
        by_effect.setdefault(LEFT_OUT_OF_RECORDS[name], []).append(name)
    yield from (LeftOut(f"{effect} ({some(names)}).") for effect, names in by_effect.items())
    if unknown:
        yield LeftOut(
            f"These kinds of record are unknown, and are not read: {some(name[:60] for name in unknown)}."
        )
