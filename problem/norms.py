"""How margins depend on curtailment.

Curtailing a source shrinks its error. A margin is nearly proportional to the root mean square of its
deviation, which is a norm of the utilisations u. A tangent of that norm is flat where a source is shut off,
and would have the master switch it on and off for ever. So the master gets the norm itself, and a linear term
that makes the gradient exact.
"""

from dataclasses import dataclass

import numpy as np

from acgrid.arrays import Floats, Ints
from acgrid.table import Table


@dataclass(frozen=True)
class CurtailmentNorms(Table):
    """The cut or constraint `row` has the term weight · sqrt(x M x + 2 x · cross + rest), where
    x = sensitivity ∘ u and M holds the second moments of the curtailable errors.
    """

    row: Ints
    weight: Floats
    sensitivity: Floats  # [term, curtailable error]
    cross: Floats  # likewise
    rest: Floats

    def evaluate(self, moments: Floats, utilisation: Floats) -> tuple[Floats, Floats]:
        """The norms, and their gradients [term, curtailable error]."""
        x = self.sensitivity * utilisation
        pulled = x @ moments + self.cross
        norm = np.sqrt(np.einsum("te,te->t", x, pulled + self.cross) + self.rest)
        return norm, self.sensitivity * pulled / norm[:, None]

    def hessian(self, moments: Floats, utilisation: Floats, multiplier: Floats) -> Floats:
        """Of Σ multiplier · weight · norm."""
        norm, gradient = self.evaluate(moments, utilisation)
        factor = multiplier * self.weight / norm
        return moments * ((self.sensitivity.T * factor) @ self.sensitivity) - (gradient.T * factor) @ gradient
