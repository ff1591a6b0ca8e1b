"""The master as a nonlinear program.

    minimise    gradient · z + ½ zᵀ hessian z
    subject to  lower ≤ linear z + Σ Re(conj(weight) S) + Σ weight |S + offset|² / v^(2·current) ≤ upper

where S is the flow at an end and v the voltage there. Balances, thermal limits and cuts all have this form;
cuts may also have the norms of `problem.norms`, and products of two variables.
"""

from dataclasses import dataclass

import numpy as np

from acgrid.arrays import Bools, Complexes, Floats, Ints, no_ints
from acgrid.kernels.functionals import NO_TERMS, Terms
from acgrid.network.grid import Ends
from acgrid.table import Table
from problem.norms import CurtailmentNorms


@dataclass(frozen=True)
class Variables(Table):
    lower: Floats
    upper: Floats
    start: Floats
    gradient: Floats
    key: Ints  # names the variable within its step
    step: Ints


@dataclass(frozen=True)
class Constraints(Table):
    lower: Floats
    upper: Floats
    key: Ints
    step: Ints


@dataclass(frozen=True)
class Norms:
    """A step's curtailment norms; their rows are constraints."""

    terms: CurtailmentNorms
    moments: Floats
    variable: Ints  # the utilisations

    def evaluate(self, z: Floats) -> tuple[Floats, Floats]:
        norm, gradient = self.terms.evaluate(self.moments, z[self.variable])
        return self.terms.weight * norm, self.terms.weight[:, None] * gradient


@dataclass(frozen=True)
class Products(Table):
    """Constraint `row` has the term weight · z[first] · z[second]."""

    row: Ints
    first: Ints
    second: Ints
    weight: Floats


NO_PRODUCTS = Products(no_ints(), no_ints(), no_ints(), np.zeros(0))


@dataclass(frozen=True)
class Program:
    variables: Variables
    constraints: Constraints
    hessian: Terms  # symmetric, with both triangles
    linear: Terms
    flows: Terms
    squares: Terms
    offset: Complexes
    current: Bools  # by end
    ends: Ends  # of all steps; `near` and `far` are the variables of the angles
    buses: Ints  # by end: a magnitude's variable comes this many after its angle's
    divisor: Ints  # by end: the variable of v, which is its bus's even if the end begins behind a tap
    decisions: int  # the variables from here on belong to cuts, and are relative to their dispatch
    norms: tuple[Norms, ...] = ()
    products: Products = NO_PRODUCTS
    powers: Terms = NO_TERMS  # in the objective: weight · z[row] ^ index, for exponents above 2
    is_proximal: bool = False  # it is one step of several, so its answer may fall short of its optimum
