"""The network models that a study can be solved on."""

from contingency.feeder.security import FeederSecurity
from contingency.security import GridSecurity
from master.feeder.master import FeederMaster
from master.grid_master import GridMaster
from problem.engine import Engine

TRANSMISSION = Engine(GridSecurity, GridMaster)
FEEDER = Engine(FeederSecurity, FeederMaster)
