"""All kinds of limit."""

from problem.limits.active import ACTIVE, Active
from problem.limits.collapse import COLLAPSE
from problem.limits.feeder import Inverter
from problem.limits.flexible import Energy, Power
from problem.limits.interface import Interfaces
from problem.limits.kind import LimitKind
from problem.limits.reactive import REACTIVE, Reactive
from problem.limits.reserve import Reserve
from problem.limits.thermal import THERMAL, Thermal
from problem.limits.voltage import VOLTAGE, Voltage

# Every grid has these, in the order of `acgrid.kernels.quantities`. Those that a study adds come after them.
GRID_KINDS: tuple[LimitKind, ...] = (THERMAL, VOLTAGE, REACTIVE, ACTIVE, COLLAPSE)

# Those that studies set rules for, and that results list.
KINDS: dict[str, type[LimitKind]] = {
    kind.name: kind
    for kind in (Thermal, Voltage, Reactive, Active, Reserve, Interfaces, Power, Energy, Inverter)
}
