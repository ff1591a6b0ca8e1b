"""What the file itself holds, found without pypowsybl, so that what pypowsybl drops or misreads shows."""

import math
import re
import zipfile
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO, Any
from urllib.parse import unquote_plus
from xml.etree.ElementTree import Element as XmlElement
from xml.etree.ElementTree import iterparse

from acgrid.faults import some
from acgrid.formats.columns import name_set
from acgrid.formats.powsybl import cgmes_classes
from acgrid.notes import Doubt

NOTICEABLE_MW = 0.1
_XIIDM_EQUIPMENT = name_set(
    """line twoWindingsTransformer threeWindingsTransformer danglingLine boundaryLine hvdcLine load
    generator battery shunt shuntCompensator staticVarCompensator"""
)
_KEPT = name_set(
    """EnergyConsumer.p RotatingMachine.p Terminal.ConductingEquipment OperationalLimitSet.Terminal
    OperationalLimitSet.Equipment Switch.ratedCurrent"""
)
_OTHER_PROFILES = re.compile("DiagramLayout|Dynamics")  # nothing in them bears on a power flow


@dataclass
class Source:
    """Elements go by their ids, as `plain_id` has them."""

    equipment: set[str] = field(default_factory=set)  # branches, units, loads and shunts
    load_mw: dict[str, float] = field(default_factory=dict)
    generation_mw: dict[str, float] = field(default_factory=dict)
    # CGMES's classes, XIIDM's extensions and load models, or UCTE's blocks.
    records: set[str] = field(default_factory=set)
    rated_switches: list[str] = field(default_factory=list)


def read_source(copy: Path) -> Source:
    """Of a vetted copy."""
    if copy.suffix == ".zip":
        return _cgmes(copy)
    return _ucte(copy) if copy.suffix == ".uct" else _xiidm(copy)


def plain_id(written: str) -> str:
    """CGMES writes an id with several prefixes, and escapes it."""
    return unquote_plus(written).removeprefix("#").removeprefix("urn:uuid:").lstrip("_")


def doubts(source: Source, network: Any) -> Iterator[Doubt]:
    """Before its power flow."""
    known = {*map(plain_id, [*network.get_identifiables().index, *network.get_aliases()["alias"]])}
    if missing := sorted(source.equipment - known):
        total = len(source.equipment)
        yield Doubt(f"pypowsybl dropped {len(missing):,} of the file's {total:,} elements: {some(missing)}.")
    compared = (
        ("load", source.load_mw, network.get_loads()["p0"]),
        ("generation", source.generation_mw, network.get_generators()["target_p"]),
    )
    for what, stated, column in compared:
        read = {plain_id(name): mw for name, mw in column.fillna(0).items()}
        own = {name: mw for name, mw in stated.items() if name in read or name not in known}
        if sum(abs(mw - read.get(name, 0)) for name, mw in own.items()) > NOTICEABLE_MW:
            found = sum(read.get(name, 0) for name in own)
            yield Doubt(
                f"The file has {sum(own.values()):,.1f} MW of {what}, and pypowsybl read {found:,.1f} MW."
            )


def _local(name: str) -> str:
    return name.rpartition("}")[2]


def _number(text: str | None) -> float:
    try:
        value = float(text or "")
    except ValueError:
        return 0.0
    return 0.0 if math.isnan(value) else value


def _xiidm(copy: Path) -> Source:
    source = Source()
    for _, element in iterparse(copy):
        tag, name = _local(element.tag), plain_id(element.get("id", ""))
        if tag == "extension":
            source.records.update(_local(child.tag) for child in element)
        elif tag in ("exponentialModel", "zipModel"):
            source.records.add(tag)
        elif tag in _XIIDM_EQUIPMENT and name:
            source.equipment.add(name)
            if tag == "load":
                source.load_mw[name] = _number(element.get("p0"))
            elif tag == "generator":
                source.generation_mw[name] = _number(element.get("targetP"))
        if name:
            element.clear()
    return source


def _ucte(copy: Path) -> Source:
    """A node at the border, whose code starts with X, becomes a part of its lines."""
    source, block = Source(), ""
    for line in copy.read_text("latin-1").split("\n"):
        if line.startswith("##"):
            block = "##TT" if line.startswith("##TT") else line[:3]
        elif block in ("##N", "##Z") and line.strip() and not line.startswith("X"):
            source.load_mw[plain_id(f"{line[:8]}_load")] = _number(line[33:40])
            source.generation_mw[plain_id(f"{line[:8]}_generator")] = -_number(line[49:56])
        elif block in ("##L", "##T") and line.strip():
            source.equipment.add(plain_id(line[:19]))
        if line.strip() and not line.startswith("##") and block:
            source.records.add(block)
    return source


def _cgmes(copy: Path) -> Source:
    """An object may be spread over several files."""
    source, classes, values = Source(), dict[str, str](), defaultdict[str, dict[str, str]](dict)
    with zipfile.ZipFile(copy) as archive:
        for member in archive.namelist():
            with archive.open(member) as stream:
                for kind, name, properties in _objects(stream):
                    source.records.add(kind)
                    if kind in cgmes_classes.EQUIPMENT or kind in cgmes_classes.SWITCHES:
                        classes[name] = kind
                    for key in properties.keys() & _KEPT:
                        values[key][name] = properties[key]
    source.equipment = {name for name, kind in classes.items() if kind in cgmes_classes.EQUIPMENT}
    source.load_mw = {name: _number(mw) for name, mw in values["EnergyConsumer.p"].items()}
    machines = values["RotatingMachine.p"].items()
    source.generation_mw = {
        name: -_number(mw) for name, mw in machines if classes.get(name) == "SynchronousMachine"
    }
    owner = {name: plain_id(own) for name, own in values["Terminal.ConductingEquipment"].items()}
    rated = [
        owner.get(plain_id(terminal), "") for terminal in values["OperationalLimitSet.Terminal"].values()
    ]
    rated += map(plain_id, values["OperationalLimitSet.Equipment"].values())
    rated += [name for name, amps in values["Switch.ratedCurrent"].items() if _number(amps) > 0]
    source.rated_switches = [
        name for name in dict.fromkeys(rated) if classes.get(name) in cgmes_classes.SWITCHES
    ]
    return source


def _objects(stream: IO[bytes]) -> Iterator[tuple[str, str, dict[str, str]]]:
    """The class, the id and the properties of each."""
    depth = 0
    for event, element in iterparse(stream, ("start", "end")):
        depth += 1 if event == "start" else -1
        if event == "start" or depth != 1:
            continue
        properties = {_local(child.tag): child.text or _reference(child) for child in element}
        if _OTHER_PROFILES.search(properties.get("Model.profile", "")) and _has_one_profile(element):
            return
        yield _local(element.tag), plain_id(_reference(element)), properties
        element.clear()


def _has_one_profile(header: XmlElement) -> bool:
    return sum(_local(child.tag) == "Model.profile" for child in header) == 1


def _reference(element: XmlElement) -> str:
    """Its `rdf:ID`, `rdf:about` or `rdf:resource`."""
    return next(iter(element.attrib.values()), "")
