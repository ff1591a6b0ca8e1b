"""Seeded networks that pandapower and pypowsybl build, with limits near their flows after an outage."""

import numpy as np
import pandas as pd

import ccscopf
from ccscopf.commands.validate import step_and_dispatch
from contingency.grid.solved import StateSolver
from tests.support.importer_samples import study_of

UNDECIDED = 2e-3  # a limit that is this near its bound may be on either side in two programs


def mesh(rng, buses):
    """No outage of one line splits it."""
    ring = [(k, (k + 1) % buses) for k in range(buses)]
    return ring + [tuple(map(int, rng.choice(buses, 2, replace=False))) for _ in range(buses // 2)]


def in_pandapower(pp, seed):
    rng, net = np.random.default_rng(seed), pp.create_empty_network(sn_mva=[1, 100, 7][seed % 3])
    band = {"min_vm_pu": rng.uniform(0.97, 0.99), "max_vm_pu": 1.06}
    high = pp.create_buses(net, 6, 110, **band)
    middle, low = pp.create_buses(net, 2, [20, 10], **band)
    pp.create_ext_grid(net, high[0], vm_pu=1.02)
    pp.create_gen(net, high[3], rng.uniform(5, 30), 1.01, min_p_mw=0, max_p_mw=60)
    for first, second in mesh(rng, 6):
        km, ka, more = rng.uniform(10, 40), rng.uniform(0.1, 0.35), {"g_us_per_km": rng.uniform(0, 2)}
        pp.create_line_from_parameters(
            net, first, second, km, 0.12, 0.39, 30, ka, df=rng.uniform(0.8, 1), **more
        )
    for bus in high[1:]:
        pp.create_load(net, bus, rng.uniform(5, 25), rng.uniform(1, 8))
    pp.create_loads(net, [middle, low], rng.uniform(8, 20, 2), rng.uniform(1, 5, 2))
    for bus in high[[1, 2]]:
        kv, tap = rng.uniform([108, 20], [116, 22]), {"tap_pos": rng.integers(-2, 3), "tap_neutral": 0}
        tap |= {"tap_side": "hv", "tap_step_percent": 1.5, "tap_changer_type": "Ratio"}
        pp.create_transformer_from_parameters(
            net, bus, middle, rng.uniform(8, 20), *kv, 0.4, 12, 60, 0.8, **tap
        )
    for bus in high[[4, 5]]:
        sizes = (*rng.uniform([108, 20, 10], [114, 21, 10.5]), *rng.uniform(9, 20, 3))
        pp.create_transformer3w_from_parameters(
            net, bus, middle, low, *sizes, 10, 10, 10, 0.3, 0.3, 0.3, 35, 0.9
        )
    return net


def in_pypowsybl(pb, seed, only_currents=False):
    """Limits are on currents or MVA, at one end or at both. The one unit with a range balances."""
    rng, network = np.random.default_rng(seed), pb.network.create_empty("random")
    levels = [(f"V{k}", f"S{k}", 400.0) for k in range(6)] + [("V6", "S2", 225.0), ("V7", "S2", 63.0)]
    network.create_substations(id=[f"S{k}" for k in range(6)], country=["FR"] * 6)
    for level, substation, kv in levels:
        band = {"low_voltage_limit": kv * rng.uniform(0.95, 0.99), "high_voltage_limit": kv * 1.08}
        network.create_voltage_levels(
            id=level, substation_id=substation, topology_kind="BUS_BREAKER", nominal_v=kv, **band
        )
        network.create_buses(id=f"B{level}", voltage_level_id=level)

    def at(k, side=""):
        return {f"voltage_level{side}_id": f"V{k}", f"bus{side}_id": f"BV{k}"}

    unit = {"voltage_regulator_on": True, "target_q": 0.0}
    network.create_generators(
        id="G0", **at(0), target_p=600.0, min_p=0.0, max_p=3000.0, target_v=408.0, **unit
    )
    network.create_generators(
        id="G3", **at(3), target_p=150.0, min_p=150.0, max_p=150.0, target_v=404.0, **unit
    )
    for k in range(1, 8):
        network.create_loads(id=f"D{k}", **at(k), p0=rng.uniform(60, 160), q0=rng.uniform(10, 50))
    ends = []
    for k, (first, second) in enumerate(mesh(rng, 6)):
        ohm, siemens = rng.uniform(15, 50), rng.uniform(5e-5, 1.5e-4)
        shunts = {"g1": 0.0, "g2": 0.0, "b1": siemens, "b2": siemens * rng.choice([1, 0.3])}
        network.create_lines(id=f"L{k}", **at(first, 1), **at(second, 2), r=ohm / 10, x=ohm, **shunts)
        ends += [(f"L{k}", side, 400, 330) for side in ("ONE", "TWO")]
    for k, (low, kv) in enumerate([(6, 225.0), (7, 63.0)]):
        winding = {"rated_u1": 400.0, "rated_u2": kv * rng.uniform(1, 1.04), "g": 0.0, "b": -2 / kv**2}
        network.create_2_windings_transformers(
            id=f"T{k}", **at(2, 1), **at(low, 2), r=2e-5 * kv**2, x=4e-4 * kv**2, **winding
        )
        ends += [(f"T{k}", "ONE", 400, 110), (f"T{k}", "TWO", kv, 110)]
    legs = {"rated_u0": 400.0}
    for side, (bus, kv) in enumerate([(2, 400.0), (6, 225.0), (7, 63.0)], 1):
        legs |= at(bus, side) | {
            f"r{side}": 1.0,
            f"x{side}": 40.0,
            f"g{side}": 0.0,
            f"b{side}": 0.0,
            f"rated_u{side}": kv,
        }
        ends.append(("W", ["ONE", "TWO", "THREE"][side - 1], kv, 120))
    network.create_3_windings_transformers(id="W", **legs)

    limits = []
    for element, side, kv, mva in (end for end in ends if rng.random() < 0.7):
        kind, size = (
            rng.choice(["CURRENT", "CURRENT" if only_currents else "APPARENT_POWER"]),
            mva * rng.uniform(0.6, 1.4),
        )
        value = size * 1000 / (np.sqrt(3) * kv) if kind == "CURRENT" else size
        limits.append((element, side, "permanent", str(kind), value, -1))
    columns = ["element_id", "side", "name", "type", "value", "acceptable_duration"]
    network.create_loading_limits(pd.DataFrame(limits, columns=columns).set_index("element_id"))
    return network


def our_violations(path, keys, element_of_row, bus_of_number):
    """By (outage, element), how far a loading or a voltage is past its limit, as a share of that."""
    study = study_of(path, f'{keys}\n[contingencies]\ngenerators = "none"\n')
    result, found = ccscopf.screen(study, workers=0), {}
    assert not result.doubts and set(result.outages["status"]) <= {"secure", "insecure"}
    step, dispatch = step_and_dispatch(study, result, path.parent)
    solved, limits = StateSolver(step, dispatch).solve(np.arange(len(step.outages))), step.limits
    names = limits.describe(check := np.flatnonzero(limits.kind < 2))
    for state, outage in enumerate(step.outages.ids):
        member = np.full(len(check), state)
        past = limits.sign[check] * (solved.values(member, check)[0] / solved.bounds(member, check)[0] - 1)
        lost = outage and element_of_row(study, int(outage.partition(":")[2]))
        for k in np.flatnonzero(past > 0):
            name_of = element_of_row if names["kind"][k] == "thermal" else bus_of_number
            if np.isfinite(limits.bound[0, check[k]]):
                key = lost, name_of(study, names["element"][k])
                found[key] = max(found.get(key, 0), past[k])
    failing = {outage for (outage, _), past in found.items() if past > UNDECIDED} - {None}
    insecure = result.outages["id"][result.outages["status"] == "insecure"]
    listed = {element_of_row(study, int(outage.partition(":")[2])) for outage in insecure}
    assert failing <= listed <= {outage for outage, _ in found}
    return found


def assert_same(ours, theirs):
    assert theirs
    differences = {key: abs(ours.get(key, 0) - theirs.get(key, 0)) for key in ours.keys() | theirs.keys()}
    wrong = {
        key: (ours.get(key), theirs.get(key)) for key, size in differences.items() if size > UNDECIDED / 4
    }
    assert not wrong, wrong
