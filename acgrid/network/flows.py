"""The flow at an end, with its first and second derivatives in (θ_near, θ_far, v_near, v_far).

S = conj(y_self) v_near² + T,    T = conj(y_mutual) v_near v_far exp(i(θ_near − θ_far))
"""

import numpy as np

from acgrid.arrays import Complexes, Floats, Ints
from acgrid.network.grid import Ends

# The lower triangle of a 4×4 Hessian, in the order in which it is stored.
TRIANGLE = np.tril_indices(4)


class Flows:
    """The flows of `which` ends, given the voltages at their two buses."""

    def __init__(self, ends: Ends, which: Ints | slice, near: Complexes, far: Complexes) -> None:
        self.v_near, self._v_far = np.abs(near), np.abs(far)
        self._self = ends.y_self[which].conj()
        self._mutual = ends.y_mutual[which].conj() * near * far.conj()
        self.power: Complexes = self._self * self.v_near**2 + self._mutual

    @classmethod
    def at(cls, ends: Ends, voltage: Complexes) -> "Flows":
        """The flows of all ends."""
        return cls(ends, slice(None), voltage[ends.near], voltage[ends.far])

    def gradient(self) -> Complexes:
        """[4, end]"""
        t = self._mutual
        return np.array([1j * t, -1j * t, 2 * self._self * self.v_near + t / self.v_near, t / self._v_far])

    def hessian(self, weight: Complexes) -> Floats:
        """[10, end]: the TRIANGLE of the Hessian of Re(conj(weight) S)."""
        t = weight.conj() * self._mutual
        real, near, far = t.real, t.imag / self.v_near, t.imag / self._v_far
        of_self = 2 * (weight.conj() * self._self).real
        cross = real / (self.v_near * self._v_far)
        return np.array([-real, real, -real, -near, near, of_self, -far, far, cross, np.zeros_like(real)])


def sum_by(group: Ints, values: Complexes, groups: int) -> Complexes:
    """`np.bincount` for complex values."""
    return np.bincount(group, values.real, groups) + 1j * np.bincount(group, values.imag, groups)
