"""Decides which units run.

A mixed-integer linear model proposes a commitment, the rounds solve it in AC, and the model learns from their
screens. That repeats until the best solved commitment is within the gap of the model's bound.

A small window also tells the model what each set of units has really cost. In the end it drops the tangents,
which may overstate, and so comes close to an enumeration. A large window is searched with linear margins and
few rounds. There a candidate that fails is first mended by more units, and only the best is solved with the
study's own margins.
"""

import time
from dataclasses import replace
from math import inf, isfinite

import numpy as np

from acgrid.arrays import Bools, Floats
from problem.commitment.freedom import Freedom, fleets_of
from problem.commitment.outline import Outline, Proposal
from problem.commitment.schedule import Bound, Cause, Schedule
from problem.engine import Engine
from problem.step import Step
from problem.window import Window
from scheduler.choices.choose import solve_with_choices
from scheduler.choices.search import Candidate
from scheduler.commitment.candidates import Candidates, Committed
from scheduler.commitment.lessons import point_of
from scheduler.commitment.reasons import causes_of
from scheduler.pool.worker import Pool
from scheduler.rounds.loop import WARM_START_FAILED
from scheduler.rounds.solution import Options, Solution
from warmstart.memory import Memory

SMALL_TRIES = 12, 40  # candidates of a small window: with the tangents, and in all
PROPOSALS = 2, 6  # of a large one: the fewest and the most
LARGE_WORK = 2e6  # states × buses × steps, summed over its proposals
MENDINGS = 4  # of one proposal
OF_GAP = 0.3  # the part of it that the linear model may leave open
FIRST_GAP = 2.0  # likewise, for the first proposal of a large window, which knows too little to be kept
OF_SMALL_GAP = 0.3  # a small window can afford to go further, and its bound is rougher
FOR_THE_SEARCH = 0.5  # of a time limit, if the best must be solved again
NO_SOLUTION = 10.0  # p.u. of excess that a step is charged for each state with no solution
CUT_SHORT = "The time limit ended the search for a commitment, so a cheaper one may exist."


def solve_with_commitment(
    window: Window[Step], engine: Engine, pool: Pool, options: Options, memory: Memory | None
) -> Solution:
    """The solution's steps have only the units that run."""
    if not fleets_of(window):
        return solve_with_choices(window, engine, pool, options, memory)
    return _Search(window, engine, pool, options, memory).run()


class _Search:
    def __init__(
        self, window: Window[Step], engine: Engine, pool: Pool, options: Options, memory: Memory | None
    ) -> None:
        assert engine.committer
        self._window, self._committer = window, engine.committer(window)
        self._candidates = Candidates(window, engine, pool, options, memory)
        self._freedom, self._gap = self._candidates.freedom, fleets_of(window)[0].gap
        self._is_small = self._candidates.is_small
        self._roughly = not self._is_small
        self._deadline = time.monotonic() + options.time_limit * (FOR_THE_SEARCH if self._roughly else 1.0)
        self._best: Committed | None = None
        self._bound, self._has_tangents, self._was_cut_short = -inf, True, False
        self._least_penalty = np.full(len(window.steps), inf)  # that any solve has had

    def run(self) -> Solution:
        if not self._freedom.is_open.any():
            given, candidates = self._freedom.low, self._candidates
            rough = candidates.solve(given, None, roughly=True) if candidates.goes_step_by_step else None
            if rough and not rough.solved.solution.feasible:
                return self._answer(rough)
            return self._answer(candidates.solve(given, rough))
        self._note_penalties(relaxed := self._candidates.relax())
        if not relaxed.solution.feasible:  # then hardly any commitment is, and one shows what is in the way
            self._enumerate(1)
        elif self._is_small:
            self._enumerate(SMALL_TRIES[0])
            self._bound, self._has_tangents = -inf, False
            self._enumerate(SMALL_TRIES[1])
        else:
            self._propose_and_mend()
        assert self._best
        if self._roughly and self._best.solved.solution.feasible:
            self._deadline, self._roughly, rough, self._best = (
                self._candidates.deadline,
                False,
                self._best,
                None,
            )
            self._mended(self._try(rough.on, rough))
        assert self._best
        return self._answer(self._best)

    def _enumerate(self, tries: int) -> None:
        while len(tried := self._candidates.tried) < tries and self._has_time():
            proposal = self._propose(self._freedom, [own.on for own in tried])
            self._bound = proposal.bound if proposal else inf
            if proposal is None or self._is_within_gap() or (self._best and not proposal.is_balanced):
                return
            self._try(proposal.on, self._best)

    def _propose_and_mend(self) -> None:
        """It ends early where a new proposal gains less than the gap."""
        for _ in range(int(np.clip(LARGE_WORK // self._candidates.work, *PROPOSALS))):
            if self._is_within_gap() or not self._has_time():
                return
            best = self._best
            proposal = self._propose(self._freedom)
            assert proposal
            if self._bound == -inf or not any(own.may_overstate for own in self._candidates.lessons):
                self._bound = proposal.bound
            if self._is_within_gap() or self._is_tried(proposal.on):
                return
            self._mended(self._try(self._runnable(proposal.on), self._best))
            assert self._best
            gain = best.objective - self._best.objective if best and best.fails[0] == 0 else inf
            if not proposal.is_balanced or self._best is best or gain < self._gap * abs(self._best.objective):
                return

    def _runnable(self, on: Bools) -> Bools:
        """With more units where a step has no dispatch at all."""
        for _ in range(MENDINGS):
            if self._candidates.can_run(on):
                break
            proposal = self._propose(self._freedom.at_least(on), start=on)
            if proposal is None or (proposal.on == on).all():
                break
            on = proposal.on
        return on

    def _mended(self, candidate: Committed) -> None:
        for _ in range(MENDINGS):
            if candidate.fails == (0, 0) or not self._has_time():
                return
            proposal = self._propose(self._freedom.at_least(candidate.on), start=candidate.on)
            if proposal is None or (proposal.on == candidate.on).all():
                return
            other = self._try(proposal.on, candidate)
            if candidate.solved.solution.feasible and not other.beats(candidate, self._gap):
                return
            candidate = other

    def _try(self, on: Bools, near: Committed | None) -> Committed:
        candidate = self._candidates.solve(on, near, self._roughly)
        self._note_penalties(candidate.solved)
        if candidate.beats(self._best, self._gap):
            self._best = candidate
        self._candidates.standing = self._standing()
        return candidate

    def _propose(
        self, freedom: Freedom, excluded: list[Bools] | None = None, start: Bools | None = None
    ) -> Proposal | None:
        lessons = self._candidates.lessons
        outlines = [own.outline() if self._has_tangents else own.loose_outline() for own in lessons]
        if self._is_small:
            outlines = [replace(own, objectives=self._objectives(t)) for t, own in enumerate(outlines)]
        elif start is None and self._best:
            start = self._best.on
        seconds = (self._deadline - time.monotonic()) / 3
        gap = self._gap * (
            OF_GAP * OF_SMALL_GAP if self._is_small else FIRST_GAP if start is None else OF_GAP
        )
        return self._committer.propose(
            outlines, freedom, gap=gap, seconds=seconds, start=start, excluded=excluded or ()
        )

    def _objectives(self, t: int) -> list[tuple[Bools, float]]:
        """The least that each set of units has cost in that step, beyond a penalty that none has avoided."""
        least: dict[bytes, tuple[Bools, float]] = {}
        for tried in self._candidates.tried:
            solution = tried.solved.solution
            if solution.feasible:
                objective = solution.plan.steps[t].cost + _penalties(tried.solved)[t] - self._unavoided[t]
            elif any(own.step == t and own.violation > 0 for own in solution.plan.obstacles):
                objective = 10 * NO_SOLUTION * self._window.excess_price
            else:
                continue
            key = tried.on[t].tobytes()
            least[key] = tried.on[t], min(float(objective), least.get(key, (None, inf))[1])
        return list(least.values())

    def _note_penalties(self, solved: Candidate) -> None:
        if solved.solution.feasible and not solved.solution.stopped:
            self._least_penalty = np.minimum(self._least_penalty, _penalties(solved))

    @property
    def _unavoided(self) -> Floats:
        """By step. The tangents have their own part of it."""
        known = np.where(np.isfinite(self._least_penalty), self._least_penalty, 0.0)
        return known * (not self._has_tangents)

    def _standing(self) -> Bound | None:
        if self._best is None or not isfinite(self._best.objective) or self._bound == -inf:
            return None
        bound = min(self._bound + self._window.hours * self._unavoided.sum(), self._best.objective)
        return Bound(self._best.objective, float(bound), self._has_tangents, len(self._candidates.tried))

    def _is_within_gap(self) -> bool:
        standing = self._standing()
        return standing is not None and standing.gap <= self._gap * (OF_SMALL_GAP if self._is_small else 1)

    def _is_tried(self, on: Bools) -> bool:
        return any((own.on == on).all() for own in self._candidates.tried)

    def _has_time(self) -> bool:
        """There is always time for a first candidate."""
        is_over = self._best is not None and time.monotonic() >= self._deadline
        self._was_cut_short |= is_over
        return not is_over

    def _causes(self, best: Committed) -> dict[tuple[int, int], Cause]:
        lessons, solution = self._candidates.lessons, best.solved.solution
        cheapest = self._committer.propose(
            [Outline(own.balances) for own in lessons],
            self._freedom.at_most(best.on),
            gap=OF_GAP * self._gap,
            seconds=max(self._candidates.deadline - time.monotonic(), 1.0),
            start=best.on,
        )
        fleets, outlines = fleets_of(self._window), [own.outline() for own in lessons]
        chosen = list(map(point_of, fleets, solution.window.steps, solution.plan.dispatches))
        return causes_of(fleets, outlines, best.on, chosen, cheapest) if cheapest else {}

    def _answer(self, best: Committed) -> Solution:
        """With the rounds of all candidates, and the start of the first."""
        candidates, solution, schedule = (
            self._candidates,
            best.solved.solution,
            Schedule.of(self._window, best.on),
        )
        assert candidates.first
        if self._freedom.is_open.any() and solution.feasible:
            schedule = replace(schedule, causes=self._causes(best), bound=self._standing())
        notes = [own for own in solution.notes if own != WARM_START_FAILED or candidates.first is solution]
        return replace(
            solution,
            rounds=tuple(candidates.rounds),
            warm=candidates.first.warm,
            notes=(*notes, *[CUT_SHORT] * self._was_cut_short),
            schedule=schedule,
        )


def _penalties(solved: Candidate) -> Floats:
    """By step, what its objective has besides the cost."""
    solution = solved.solution
    diverged = np.array([len(screen.states.diverged) for screen in solution.screens or ()])
    costs = np.array([planned.cost for planned in solution.plan.steps])
    return solved.by_step - costs + NO_SOLUTION * solution.window.excess_price * diverged
