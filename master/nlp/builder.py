"""Collects the variables, constraints and terms of a program."""

from dataclasses import replace

import numpy as np

from acgrid.arrays import Complexes, Floats, Ints
from acgrid.kernels.functionals import Terms
from master.nlp.program import Constraints, Products, Program, Variables

Values = Floats | float


class Builder:
    """Extends a program. The methods that add variables or constraints return their numbers."""

    def __init__(self, program: Program) -> None:
        self._program = program
        self._variables, self._constraints = [program.variables], [program.constraints]
        self._terms = {name: [getattr(program, name)] for name in ("hessian", "linear", "flows", "squares")}
        self._offsets, self.norms = [program.offset], list(program.norms)
        self._products = [program.products]

    def variables(
        self, step: Ints | int, key: Ints, lower: Values, upper: Values, start: Values, cost: Values = 0.0
    ) -> Ints:
        first = sum(map(len, self._variables))
        self._variables.append(Variables(*_columns(len(key), lower, upper, start, cost, key, step)))
        return first + np.arange(len(key))

    def constraints(self, step: int, key: Ints, lower: Values, upper: Values) -> Ints:
        first = sum(map(len, self._constraints))
        self._constraints.append(Constraints(*_columns(len(key), lower, upper, key, step)))
        return first + np.arange(len(key))

    def linear(self, constraint: Ints, variable: Ints, weight: Values) -> None:
        self._add("linear", constraint, variable, weight)

    def flows(self, constraint: Ints, end: Ints, weight: Complexes | complex) -> None:
        self._add("flows", constraint, end, weight)

    def squares(self, constraint: Ints, end: Ints, weight: Values, offset: Complexes | complex = 0j) -> None:
        self._add("squares", constraint, end, weight)
        self._offsets += _columns(len(end), offset)

    def products(self, constraint: Ints, first: Ints, second: Ints, weight: Values) -> None:
        self._products.append(Products(*_columns(len(constraint), constraint, first, second, weight)))

    def hessian(self, first: Ints, second: Ints, weight: Values) -> None:
        self._add("hessian", first, second, weight)

    def _add(self, name: str, row: Ints, index: Ints, weight: Complexes | complex) -> None:
        self._terms[name].append(Terms(*_columns(len(row), row, index, weight)))

    def build(self) -> Program:
        return replace(
            self._program,
            variables=Variables.join(self._variables),
            constraints=Constraints.join(self._constraints),
            hessian=Terms.join(self._terms["hessian"]),
            linear=Terms.join(self._terms["linear"]),
            flows=Terms.join(self._terms["flows"]),
            squares=Terms.join(self._terms["squares"]),
            products=Products.join(self._products),
            norms=tuple(self.norms),
            offset=np.concatenate(self._offsets),
        )


def _columns(length: int, *values: Complexes | complex) -> list[Floats]:
    return [np.broadcast_to(value, length) for value in values]
