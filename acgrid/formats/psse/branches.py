"""The branch rows: lines, then switching devices, then transformers."""

from collections.abc import Sequence

from acgrid.formats.psse.adjustable import tap_changer
from acgrid.formats.psse.draft import Draft, Row, number_of
from acgrid.formats.psse.tables import Entry
from acgrid.formats.psse.transformers import Corrections, magnetising, windings
from acgrid.network.case import Branch, Bus
from acgrid.network.identity import by_winding

LEAST_IMPEDANCE = 1e-6  # p.u.; the optimiser fails on much less
MAX_POINTS = 200  # of a correction table

_WINDING_OUT = (4, 2, 3)  # the STAT that takes out only the first, second or third winding
_ENDS = ("ibus", "jbus", "kbus")
_STAR_BAND = [1.5, 0.5]


def add_branches(draft: Draft) -> None:
    corrections: Corrections = {}
    draft.each("impcor", _add_correction, corrections)
    draft.each("acline", _add_line)
    draft.each("sysswd", _add_switch, draft.tables.grouped("swdratset", "rsetnam"))
    draft.each("transformer", _add_transformer, corrections)


def add_branch(
    draft: Draft,
    entry: Entry,
    ends: Sequence[Row],
    impedance: complex,
    name: str,
    on: int = 1,
    ratings: Sequence[float] = (0, 0, 0),
) -> int:
    if abs(impedance) < LEAST_IMPEDANCE:
        impedance = 1j * LEAST_IMPEDANCE
        draft.assume(entry, on, f"Branches of no impedance have a reactance of {LEAST_IMPEDANCE:g} p.u.")
    row = [*map(number_of, ends), impedance.real, impedance.imag, 0, *ratings, 0, 0, on, -360, 360]
    return draft.add("branch", entry, row, name)


def _ends(draft: Draft, entry: Entry, count: int) -> tuple[list[int], list[Row]]:
    """The numbers that the entry states, and the buses that its terminals are on."""
    numbers, circuit = [number_of(draft.bus(entry, field)) for field in _ENDS[:count]], entry.text("ckt", "1")
    others = [numbers[:k] + numbers[k + 1 :] for k in range(count)]
    return numbers, [draft.at(entry, _ENDS[k], "B", circuit, others[k]) for k in range(count)]


def _ratings(entry: Entry) -> list[float]:
    return [entry.number(f"rate{k}", 0) for k in (1, 2, 3)]


def _mark_currents(draft: Draft, entry: Entry, flag: str, row: int) -> None:
    if draft.head.number(flag, 0) <= 0:
        return
    draft.rated_by_current.append(row)
    branch, what = draft.rows["branch"][row - 1], "transformers" if flag == "xfrrat" else "lines"
    is_rated = branch[Branch.STATUS] and any(branch[Branch.RATE_A : Branch.RATE_C + 1])
    note = f"{flag.upper()} says that the ratings of {what} are currents"
    draft.assume(entry, is_rated, f'{note}; they bound MVA unless limits.thermal is "case" or "current"')


def _add_line(draft: Draft, entry: Entry) -> None:
    (numbers, ends), on = _ends(draft, entry, 2), entry.choice("stat", 1, range(2))
    is_bypassed, ratings = entry.choice("bp", 0, range(2)), _ratings(entry)
    impedance = 0 if is_bypassed else complex(entry.number("rpu", 0), entry.number("xpu"))
    row = add_branch(draft, entry, ends, impedance, entry.written("name"), on, ratings)
    draft.rows["branch"][row - 1][Branch.B] = entry.number("bpu", 0)
    draft.identify(entry, numbers, entry.text("ckt", "1"), [row])
    for end, shunt in enumerate([entry.pair("gi", "bi"), entry.pair("gj", "bj")]):
        draft.add_end_shunt(row, end, ends[end], draft.base * shunt)
    draft.assume(entry, on and is_bypassed, "Bypassed branches have no impedance")
    _mark_currents(draft, entry, "nxfrat", row)


def _add_switch(draft: Draft, entry: Entry, rating_sets: dict[str, list[Entry]]) -> None:
    (numbers, ends), on = _ends(draft, entry, 2), entry.choice("stat", 1, range(3)) > 0  # 2 is stuck closed
    rated = entry
    if set_name := entry.text("rsetnam"):
        rated = rating_sets.get(set_name, [entry])[0]
        draft.leave_out(entry, rated is entry, "Switching devices whose rating set is missing have no rating")
    impedance, ratings = 1j * entry.number("xpu", 1e-4), _ratings(rated)
    row = add_branch(draft, entry, ends, impedance, entry.written("name"), on, ratings)
    draft.identify(entry, numbers, entry.text("ckt", "1"), [row])
    _mark_currents(draft, entry, "nxfrat", row)


def _add_correction(_: Draft, entry: Entry, corrections: Corrections) -> None:
    if not (factor := entry.pair("refact", "imfact")):  # zeros fill the line
        return
    points, tap = corrections.setdefault(entry.integer("itable"), []), entry.number("tap", 0)
    points.append((tap, factor))
    if len(points) > MAX_POINTS:
        raise entry.error(f"the table has more points than the limit of {MAX_POINTS}")
    points.sort(key=lambda point: point[0])


def _add_transformer(draft: Draft, entry: Entry, corrections: Corrections) -> None:
    numbers, buses = _ends(draft, entry, 3 if entry.integer("kbus", 0) else 2)
    status, base_kv = entry.choice("stat", 1, range(5)), [bus[Bus.BASE_KV] for bus in buses]
    far = _add_star(draft, entry, buses[0], status) if len(buses) == 3 else buses[1]
    legs, rows = windings(entry, base_kv, draft.base, corrections), []
    shunt = draft.base * magnetising(entry, base_kv[0], draft.base) if entry.pair("mag1", "mag2") else 0j
    names = by_winding(entry.written("name"), len(legs))
    for k, leg in enumerate(legs):
        on = status not in (0, _WINDING_OUT[k])
        rows.append(add_branch(draft, entry, [buses[k], far], leg.impedance, names[k], on, leg.ratings))
        row = draft.rows["branch"][-1]
        row[Branch.TAP], row[Branch.SHIFT] = leg.ratio, leg.shift
        if on:
            control, table = f"cod{k + 1}", f"tab{k + 1}"
            is_controlled = entry.integer(control, 0) > 0
            winding = k + 1, rows[-1], base_kv, draft.base, corrections, shunt * (k == 0)
            changer = tap_changer(entry, *winding) if draft.with_levers else None
            draft.tap_changers += filter(None, [changer])
            draft.leave_out(
                entry, is_controlled and not changer, "Taps and phase shifts stay as stored", control
            )
            draft.assume(
                entry,
                entry.integer(table, 0) and not changer,
                "Impedances are corrected for the stored tap",
                table,
            )
        _mark_currents(draft, entry, "xfrrat", rows[-1])
    if shunt:
        draft.add_end_shunt(rows[0], 0, buses[0], shunt)
    if len(rows) == 3:
        draft.three_windings.append(tuple(rows))
    draft.identify(entry, numbers, entry.text("ckt", "1"), rows)


def _add_star(draft: Draft, entry: Entry, first: Row, status: int) -> Row:
    star = draft.add_bus(entry, first, "")
    draft.stars.append(number_of(star))
    star[Bus.VM], star[Bus.VA], star[Bus.BASE_KV] = entry.number("vmstar", 1), entry.number("anstar", 0), 0
    star[Bus.VMAX], star[Bus.VMIN] = _STAR_BAND
    draft.assume(entry, status, "Three-winding transformers are three branches to a new star bus")
    return star
