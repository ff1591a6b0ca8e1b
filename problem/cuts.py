"""Cuts: checks of any state, modelled as functions of the master's intact state."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from enum import IntEnum

import numpy as np

from acgrid.arrays import Bools, Complexes, Floats, Ints, no_ints
from acgrid.kernels.functionals import NO_TERMS, Terms
from acgrid.table import Table
from problem.expected_cost import Imbalances
from problem.keys import keys, state_keys
from problem.norms import CurtailmentNorms
from problem.pairs import Pairs
from problem.step import Step


class CutKind(IntEnum):
    LIMIT = 0  # a check keeps its margin
    IMBALANCE = 1  # defines an island's imbalance, once for all the active limits of its state
    PURSUIT = 2  # a diverged outage is to have a solution
    SPREAD = 3  # defines how far errors move an island's imbalance one way, once for all cuts of its state
    COST = 4  # defines what the response of saturating units costs, over the excess price
    SWITCH = 5  # bounds from below how far a bus goes past its switching, once for all cuts of its state


_FIRST_SPREAD = 1 << 20  # in keys, past every island
_FIRST_SWITCH = 1 << 24
COST_SUBJECT = _FIRST_SPREAD - 1


@dataclass(frozen=True)
class Heads(Table):
    """What each cut is about, and where it stands at the dispatch."""

    kind: Ints
    state: Ints
    subject: Ints  # the check of a LIMIT cut, the island of an IMBALANCE cut; see `spread_subject`
    overshoot: Floats
    scale: Floats
    price: Floats  # in the last round
    noise: Floats  # of the overshoot, where it comes from samples; the master keeps this much more room

    @classmethod
    def of(cls, kind: CutKind, state: Ints, *columns: Floats | float, noise: Floats | float = 0.0) -> "Heads":
        return cls(
            np.full(len(state), kind), state, *(np.full(len(state), column) for column in (*columns, noise))
        )

    @property
    def is_limit(self) -> Bools:
        return self.kind == CutKind.LIMIT

    @property
    def defines(self) -> Bools:
        """Which cuts are equations for a variable of their own."""
        return np.isin(self.kind, [CutKind.IMBALANCE, CutKind.SPREAD, CutKind.COST])

    @property
    def pairs(self) -> Pairs:
        """Of the LIMIT cuts."""
        return Pairs(self.state, self.subject).take(self.is_limit)

    def by_check(self, trait: Bools) -> Bools:
        """Which cuts are LIMIT cuts of the checks that `trait` marks."""
        return self.is_limit & trait[self.subject * self.is_limit]

    def keys(self, step: Step) -> Ints:
        subject = np.where(self.kind == CutKind.PURSUIT, -1, -2 - self.subject).astype(np.uint64)
        subject[self.is_limit] = step.limits.keys[self.pairs.check]
        return cut_keys(state_keys(step.outages)[self.state], subject)


def spread_subject(island: Ints, upwards: Bools, of_cost: bool) -> Ints:
    return _FIRST_SPREAD + 4 * island + 2 * of_cost + upwards


def switch_subject(bus: Ints, upper: Bools, is_released: Bools) -> Ints:
    return _FIRST_SWITCH + 4 * bus + 2 * is_released + upper


def cut_keys(state_key: Ints, subject_key: Ints) -> Ints:
    return keys("row", state_key, subject_key)  # the word is part of stored warm starts


@dataclass(frozen=True)
class Pieces(Table):
    """The envelope of a margin that is a convex function of share · spread. The change of the margin of the
    cut `row` is the largest of intercept + by_share · the change of its own share + by_spread · that of the
    cut `spread`.
    """

    row: Ints
    spread: Ints
    number: Ints  # among those of its cut
    intercept: Floats
    by_share: Floats
    by_spread: Floats


NO_PIECES = Pieces(no_ints(), no_ints(), no_ints(), np.zeros(0), np.zeros(0), np.zeros(0))


@dataclass(frozen=True)
class Expectation:
    """For the expected cost. The imbalances grow in proportion to their spreads."""

    imbalances: Imbalances
    growth: Terms  # island `index` grows by weight · the SPREAD cut `row`


@dataclass(frozen=True)
class Cuts:
    """Cut r is its overshoot plus the change, since the dispatch, of the sum of its terms.

    The `minor` terms are the many small linear ones. In a constraint they would fill the master's matrices,
    so the master puts them in its objective, at the cut's last price. That leaves the optimum where it is.
    """

    heads: Heads
    linear: Terms = NO_TERMS  # weight · the decision in column `index`
    minor: Terms = NO_TERMS  # likewise
    squared: Terms = NO_TERMS  # weight · the square of that decision
    actions: Terms = NO_TERMS  # weight · the amount `index` of the cut's state; see `problem.actions.amounts`
    shares: Terms = NO_TERMS  # weight · the share that balancer `index` has in the cut's state
    flows: Terms = NO_TERMS  # Re(conj(weight) S) of an end
    squares: Terms = NO_TERMS  # weight · |S + offset|² of an end; over v² if limits are on current
    offset: Complexes = field(default_factory=lambda: np.zeros(0, complex))  # by square
    imbalances: Terms = NO_TERMS  # weight · the variable of the cut `index`
    norms: CurtailmentNorms | None = None
    pieces: Pieces = NO_PIECES
    # For the objective:
    curvature: Terms = NO_TERMS  # entries of a Hessian, by columns
    share_curvature: Terms = NO_TERMS  # a diagonal, by state and balancer
    reserve_cost: float = 0.0  # $/h at the dispatch; it moves with the envelopes and the COST cuts
    expectation: Expectation | None = None

    def __len__(self) -> int:
        return len(self.heads)

    def plus(self, added: "Cuts", cut: Ints, weight: Floats | float = 1.0) -> "Cuts":
        """With weight[k] times the terms of added cut k in cut[k], and with the added curvature."""
        factor = np.broadcast_to(weight, len(cut))

        def summed(name: str) -> Terms:
            terms = getattr(added, name)
            return getattr(self, name) + Terms(cut[terms.row], terms.index, factor[terms.row] * terms.weight)

        return replace(
            self,
            linear=summed("linear"),
            minor=summed("minor"),
            actions=summed("actions"),
            shares=summed("shares"),
            flows=summed("flows"),
            squares=summed("squares"),
            offset=np.concatenate([self.offset, added.offset]),
            curvature=self.curvature + added.curvature,
        )

    def with_bend(self, share: float) -> "Cuts":
        by_column, by_share = (
            replace(terms, weight=share * terms.weight) for terms in (self.curvature, self.share_curvature)
        )
        return replace(self, curvature=by_column, share_curvature=by_share)

    def minor_change(self, moved: Floats) -> Floats:
        """By cut, what the minor terms add when the decisions change by `moved`."""
        direct = np.bincount(self.minor.row, self.minor.weight * moved[self.minor.index], len(self))
        through = self.imbalances
        return direct + np.bincount(through.row, through.weight * direct[through.index], len(self))


NO_CUTS = Cuts(Heads.of(CutKind.LIMIT, np.zeros(0, np.int64), 0, 0.0, 0.0, 0.0))


def join_cuts(parts: Sequence[Cuts]) -> Cuts:
    parts = [NO_CUTS, *parts]
    starts = np.cumsum([0, *map(len, parts)])
    shifted = [_shifted(part, start) for part, start in zip(parts, starts, strict=False)]
    terms = {
        name: Terms.join([getattr(part, name) for part in shifted])
        for name, value in vars(NO_CUTS).items()
        if isinstance(value, Terms)
    }
    norms = [part.norms for part in shifted if part.norms is not None]
    return Cuts(
        Heads.join([part.heads for part in parts]),
        offset=np.concatenate([part.offset for part in parts]),
        norms=CurtailmentNorms.join(norms) if norms else None,
        pieces=Pieces.join([part.pieces for part in shifted]),
        reserve_cost=sum(part.reserve_cost for part in parts),
        expectation=next((part.expectation for part in shifted if part.expectation), None),
        **terms,
    )


def _shifted(cuts: Cuts, by: int) -> Cuts:
    """With the cuts numbered from `by` on."""

    def moved(terms: Terms) -> Terms:
        return Terms(terms.row + by, terms.index, terms.weight)

    return replace(
        cuts,
        linear=moved(cuts.linear),
        minor=moved(cuts.minor),
        squared=moved(cuts.squared),
        actions=moved(cuts.actions),
        expectation=cuts.expectation and replace(cuts.expectation, growth=moved(cuts.expectation.growth)),
        shares=moved(cuts.shares),
        pieces=replace(cuts.pieces, row=cuts.pieces.row + by, spread=cuts.pieces.spread + by),
        flows=moved(cuts.flows),
        squares=moved(cuts.squares),
        imbalances=replace(moved(cuts.imbalances), index=cuts.imbalances.index + by),
        norms=None if cuts.norms is None else replace(cuts.norms, row=cuts.norms.row + by),
    )
