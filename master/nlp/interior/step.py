"""One iteration: Mehrotra's predictor and corrector, Gondzio's correctors, and a line search."""

from dataclasses import dataclass

import numpy as np

from acgrid.arrays import Floats
from master.nlp.interior.form import Form, Values
from master.nlp.interior.iterate import Iterate
from master.nlp.interior.system import NewtonSystem

TO_BOUNDARY = 0.99  # of the way, at least; it nears 1 as the barrier falls
HALVINGS = 10
CORRECTORS, LONG_ENOUGH = 3, 0.7  # at most so many, for a step that is shorter than this
CENTRAL = 10.0  # they aim for products within this factor of the usual one
FEASIBLE = 1e-6  # a step that ends with a smaller sum of violations is always taken
WILD = 1e4  # a step that lowers the cost may raise that sum by this factor, if it is above 1
OFF_CENTRE = 1e10  # a price stays within this factor of barrier / slack


@dataclass(frozen=True)
class Direction:
    x: Floats
    multipliers: Floats
    slack: Floats
    price: Floats


class Linearised:
    """The optimality conditions around an iterate."""

    def __init__(self, form: Form, system: NewtonSystem, at: Iterate) -> None:
        self._form, self._system, self.at = form, system, at
        system.set_jacobian(form.jacobian(at.values.x))
        self._slope = form.gradient(at.values.x) + system.pull(at.multipliers)
        self._unmatched = at.values.room - at.slack
        of_bounds = form.by_item(form.sign * at.price)[: form.variables]
        # As in Ipopt, large multipliers allow a larger error.
        size = float(np.abs(at.multipliers).sum() + at.price.sum()) / max(form.constraints + len(at.price), 1)
        self.dual_error = float(np.abs(self._slope - of_bounds).max(initial=0.0)) / max(size / 100, 1.0)

    def factor(self) -> bool:
        form, at = self._form, self.at
        diagonal = form.by_item(at.price / at.slack)
        diagonal[: form.variables] += form.hold
        stiffness = diagonal[form.variables :]
        self._give = np.where(form.is_equality, 0.0, 1 / np.maximum(stiffness, 1e-20))
        stiffness[:] = -self._give
        return self._system.factor(form.hessian(at.values.x, at.multipliers), diagonal, at.multipliers)

    def direction(
        self, products: Floats | float, curvature: Values | None = None, rough: bool = False
    ) -> Direction:
        """Towards these products of slack and price. `curvature` is added to the residuals and rooms."""
        form, at, count = self._form, self.at, self._form.variables
        residual, unmatched = at.values.residual, self._unmatched
        if curvature is not None:
            residual, unmatched = residual + curvature.residual, unmatched + curvature.room
        # By item, the multiplier that it would have if it did not move.
        at_rest = form.by_item(form.sign * (at.price * unmatched - products) / at.slack)
        lead = (at.multipliers - at_rest[count:]) * self._give
        right = np.concatenate([-self._slope - at_rest[:count], lead - residual])
        solution = self._system.solve_roughly(right) if rough else self._system.solve(right)
        dx, dy = solution[:count], solution[count:]
        slack = form.sign * np.concatenate([dx, lead + dy * self._give])[form.bounded] + unmatched
        return Direction(dx, dy, slack, (products - at.price * slack) / at.slack - at.price)


def longest(values: Floats, change: Floats, share: float = 1.0) -> float:
    """The step, up to 1, that goes `share` of the way to the first 0."""
    steepest = -float((change / values).min(initial=0.0))
    return share / max(steepest, share)


def _lengths(at: Iterate, direction: Direction) -> Floats:
    """[primal, dual]"""
    return np.array([longest(at.slack, direction.slack), longest(at.price, direction.price)])


def centred(linearised: Linearised, barrier: float, products: Floats) -> tuple[Floats, Direction]:
    """Other products to aim for, if they allow a longer step; and their direction.

    Among many bounds, a few block each step. Their products are lifted, at the cost of one solve a time.
    """
    at, direction, is_rough = linearised.at, linearised.direction(products), False
    lengths = _lengths(at, direction)
    for _ in range(CORRECTORS):
        if lengths.min() > LONG_ENOUGH:
            break
        wanted = np.minimum(1.5 * lengths + 0.15, 1.0)
        reached = (at.slack + wanted[0] * direction.slack) * (at.price + wanted[1] * direction.price)
        usual = at.mean_gap + wanted.mean() * (barrier - at.mean_gap)
        lift = np.maximum(reached.clip(usual / CENTRAL, usual * CENTRAL) - reached, -usual * CENTRAL)
        lifted = products + lift / np.sqrt(wanted.mean())
        tried = linearised.direction(lifted, rough=True)
        if (longer := _lengths(at, tried)).prod() < 1.1 * lengths.prod():
            break
        products, direction, lengths, is_rough = lifted, tried, longer, True
    return products, linearised.direction(products) if is_rough else direction


def predict(linearised: Linearised) -> tuple[float, Floats]:
    """The barrier that a step straight for the optimum suggests, and the products' correction for its length.

    A short predictor says little about the step that will be taken, and its correction counts for less.
    """
    at, straight = linearised.at, linearised.direction(0.0, rough=True)
    primal, dual = _lengths(at, straight)
    reached = (at.slack + primal * straight.slack) @ (at.price + dual * straight.price)
    share = float(np.clip(reached / (at.slack @ at.price + 1e-300), 0.01, 1.0))
    return share**3 * at.mean_gap, -np.sqrt(primal * dual) * straight.slack * straight.price


class LineSearch:
    """A step must lower the violations or the barrier's objective. If the whole step does not, it is bent to
    follow the constraints; then it loses its correction; then it is halved.
    """

    def __init__(self, form: Form, linearised: Linearised, barrier: float) -> None:
        self._form, self._linearised, self._at, self._barrier = form, linearised, linearised.at, barrier
        self._share = max(TO_BOUNDARY, 1 - barrier)
        self._violation, self._objective = self._merits(self._at.values, self._at.slack)
        self.length = 0.0  # of the step that it took

    def run(self, correction: Floats | None) -> Iterate | None:
        products: Floats | float = self._barrier
        if correction is None:
            direction = self._linearised.direction(products)
        else:
            products, direction = centred(self._linearised, self._barrier, products + correction)
        length = longest(self._at.slack, direction.slack, self._share)
        values = self._along(direction, length)
        if taken := self._take(direction, length, values) or self._bent(products, direction, length, values):
            return taken
        if correction is not None:
            return self.run(None)
        for _ in range(HALVINGS):
            length /= 2
            if taken := self._take(direction, length, self._along(direction, length)):
                return taken
        return None

    def _along(self, direction: Direction, length: float) -> Values:
        return self._form.at(self._at.values.x + length * direction.x)

    def _bent(
        self, products: Floats | float, direction: Direction, length: float, end: Values
    ) -> Iterate | None:
        """The second-order correction: what the linearisation missed at the step's end is aimed off for."""
        at = self._at
        residual = end.residual - (1 - length) * at.values.residual
        room = end.room - at.slack - length * direction.slack - (1 - length) * (at.values.room - at.slack)
        bent = self._linearised.direction(products, Values(end.x, 0.0, residual / length, room / length))
        bent_length = longest(at.slack, bent.slack, self._share)
        return (
            self._take(bent, bent_length, self._along(bent, bent_length))
            if bent_length > length / 2
            else None
        )

    def _take(self, direction: Direction, length: float, values: Values) -> Iterate | None:
        """None if the step gains nothing. A slack catches up with a room that has turned out larger."""
        at, barrier = self._at, self._barrier
        slack = at.slack + length * direction.slack
        slack = np.clip(values.room, slack, 2 * slack)
        violation, objective = self._merits(values, slack)
        nearer = violation < max((1 - 1e-5) * self._violation, FEASIBLE)
        cheaper = objective < self._objective - 1e-8 * self._violation + 1e-14 * abs(self._objective)
        if not np.isfinite(objective) or not (
            nearer or (cheaper and violation < WILD * max(self._violation, 1.0))
        ):
            return None
        self.length, dual = length, longest(at.price, direction.price, self._share)
        central = barrier / slack
        price = np.clip(at.price + dual * direction.price, central / OFF_CENTRE, central * OFF_CENTRE)
        return Iterate.of(self._form, values, at.multipliers + dual * direction.multipliers, slack, price)

    def _merits(self, values: Values, slack: Floats) -> tuple[float, float]:
        violation = np.abs(values.residual).sum() + np.abs(values.room - slack).sum()
        return float(violation), float(values.cost - self._barrier * np.log(slack).sum())
