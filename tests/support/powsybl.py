"""A study's grid and outages in pypowsybl."""

import numpy as np
from scipy.io import savemat

from acgrid.network.case import Bus, Gen

LARGER = 100.0  # all powers and the base, as pypowsybl lets no unit with less than 1 MVAr of range regulate


def at_the_dispatch(folder, study, step, dispatch):
    """The grid in pypowsybl, with the same shares, and with limits on P only if its units saturate."""
    import pypowsybl

    case, units = study.case, step.network.units
    bus, gen, rows = case.bus.copy(), case.gen.copy(), units.row - 1
    gen[rows, Gen.PG], gen[rows, Gen.QG] = case.base_mva * dispatch.p, case.base_mva * dispatch.q
    gen[rows, Gen.VG] = dispatch.magnitude[units.bus]
    if not step.saturates:
        gen[:, Gen.PMAX], gen[:, Gen.PMIN] = 1e4, -1e4
    gen[:, [Gen.PG, Gen.QG, Gen.QMAX, Gen.QMIN, Gen.PMAX, Gen.PMIN]] *= LARGER
    bus[:, [Bus.PD, Bus.QD, Bus.GS, Bus.BS]] *= LARGER
    bus[:, Bus.VM], bus[:, Bus.VA] = np.abs(dispatch.voltage), np.angle(dispatch.voltage, deg=True)
    tables = {"bus": bus[:, :13], "gen": gen[rows], "branch": case.branch[:, :13]}
    savemat(folder / "grid.mat", {"mpc": {"version": "2", "baseMVA": LARGER * case.base_mva} | tables})
    network = pypowsybl.network.load(folder / "grid.mat", {"matpower.import.ignore-base-voltage": "true"})
    names = in_order([f"GEN-{number:.0f}" for number in gen[rows, Gen.BUS]])
    shares = dispatch.unit_share
    network.create_extensions(
        "activePowerControl", id=names, participate=shares > 0, participation_factor=shares
    )
    return network, names


def in_order(names):
    """As the import names elements that share their buses."""
    return [
        f"{name}#{names[:k].count(name) - 1}" if name in names[:k] else name for k, name in enumerate(names)
    ]


def branch_names(network, study):
    known = set(network.get_lines().index)
    ends = [f"{a:.0f}-{b:.0f}" for a, b in study.case.branch[:, :2]]
    is_line = np.isin(study.case.branch[:, 8], (0, 1)) & (study.case.branch[:, 9] == 0)
    return in_order(
        [
            ("LINE-" if line and f"LINE-{pair}" in known else "TWT-") + pair
            for pair, line in zip(ends, is_line, strict=True)
        ]
    )


def precise_parameters(step):
    from pypowsybl import loadflow

    precise = {
        "newtonRaphsonConvEpsPerEq": "1e-9",
        "slackBusPMaxMismatch": "1e-3",
        "useActiveLimits": str(step.saturates).lower(),
        "maxOuterLoopIterations": "60",
        "plausibleActivePowerLimit": "1e7",
        "maxPlausibleTargetVoltage": "2",
    }
    return loadflow.Parameters(
        balance_type=loadflow.BalanceType.PROPORTIONAL_TO_GENERATION_PARTICIPATION_FACTOR,
        read_slack_bus=False,
        write_slack_bus=False,
        provider_parameters=precise,
    )


def analysis_of(outages, step, branches, units):
    """A security analysis, given pypowsybl's names of the branches and the units."""
    from pypowsybl import security

    analysis = security.create_analysis()
    unit_of = dict(zip(step.network.units.row.tolist(), units, strict=True))
    for outage in outages:
        lost = [branches[row - 1] for row in outage.branch_rows] + [unit_of[row] for row in outage.unit_rows]
        analysis.add_multiple_elements_contingency(lost, outage.id)
    return analysis
