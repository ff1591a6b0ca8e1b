"""A feeder's controls. Its voltages follow from the others, so the master does not decide them."""

import numpy as np

from acgrid.arrays import Floats
from problem.conditions import Conditions, FeederConditions
from problem.controls.control import Control
from problem.controls.source_q import SOURCE_Q, SourceQ
from problem.controls.utilisation import UTILISATION, Utilisation
from problem.controls.vector import CONTROLS
from problem.controls.voltages import ANGLE, MAGNITUDE, Angle, Magnitude

LEAST_POWER = 1e-3  # p.u.; a source with a smaller forecast is held back as one of this size


class _OfNodes(Control[FeederConditions]):
    table, element_column = "nodes", "node"

    def elements(self, step: FeederConditions) -> tuple[str, ...]:
        return step.wiring.feeder.nodes

    def decided(self, step: FeederConditions) -> bool:
        return False

    def given(self, step: FeederConditions) -> Floats:
        return np.zeros(len(self.elements(step)))

    def bounds(self, step: FeederConditions) -> tuple[Floats, Floats]:
        return self.given(step) - np.inf, self.given(step) + np.inf


class NodeAngle(_OfNodes):
    name, field, column = Angle.name, Angle.field, Angle.column

    def to_user(self, step: FeederConditions, values: Floats) -> Floats:
        return np.degrees(values)


class NodeMagnitude(_OfNodes):
    name, field, column = Magnitude.name, Magnitude.field, Magnitude.column


class SmallUtilisation(Utilisation):
    """Of sources from kilowatts to megawatts: a step counts by the power that it moves."""

    def typical_steps(self, step: Conditions) -> Floats:
        return 1 / np.maximum(np.abs(step.network.sources.forecast), LEAST_POWER)


class InverterQ(SourceQ):
    """The rest of its circle is a priced limit; see `problem.limits.feeder.Inverter`."""

    def bounds(self, step: Conditions) -> tuple[Floats, Floats]:
        sources = step.network.sources
        most = np.where(sources.decides_q, sources.rating, 0.0)
        return -most, most


_IN_PLACE_OF: dict[Control, Control] = {
    ANGLE: NodeAngle(),
    MAGNITUDE: NodeMagnitude(),
    UTILISATION: SmallUtilisation(),
    SOURCE_Q: InverterQ(),
}
FEEDER_CONTROLS = tuple(_IN_PLACE_OF.get(control, control) for control in CONTROLS)
