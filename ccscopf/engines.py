"""The network models that a study can be solved on."""

from contingency.security import GridSecurity
from master.grid_master import GridMaster
from problem.engine import Engine

TRANSMISSION = Engine(GridSecurity, GridMaster)
