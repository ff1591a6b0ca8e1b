"""The master's cuts against the true overshoots, as the shares and the power ratios move."""

import numpy as np
import pytest
from scipy.sparse import coo_array

from master.ac.posing import IntactProgram, with_cuts
from master.nlp.functions import Callbacks
from problem.engine import Centre
from problem.shares import with_whole_shares
from problem.window import Window
from tests.support import grids


def stored_with_a_response(folder, flexible):
    case = grids.awkward(2)
    settings = {
        "uncertainty": {"load_std": 0.1},
        "risk": {"model": "chance", "margins": "linear"},
        "response": {"participation": "optimize", "power_ratio": "optimize"},
    }
    if flexible:  # the second is on the spur, so an outage cuts it off
        pools = [
            {"name": name, "bus": int(bus), "initial_mwh": 3, "temperature": 5, "temperature_std": 2}
            | {"participation": 0.15}
            for name, bus in zip("ab", case["bus"][[4, -2], 0], strict=True)
        ]
        points = [
            {
                "name": name,
                "temperature": at,
                "baseline_mw": 3 * size,
                "power_mw": 9 * size,
                "energy_mwh": 6 * size,
            }
            for name in "ab"
            for at, size in ((0, 1.2), (6, 1), (15, 0))
        ]
        settings["flexible"] = {
            "loads": grids.write_rows(folder / "pools.csv", pools),
            "curves": grids.write_rows(folder / "curves.csv", points),
        }
    return grids.Stored(folder, case, settings, grids.sources_for(case))


def modelled_overshoots(posed, by_column, columns):
    """With the equations of the cuts solved for their variables, and each envelope on its highest piece."""
    program, (own,) = posed.program, posed.posed
    calls, z = Callbacks(program), posed.origin.copy()
    z[by_column] = columns
    equations = np.flatnonzero(program.constraints.lower == program.constraints.upper)
    equations = equations[equations >= own.constraint.min()]
    unknown = np.concatenate([own.slack[own.cuts.heads.defines], own.shares.rescaled, own.shares.divisors])
    for _ in range(4):
        jacobian = coo_array((calls.jacobian(z), calls.jacobianstructure())).tocsr()[equations][:, unknown]
        z[unknown] -= np.linalg.solve(
            jacobian.toarray(), (calls.constraints(z) - program.constraints.upper)[equations]
        )
    z[own.envelopes.variable] -= own.envelopes.spare(program.constraints.upper - calls.constraints(z))
    return (calls.constraints(z) - program.constraints.upper)[own.constraint]


@pytest.mark.parametrize("flexible", [False, True])
@pytest.mark.slow
def test_cuts_follow_the_response_to_first_order_in_every_state(tmp_path, flexible):
    stored = stored_with_a_response(tmp_path, flexible)
    step, vector, security = stored.step, stored.step.vector, stored.security
    made = security.cuts(stored.dispatch, stored.every_pair, np.zeros(len(stored.every_pair)))
    intact = IntactProgram.of(Window((step,)))
    posed, start = with_cuts(intact, [made], Centre([stored.dispatch], 10.0)), vector.of(stored.dispatch)
    direction = np.zeros(vector.size)
    direction[vector.responses] = np.random.default_rng(0).normal(size=len(vector.responses))
    direction *= np.where(vector.typical_step > 1, 1.0, start)  # shares move in proportion

    def true_and_modelled(size):
        dispatch = with_whole_shares(step.network, vector.dispatch(start + size * direction))
        true = security.cuts(dispatch, made.heads.pairs, np.zeros(len(made.heads.pairs))).heads
        modelled = modelled_overshoots(posed, intact.blocks[0].variable, vector.of(dispatch))
        modelled += made.minor_change(vector.of(dispatch) - start)
        return np.array(
            [
                true.pairs.look_up(true.overshoot[true.is_limit], made.heads.pairs),
                modelled[made.heads.is_limit],
            ]
        )

    true, modelled = true_and_modelled(0.0)
    assert modelled == pytest.approx(true, abs=1e-7)
    check, heads = made.heads.pairs.check, made.heads.take(made.heads.is_limit)
    is_loading = check < step.layout.voltage
    smooth = ~is_loading | (heads.overshoot > 0.3 - heads.scale)
    true, modelled = (true_and_modelled(1e-3) - true_and_modelled(-1e-3))[:, smooth] / 2e-3
    # After a large unit's loss, shares also move the operating point, and its effect on margins is left out.
    assert modelled == pytest.approx(true, abs=2e-3, rel=0.1)
    assert np.abs(true).max() > 0.05
