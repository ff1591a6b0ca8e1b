"""Solves a window, with a search around the rounds if it has levers or actions."""

from problem.engine import Engine
from problem.step import Step
from problem.window import Window
from scheduler.choices.actions import choose_actions, improve, without_needless
from scheduler.choices.search import MOST_TRIES, Candidate, Search
from scheduler.choices.steps import (
    GAP,
    made_exact,
    put_on_steps,
    standing_still,
    with_moves_on_steps,
    with_no_more_moves,
)
from scheduler.pool.worker import Pool
from scheduler.rounds.joint import solve_and_tune
from scheduler.rounds.solution import Options, Solution
from warmstart.memory import Memory

FAR_ABOVE = 10 * GAP  # tolerances; rounding that costs more may cost more than the levers gain


def solve_with_choices(
    window: Window[Step], engine: Engine, pool: Pool, options: Options, memory: Memory | None
) -> Solution:
    """The levers are continuous while the actions are chosen. The solution's steps have all choices."""
    if not window.steps[0].has_choices:
        return solve_and_tune(window, engine, pool, options, memory)
    search, has_remedies = Search(window, engine, pool, options, memory), bool(window.steps[0].remedies)
    relaxed = choose_actions(search) if has_remedies else search.solve(window.steps)
    if not relaxed.solution.feasible:
        return search.answer(relaxed)
    best = put_on_steps(search, relaxed)
    if has_remedies and best is not relaxed:
        best = without_needless(search, improve(search, best))
    best = with_moves_on_steps(search, best)
    is_far_above = not best.objective < relaxed.objective + FAR_ABOVE * relaxed.tolerance
    has_levers = len(window.steps[0].network.levers) > 0
    if search.tries == MOST_TRIES or is_far_above or (search.is_small and has_levers):
        best = _unless_nothing_is_as_good(search, best)
    if best.steps[0].risk.tuned and best.solution.feasible:
        best = search.tuned(best, [with_no_more_moves(step) for step in best.steps])
    return search.answer(made_exact(search, best))


def _unless_nothing_is_as_good(search: Search, best: Candidate) -> Candidate:
    """The problem is not convex, so a search can end above the solve that decides nothing."""
    unmoved = standing_still(search)
    if unmoved is None or (best.solution.feasible and not search.has_time()):
        return best
    plain = search.solve(unmoved)
    if best.beats(plain) or not plain.solution.feasible:
        return with_moves_on_steps(search, best)
    if plain.beats(best) and plain.steps[0].remedies:
        better = without_needless(search, improve(search, plain))
        plain = better if better.beats(plain) else plain
    return with_moves_on_steps(search, plain)
