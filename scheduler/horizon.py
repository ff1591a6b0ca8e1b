"""One move of the rolling horizon."""

from dataclasses import dataclass, field, replace

from acgrid.arrays import Floats
from master.window import Window
from scheduler.coordinator import Options, Solution
from scheduler.joint import solve_and_tune
from scheduler.worker import Pool
from warmstart.memory import Memory


@dataclass(frozen=True)
class Carry:
    """What the committed steps leave for the next."""

    previous_p: dict[int, float] = field(default_factory=dict)
    energy: Floats | None = None
    memory: Memory | None = None
    steps_ago: float = 1.0


def decide(window: Window, carry: Carry, pool: Pool, options: Options) -> tuple[Window, Solution]:
    """The solution, and the window that it is for.

    A later step with no feasible point must not spoil those before it, so the window is cut short there.
    """
    window = replace(window, previous_p=carry.previous_p, energy=carry.energy, steps_ago=carry.steps_ago)
    whole = len(window.steps)
    while True:
        tuned, solution = solve_and_tune(window, pool, options, carry.memory)
        violated = [obstacle.step for obstacle in solution.obstacles if obstacle.violation > 0]
        if solution.best is not None or len(window.steps) == 1:
            break
        window = replace(window, steps=window.steps[: max(1, min(violated, default=0))])
    if len(window.steps) < whole and solution.best is not None:
        solution.notes.append(
            f"The window was cut to {len(window.steps)} of {whole} steps, as no later one was feasible."
        )
    return tuned, solution
