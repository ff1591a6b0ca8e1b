"""Screens outages with other actions than they have, all at one dispatch."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from acgrid.arrays import Floats, Ints
from problem.actions.action import Action
from problem.dispatch import Dispatch
from problem.engine import Engine
from problem.findings import Screen
from problem.outages import Outages
from problem.pairs import Pairs
from problem.step import Step
from scheduler.pool.sharding import PooledSecurity
from scheduler.pool.worker import Pool

AT_ONCE = 400  # with more, a screen would keep too few excesses of each

Side = tuple[bool, int]  # whether it is of the outage's second state, and a check; see `Limits.side`


@dataclass(frozen=True, eq=False)
class Variant:
    origin: int  # the place of its outage among those that are listed
    actions: tuple[Action, ...]
    amounts: Floats  # of its last state; the first has only the sheds that are automatic


@dataclass(frozen=True)
class Outcome:
    variant: Variant
    converged: bool
    cuts_off: bool  # some load or unit, beyond what its outage does
    overshoot: dict[Side, float]  # of those that are near or watched
    scale: dict[Side, float]


def is_second(outages: Outages) -> np.ndarray:
    return outages.corrected | outages.relief


class Examiner:
    def __init__(self, step: Step, dispatch: Dispatch, engine: Engine, pool: Pool, exactly: bool) -> None:
        """Unless `exactly`, margins are linear."""
        self.step, self.dispatch, self._engine, self._pool = step, dispatch, engine, pool
        self._risk = step.risk if exactly else replace(step.risk, margins="linear")
        self._amounts = {step.outages.origin[k]: own for k, own in sorted(dispatch.actions.items())}
        network = step.network
        self._hosts = network.load != 0
        for elements in (network.units, network.sources, network.storage, network.flexible):
            self._hosts[elements.bus] = True

    def present(self, origin: int) -> Variant:
        amounts = self._amounts.get(origin, np.zeros(self.step.amounts.size))
        return Variant(origin, self.step.listed[origin].actions, amounts)

    def openings(self, pairs: Pairs, price: Floats) -> dict[int, list[int]]:
        """By outage; see `Security.openings`."""
        found = PooledSecurity(self._engine, self._pool, [self.step]).openings(0, self.dispatch, pairs, price)
        return {int(self.step.outages.origin[state]): rows for state, rows in found.items()}

    def examine(self, variants: Sequence[Variant], watched: dict[int, list[Side]]) -> list[Outcome]:
        """`watched` is by outage."""
        parts = (variants[first : first + AT_ONCE] for first in range(0, len(variants), AT_ONCE))
        return [outcome for part in parts for outcome in self._examine(part, watched)]

    def _examine(self, variants: Sequence[Variant], watched: dict[int, list[Side]]) -> list[Outcome]:
        """They are the outages of a step of their own."""
        listed = tuple(self.step.listed[own.origin].taking(own.actions) for own in variants)
        step = replace(self.step, listed=listed, risk=self._risk)
        outages, second = step.outages, is_second(step.outages)
        states = np.flatnonzero(~outages.intact)
        amounts = {k: amounts_of_state(step, k, variants[outages.origin[k]].amounts) for k in states.tolist()}
        dispatch = replace(self.dispatch, actions={k: own for k, own in amounts.items() if own.any()})
        asked = [
            (k, check)
            for k in states.tolist()
            for of_second, check in watched.get(variants[outages.origin[k]].origin, ())
            if of_second == second[k]
        ]
        pairs = Pairs.union(Pairs(*np.array(asked, np.int64).reshape(-1, 2).T))
        (screen,) = PooledSecurity(self._engine, self._pool, [step]).screen([dispatch], [states], [pairs])
        diverged, cutting = set(outages.origin[screen.states.diverged].tolist()), self._cutting(step, states)
        outcomes = [Outcome(own, k not in diverged, k in cutting, {}, {}) for k, own in enumerate(variants)]
        _fill(outcomes, step, screen)
        return outcomes

    def _cutting(self, step: Step, states: Ints) -> set[int]:
        """The places of the variants that cut something off."""
        plain = replace(step, listed=tuple(own.taking(()) for own in step.listed)).outages
        dead, anyway = (Pairs(*own.dead.entries(states)) for own in (step.outages, plain))
        is_cut_off = self._hosts[dead.check] & ~anyway.contains(dead)
        return set(step.outages.origin[states[dead.state[is_cut_off]]].tolist())


def amounts_of_state(step: Step, state: int, amounts: Floats) -> Floats:
    sheds, own = step.amounts.of_sheds, amounts * step.outages.corrected[state]
    if amounts[sheds].any():
        own[sheds] = np.minimum(amounts[sheds], step.amounts.most(np.array([state]))[0, sheds])
    return own


def _fill(outcomes: list[Outcome], step: Step, screen: Screen) -> None:
    findings, outages = screen.findings, step.outages
    findings = findings.take(np.argsort(findings.overshoot))  # of a branch's ends, the worse comes last
    sides = zip(
        is_second(outages)[findings.state].tolist(), step.limits.side[findings.check].tolist(), strict=True
    )
    for k, side, overshoot, scale in zip(
        outages.origin[findings.state], sides, findings.overshoot, findings.scale, strict=True
    ):
        if k >= 0:
            outcomes[k].overshoot[side], outcomes[k].scale[side] = overshoot, scale
