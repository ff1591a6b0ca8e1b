"""The voltages to start from where there are none: flat, but for what transformers do to them.

At a flat start, a phase shifter or a tap of small impedance carries hundreds of times its rating, and a
solver may never recover. These voltages make the differences that drive such flows small, by weighted least
squares.
"""

import numpy as np
from scipy.sparse import coo_array, diags_array
from scipy.sparse.linalg import spsolve

from acgrid.arrays import Bools, Complexes, Floats, Ints
from acgrid.network.grid import Grid

HELD = 1e12  # a pull that nothing moves
BAND = 0.05  # of the range between its limits, which a magnitude keeps from each
PASSES = 3  # each holds the magnitudes that the last one took past that


def unloaded_voltages(grid: Grid) -> tuple[Floats, Floats]:
    """The angles, from each island's reference, and the magnitudes."""
    near, far, weight, ratio = _links(grid)
    network, flat = (near, far, weight), np.clip(1.0, grid.v_min, grid.v_max)

    pull = np.full(grid.buses, 1e-6)
    pull[grid.reference] = HELD
    angle = _fit(*network, ratio.imag, np.zeros(grid.buses), pull)

    band = BAND * np.minimum(grid.v_max - grid.v_min, 0.2)
    magnitude, pull = flat, np.ones(grid.buses)
    for _ in range(PASSES):
        fitted = _fit(*network, ratio.real, magnitude, pull)
        magnitude = fitted.clip(grid.v_min + band, grid.v_max - band)
        pull[magnitude != fitted] = HELD
    return angle, magnitude


def loaded_voltages(grid: Grid, magnitude: Floats, is_held: Bools, injected: Floats) -> Complexes:
    """With these magnitudes where they are held, and the angles of a DC power flow of the injected P.

    What an island injects too much is taken out evenly.
    """
    near, far, weight, ratio = _links(grid)
    spread = injected - (np.bincount(grid.island, injected) / np.bincount(grid.island))[grid.island]
    pull = np.full(grid.buses, 1e-9)
    pull[grid.reference] = HELD
    reference = np.angle(grid.stored_voltage)[grid.reference][grid.island]
    # Each branch counts at both of its ends, so its weight is twice its admittance.
    angle = reference + _fit(near, far, weight, ratio.imag, np.zeros(grid.buses), pull, 2 * spread)
    given, pull = np.where(is_held, magnitude, 1.0), np.where(is_held, HELD, 1e-3)
    return np.where(is_held, magnitude, _fit(near, far, weight, ratio.real, given, pull)) * np.exp(1j * angle)


def _links(grid: Grid) -> tuple[Ints, Ints, Floats, Complexes]:
    """Of each end of a branch: its buses, its admittance, and ln(near / far) where no current enters."""
    ends = grid.ends
    coupling = np.flatnonzero((ends.near != ends.far) & (ends.y_self != 0) & (ends.y_mutual != 0))
    ratio = np.log(-ends.y_mutual[coupling] / ends.y_self[coupling])
    return ends.near[coupling], ends.far[coupling], np.abs(ends.y_mutual[coupling]), ratio


def _fit(
    near: Ints,
    far: Ints,
    weight: Floats,
    difference: Floats,
    given: Floats,
    pull: Floats,
    push: Floats | float = 0.0,
) -> Floats:
    """The x with least Σ weight · (x[near] − x[far] − difference)² + Σ pull · (x − given)² − 2 push · x."""
    end = np.arange(len(near))
    entries = np.repeat([1.0, -1.0], len(end)), (np.tile(end, 2), np.append(near, far))
    across = coo_array(entries, (len(end), len(given))).tocsr()
    normal = across.T @ diags_array(weight) @ across + diags_array(pull)
    return given + spsolve(normal.tocsc(), across.T @ (weight * (difference - across @ given)) + push)
