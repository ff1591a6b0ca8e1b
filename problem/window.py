"""The steps that one master problem decides together."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Generic, TypeVar

from acgrid.arrays import Floats
from problem.commitment.fleet import UnitState
from problem.step import Step
from problem.tuning import TUNING

Extension = Callable[[Any], object]  # is handed the Pyomo dispatch model
StepT = TypeVar("StepT", bound=Step, covariant=True)


@dataclass(frozen=True)
class Window(Generic[StepT]):
    steps: tuple[StepT, ...]
    hours: float = 1.0  # of one step
    previous_p: dict[int, float] = field(default_factory=dict)  # by row, of the units that were running
    energy: Floats | None = None  # stored at the start; by default the initial energy
    extend: Extension | None = None
    steps_ago: dict[int, float] = field(default_factory=dict)  # since previous_p, where that is not 1
    flexible_energy: Floats | None = None  # as `energy`
    previous_levers: dict[str, float] = field(default_factory=dict)  # see `problem.lever_prices`
    unit_states: dict[int, UnitState] = field(default_factory=dict)  # by row; by default, as in the study
    # Where the window is a part of a longer one:
    next_p: dict[int, float] = field(default_factory=dict)  # as `previous_p`, of the step after its last
    final_energy: Floats | None = None  # the least to be stored at its end; by default as in the study
    cost_tolerance: float = TUNING.cost_tolerance  # of its cost; the rounds end when no more is to be gained

    @property
    def least_final_energy(self) -> Floats:
        return self.steps[-1].network.storage.final if self.final_energy is None else self.final_energy

    @property
    def base_mva(self) -> float:
        return self.steps[0].base_mva

    @property
    def excess_price(self) -> float:
        """In $/h per p.u."""
        return self.steps[0].excess_price
