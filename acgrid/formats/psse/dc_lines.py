"""Two-terminal and VSC DC lines, each as two converter units with the scheduled flow. In kV, kA and ohms."""

from collections.abc import Callable, Sequence

from acgrid.formats.psse.bridges import Bridges
from acgrid.formats.psse.draft import Draft, Row, are_live
from acgrid.formats.psse.equipment import converter_set_point, reactive_power
from acgrid.formats.psse.tables import Entry
from acgrid.network.case import Link

ITERATIONS = 200
BY_POWER, BY_CURRENT = 1, 2  # values of MDC

_OFF, _HOLDS_DC_VOLTAGE, _HOLDS_POWER = 0, 1, 2  # values of a VSC's TYPE
_HOLDS_AC_VOLTAGE = 1  # of its MODE


def add_dc_lines(draft: Draft) -> None:
    draft.each("twotermdc", _add_two_terminal)
    draft.each("vscdc", _add_vsc)


def _add_link(draft: Draft, entry: Entry, buses: Sequence[Row], injected: Sequence[complex]) -> list[int]:
    """The sending end comes first. Returns the two unit rows."""
    rows = [
        draft.add_injection(entry, bus, f"DC line {entry.written('name')}, {end}", mva)
        for bus, mva, end in zip(buses, injected, ("sending", "receiving"), strict=True)
    ]
    draft.links.append(Link(rows[0], rows[1], -sum(injected).real, 0.0, len(draft.links) + 1))
    return rows


def _steady_current(entry: Entry, following: Callable[[float], float]) -> float:
    """The current that leads to itself."""
    current = 0.0
    for _ in range(ITERATIONS):
        previous, current = current, following(current)
        if abs(current - previous) < 1e-12:
            return current
    raise entry.error("the line cannot carry its scheduled flow at its scheduled voltage")


def _add_two_terminal(draft: Draft, entry: Entry) -> None:
    if not (mode := entry.choice("mdc", 0, range(3))):
        return
    buses = [draft.at(entry, field, "D", entry.text("name", "1")) for field in ("ipr", "ipi")]
    if not are_live(buses):
        return
    rectifier, inverter = (
        Bridges.of(entry, bus, f"nb{end}", f"anmn{end}", end) for bus, end in zip(buses, "ri", strict=True)
    )
    resistance, order = entry.number("rdc", 0), entry.number("setvl")
    scheduled_kv, compounding = entry.positive("vschd"), entry.number("rcomp", 0)

    def inverter_kv(current: float) -> float:
        kv = min(scheduled_kv - compounding * current, inverter.highest_inverter_kv(current))
        if not kv > 0:
            raise entry.error("the line cannot carry its scheduled flow at its scheduled voltage")
        return kv

    def ordered_current(current: float) -> float:
        """A positive order of power is at the rectifier, and a negative one at the inverter."""
        if mode == BY_CURRENT:
            return abs(order) / 1000
        return abs(order) / (inverter_kv(current) + (resistance * current if order > 0 else 0))

    current = _steady_current(entry, ordered_current)
    kv = inverter_kv(current)
    injected = [rectifier.injection(kv + resistance * current, current), inverter.injection(kv, -current)]
    _add_link(draft, entry, buses, injected)
    note = "Two-terminal DC lines keep their scheduled flow, and the Q that they draw at the stored voltages"
    draft.leave_out(entry, True, note)
    has_capacitors = entry.number("xcapr", 0) or entry.number("xcapi", 0)
    draft.leave_out(entry, has_capacitors, "The commutating capacitors of DC lines are left out")


def _add_vsc(draft: Draft, entry: Entry) -> None:
    if not entry.choice("mdc", 1, range(2)):
        return
    kinds = {end: entry.choice(f"type{end}", _OFF, range(3)) for end in "12"}
    buses = {end: draft.at(entry, f"ibus{end}", "V", entry.text("name", "1")) for end in kinds}
    if not any(kinds.values()) or not are_live(buses.values()):
        return
    p = _vsc_active_power(entry, kinds)
    ends = sorted(kinds, key=lambda end: p[end])
    modes = {end: entry.choice(f"mode{end}", _HOLDS_AC_VOLTAGE, range(1, 3)) for end in ends if kinds[end]}
    regulating = [end for end, mode in modes.items() if mode == _HOLDS_AC_VOLTAGE]
    q = dict.fromkeys(ends, 0.0)
    q |= {end: reactive_power(entry, f"acset{end}", p[end]) for end in modes if end not in regulating}
    rows = _add_link(draft, entry, [buses[end] for end in ends], [complex(p[end], q[end]) for end in ends])
    for end in regulating:
        held = converter_set_point(draft, entry, buses[end], f"ibus{end}", f"vsreg{end}", f"acset{end}")
        limits = entry.number(f"minq{end}", -9999), entry.number(f"maxq{end}", 9999)
        draft.let_regulate(rows[ends.index(end)], buses[end], held, *limits)
    note = "VSC DC lines keep their scheduled flow, and each end its power factor or its voltage"
    draft.leave_out(entry, True, note)


def _vsc_active_power(entry: Entry, kinds: dict[str, int]) -> dict[str, float]:
    """What each end injects into its AC bus."""

    def loss_mw(end: str, current: float) -> float:
        kw = entry.number(f"aloss{end}", 0) + entry.number(f"bloss{end}", 0) * 1000 * abs(current)
        return max(kw, entry.number(f"minloss{end}", 0)) / 1000

    if _OFF in kinds.values():
        return {end: -loss_mw(end, 0) if kind else 0.0 for end, kind in kinds.items()}
    if set(kinds.values()) != {_HOLDS_DC_VOLTAGE, _HOLDS_POWER}:
        raise entry.error("one converter must be of TYPE 1, to hold the DC voltage, and the other of TYPE 2")
    holding, ordered = sorted(kinds, key=lambda end: kinds[end])
    kv, order = entry.positive(f"dcset{holding}"), entry.number(f"dcset{ordered}")
    resistance = entry.number("rdc", 0)

    def ordered_current(current: float) -> float:
        return (order + loss_mw(ordered, current)) / (kv - resistance * current)

    current = _steady_current(entry, ordered_current)
    return {ordered: order, holding: -kv * current - loss_mw(holding, current)}
